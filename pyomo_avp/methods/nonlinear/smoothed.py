"""The lifted program in its two uses: smoothed by ν, and on one piece. Only bounds differ."""

from typing import Any

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.clock import Clock
from ...engines.nlp.ipopt import nonlinear_binding
from ...engines.nlp.nlp_protocol import NlpPoint
from ...reductions.nonlinear.lifting import Lifted
from .scales import Scales

_LEAST_COST_SCALE = 1e-8
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


def ipopt_settings(
    start: NlpPoint, barrier: float, tolerance: float, miss: float
) -> dict[str, Any]:
    """`barrier` is the first μ of a warm start, and `miss` the most that a row may be missed by."""
    settings: dict[str, Any] = {
        "tol": tolerance,
        "compl_inf_tol": 10 * tolerance,
        "constr_viol_tol": miss,
        "acceptable_tol": max(1e-6, 10 * tolerance),
        "acceptable_dual_inf_tol": 1e-2,
        "acceptable_compl_inf_tol": 1e-6,
        "acceptable_constr_viol_tol": 5 * miss,
        "acceptable_iter": 8,
        "bound_relax_factor": 0.0,
        "max_iter": 3000,
        # An ordering that allows for dense rows, and no matching, which is quadratic on them.
        "mumps_pivot_order": 6,
        "mumps_permuting_scaling": 0,
    }
    if start.multipliers is None:
        settings["mu_strategy"] = "adaptive"
    else:
        settings |= {f"warm_start_{name}": barrier for name in _PUSHES}
        settings |= {"mu_init": barrier, "max_iter": 500}
    return settings


class Smoothed:
    def __init__(self, lifted: Lifted, clock: Clock, tolerance: float) -> None:
        self.binding = nonlinear_binding()
        from ...engines.nlp.derivatives import ProgramNlp

        self.lifted, self.nlp = lifted, ProgramNlp(lifted.smooth, clock)
        self.miss = tolerance / 10
        self._products = slice(lifted.smooth.rows.count - lifted.pairs.is_exact.sum(), None)

    def set_nu(self, nu: float, scales: Scales) -> None:
        """4pq <= ν in the slacks' scales. Over √ν, so that Ipopt's tolerance does not hide it."""
        smooth, slacks = self.lifted.smooth, scales.slacks[self.lifted.pairs.is_exact]
        self._set(smooth.lower, smooth.upper, scales, 4 / slacks.prod(axis=1) / nu**0.5, nu**0.5)

    def set_piece(self, held: Mask, scales: Scales) -> bool:
        """Hold these slacks at zero. Returns False if they contradict each other."""
        smooth, pairs = self.lifted.smooth, self.lifted.pairs
        lower, upper = smooth.lower.copy(), smooth.upper.copy()
        np.maximum.at(lower, pairs.column[held], pairs.root[held])
        np.minimum.at(upper, pairs.column[held], pairs.root[held])
        self._set(lower, upper, scales, 0.0, np.inf)
        return bool((lower <= upper).all())

    def _set(
        self, lower: Vector, upper: Vector, scales: Scales, weights: Vector | float, most: float
    ) -> None:
        nlp, rows = self.nlp, self.lifted.smooth.rows
        nlp.lower, nlp.upper = lower, upper
        nlp.weights[0] = 1 / np.clip(scales.cost, _LEAST_COST_SCALE, 1.0)  # Ipopt only scales down
        nlp.weights[1:][self._products] = weights
        # A row of fixed variables alone is left to the check.
        moving = np.zeros(rows.count, dtype=bool)
        owners, columns = nlp.jacobianstructure()
        moving[owners[(lower < upper)[columns]]] = True
        nlp.row_lower = np.where(moving, rows.lower, -np.inf)
        nlp.row_upper = np.where(moving, rows.upper, np.inf)
        nlp.row_upper[self._products] = most
        # Ipopt refuses more equalities than variables, even if they agree.
        equal = nlp.row_lower == nlp.row_upper
        if equal.sum() > (lower < upper).sum():
            nlp.row_lower[equal] -= self.miss / 100
            nlp.row_upper[equal] += self.miss / 100
