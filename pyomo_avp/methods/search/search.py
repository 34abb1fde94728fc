"""What a run knows so far. Methods write to it as they go, so a stopped run loses nothing."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakSet

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.clock import Clock
from ...core.options import Options
from ...core.status import Reason, Stopped
from ...core.tolerances import (
    LEAST_GAP,
    PRIMAL,
    TIGHT_PRIMAL,
)
from ...engines.checked import CheckedLp, WorkCounter
from ...engines.choice import EngineType
from ...forms import debug_solution
from ...forms.form import Form
from ...ir.programs.linear import LinearProgram
from ...kernel.build.runtime import Kernel
from ...kernel.engine import TableauEngine, suits
from ...reductions.presolve.passes import presolved, with_envelopes
from ..convex.conic import CheckedConic
from ..convex.hinge_sums import is_tall
from ..convex.tall import TallEngine
from .statistics import Statistics

if TYPE_CHECKING:  # an LP need not load SciPy's graphs
    from ..order.chain import Chain

SCIP = "SCIP"  # as a `prover`, whose bound the result must call its word


def allowed_gap(options: Options, objective: float) -> float:
    size = abs(objective)
    return max(options.abs_gap, options.rel_gap * size, LEAST_GAP * max(1.0, size))


class Finder(NamedTuple):
    """What the workers may know of the one that found a point."""

    name: str
    is_prover: bool = False  # whether it searches a tree
    gives_polished_points: bool = False  # each the optimum of its disjuncts and integers


class Search(ABC):
    """Of one form. A subclass says what a point is: see `MainSearch` and `Subproblem`."""

    def __init__(self, form: Form, options: Options, clock: Clock, kernel: Kernel) -> None:
        self.form, self.options, self.clock, self.kernel = form, options, clock, kernel
        self.counter = WorkCounter()
        self._open: WeakSet[CheckedLp] = WeakSet()

        self.objective = np.inf  # of the incumbent
        self.bound = -np.inf  # +inf once infeasibility is proved
        self.ray: Vector | None = None  # set once unboundedness is proved
        self.claimed = -np.inf  # the highest bound that was offered, even above the incumbent
        self.prover = ""  # the step that gave the bound
        self.nodes = 0
        self.most_nodes_without_point = np.inf  # unlike `node_limit`, it changes no technique
        self.note = ""  # a method's remark on why it has no proof
        self.remarks: list[str] = []  # for the log: why a worker cannot run as usual

        self.is_relaxed = False  # whether the relaxation has been solved, or has failed
        self.relaxed: Vector | None = None  # its point; or that of `base`, once that has a basis
        self.basis: Mask | None = None
        self._tighter: Form | None = None
        self.tightest_optimum: Vector | None = None
        self.chain: Chain | None = None  # `base` in its order, if it has one
        self.statistics = Statistics()

        self.finder = self.worker = Finder("")  # that found the incumbent, and that is at work
        self.seconds: dict[str, float] = defaultdict(float)  # of each worker

    @property
    @abstractmethod
    def z(self) -> Vector | None:
        """The incumbent, in the form's columns."""

    @abstractmethod
    def offer(self, z: Vector) -> bool:
        """Keep the point if it is feasible and the best so far. Returns whether it is feasible."""

    @abstractmethod
    def offer_ray(self, z: Vector, ray: Vector) -> bool: ...

    def offer_unsettled(self, z: Vector) -> None:  # noqa: B027
        """For a point that breaks a disjunction of the form."""

    @property
    def has_point(self) -> bool:
        return self.objective < np.inf

    @property
    def objective_error(self) -> float:
        return 0.0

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

    def remark(self, line: str) -> None:
        if line not in self.remarks:
            self.remarks.append(line)

    def offer_form(self, form: Form, optimum: Vector | None, bound: float) -> None:
        """The tree starts again on it, if its root alone is better than the whole tree so far."""
        if bound > self.statistics.tree_bound:
            self._tighter, self.tightest_optimum, self.statistics.tree_bound = form, optimum, bound

    @contextmanager
    def at_work(self, finder: Finder, seconds: float = 0.0) -> Iterator[None]:
        """Credit a worker with the points and the time, and with `seconds` that it spent apart."""
        self.worker, started = finder, time.perf_counter()
        try:
            yield
        finally:
            self.seconds[finder.name] += seconds + time.perf_counter() - started

    @property
    def gap(self) -> float:
        """That counts as closed."""
        return allowed_gap(self.options, self.objective) + self.objective_error

    @property
    def cutoff(self) -> float:
        """A region whose bound reaches this holds nothing that would reopen the gap."""
        if not self.has_point:
            return np.inf
        return self.objective - 0.9 * self.gap

    @property
    def nodes_left(self) -> float:
        limit = np.inf if self.options.node_limit is None else self.options.node_limit
        return min(limit, np.inf if self.has_point else self.most_nodes_without_point) - self.nodes

    def check_nodes(self) -> None:
        if self.nodes_left <= 0:
            raise Stopped(Reason.NODE_LIMIT)

    def closes_gap(self, bound: float) -> bool:
        return self.has_point and self.objective - bound <= self.gap

    @property
    def proved(self) -> bool:
        return self.ray is not None or self.bound == np.inf or self.closes_gap(self.bound)

    def raise_bound(self, bound: float, step: str) -> None:
        debug_solution.above_bound(step, self.form, bound)
        if self.ray is None:
            self.prover = step if min(bound, self.objective) > self.bound else self.prover
            self.claimed = max(self.claimed, bound)
            self.bound = max(self.bound, min(bound, self.objective))

    def open(
        self,
        lp: LinearProgram,
        *,
        many_solves: bool = False,
        usual: str = "auto",
        counter: WorkCounter | None = None,
        has_cones: bool = True,
    ) -> CheckedLp:
        """An LP on the engine that the user named, or else on the `usual` one, and the cones.

        One that is solved in tasks needs a work counter of its own.
        """
        counter = counter or self.counter
        if self.form.cones.size and has_cones:
            # Tangents add rows, but the dual of so many that are nearly parallel is degenerate.
            on_tangents = partial(self._open_linear, counter=counter, may_be_tall=is_tall(lp))
            return CheckedConic(lp, self.form.cones, self.clock, on_tangents, counter)
        return self._open_linear(lp, counter, many_solves, usual)

    @property
    def _primal_tolerance(self) -> float:
        return min(max(self.options.feasibility_tol / 10, TIGHT_PRIMAL), PRIMAL)

    def _open_linear(
        self,
        lp: LinearProgram,
        counter: WorkCounter,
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
        checked = CheckedLp(lp, self.clock, lp_solver, counter, primal_tol=tolerance, first=first)
        self._open.add(checked)
        return checked

    def close(self) -> None:
        for checked in list(self._open):
            checked.close()
