"""What the last solve of a model leaves for the next: its form, its LP and its point.

None of it is trusted. The LP's answers are checked as ever, and the point is only a guide.
"""

import numpy as np

from ...core.arrays import Mask, Sparse, Vector
from ...core.clock import Clock
from ...core.tolerances import SETTLED
from ...engines.checked import CheckedLp, WorkCounter
from ...forms.form import Form
from ...ir.programs.linear import LinearProgram


def _is_same(first: Sparse, second: Sparse) -> bool:
    parts = "indptr", "indices", "data"
    return first is second or (
        first.shape == second.shape
        and all(np.array_equal(getattr(first, name), getattr(second, name)) for name in parts)
    )


class HeadStart:
    def __init__(self) -> None:
        self.is_repeat = False  # until then, neither the form nor the LP is kept
        self.form: Form | None = None
        self.x: Vector | None = None  # in the program that is now solved, with NaN where it is new
        self.lp: CheckedLp | None = None  # still in its engine
        self._tolerance = 0.0
        self._basis: tuple[Vector, Mask | None] | None = None  # a point of the relaxation, with it

    def held(
        self, lp: LinearProgram, clock: Clock, tolerance: float, counter: WorkCounter
    ) -> CheckedLp:
        """On HiGHS, as GLPK's memory belongs to one thread."""
        held = self.lp
        if (
            held is not None
            and tolerance == self._tolerance
            and _is_same(held.lp.rows.matrix, lp.rows.matrix)
        ):
            held.resume(lp, clock, counter)
            return held
        if held is not None and self._basis is not None:
            self._basis = self._basis[0], held.basic_variables()
        self.lp = CheckedLp(lp, clock, "highs", counter, primal_tol=tolerance)
        self._tolerance = tolerance
        self.guide(self.lp)
        return self.lp

    def guide(self, lp: CheckedLp) -> None:
        """To the last basis, if it fits."""
        if self._basis is not None and (z := self._basis[0]).size == lp.lp.width:
            basic = self._basis[1]
            lp.start_near(
                z, basic if basic is not None and basic.size == lp.lp.all_lower.size else None
            )

    def keep_basis(self, lp: CheckedLp, z: Vector | None) -> None:
        if z is not None:  # the LP that is held has its own
            self._basis = z, None if lp is self.lp else self._basic_variables(lp, z)

    def _basic_variables(self, lp: CheckedLp, z: Vector) -> Mask | None:
        if self.is_repeat and (basic := lp.basic_variables()) is not None:
            return basic
        v = lp.lp.extended(z)  # this is right at a vertex that is not degenerate
        inside = (v > lp.lp.all_lower + SETTLED) & (v < lp.lp.all_upper - SETTLED)
        return inside if inside.sum() == lp.lp.rows.count else None

    def rest(self) -> None:
        """Between solves it has no thread, so the process may fork."""
        self.is_repeat = True
        if self.lp is not None:
            self.lp.rest()

    def forget_form(self) -> None:
        self.form = self.lp = self._basis = None
