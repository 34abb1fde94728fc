"""HiGHS's MILP solver as a worker.

If its optimum breaks a disjunction that has no binaries, it is solved again on each side of that.
A curved model goes to it as an LP of tangents (Duran and Grossmann, 1986).
"""

from dataclasses import dataclass
from functools import partial
from weakref import proxy

import numpy as np

from ...core.arrays import Vector
from ...engines.checked import WorkCounter
from ...engines.milp.highs_run import MilpSettings
from ...forms import debug_solution
from ...forms.choices import Choices
from ...forms.form import Form, Region
from ...reductions.presolve.implied import SAFE_BIG_M, derived_big_ms
from ..bounds.by_lps import limited_by_lps
from ..bounds.tangents import tangents_of
from ..points.polish import polish
from ..search.pacing import (
    is_gap_hopeless,
    is_tree_promising,
    kernel_delay,
    relative_gap,
    suits_kernel,
    unless_promising,
)
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, Rank, Routine, Steps
from .adapter import MilpAdapter
from .milp_formulation import MilpFormulation, safe_disjunctions
from .trust import nodes_to_check, solve_and_confirm

_SOLVES_TWICE = "HiGHS solves twice, after our tree: some numbers are far apart, or nearly tie."
_POINTS_ONLY = "HiGHS only finds points: a row has coefficients that are 1e12 apart."
_MOST_ROUNDS = 15
_MOST_LIMITS_BY_LPS = 600
_MOST_UNSAFE = 0.1  # share of the disjunctions, in a model with no integers
_CREDIT = 1.5  # seconds for which it may lead on a hopeless gap
_DELAY, _CURVED_DELAY = 20 * MILLISECOND, 200 * MILLISECOND
_QUICK_ROOT = 300 * MILLISECOND  # with an LP this quick, HiGHS soon reaches a callback and stops
_GAP_SHARE = 0.8  # the rest is for what the check changes in its point's value
_FULL_CORE, _BESIDE_WINDOWS = 5.0, 0.4
_GAP_OF_WINDOWS = 0.02
_GRACE = 0.25  # seconds
_LEADING = 0.9  # its own gap may be a little wider than the search's


@dataclass
class _Part:
    region: Region
    bound: float = -np.inf


class Milp(Routine):
    name, is_essential, stride = "highs", True, 2.0
    is_prover = True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        weak = proxy(self)
        self._adapter = MilpAdapter(search, self.finder, lambda: weak._grace)
        self._parts, self._closed, self._bound = list[_Part](), np.inf, -np.inf
        self._is_finished = False
        search.statistics.nodes_to_check = nodes_to_check(search.form)

    @property
    def delay(self) -> float:
        """Many models need only the relaxation, or a short tree."""
        search = self.search
        if (search.statistics.is_long_chain or search.form.is_curved) and not search.is_relaxed:
            return np.inf
        if search.form.is_curved:
            return _CURVED_DELAY
        if suits_kernel(search):
            return unless_promising(search, _DELAY) if search.is_relaxed else np.inf
        return 0.0 if search.is_relaxed else _DELAY

    @property
    def least_share(self) -> float:
        """It shows nothing until its cuts are in. It keeps a core for as long as it leads."""
        search = self.search
        if search.chain is not None and search.statistics.is_long_chain:
            return _FULL_CORE if self._is_ahead else _BESIDE_WINDOWS
        if not search.has_point or not search.form.disjunctions.count:
            return _FULL_CORE
        if is_tree_promising(search):
            return 0.15 if search.statistics.is_tree_closing else 0.7
        is_hopeless = is_gap_hopeless(search) and search.seconds[self.name] > _CREDIT
        return _FULL_CORE if self._leads and not is_hopeless else 0.1

    @property
    def rank(self) -> Rank:
        """Where windows leave a wide gap, its cuts may do better. Small ones leave a core idle."""
        search = self.search
        is_wide = relative_gap(search) > _GAP_OF_WINDOWS and not search.statistics.is_rounding
        if search.chain is None or not is_wide:
            return Rank.USUAL
        return Rank.FIRST if search.options.usable_threads > 1 else Rank.WINDOWS

    @property
    def _is_ahead(self) -> bool:
        search = self.search
        gap, its_gap = search.objective - search.bound, search.objective - self._bound
        return self._bound > -np.inf and gap >= _LEADING * its_gap

    @property
    def _leads(self) -> bool:
        return self._bound == -np.inf or not self._adapter.nodes or self._is_ahead

    @property
    def _grace(self) -> float:
        """With a core of its own, it does not wait while the scheduler is busy with another."""
        search, options = self.search, self.search.options
        is_beside = options.usable_threads > 1 and options.node_limit is None
        return (
            _GRACE if search.clock.limited and is_beside and self.least_share == _FULL_CORE else 0
        )

    @property
    def has_heuristics(self) -> bool:
        return not self.search.form.disjunctions.count or kernel_delay(self.search) > 0

    def can_run(self) -> bool:
        """A small model waits for the checked tree to start, and an ill-conditioned one to end."""
        is_between_runs = not self.is_midway or self._is_finished
        return not (
            self.slices_running or (self.search.statistics.needs_checked_nodes and is_between_runs)
        )

    def slice(self, budget: Budget) -> Steps[None]:
        self._adapter.budget = budget
        if not self._is_finished:
            self.search.statistics.is_milp_leading = self._leads
            yield from super().slice(budget)
            self.search.statistics.is_milp_leading = self._leads and not self.is_done
            self._is_finished = self.is_done
        self.is_done = self._is_finished and self._publish()

    def _publish(self) -> bool:
        """Returns whether there is nothing left to hold back."""
        bound = min([self._closed, *(part.bound for part in self._parts)])
        if self.search.statistics.checked_nodes == np.inf:
            return True  # what the checked tree ended without deciding is too fine for HiGHS too
        if bound == -np.inf or not self.search.statistics.needs_checked_nodes:
            self.search.raise_bound(bound, "MILP")
            return True
        return False

    def close(self) -> None:
        self._adapter.close()
        super().close()

    def _bounded_form(self) -> Steps[Form]:
        form = self.search.presolved
        if (
            form.integer.any()
            and 0 < (derived_big_ms(form) > SAFE_BIG_M).sum() <= _MOST_LIMITS_BY_LPS
        ):
            nothing = form.lp.with_cost(np.zeros(form.lp.width))
            lp = self.search.open(nothing, many_solves=True, counter=WorkCounter())
            form = yield from limited_by_lps(form, lp, SAFE_BIG_M)
        return form

    def _suits(self, form: Form) -> bool:
        search, is_safe = self.search, safe_disjunctions(form)
        has_integers, unsafe = bool(form.integer.any()), int((~is_safe).sum())
        if not has_integers and not (is_safe.size and search.options.lp_solver == "auto"):
            if is_safe.size:
                search.remark(
                    "HiGHS does not run: an `lp_solver` is named, and nothing is integer."
                )
            return False
        is_suited = has_integers or unsafe <= _MOST_UNSAFE * is_safe.size
        if unsafe:
            search.remark(
                f"HiGHS {'sees only the rest' if is_suited else 'cannot run'}: {unsafe} of "
                f"{is_safe.size} disjunctions have no safe big-M. Bound their variables closer."
            )
        return is_suited

    def steps(self) -> Steps[None]:
        search = self.search
        self._parts = [_Part(search.presolved.root)]
        if search.form.is_curved:
            yield from self._on_tangents()
        elif self._suits(form := (yield from self._bounded_form())):
            yield from self._solve_form(form)

    def _on_tangents(self) -> Steps[None]:
        """Outer approximation: each round adds the tangents at its answer, and at that polished."""
        search = self.search
        if not search.is_relaxed or (tangents := tangents_of(search, 2 * _MOST_ROUNDS)) is None:
            search.remark("HiGHS cannot run: this model's squares do not suit an LP of tangents.")
            return
        leaves, bound = list[Vector](), -np.inf
        for _ in range(_MOST_ROUNDS):
            form = tangents.form(search, leaves)
            if not self._suits(form) or (z := (yield from self._solve_form(form))) is None:
                return
            if self._closed <= bound + search.gap / 10 * search.has_point:
                return
            bound, z = self._closed, z[: search.base.lp.width]
            polished = yield from polish(search, z)
            leaves = [z] if polished is None else [z, polished]

    def _solve_form(self, form: Form) -> Steps[Vector | None]:
        """Returns the optimum, if that is better than the incumbent."""
        search, milp, choices = self.search, MilpFormulation(form), Choices(form)
        self._parts, self._closed, best = [_Part(form.root)], np.inf, None
        if milp.is_ill_conditioned:
            search.statistics.nodes_to_check = nodes_to_check(form, milp)
            search.remark(_POINTS_ONLY if milp.gives_points_only else _SOLVES_TWICE)
        while self._parts:
            part = min(self._parts, key=lambda part: part.bound)
            z = None if part.bound >= search.cutoff else (yield from self._solve(milp, part))
            debug_solution.in_node("MILP", form, part.bound, part.region)
            self._parts = [other for other in self._parts if other is not part]
            broken = np.zeros(0, dtype=np.intp)
            if z is not None and part.bound < search.cutoff:
                v = choices.values(z, part.region)
                broken = np.intersect1d(choices.violated(v, part.region), (~milp.safe).nonzero())
            if broken.size:
                sides = choices.sides(int(broken[0]), v, part.region)
                self._parts += [_Part(region, part.bound) for region, _ in sides]
            elif part.bound < self._closed:
                self._closed, best = part.bound, z if part.bound < search.cutoff else None
        return best

    def _solve(self, milp: MilpFormulation, part: _Part) -> Steps[Vector | None]:
        """Raises the part's bound, and returns its best point."""
        search, options = self.search, self.search.options
        settings = MilpSettings(
            _GAP_SHARE * options.rel_gap,
            _GAP_SHARE * options.abs_gap,
            options.seed,
            # Just above the incumbent, so that the incumbent's region is not found empty.
            search.objective + 1e-5 * (1 + abs(search.objective)),
            has_heuristics=self.has_heuristics,
            has_quick_lps=(search.statistics.root_work or np.inf) < _QUICK_ROOT,
        )
        lp, believe = milp.within(part.region), partial(self._note_bound, part)
        return solve_and_confirm(self._adapter, milp, lp, settings, believe, search)

    def _note_bound(self, part: _Part, bound: float) -> None:
        search, before = self.search, self._bound
        part.bound, self._bound = max(part.bound, bound), max(before, bound)
        # Behind the search's bound, the scheduler would see no gain.
        if bound < search.bound and np.isfinite(gap := search.objective - before) and gap > 0:
            closed, standing = self._bound - before, (search.objective - search.bound) / gap
            self._adapter.budget.promise += standing * closed / gap
        self._publish()
