"""Ipopt through CasADi, whose wheels bring their own."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector
from ...core.clock import Clock
from .nlp_protocol import Ending, Nlp, NlpPoint

_ENDINGS = {
    "Solve_Succeeded": Ending.CONVERGED,
    "Solved_To_Acceptable_Level": Ending.CONVERGED,
    "Feasible_Point_Found": Ending.CONVERGED,  # of a square system, where that is all to be found
    "Diverging_Iterates": Ending.DIVERGED,
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
_NO_MORE_DERIVATIVES = {"calc_lam_p": False, "no_nlp_grad": True}


class _Callback(casadi.Callback):
    """A Python function of arrays, as a CasADi function of these patterns' entries."""

    def __init__(
        self, function: Callable[..., Sequence[Any]], inputs: list[Any], outputs: list[Any]
    ) -> None:
        casadi.Callback.__init__(self)
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self.error: BaseException | None = None
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, number: int) -> Any:
        return self._inputs[number]

    def get_sparsity_out(self, number: int) -> Any:
        return self._outputs[number]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        try:
            values = self._function(*(np.frombuffer(part or b"") for part in arguments))
        except BaseException as error:  # CasADi would print it, and go on
            self.error, values = error, [np.nan] * len(results)
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0


def _by_columns(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Any, Indices]:
    """CasADi's pattern of these entries, and the order in which it wants them."""
    numbered = sp.csc_array((np.arange(1, rows.size + 1), (rows, columns)), shape=shape)
    pattern = casadi.Sparsity(*shape, numbered.indptr.tolist(), numbered.indices.tolist())
    return pattern, numbered.data - 1


def _callbacks(nlp: Nlp) -> dict[str, _Callback]:
    n, m = nlp.lower.size, nlp.row_lower.size
    x, g, one, none = (casadi.Sparsity.dense(size, 1) for size in (n, m, 1, 0))
    jacobian, by_column = _by_columns(*nlp.jacobianstructure(), (m, n))
    triangle, by_row = _by_columns(*nlp.hessianstructure()[::-1], (n, n))

    def hessian(point: Vector, _: Vector, factor: Vector, multipliers: Vector) -> list[Vector]:
        return [nlp.hessian(point, multipliers, factor[0])[by_row]]

    return {
        "f": _Callback(lambda z: [nlp.objective(z)], [x], [one]),
        "g": _Callback(lambda z: [nlp.constraints(z)], [x], [g]),
        "grad_f": _Callback(lambda z, _: [nlp.objective(z), nlp.gradient(z)], [x, none], [one, x]),
        "jac_g": _Callback(
            lambda z, _: [nlp.constraints(z), nlp.jacobian(z)[by_column]], [x, none], [g, jacobian]
        ),
        "hess_lag": _Callback(hessian, [x, none, one, g], [triangle]),
    }


def solve(nlp: Nlp, start: NlpPoint, clock: Clock, settings: dict[str, Any]) -> NlpPoint:
    n, m, calls = start.x.size, nlp.row_lower.size, _callbacks(nlp)
    calls["iteration_callback"] = _Callback(
        lambda *_: [clock.should_stop() or any(call.error for call in calls.values())],
        [casadi.Sparsity.dense(size, 1) for size in (n, 1, m, n, m, 0)],
        [casadi.Sparsity.dense(1, 1)],
    )
    x = casadi.MX.sym("x", n)
    problem = {"x": x, "f": calls["f"](x), "g": calls["g"](x) if m else casadi.MX(0, 1)}
    options = {name: call for name, call in calls.items() if name not in problem}
    solver = casadi.nlpsol(
        "smooth", "ipopt", problem, {**options, **_QUIET, **_NO_MORE_DERIVATIVES, "ipopt": settings}
    )
    given = {"lbx": nlp.lower, "ubx": nlp.upper, "lbg": nlp.row_lower, "ubg": nlp.row_upper}
    if start.multipliers is not None:
        rows, below, above = start.multipliers
        given |= {"lam_g0": rows, "lam_x0": above - below}
    found, statistics = solver(x0=start.x, **given), solver.stats()
    for call in calls.values():
        if call.error is not None:
            raise call.error
    point, rows, bounds = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    return NlpPoint(
        point,
        (rows, (-bounds).clip(0), bounds.clip(0)),
        max(0, statistics["iter_count"]),
        _ENDINGS.get(statistics["return_status"], Ending.FAILED),
    )
