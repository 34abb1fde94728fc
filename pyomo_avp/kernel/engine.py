"""The kernel's simplex method as an engine, for small or dense LPs that are solved many times.

GLPK and HiGHS spend such a solve on setting up, and on a sparse factorisation of a dense basis. Its
answers are checked like any engine's, and a failure goes to those two.
"""

from typing import Any

import numpy as np

from ..core.arrays import Indices, Mask, Vector
from ..core.clock import Clock
from ..engines.base import Claim, Engine, Outcome, Tolerances
from ..engines.choice import is_small
from ..ir.programs.linear import LinearProgram
from .build.runtime import Kernel
from .lp import lp_state as state
from .lp.simplex import resolve

_PIVOTS_AT_ONCE = 50
_OUTCOMES = {state.OPTIMAL: Outcome.OPTIMAL, state.CUTOFF: Outcome.CUTOFF}


def suits(lp: LinearProgram, many_solves: bool, nonconvex: bool) -> bool:
    entries, cells = lp.rows.matrix.nnz, lp.rows.count * lp.width
    if lp.hessian is not None or not 0 < cells <= 2_000_000:
        return False
    if many_solves:
        return cells <= 100_000 or entries >= 0.005 * cells
    return not is_small(lp) and entries >= (0.02 if nonconvex and cells < 10**6 else 0.2) * cells


class TableauEngine(Engine):
    def __init__(self, kernel: Kernel, lp: LinearProgram, clock: Clock, tolerances: Tolerances):
        super().__init__(lp, clock, tolerances)
        self._kernel, self._lp = (
            kernel,
            state.new_lp(lp, tolerances.primal / 10, state.table_rows(lp)),
        )
        self._matrix, self._afresh = lp.rows.matrix, False

    def _cost_changed(self, columns: Indices) -> None:
        self._lp.cost[:] = self._cost

    def _bounds_changed(self, variables: Indices) -> None:
        self._lp.ends[:] = state.ends_of(self._lower, self._upper)

    def solve(self, cutoff: float = np.inf) -> Claim:
        lp, meter, outcome = self._lp, self._lp.meter, state.UNFINISHED
        pivot = lp.numbers.size // 4 + 5 * lp.place.size + 100
        last = meter["pivots"] + 1000 + 10 * lp.place.size
        for _ in range(self._pivot_cap):
            self._clock.check()
            work = max(_PIVOTS_AT_ONCE, 3_000_000 // pivot) * pivot
            outcome = self._kernel.call(resolve, lp, float(cutoff), work, self._afresh)
            self._afresh, self.pivots = False, int(meter["pivots"])
            if outcome != state.UNFINISHED or self.pivots >= last:
                break
        if outcome == state.UNFINISHED:
            return Claim(Outcome.FAILED)
        if outcome == state.UNBOUNDED:
            return Claim(Outcome.UNBOUNDED)
        row, prices = meter["row"] if outcome == state.INFEASIBLE else -1, np.zeros(lp.place.size)
        prices[lp.nonbasic], prices[lp.basic[row]] = lp.table[row, : self._width], -1.0
        if outcome == state.INFEASIBLE:
            return Claim(Outcome.INFEASIBLE, y=prices[self._width : -1])
        z = state.point_of(lp)[: self._width]
        return Claim(_OUTCOMES[outcome], lp.values[-1], z, prices[self._width : -1])

    def basic_variables(self) -> Mask | None:
        return self._lp.side[:-1] == state.BASIC

    def start_near(self, z: Vector, basic: Mask | None = None) -> None:
        v = np.concatenate([z, self._matrix @ z])
        self._lp.side[:-1] = state.sides_at(v, self._lower, self._upper, basic)

    def save(self) -> Any:
        return self._lp.side.copy()

    def restore(self, basis: Any) -> None:
        self._lp.side[:] = basis

    def reset(self) -> None:
        if not self._lp.meter["age"]:
            self._lp.side[: self._width], self._lp.side[self._width :] = state.LOWER, state.BASIC
        self._afresh = True
