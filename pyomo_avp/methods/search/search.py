"""What a run knows so far. Methods write to it as they go, so a stopped run loses nothing."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from weakref import WeakSet

import numpy as np

from ...core.arrays import Mask, Vector, within
from ...core.clock import Clock
from ...core.options import Options
from ...core.residual import Check, Referee
from ...core.rounding import neatened
from ...core.status import Reason, Stopped
from ...core.tolerances import (
    LEAST_GAP,
    PRIMAL,
    ROUNDING_GAP,
    SETTLED,
    TIGHT_PRIMAL,
    WORTH_CHECKING,
)
from ...engines.checked import CheckedLp, Tally
from ...engines.choice import EngineType
from ...forms import witness
from ...forms.form import Form
from ...ir.programs.asymptotes import asymptotes
from ...ir.programs.hidden_errors import objective_rounding
from ...ir.programs.linear import LinearProgram
from ...kernel.build.runtime import Kernel
from ...kernel.engine import TableauEngine, suits
from ..bounds.presolve import presolved, with_envelopes
from ..convex.conic import CheckedConic
from ..convex.hinges import is_tall
from ..convex.tall import TallEngine
from ..windows.chain import Chain
from .head_start import HeadStart
from .outlook import Outlook

_TALLEST_KEPT = 2000  # rows. A taller fit is quicker through its dual, even from no start.
_MISPLACED = 10  # gaps by which a bound must pass an exact point, to be known for wrong


def allowed_gap(options: Options, objective: float) -> float:
    size = abs(objective)
    return max(options.abs_gap, options.rel_gap * size, LEAST_GAP * max(1.0, size))


class Search:
    def __init__(
        self,
        form: Form,
        check: Callable[[Vector], Check],
        options: Options,
        clock: Clock,
        referee: Referee | None = None,
    ) -> None:
        self.form, self.options, self.clock = form, options, clock
        self._check, self._referee = check, referee
        self.tally, self.kernel = Tally(), Kernel(clock)
        self._open: WeakSet[CheckedLp] = WeakSet()

        self.x: Vector | None = None  # the incumbent, which has passed the residual check
        self.objective = np.inf
        self.bound = -np.inf  # +inf once infeasibility is proved
        self.ray: Vector | None = None  # set once unboundedness is proved
        self.dual_bound = -np.inf  # the part of the bound that needed no cuts and no branching
        self.dual: Vector | None = None  # the multipliers that prove it
        self._claimed = -np.inf  # the highest bound that was offered, even above the incumbent
        self.nodes = 0
        self.most_nodes_without_point = np.inf  # unlike `node_limit`, it changes no technique
        self.iterations: int | None = None  # for a method that counts steps of its own
        self.note = ""  # a method's remark on why it has no proof
        self.refusal = ""  # the referee's last objection

        self.start: Vector | None = None  # the user's values, with NaN where there is none
        self.is_warm = False  # whether they have asked to start there
        self.head_start = HeadStart()
        self.is_relaxed = False  # whether the relaxation has been solved, or has failed
        self.relaxed: Vector | None = None  # its point; or that of `base`, once that has a basis
        self.basis: Mask | None = None
        self._tighter: Form | None = None
        self.tightest_optimum: Vector | None = None
        self.chain: Chain | None = None  # `base` in its order, if it has one
        self.outlook = Outlook()

        self.finder = self._at_work = ""  # the worker behind the incumbent
        self.on_point: Callable[[], None] | None = None
        self.seconds: dict[str, float] = defaultdict(float)  # of each worker
        self._rounding: tuple[Vector, float] | None = None
        self._exact: tuple[Vector, Vector] | None = None

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    @cached_property
    def presolved(self) -> Form:
        return presolved(self.form)

    @cached_property
    def base(self) -> Form:
        """The form that the workers start from. All forms of a search have the same columns."""
        return with_envelopes(self.presolved)

    @property
    def tightest(self) -> Form:
        return self._tighter or self.base

    def offer_form(self, form: Form, optimum: Vector | None, bound: float) -> None:
        """The tree starts again on it, if its root alone is better than the whole tree so far."""
        if bound > self.outlook.tree_bound:
            self._tighter, self.tightest_optimum, self.outlook.tree_bound = form, optimum, bound

    @contextmanager
    def at_work(self, name: str, seconds: float = 0.0) -> Iterator[None]:
        """Credit a worker with the points and the time, and with `seconds` that it spent apart."""
        self._at_work, started = name, time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += seconds + time.perf_counter() - started

    @property
    def z(self) -> Vector | None:
        """The exact point of the incumbent."""
        if self.x is None:
            return None
        if self._exact is None or self._exact[0] is not self.x:
            self._exact = self.x, self.form.columns(self.x)
        return self._exact[1]

    @property
    def gap(self) -> float:
        """That counts as closed."""
        return allowed_gap(self.options, self.objective) + self.objective_error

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
        return self._claimed > self.objective + _MISPLACED * gap and self._check(self.x).excess <= 0

    @property
    def cutoff(self) -> float:
        """A region whose bound reaches this holds nothing that would reopen the gap."""
        if self.x is None:
            return np.inf
        return self.objective - 0.9 * self.gap

    @property
    def nodes_left(self) -> float:
        limit = np.inf if self.options.node_limit is None else self.options.node_limit
        return min(limit, self.most_nodes_without_point if self.x is None else np.inf) - self.nodes

    def check_nodes(self) -> None:
        if self.nodes_left <= 0:
            raise Stopped(Reason.NODE_LIMIT)

    def closes_gap(self, bound: float) -> bool:
        return self.x is not None and self.objective - bound <= self.gap

    @property
    def proved(self) -> bool:
        return self.ray is not None or self.bound == np.inf or self.closes_gap(self.bound)

    def raise_bound(self, bound: float, step: str) -> None:
        witness.above_bound(step, self.form, bound)
        if self.ray is None:
            self._claimed = max(self._claimed, bound)
            self.bound = max(self.bound, min(bound, self.objective))

    def offer_dual(self, bound: float, y: Vector | None) -> None:
        """A bound proved on the plain relaxation."""
        self.raise_bound(bound, "relaxation")
        if y is not None and self.form.has_duals and bound > self.dual_bound:
            self.dual_bound, self.dual = bound, y

    def _accepted(self, x: Vector, below: float) -> tuple[Vector, float] | None:
        """A feasible point and its value. One that is to be kept goes to the referee, too."""
        tolerance, check = self.options.feasibility_tol, self._check(x)
        if not check.passes(tolerance):
            return None
        if self._referee is None or check.objective >= below:
            return x, check.objective
        ruling = self._referee(x, check.objective, tolerance)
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
            (self.x, self.objective), self.finder = found, self._at_work
            if self.on_point is not None:
                self.on_point()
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
        """An interior point can be on no arm, and still stand for a feasible x.

        That is judged in scaled units, as the check would pass any point in a row of tiny numbers.
        """
        lp, x = self.form.lp, self.form.point(z)
        v = lp.extended(self.form.columns(x))
        if (np.maximum(lp.floor - v, v - lp.ceiling) <= WORTH_CHECKING * (1 + np.abs(v))).all():
            self.offer_point(x)

    def offer_ray(self, z: Vector, ray: Vector) -> bool:
        """Record unboundedness, given a feasible z and a checked ray that share their arms."""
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

    def beside(self, options: Options, clock: Clock | None = None) -> "Search":
        """Another search of the same problem."""
        return Search(self.form, self._check, options, clock or self.clock, self._referee)

    def open(
        self,
        lp: LinearProgram,
        *,
        many_solves: bool = False,
        usual: str = "auto",
        tally: Tally | None = None,
    ) -> CheckedLp:
        """An LP on the engine that the user named, or else on the `usual` one, and the curves.

        One that is solved in tasks needs a tally of its own.
        """
        tally = tally or self.tally
        if self.form.curves.size:
            # Tangents add rows, but the dual of so many that are nearly parallel is degenerate.
            on_tangents = partial(self._open_linear, tally=tally, may_be_tall=is_tall(lp))
            return CheckedConic(lp, self.form.curves, self.clock, on_tangents, tally)
        return self._open_linear(lp, tally, many_solves, usual)

    @property
    def _primal_tolerance(self) -> float:
        return min(max(self.options.feasibility_tol / 10, TIGHT_PRIMAL), PRIMAL)

    def open_relaxation(self, tally: Tally) -> CheckedLp:
        """Where the last solve left it. The LP of a convex model is kept for the next."""
        form, head, lp = self.form, self.head_start, self.form.lp
        is_kept = head.is_repeat and form.is_convex and not form.is_curved
        if (
            is_kept
            and self.options.lp_solver != "glpk"
            and (lp.rows.count <= _TALLEST_KEPT or not is_tall(lp))
        ):
            return head.held(lp, self.clock, self._primal_tolerance, tally)
        head.guide(checked := self.open(lp, tally=tally))
        return checked

    def _open_linear(
        self,
        lp: LinearProgram,
        tally: Tally,
        many_solves: bool = False,
        usual: str = "auto",
        may_be_tall: bool = True,
    ) -> CheckedLp:
        lp_solver = usual if self.options.lp_solver == "auto" else self.options.lp_solver
        first: EngineType | None = None
        nonconvex = self.form.disjunctions.count > 0
        if lp_solver == "auto" and may_be_tall and not many_solves and is_tall(lp):
            first = TallEngine
        elif lp_solver == "auto" and suits(lp, many_solves, nonconvex):
            first = partial(TableauEngine, self.kernel)
            self.kernel.may_compile |= many_solves and nonconvex
        tolerance = self._primal_tolerance
        checked = CheckedLp(lp, self.clock, lp_solver, tally, primal_tol=tolerance, first=first)
        self._open.add(checked)
        return checked

    def close(self) -> None:
        self.on_point = None
        for checked in list(self._open):
            checked.close()
