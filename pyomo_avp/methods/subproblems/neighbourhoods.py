"""Neighbourhood search: keep most of a point's choices, and solve the rest as a subproblem.

Several rules say which choices to open. Each opens more after a search that ends early, and fewer
after one that does not, and the rules that gain most for their work are used most (Ropke and
Pisinger, 2006). On a large model the far columns stay fixed too, so that the rest fits the kernel.
A curved model is searched on its tangents, and each gain is polished on the curves.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...core.arrays import Vector
from ...engines.checked import WorkCounter
from ...kernel.lp.lp_state import table_cells
from ..bounds.tangents import Tangents, tangents_of
from ..points.polish import polish
from ..search.pacing import is_gap_hopeless, is_kernel_missed, kernel_delay, unless_promising
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, Steps, Task, Worker
from ..tree.tree import MOST_CELLS
from .openings import RULES
from .sub_search import NEIGHBOURHOOD_SETUP, Cutter, Finding, Shape

_DELAY = 12 * MILLISECOND
_ALWAYS_WHOLE = 100_000  # cells of a tableau
_FIRST_EFFORT, _MOST_EFFORT = 1.5, 45  # times the work of setting a subproblem up


@dataclass
class _Kind:
    shape: Shape
    gain: float = 0.0
    work: float = 0.0


class Neighbourhoods(Worker):
    name = "neighbourhoods"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._z: Vector | None = None  # as good as the incumbent, but it moves along plateaus
        self._prices: Vector | None = None  # of its bounds, as far as they are known
        self._seen, self._effort = np.inf, _FIRST_EFFORT
        self._leaves: list[Vector] = []  # points of the tangents that the curves did not confirm

    @property
    def delay(self) -> float:
        return max(unless_promising(self.search, _DELAY), kernel_delay(self.search))

    @property
    def least_share(self) -> float:
        if is_gap_hopeless(self.search) or self.search.form.is_curved:
            return 0.5 if is_gap_hopeless(self.search) else 0.12
        return 0.12 if self.search.form.disjunctions.count else 0.02  # HiGHS then has its own

    def can_run(self) -> bool:
        search = self.search
        if not search.has_point or search.options.lp_solver != "auto":
            return False
        if search.form.is_curved and self.slices_running:  # a slice may replace the tangents
            return False
        return search.is_relaxed and not is_kernel_missed(search)

    @cached_property
    def _tangents(self) -> Tangents | None:
        return tangents_of(self.search)

    @cached_property
    def _cutter(self) -> Cutter:
        search, tangents = self.search, self._tangents
        if tangents is None or search.relaxed is None:
            return Cutter(search, search.base, search.relaxed)
        leaves, self._leaves = self._leaves, []
        return Cutter(search, tangents.form(search, leaves), tangents.lifted(search.relaxed))

    def _start_from_incumbent(self) -> None:
        search = self.search
        self._z, self._seen = search.z, search.objective
        if self._tangents is not None and search.z is not None:
            vars(self).pop("_cutter", None)  # it gets tangents there
            self._z, self._prices = self._tangents.lifted(search.z), None

    @cached_property
    def _kinds(self) -> list[_Kind]:
        lp, size = self._cutter.form.lp, float(np.clip(0.1 * self._cutter.structure.count, 8, 40))
        ways = [False] if table_cells(lp) <= _ALWAYS_WHOLE else [True, False]
        ways = ways[:1] if min(lp.width, lp.rows.count) ** 2 > MOST_CELLS else ways
        return [_Kind(Shape(rule, is_local, size)) for is_local in ways for rule in RULES]

    def _next_kind(self) -> _Kind:
        """Each gets work in proportion to its recent rate, and none gets nothing."""
        rates = np.array([kind.gain / (kind.work + NEIGHBOURHOOD_SETUP) for kind in self._kinds])
        shares = rates + 0.05 * rates.max() + 1e-300
        return self._kinds[np.argmin([kind.work for kind in self._kinds] / (shares / shares.max()))]

    def slice(self, budget: Budget) -> Steps[None]:
        search = self.search
        if search.objective < self._seen:
            self._start_from_incumbent()
        if self._cutter.form.is_curved or not self._cutter.structure.columns.nnz:
            self.is_done = True
            return
        search.kernel.may_compile, lp = True, self._cutter.form.lp
        while True:
            kind, counter, z = self._next_kind(), WorkCounter(), self._z
            assert z is not None
            random = np.random.default_rng(search.random.integers(2**62))
            expected = (1 + self._effort) * NEIGHBOURHOOD_SETUP
            kind.work += expected
            prices = np.zeros(lp.all_lower.size) if self._prices is None else self._prices
            shape, effort = replace(kind.shape), self._effort
            solve = partial(self._cutter.solve, shape, z, prices, effort, random, counter)
            outcome = yield Task(solve, counter, expected)
            gain = 0.0 if outcome.z is None else self._take(z, outcome.z)
            if outcome.prices is not None and self._z is not z:
                self._prices = outcome.prices
            self._learn(kind, outcome, gain, expected)
            if budget.left <= 0 or search.clock.stopped:
                break
        assert self._z is not None
        if lp.value(self._z) < search.cutoff and self._tangents is not None:
            self._leaves.append(self._z[: search.base.lp.width])
            yield from polish(search, self._z)
            self._start_from_incumbent()
        elif lp.value(self._z) < search.cutoff:
            if not search.offer(self._z):
                self._z = search.z
            self._seen = search.objective

    def _take(self, old: Vector, new: Vector) -> float:
        """Another slice may have moved the point meanwhile. Both changes count, if they fit."""
        form, now = self._cutter.form, self._z
        assert now is not None
        both = now + (new - old)
        if now is not old and form.lp.value(both) < form.lp.value(new) and form.is_met_by(both):
            new = both
        if form.lp.value(new) <= form.lp.value(now) + 1e-3 * self.search.gap:
            self._z = new
        return max(form.lp.value(now) - form.lp.value(new), 0.0)

    def _learn(self, kind: _Kind, outcome: Finding, gain: float, booked: float) -> None:
        is_better = gain > self.search.gap / 10
        shape, growth = kind.shape, 0.85 if outcome.ease < 0 else 1.05 + 0.25 * outcome.ease
        shape.size = min(max(shape.size * growth, 3), self._cutter.structure.count)
        shape.rows = shape.rows * 1.3 if outcome.lacks_rows else max(shape.rows * 0.99, 1.0)
        kind.gain, kind.work = kind.gain + gain * is_better, kind.work + outcome.work - booked
        for other in self._kinds:
            other.gain, other.work = 0.99 * other.gain, 0.99 * other.work
        effort = self._effort * (0.9 if is_better else 1.01)
        self._effort = min(max(effort, _FIRST_EFFORT), _MOST_EFFORT)
