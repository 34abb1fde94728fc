"""HiGHS's MILP solver as a worker. Its points are checked as they come.

Its bound has no certificate, and counts only as `docs/guarantees.md` says. If its optimum breaks a
disjunction that has no binaries, it is solved again on each side of that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.arrays import Vector
from ...engines.checked import Tally
from ...engines.milp.run import MilpRun, MilpSettings
from ...forms import witness
from ...forms.form import Form, Region
from ...ir.programs.linear import LinearProgram
from ..bounds.by_lps import limited_by_lps
from ..bounds.implied import reaches
from ..points.polish import polish
from ..search.choices import Choices
from ..search.pacing import (
    is_gap_hopeless,
    is_tree_promising,
    kernel_delay,
    relative_gap,
    suits_kernel,
    unless_promising,
)
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, Rank, Routine, Steps, Task
from .milp_formulation import SAFE_REACH, MilpFormulation, safe_disjunctions

# Nodes that the checked tree gets before HiGHS is believed: on a small model, and on one in doubt.
_SMALL_SIZE, _NODES_IF_SMALL, _NODES_IF_DOUBTFUL = 100, 50, 2000
_MOST_LIMITS_BY_LPS = 600
_MOST_UNSAFE = 0.1  # share of the disjunctions, in a model with no integers
_CREDIT = 1.5  # seconds for which it may lead on a hopeless gap
_DELAY = 20 * MILLISECOND
_QUICK_ROOT = 300 * MILLISECOND  # with an LP this quick, HiGHS soon reaches a callback and stops
_GAP_SHARE = 0.8  # the rest is for what the check changes in its point's value
_OWN_CORE, _BESIDE_WINDOWS = 5.0, 0.4
_GAP_OF_WINDOWS = 0.02
_GRACE = 0.25  # seconds
_LEADING = 0.9  # its own gap may be a little wider than the search's


@dataclass
class _Part:
    region: Region
    bound: float = -np.inf


class Milp(Routine):
    name, is_essential, stride = "highs", True, 2.0

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._run: MilpRun | None = None
        self._budget, self._parts, self._closed = Budget(0), list[_Part](), np.inf
        self._own_bound, self._nodes = -np.inf, 0
        self._checked_nodes = _NODES_IF_SMALL * (search.form.lp.floor.size <= _SMALL_SIZE)
        search.outlook.needs_checked_nodes = self._checked_nodes > 0
        self._is_finished = False

    @property
    def delay(self) -> float:
        """Many models need only the relaxation, or a short tree."""
        search = self.search
        if search.outlook.is_long_chain and not search.is_relaxed:
            return np.inf
        if suits_kernel(search):
            return unless_promising(search, _DELAY) if search.is_relaxed else np.inf
        return 0.0 if search.is_relaxed else _DELAY

    @property
    def least_share(self) -> float:
        """It shows nothing until its cuts are in. It keeps a core for as long as it leads."""
        search = self.search
        if search.chain is not None and search.outlook.is_long_chain:
            return _OWN_CORE if self._is_ahead else _BESIDE_WINDOWS
        if search.x is None or not search.form.disjunctions.count:
            return _OWN_CORE
        if is_tree_promising(search):
            return 0.15 if search.outlook.is_tree_closing else 0.7
        is_hopeless = is_gap_hopeless(search) and search.seconds[self.name] > _CREDIT
        return _OWN_CORE if self._leads and not is_hopeless else 0.1

    @property
    def rank(self) -> Rank:
        """Where windows leave a wide gap, its cuts may do better. Small ones leave a core idle."""
        search = self.search
        is_wide = relative_gap(search) > _GAP_OF_WINDOWS and not search.outlook.is_rounding
        if search.chain is None or not is_wide:
            return Rank.USUAL
        return Rank.FIRST if search.options.usable_threads > 1 else Rank.WINDOWS

    @property
    def _is_ahead(self) -> bool:
        search = self.search
        gap, own = search.objective - search.bound, search.objective - self._own_bound
        return self._own_bound > -np.inf and gap >= _LEADING * own

    @property
    def _leads(self) -> bool:
        return self._own_bound == -np.inf or not self._nodes or self._is_ahead

    @property
    def _grace(self) -> float:
        """With a core of its own, it does not wait while the scheduler is busy with another."""
        search, options = self.search, self.search.options
        is_beside = options.usable_threads > 1 and options.node_limit is None
        return _GRACE if search.clock.limited and is_beside and self.least_share == _OWN_CORE else 0

    @property
    def has_heuristics(self) -> bool:
        return not self.search.form.disjunctions.count or kernel_delay(self.search) > 0

    def can_run(self) -> bool:
        """A small model waits for the checked tree before it starts, and one in doubt to end."""
        outlook = self.search.outlook
        outlook.needs_checked_nodes = outlook.checked_nodes < self._checked_nodes
        is_waiting = outlook.needs_checked_nodes and (not self.is_midway or self._is_finished)
        return not (self.slices_running or is_waiting)

    def slice(self, budget: Budget) -> Steps[None]:
        self._budget = budget
        if not self._is_finished:
            self.search.outlook.is_milp_leading = self._leads
            yield from super().slice(budget)
            self.search.outlook.is_milp_leading = self._leads and not self.is_done
            self._is_finished = self.is_done
        self.is_done = self._is_finished and self._publish()

    def _publish(self) -> bool:
        """Returns whether there is nothing left to hold back."""
        bound = min([self._closed, *(part.bound for part in self._parts)])
        if self.search.outlook.checked_nodes == np.inf:
            return True  # what the checked tree ended without deciding is too fine for HiGHS too
        if bound == -np.inf or self.search.outlook.checked_nodes >= self._checked_nodes:
            self.search.raise_bound(bound, "MILP")
            return True
        return False

    def close(self) -> None:
        if self._run is not None:
            self._run.close()
        super().close()

    def _bounded_form(self) -> Steps[Form]:
        form = self.search.presolved
        if form.integer.any() and 0 < (reaches(form) > SAFE_REACH).sum() <= _MOST_LIMITS_BY_LPS:
            nothing = form.lp.with_cost(np.zeros(form.lp.width))
            lp = self.search.open(nothing, many_solves=True, tally=Tally())
            form = yield from limited_by_lps(form, lp, SAFE_REACH)
        return form

    def _suits_continuous(self, form: Form) -> bool:
        is_safe = safe_disjunctions(form)
        is_mostly_safe = is_safe.size > 0 and is_safe.mean() >= 1 - _MOST_UNSAFE
        return self.search.options.lp_solver == "auto" and bool(is_mostly_safe)

    def steps(self) -> Steps[None]:
        search = self.search
        self._parts = [_Part(search.presolved.root)]
        if search.form.is_curved:
            return
        form = yield from self._bounded_form()
        if not (form.integer.any() or self._suits_continuous(form)):
            return
        milp, choices = MilpFormulation(form), Choices(form)
        if milp.is_doubtful:
            self._checked_nodes = min(_NODES_IF_DOUBTFUL, 1_000_000 // form.lp.floor.size)
        while self._parts:
            part = min(self._parts, key=lambda part: part.bound)
            z = None if part.bound >= search.cutoff else (yield from self._solve(milp, part))
            witness.in_node("MILP", form, part.bound, part.region)
            self._parts = [other for other in self._parts if other is not part]
            broken = np.zeros(0, dtype=np.intp)
            if z is not None and part.bound < search.cutoff:
                v = choices.values(z, part.region)
                broken = np.intersect1d(choices.violated(v, part.region), (~milp.safe).nonzero())
            if broken.size:
                sides = choices.sides(int(broken[0]), v, part.region)
                self._parts += [_Part(region, part.bound) for region, _ in sides]
            else:
                self._closed = min(self._closed, part.bound)

    def _solve(self, milp: MilpFormulation, part: _Part) -> Steps[Vector | None]:
        """Raises the part's bound, and returns its best point."""
        search, options = self.search, self.search.options
        settings = MilpSettings(
            _GAP_SHARE * options.rel_gap,
            _GAP_SHARE * options.abs_gap,
            options.seed,
            # Just above the incumbent, so that the incumbent's own region is not found empty.
            search.objective + 1e-5 * (1 + abs(search.objective)),
            has_heuristics=self.has_heuristics,
            has_quick_lps=(search.outlook.root_work or np.inf) < _QUICK_ROOT,
        )
        lp, believe = milp.within(part.region), partial(self._note_bound, part)
        z, bound = yield from self._follow(
            milp, lp, settings, None if milp.is_doubtful else believe
        )
        if milp.gives_points_only:
            return None
        if bound == -np.inf and search.x is None:  # if it is unbounded, the tree needs a point
            lp = lp.with_cost(0 * lp.cost)
            z, bound = yield from self._follow(milp, lp, settings, None)
            bound = bound if bound == np.inf else -np.inf
        if bound > -np.inf and (milp.is_doubtful or z is None):
            z, bound = yield from self._confirm(milp, lp, settings, part, z, bound)
        believe(bound)
        return z

    def _confirm(
        self,
        milp: MilpFormulation,
        lp: LinearProgram,
        settings: MilpSettings,
        part: _Part,
        z: Vector | None,
        bound: float,
    ) -> Steps[tuple[Vector | None, float]]:
        """Solve again without presolve. In doubt, the weaker bound counts."""
        again = replace(settings, presolve=False)
        if not milp.is_doubtful:
            # Only a point can overturn "infeasible". The search for one has a limit, because it
            # may never end over unbounded integers.
            z, _ = yield from self._follow(milp, lp, again, None, 1000 + 10 * self._nodes)
            return z, bound if z is None else -np.inf
        is_priced = lp.cost.any() or not self.search.form.lp.cost.any()

        def believe(second: float) -> None:
            self._note_bound(part, min(bound, second))

        other, second = yield from self._follow(milp, lp, again, believe if is_priced else None)
        second = second if is_priced or second == np.inf else -np.inf
        return z if other is None else other, min(bound, second)

    def _follow(
        self,
        milp: MilpFormulation,
        lp: LinearProgram,
        settings: MilpSettings,
        believe: Callable[[float], None] | None,
        most_nodes: float = np.inf,
    ) -> Steps[tuple[Vector | None, float]]:
        """One run of HiGHS. Returns its best point and its last bound, which the caller judges."""
        search, best, suggested = self.search, None, np.inf
        self._run, self._nodes = MilpRun(lp, milp.integer, search.clock, settings), 0
        # A run that checks another, or that is to be checked, must find its own points.
        takes_points = settings.presolve and not milp.is_doubtful and milp.safe.all()
        while True:
            search.check_nodes()
            if takes_points and search.objective < suggested and search.z is not None:
                suggested = search.objective
                if search.finder != self.name:
                    self._run.suggestion = milp.with_binaries(search.z)
            run, budget = self._run, self._budget
            nodes = min(self._nodes + search.nodes_left, most_nodes)
            advance = partial(run.advance, budget.left, budget.deadline, nodes, self._grace)
            claim = yield Task(advance, run.tally, max(budget.left, run.callback_work))
            search.nodes += int(min(claim.nodes - self._nodes, search.nodes_left))
            self._nodes, best = claim.nodes, best if claim.z is None else claim.z[: milp.width]
            if believe is not None and (best is not None or not claim.is_final):
                believe(claim.bound)
            if best is not None and claim.z is not None and not search.offer(best):
                yield from polish(search, best)
            if claim.is_final or claim.nodes >= most_nodes:
                run.close()
                search.clock.check()
                return best, claim.bound

    def _note_bound(self, part: _Part, bound: float) -> None:
        search, before = self.search, self._own_bound
        part.bound, self._own_bound = max(part.bound, bound), max(before, bound)
        # Behind the search's own bound, the scheduler would see no gain.
        if bound < search.bound and np.isfinite(gap := search.objective - before) and gap > 0:
            closed, standing = self._own_bound - before, (search.objective - search.bound) / gap
            self._budget.promise += standing * closed / gap
        self._publish()
