"""Sweeps over the incumbent of a chain.

Each window's choices are made again. In a margin on each side the columns can move too, on their
present disjuncts, so that the window's ends are not rigid.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...engines.checked import WorkCounter
from ..search.search import Search
from ..search.worker import Budget, Steps, Task
from ..subproblems.subproblem import SETUP
from .ordering import WindowWorker
from .sizing import Effort, Sizing
from .splicing import spliced
from .working_point import WorkingPoint

_MARGIN = 0.5  # of a window, on each side
_IDLE = 0.2  # a window that has this share of the mean gap is passed over
_WORTHWHILE = 0.1  # share of the gap. After a sweep that closes less, the windows grow.
_MOST_EFFORT = 500 * SETUP


class Improvement(WindowWorker):
    name = "sweeps"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._point: WorkingPoint | None = None
        self._seen, self._start, self._sizing = np.inf, 0, Sizing(1.5 * SETUP)
        self._gain = 0.0  # in this sweep
        self._is_gaining = True

    @property
    def usual_share(self) -> float:
        return 0.3 if self._is_gaining else 0.02

    def can_run(self) -> bool:
        """It waits for the bound's blocks to show where the gap is."""
        is_aimed = self.search.statistics.gaps_by_place is not None
        return super().can_run() and is_aimed and not self.slices_running

    def slice(self, budget: Budget) -> Steps[None]:
        search, chain, z = self.search, self.chain, self.search.z
        assert z is not None
        if self._point is None or search.objective < self._seen:
            z = z if self._point is None else spliced(chain, z, self._point.z)
            self._point = WorkingPoint(search, chain, z)
        point, counter, gaps = self._point, WorkCounter(), search.statistics.gaps_by_place
        random, gap = np.random.default_rng(search.random.integers(2**62)), search.gap
        self._seen = search.objective
        assert gaps is not None

        def sweep() -> None:
            while (
                counter.work < budget.left
                and self._start < chain.length
                and not search.clock.stopped
            ):
                counter.work += self._improve(point, gaps, gap, random.uniform(0.75, 1.25))

        yield Task(sweep, counter, budget.work)
        if chain.form.lp.value(point.z) < search.objective - gap / 100:
            if not search.offer(point.z):
                self._point = None
            elif search.finder == self.finder:
                self._seen = search.objective
        if self._start == chain.length:
            self._end_sweep()

    def _improve(self, point: WorkingPoint, gaps: Vector, gap: float, stretch: float) -> float:
        """The next window. Returns its work."""
        chain, order, size = self.chain, self.chain.order, stretch * self._sizing.size
        start = max(self._start, order.frame)
        end = chain.ruler.best_cut(start, size)
        self._start = end if end == chain.length else chain.ruler.best_cut(start, size / 2)
        share = chain.ruler.share(start, end)
        if gaps[end] - gaps[start] <= _IDLE * share * max(gaps[-1], gap):
            return SETUP / 50
        first = max(chain.ruler.best_cut(start, -_MARGIN * size), order.frame)
        last = chain.ruler.best_cut(end, _MARGIN * size)
        window = point.with_frame(chain.window(first, last))
        columns, cost = window.columns, chain.form.lp.cost[window.columns]
        fixed = chain.is_link(first, last, columns) & (order.last[columns] >= order.frame)
        form = point.form(replace(window, cost=cost), fixed, fixed)
        form = point.open_only(form, window, start, end)
        effort = Effort(0.05 * share * gap, 4 * self._sizing.work)
        solved = point.solve(point.with_linking_rows(form, window), window, effort, is_known=True)
        self._sizing.learn(size, solved)
        if solved.z is not None and (gain := cost @ point.z[columns] - solved.value) > 0:
            self._gain += gain
            point.put(columns, solved.z)
        return solved.work

    def _end_sweep(self) -> None:
        search, sizing = self.search, self._sizing
        self._is_gaining = self._gain > _WORTHWHILE * (search.objective - search.bound)
        if not self._is_gaining:
            self.is_done, sizing.work = sizing.work > _MOST_EFFORT, 2 * sizing.work
        self._start, self._gain = 0, 0.0
