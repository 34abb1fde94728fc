"""One pass over a chain: overlapping windows in turn, each from where the last one was kept.

The far end of a window is paid at the relaxation's multipliers, so that it does not empty its
stores. Linking variables stay at a guide's values, and the guide stands in for the future in the
linking rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Mask, Vector, entry_rows
from ...engines.checked import WorkCounter
from ...forms.form import Form
from ..order.chain import Chain, Window
from ..search.search import Search
from ..search.worker import MILLISECOND
from .sizing import Effort, Sizing
from .working_point import WorkingPoint

_KEPT = 0.6  # of a window
_MOST_BACKUPS, _BEFORE_LOOSENING = 6, 2  # at one place. Each goes twice as far back.
_PATIENCE = 6  # times the usual work of a window
_MILP_SHARE = 0.7
_TROUBLE = 200 * MILLISECOND


class RollingPass:
    """Only one task has it at a time. With `tracks`, a window ends on the guide if it can."""

    def __init__(
        self, search: Search, chain: Chain, guide: Vector, work: float, *, tracks: bool
    ) -> None:
        self._clock, self._chain, self._guide, self._tracks = search.clock, chain, guide, tracks
        self.point, self.counter = WorkingPoint(search, chain, guide), WorkCounter()
        self._starts, self._sizing = [chain.order.frame], Sizing(work)
        self.has_failed, self._trouble = False, 0.0

    @property
    def is_in_trouble(self) -> bool:
        """Whether far more of its work goes into backing up than into going on."""
        return self._trouble > _TROUBLE

    @property
    def reached(self) -> int:
        return self._starts[-1]

    @property
    def is_over(self) -> bool:
        return self.has_failed or self.reached == self._chain.length

    def advance(self, work: float) -> None:
        while not (self.is_over or self.counter.work >= work or self._clock.stopped):
            self._step()

    def _step(self) -> None:
        chain, point, starts, size = self._chain, self.point, self._starts, self._sizing.size
        end, kept = (
            chain.ruler.best_cut(starts[-1], size),
            chain.ruler.best_cut(starts[-1], _KEPT * size, 0.15),
        )
        for backups in range(_MOST_BACKUPS + 1):
            del starts[max(len(starts) - 2**backups // 2, 1) :]
            window = point.with_frame(chain.window(starts[-1], end))
            work = _PATIENCE * self._sizing.work * 2**backups
            effort = Effort(0.0, work, _MILP_SHARE * (backups > _BEFORE_LOOSENING))
            for form in self._forms(window, is_loose=backups >= _BEFORE_LOOSENING):
                solved = point.solve(point.with_loans(form, window), window, effort, is_known=False)
                self.counter.work += solved.work
                self._trouble += solved.work if backups else -solved.work
                if solved.z is not None:
                    break
            if not backups:
                self._sizing.learn(size, solved)
            if solved.z is not None:
                point.put(window.columns, solved.z)
                starts.append(end if end == chain.length else min(kept, end))
                return
        self.has_failed = True

    def _forms(self, window: Window, *, is_loose: bool) -> Iterator[Form]:
        """Ever less strict."""
        chain, point, order, columns = self._chain, self.point, self._chain.order, window.columns
        is_linking, first = order.is_linking[columns], order.first[columns]
        is_past = (first < window.start) & (first >= order.frame) & ~is_linking
        fixed = is_past | is_linking
        if is_loose and is_linking.any():
            # At its whole cost, a linking variable may go the way that breaks no window before this
            # one.
            is_used = is_linking & (first < window.start)
            cost = np.where(is_linking, chain.priced_cost[columns], window.cost)
            stays = (is_past | (is_used & lock[columns]) for lock in self._locks)
            yield point.form(replace(window, cost=cost), *stays)
            return
        if self._tracks and not is_loose:
            is_far = (order.last[columns] >= window.end) & ~fixed & ~chain.form.integer[columns]
            point.put(columns[is_far], self._guide[columns[is_far]])
            yield point.form(window, fixed | is_far, fixed | is_far)
        yield point.form(window, fixed, fixed)

    @cached_property
    def _locks(self) -> list[Mask]:
        """Whether some row or disjunct could break if a column fell, and if it rose."""
        lp, disjunctions = self._chain.form.lp, self._chain.form.disjunctions
        is_limited = np.isfinite([lp.all_lower, lp.all_upper])
        is_limited[:, : lp.width] = False
        is_limited[1 * (disjunctions.way > 0), disjunctions.variable] = True
        matrix, by_entry = lp.variables, is_limited[:, entry_rows(lp.variables)]
        by_entry = np.where(matrix.data > 0, by_entry, by_entry[::-1])
        return [np.bincount(matrix.indices, way, lp.width) > 0 for way in by_entry]
