"""The search of a whole program, whose points are checked as the user stated it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...core.arrays import Vector, within
from ...core.clock import Clock
from ...core.options import Options
from ...core.residual import Check, Names, SolutionChecker
from ...core.rounding import neatened
from ...core.tolerances import ROUNDING_GAP, SETTLED, WORTH_CHECKING
from ...engines.checked import CheckedLp, WorkCounter
from ...forms.form import Form
from ...ir.programs.asymptotes import asymptotes
from ...ir.programs.hidden_errors import objective_rounding
from ...kernel.build.runtime import Kernel
from ..convex.hinge_sums import is_tall
from .head_start import HeadStart
from .search import Search, allowed_gap

_TALLEST_KEPT = 2000  # rows. A taller fit is quicker through its dual, even from no start.
_MISPLACED = 10  # gaps by which a bound must pass an exact point, to be known for wrong


class Closable(Protocol):
    def close(self) -> None: ...


class MainSearch(Search):
    def __init__(
        self,
        form: Form,
        check: Callable[[Vector], Check],
        options: Options,
        clock: Clock,
        checker: SolutionChecker | None = None,
    ) -> None:
        super().__init__(form, options, clock, Kernel(clock))
        self._check, self._checker = check, checker
        self.x: Vector | None = None  # the incumbent, which has passed the residual check
        self.dual_bound = -np.inf  # the part of the bound that needed no cuts and no branching
        self.dual: Vector | None = None  # the multipliers that prove it
        self.iterations: int | None = None  # for a method that counts its steps itself
        self.refusal = ""  # the solution checker's last objection
        self.start: Vector | None = None  # the user's values, with NaN where there is none
        self.is_warm = False  # whether they have asked to start there
        self.head_start = HeadStart()
        self.names = Names()
        self.scip: Closable | None = None  # its run, which outlasts the rounds
        self.on_point: Callable[[], None] | None = None
        self.on_feasible: Callable[[Vector, float], None] | None = None  # better or not
        self._rounding: tuple[Vector, float] | None = None
        self._exact: tuple[Vector, Vector] | None = None

    @property
    def whole(self) -> "MainSearch":
        """Itself, unless it is one round of another search, on a relaxation."""
        return self

    @property
    def z(self) -> Vector | None:
        """The exact point of the incumbent."""
        if self.x is None:
            return None
        if self._exact is None or self._exact[0] is not self.x:
            self._exact = self.x, self.form.columns(self.x)
        return self._exact[1]

    @property
    def objective_error(self) -> float:
        """The form's, as far as it can occur at the incumbent: a far kink adds none near zero."""
        if self.x is None or not (error := self.form.objective_error):
            return 0.0
        if self._rounding is None or self._rounding[0] is not self.x:
            self._rounding = self.x, objective_rounding(self.form.program, self.x)
        return min(error, self._rounding[1], ROUNDING_GAP * (1 + abs(self.objective)))

    @property
    def is_contradicted(self) -> bool:
        """Whether a bound lies above a point that owes nothing to the tolerance."""
        if self.x is None or self.ray is not None:
            return False
        gap = self.gap + allowed_gap(Options(), self.objective)
        return self.claimed > self.objective + _MISPLACED * gap and self._check(self.x).excess <= 0

    def offer_dual(self, bound: float, y: Vector | None) -> None:
        """A bound proved on the plain relaxation."""
        self.raise_bound(bound, "relaxation")
        if y is not None and self.form.has_duals and bound > self.dual_bound:
            self.dual_bound, self.dual = bound, y

    def _accepted(self, x: Vector, below: float) -> tuple[Vector, float] | None:
        """A feasible point and its value. One that is to be kept goes to the checker, too."""
        tolerance, check = self.options.feasibility_tol, self._check(x)
        if not check.passes(tolerance):
            return None
        if self._checker is None or check.objective >= below:
            return x, check.objective
        ruling = self._checker(x, check.objective, tolerance)
        if ruling.fault or ruling.dispute:
            self.refusal = ruling.fault or ruling.dispute
        check = check if ruling.x is x else self._check(ruling.x)
        if ruling.fault or not check.passes(tolerance):
            return None
        # Where the two disagree, the point counts at the worse of its values.
        return ruling.x, max(check.objective, ruling.objective if ruling.dispute else -np.inf)

    def offer_point(self, x: Vector) -> bool:
        """Keep x if it is feasible and the best so far. Returns whether it is feasible."""
        found = self._accepted(x, self.objective)
        if found and found[1] < self.objective and self.ray is None:  # a ray keeps its own point
            (self.x, self.objective), self.finder = found, self.worker
            if self.on_point is not None:
                self.on_point()
        if found and self.on_feasible is not None and self.ray is None:
            self.on_feasible(*found)
        return found is not None

    def neaten(self) -> None:
        """Take the noise out of the incumbent's last digits, if that costs nothing."""
        if self.x is None or self.ray is not None:
            return
        program = self.form.program
        x = np.where(
            program.integer, self.x, within(neatened(self.x), program.lower, program.upper)
        )
        if (x != self.x).any() and self._check(x).excess <= max(
            self._check(self.x).excess, SETTLED
        ):
            refusal, highest = self.refusal, self.objective + self.gap / 100
            found, self.refusal = self._accepted(x, highest), refusal
            if (
                found
                and found[1] < highest
                and (found[1] - self.bound <= self.gap or not self.proved)
            ):
                self.x, self.objective = found

    def offer(self, z: Vector) -> bool:
        return self.offer_point(self.form.point(z))

    def offer_unsettled(self, z: Vector) -> None:
        """An interior point can be on no disjunct, and still stand for a feasible x.

        That is judged in scaled units, as the check would pass any point in a row of tiny numbers.
        """
        lp, x = self.form.lp, self.form.point(z)
        v = lp.extended(self.form.columns(x))
        if (
            np.maximum(lp.all_lower - v, v - lp.all_upper) <= WORTH_CHECKING * (1 + np.abs(v))
        ).all():
            self.offer_point(x)

    def offer_ray(self, z: Vector, ray: Vector) -> bool:
        """Record unboundedness, given a feasible z and a checked ray that share their disjuncts."""
        if ray.size > self.form.lp.width:  # a relaxation's ray proves nothing
            return False
        if (found := self._accepted(self.form.point(z), np.inf)) is None:
            return False
        direction = self.form.direction(ray)
        direction = direction / (np.abs(direction).max(initial=0.0) or 1.0) + 0.0
        program = self.form.program
        far = asymptotes(program, found[0], direction)
        if not far.slope_of(program.cost, program.hessian) < 0:  # on the problem itself
            return False
        (self.x, self.objective), self.bound, self.ray = found, -np.inf, direction
        return True

    def beside(self, options: Options, clock: Clock | None = None) -> "MainSearch":
        """Another search of the same problem."""
        return MainSearch(self.form, self._check, options, clock or self.clock, self._checker)

    def open_relaxation(self, counter: WorkCounter) -> CheckedLp:
        """Where the last solve left it. The LP of a convex model is kept for the next."""
        form, head, lp = self.form, self.head_start, self.form.lp
        is_kept = head.is_repeat and form.is_convex and not form.is_curved
        if (
            is_kept
            and self.options.lp_solver != "glpk"
            and (lp.rows.count <= _TALLEST_KEPT or not is_tall(lp))
        ):
            return head.held(lp, self.clock, self._primal_tolerance, counter)
        head.guide(checked := self.open(lp, counter=counter))
        return checked

    def close(self) -> None:
        self.on_point = None
        if self.scip is not None:
            self.scip.close()
            self.scip = None
        self.on_feasible = None
        super().close()
