"""What a run knows so far. Methods write to it as they go, so a stopped run loses nothing."""

from collections.abc import Callable
from functools import partial
from weakref import WeakSet

import numpy as np

from ..core.arrays import Vector, within
from ..core.clock import Clock
from ..core.options import Options
from ..core.residual import Check, Referee
from ..core.rounding import neatened
from ..core.status import Reason, Stopped
from ..engines.checked import CheckedLp, Tally
from ..engines.choice import EngineType
from ..forms import witness
from ..forms.form import Form
from ..forms.linear import LinearProgram
from ..kernel.engine import TableauEngine, suits
from ..kernel.runtime import Kernel
from .convex.conic import CheckedConic
from .convex.hinges import is_tall
from .convex.tall import TallEngine

# An arm or an integer this close to holding, in scaled units, is worth a residual check.
SETTLED = 1e-9
# Two values this close, relative, differ by rounding alone. It lets a gap of zero close.
_ROUNDING = 1e-12


_MISPLACED = 10  # gaps by which a bound must pass an exact point, to be known for wrong


def allowed_gap(options: Options, objective: float) -> float:
    size = abs(objective)
    return max(options.abs_gap, options.rel_gap * size, _ROUNDING * max(1.0, size))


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
        self.random = np.random.default_rng(options.seed)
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
        self.spare: Search | None = None  # one that ran while the kernel was being compiled
        self.note = ""  # a method's remark on why it has no proof
        self.refusal = ""  # the referee's last objection

    @property
    def z(self) -> Vector | None:
        """The exact point of the incumbent."""
        return None if self.x is None else self.form.columns(self.x)

    @property
    def gap(self) -> float:
        """That counts as closed."""
        return allowed_gap(self.options, self.objective) + self.form.objective_error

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
            self.x, self.objective = found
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
        if (np.maximum(lp.floor - v, v - lp.ceiling) <= 1e-6 * (1 + np.abs(v))).all():
            self.offer_point(x)

    def offer_ray(self, z: Vector, ray: Vector) -> bool:
        """Record unboundedness, given a feasible z and a checked ray that share their arms."""
        if ray.size > self.form.lp.width:  # a relaxation's ray proves nothing
            return False
        if (found := self._accepted(self.form.point(z), np.inf)) is None:
            return False
        direction = self.form.direction(ray)
        direction = direction / (np.abs(direction).max(initial=0.0) or 1.0) + 0.0
        far = found[0] + 1e3 * (1 + np.abs(found[0]).max(initial=0.0)) * direction
        if not self._check(far).objective < found[1]:  # on the problem itself
            return False
        (self.x, self.objective), self.bound, self.ray = found, -np.inf, direction
        return True

    def beside(self, options: Options, clock: Clock | None = None) -> "Search":
        """Another search of the same problem."""
        return Search(self.form, self._check, options, clock or self.clock, self._referee)

    def take_from(self, other: "Search") -> None:
        if other.ray is not None:
            self.x, self.objective, self.bound, self.ray = (
                other.x,
                other.objective,
                -np.inf,
                other.ray,
            )
        elif other.objective < self.objective and self.ray is None:
            self.x, self.objective = other.x, other.objective
        self.raise_bound(other.bound, "another search")

    def open(
        self, lp: LinearProgram, *, many_solves: bool = False, usual: str = "auto"
    ) -> CheckedLp:
        """An LP on the engine that the user named, or else on the `usual` one, and the curves."""
        if self.form.curves.size:
            # Tangents add rows, but the dual of so many that are nearly parallel is degenerate.
            on_tangents = partial(self._open_linear, may_be_tall=is_tall(lp))
            return CheckedConic(lp, self.form.curves, self.clock, on_tangents)
        return self._open_linear(lp, many_solves, usual)

    def _open_linear(
        self,
        lp: LinearProgram,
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
        tolerance = float(np.clip(self.options.feasibility_tol / 10, 1e-10, 1e-7))
        checked = CheckedLp(
            lp, self.clock, lp_solver, self.tally, primal_tol=tolerance, first=first
        )
        self._open.add(checked)
        return checked

    def close(self) -> None:
        for checked in list(self._open):
            checked.close()
