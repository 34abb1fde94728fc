"""Neighbourhood search: keep most of a point's choices, and solve the rest as a subproblem.

Several rules say which choices to open. Each opens more after a search that ends early, and fewer
after one that does not, and the rules that gain most for their work are used most (Ropke and
Pisinger, 2006). On a large model the far columns stay fixed too, so that the rest fits the kernel.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...core.arrays import Mask, Vector
from ...engines.checked import Tally
from ...forms import witness
from ...forms.form import Form, Region
from ...kernel.lp.state import table_cells
from ..search.search import Search
from ..search.subproblem import Subproblem, cut_out
from ..search.worker import MILLISECOND, Budget, Steps, Task, Worker, finished
from ..tree.tree import Tree
from ..tree.whole import kernel_delay, unless_promising
from .openings import RULES, Centre, Random, Rule, Structure

_MET, _WIDE_GAP = 2e-8, 0.05
_DELAY = 12 * MILLISECOND
_ALWAYS_WHOLE, _MOST_CELLS = 100_000, 2_000_000  # of a subproblem's tableau
_SETUP, _SETUP_PER_ENTRY, _SETUP_PER_CELL = 2.5 * MILLISECOND, 300, 8
_EFFORT = 1.5  # times the setup
_MOST_EFFORT = 30
_DENSE_ARMS = 0.6
_NEAR = 3  # columns that are free, for each one of an open choice


@dataclass
class _Kind:
    rule: Rule
    is_local: bool  # whether far columns stay fixed
    size: float
    rows: float = 1.5  # of the arms that stay, for each column and each way
    gain: float = 0.0
    work: float = 0.0


@dataclass(frozen=True)
class _Outcome:
    z: Vector | None
    ease: float  # the share of its budget that the search has left; −1 if it has not ended
    work: float
    prices: Vector | None = None
    lacks_rows: bool = False


def _is_feasible(form: Form, z: Vector) -> bool:
    v, whole, own = form.lp.extended(z), z[form.integer], form.disjunctions
    misses = np.maximum(form.lp.floor - v, v - form.lp.ceiling), np.abs(whole - whole.round())
    on_arms = own.alive_counts(own.violations(own.levels(v)) <= _MET).all()
    return bool(on_arms and (np.concatenate(misses) <= _MET).all())


class Neighbourhoods(Worker):
    name = "neighbourhoods"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._z: Vector | None = None  # as good as the incumbent, but it moves along plateaus
        self._prices = np.zeros(0)  # of its bounds, as far as they are known
        self._seen, self._effort = np.inf, 1.0

    @property
    def delay(self) -> float:
        return max(unless_promising(self.search, _DELAY), kernel_delay(self.search))

    @property
    def least_share(self) -> float:
        search = self.search
        return 0.3 if search.relative_gap > _WIDE_GAP and search.clock.limited else 0.08

    def can_run(self) -> bool:
        search = self.search
        if search.x is None or search.form.is_curved or search.options.lp_solver != "auto":
            return False
        is_compiling = search.clock.limited and search.kernel.notice and search.kernel.is_cold()
        return search.is_relaxed and not is_compiling

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self.search.base)

    @cached_property
    def _kinds(self) -> list[_Kind]:
        lp, size = self.search.base.lp, float(np.clip(0.1 * self._structure.count, 8, 40))
        ways = [False] if table_cells(lp) <= _ALWAYS_WHOLE else [True, False]
        ways = ways[:1] if min(lp.width, lp.rows.count) ** 2 > 4 * _MOST_CELLS else ways
        return [_Kind(rule, is_local, size) for is_local in ways for rule in RULES]

    def _next_kind(self) -> _Kind:
        """Each gets work in proportion to its recent rate, and none gets nothing."""
        rates = np.array([kind.gain / (kind.work + _SETUP) for kind in self._kinds])
        shares = rates + 0.05 * rates.max() + 1e-300
        return self._kinds[np.argmin([kind.work for kind in self._kinds] / (shares / shares.max()))]

    def slice(self, budget: Budget) -> Steps[None]:
        search, lp = self.search, self.search.base.lp
        if not self._structure.columns.nnz:
            self.is_done = True
            return
        search.kernel.may_compile = True
        if search.objective < self._seen:
            self._z, self._seen = search.z, search.objective
        while True:
            kind, tally, z = self._next_kind(), Tally(), self._z
            assert z is not None
            random = np.random.default_rng(search.random.integers(2**62))
            expected = (1 + _EFFORT * self._effort) * _SETUP
            kind.work += expected
            solve = partial(
                self._solve, replace(kind), z, self._prices, self._effort, random, tally
            )
            outcome = yield Task(solve, tally, expected)
            gain = 0.0 if outcome.z is None else self._take(z, outcome.z)
            if outcome.prices is not None and self._z is not z:
                self._prices = outcome.prices
            self._learn(kind, outcome, gain, expected)
            if budget.left <= 0:
                break
        assert self._z is not None
        if lp.value(self._z) < search.cutoff:
            if not search.offer(self._z):
                self._z = search.z
            self._seen = search.objective

    def _take(self, old: Vector, new: Vector) -> float:
        """Another slice may have moved the point meanwhile. Both changes count, if they fit."""
        form, now = self.search.base, self._z
        assert now is not None
        both = now + (new - old)
        if now is not old and form.lp.value(both) < form.lp.value(new) and _is_feasible(form, both):
            new = both
        if form.lp.value(new) <= form.lp.value(now) + 1e-3 * self.search.gap:
            self._z = new
        return max(form.lp.value(now) - form.lp.value(new), 0.0)

    def _learn(self, kind: _Kind, outcome: _Outcome, gain: float, booked: float) -> None:
        is_better = gain > self.search.gap / 10
        kind.size = min(
            max(kind.size * (0.85 if outcome.ease < 0 else 1.05 + 0.25 * outcome.ease), 3),
            self._structure.count,
        )
        kind.rows = kind.rows * 1.3 if outcome.lacks_rows else max(kind.rows * 0.99, 1.0)
        kind.gain, kind.work = kind.gain + gain * is_better, kind.work + outcome.work - booked
        for own in self._kinds:
            own.gain, own.work = 0.99 * own.gain, 0.99 * own.work
        self._effort = float(np.clip(self._effort * (0.9 if is_better else 1.01), 1, _MOST_EFFORT))

    # The rest runs on any thread.

    def _centre(self, z: Vector, prices: Vector, random: Random) -> Centre:
        form, own = self.search.base, self.search.base.disjunctions
        v = form.lp.extended(z)
        missed = own.violations(own.levels(v))
        ties = 1e-9 * random.random(missed.size)
        taken = own.cheapest(missed * (missed > 1e-7) + ties, own.every_arm)
        region = form.narrowed(form.root, taken)
        slack = np.minimum(v - region.floor, region.ceiling - v).clip(0)
        costly = np.abs(prices[own.variable]) > 1e-9 if prices.size else np.zeros(own.owner.size)
        priced = np.bincount(
            own.owner, costly * (slack[own.variable] < 1e-7), self._structure.count
        )
        return Centre(v, missed, taken, self._relaxed, slack, priced > 0)

    @cached_property
    def _relaxed(self) -> Vector:
        search = self.search
        return search.base.lp.extended(
            np.zeros(search.base.lp.width) if search.relaxed is None else search.relaxed
        )

    def _without_slack_arms(
        self, region: Region, centre: Centre, opened: Mask, count: int
    ) -> Region:
        """In a schedule most rows follow from a few tight ones. The result is checked on all."""
        form, own, width = (
            self.search.base,
            self.search.base.disjunctions,
            self.search.base.lp.width,
        )
        rows = np.isinf(form.lp.floor) & np.isinf(form.lp.ceiling) & (centre.slack < np.inf)
        rows[own.variable[opened[own.owner]]] = False
        if (rows := rows[width:]).sum() <= 2 * count * _DENSE_ARMS * width:
            return region
        ways = np.where(region.ceiling - centre.v < centre.v - region.floor, 1, -1)[width:]
        rows &= ~self._structure.tightest_rows(rows, centre.slack[width:], ways, count)
        dropped = np.append(np.zeros(width, dtype=bool), rows)
        floor, ceiling = (
            np.where(dropped, -np.inf, region.floor),
            np.where(dropped, np.inf, region.ceiling),
        )
        return Region(region.alive, floor, ceiling)

    def _near(self, opened: Mask, random: Random) -> Mask:
        structure = self._structure
        own, free = structure.columns_of(opened), np.zeros(structure.form.lp.width, dtype=bool)
        if own.size:
            distances = structure.distances(own, random)
            free[np.argsort(distances, kind="stable")[: _NEAR * own.size + 10]] = True
        return free | (structure.is_slack & (structure.links @ free @ structure.links > 0))

    def _solve(
        self, kind: _Kind, z: Vector, prices: Vector, effort: float, random: Random, tally: Tally
    ) -> _Outcome:
        search, form, structure = self.search, self.search.base, self._structure
        own, width, centre = form.disjunctions, form.lp.width, self._centre(z, prices, random)
        order = kind.rule(structure, centre, random) + 1e-12 * random.random(structure.count)
        opened = np.zeros(order.size, dtype=bool)
        opened[np.argsort(order)[: int(kind.size)]] = True
        region = form.narrowed(form.root, centre.taken | opened[own.arm_owner])
        free = region.ceiling[:width] - region.floor[:width] > 1e-9
        free[structure.integers[~opened[own.count :]]] = False
        if kind.is_local:
            free &= self._near(opened, random)
        tally.work = setup = _SETUP + _SETUP_PER_ENTRY * (form.lp.rows.matrix.nnz + centre.v.size)

        def around() -> Region:
            fixed = np.append(~free, np.zeros(form.lp.rows.count, dtype=bool))
            ends = (np.where(fixed, centre.v, end) for end in (region.floor, region.ceiling))
            return Region(region.alive, *ends)

        with witness.only_within(form, around):
            loose = self._without_slack_arms(region, centre, opened, int(kind.rows))
            part, kept = cut_out(form, loose, free, z)
            if not 0 < (cells := table_cells(part.lp)) <= _MOST_CELLS:
                tally.work += _SETUP_PER_CELL * cells
                return _Outcome(None, -1.0 if cells else 1.0, tally.work)
            value = part.lp.value(z[free])
            sub = Subproblem(search, part, 1e-7 * (1 + abs(value)))
            sub.x, sub.objective = z[free], value + 2e-7 * (1 + abs(value))
            tree = Tree(sub, part, z[free], None, has_tableau=True)
            budget = Budget(_EFFORT * effort * (setup + _SETUP_PER_CELL * cells))
            while budget.left > 0 and not (tree.is_over or sub.proved or search.clock.stopped):
                finished(tree.explore(budget), budget)
        tally.work += budget.used
        better = z.copy()
        better[free] = sub.x
        ease = max(budget.left / budget.work, 0.0) if tree.is_over or sub.proved else -1.0
        if tree.prices is None:
            return _Outcome(None, ease, tally.work)
        if loose is not region and not _is_feasible(form, better):
            return _Outcome(None, ease, tally.work, lacks_rows=True)
        prices = prices.copy() if prices.size and kind.is_local else np.zeros(kept.size)
        prices[kept] = tree.prices
        return _Outcome(better, ease, tally.work, prices)
