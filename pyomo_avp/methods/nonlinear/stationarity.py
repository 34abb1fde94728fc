"""Our own test of the first-order conditions.

Ipopt divides its residual by the size of its multipliers. Where rows depend on each other, those
can reach 1e15, and then any feasible point passes.
"""

from contextlib import closing
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Sparse, Vector
from ...core.clock import Clock
from ...core.tolerances import ROUNDING, STATIONARY
from ...engines.checked import CheckedLp, WorkCounter
from ...engines.nlp.nlp_protocol import Nlp
from ...ir.programs.linear import LinearProgram, Rows

_ACTIVE = 1e-4  # relative distance. With a small multiplier, Ipopt stops about √μ from a bound.


class _Conditions:
    """∇f + J'y is the reduced costs. Each multiplier is zero, unless its bound is active."""

    def __init__(self, nlp: Nlp, x: Vector) -> None:
        self.gradient, shape = nlp.gradient(x), (nlp.row_lower.size, x.size)
        self.jacobian: Sparse = sp.csr_array((nlp.jacobian(x), nlp.jacobianstructure()), shape)
        values = np.append(x, nlp.constraints(x))
        self.lower, self.upper = (
            np.append(nlp.lower, nlp.row_lower),
            np.append(nlp.upper, nlp.row_upper),
        )
        of_x = 1 + ROUNDING / _ACTIVE * np.abs(x)
        scale = np.append(of_x, 1 + abs(self.jacobian) @ of_x)
        self.at_lower = values - self.lower <= _ACTIVE * scale
        self.at_upper = self.upper - values <= _ACTIVE * scale
        # The gradient itself is known only to the rounding of x.
        moved = nlp.gradient(x + ROUNDING * np.abs(x) * np.where(self.at_upper[: x.size], -1, 1))
        self.allowed = STATIONARY * (1 + np.abs(self.gradient)) + np.nan_to_num(
            np.abs(moved - self.gradient)
        )

    def _range(self, part: slice) -> Any:
        """Of the multipliers: positive on a lower, and negative on a upper."""
        return np.where(self.at_upper[part], -np.inf, 0.0), np.where(
            self.at_lower[part], np.inf, 0.0
        )

    def hold_with(self, y: Vector) -> bool:
        n = self.gradient.size
        y = -np.clip(-y, *self._range(slice(n, None)))
        reduced, terms = self.gradient + y @ self.jacobian, np.abs(y) @ abs(self.jacobian)
        left = np.abs(reduced - np.clip(reduced, *self._range(slice(n))))
        # Multipliers far above the gradient earn nothing, and their rounding counts against them.
        allowed = self.allowed + STATIONARY * np.minimum(terms, 10 * np.abs(self.gradient).max())
        movable = self.lower[:n] < self.upper[:n]
        return bool(((left + 1e-2 * ROUNDING * terms <= allowed) | ~movable).all())

    def least_multipliers(self, clock: Clock) -> Vector | None:
        """By an LP over y⁺ and y⁻."""
        n, transposed = self.gradient.size, self.jacobian.T.tocsr()
        (low, high), (least, most) = self._range(slice(n)), self._range(slice(n, None))
        room = self.allowed / 2
        matrix = sp.hstack([transposed, -transposed], format="csr")
        matrix.eliminate_zeros()
        rows = Rows(matrix, low - self.gradient - room, high - self.gradient + room)
        lp = LinearProgram(
            np.ones(2 * most.size), rows, np.zeros(2 * most.size), np.append(-least, most) + 0.0
        )
        with closing(CheckedLp(lp, clock, "auto", WorkCounter())) as checked:
            z = checked.solve().z
        return None if z is None else z[: most.size] - z[most.size :]


def stationary_multipliers(nlp: Nlp, x: Vector, proposed: Vector, clock: Clock) -> Vector | None:
    """Multipliers with which x is stationary, in Ipopt's sign: those proposed, or else our own."""
    conditions = _Conditions(nlp, x)
    if not (np.isfinite(conditions.gradient).all() and np.isfinite(conditions.jacobian.data).all()):
        return None
    if conditions.hold_with(proposed):
        return proposed
    least = conditions.least_multipliers(clock)
    return least if least is not None and conditions.hold_with(least) else None
