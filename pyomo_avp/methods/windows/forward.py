"""A first point for a chain: overlapping windows in turn, each from where the last one was kept.

The far end of a window is paid at the relaxation's prices, so that it does not empty its stores.
"""

import numpy as np

from ...core.arrays import Indices, Mask, Vector, entry_rows
from ...engines.checked import Tally
from ..points.polish import polish
from ..search.pacing import relative_gap
from ..search.search import Search
from ..search.worker import MILLISECOND, Routine, Steps, Task, open_at_root, solving
from .chain import Chain
from .ordering import WindowWorker
from .solving import SETUP, Effort, Sizing, Solved
from .working_point import WorkingPoint

_KEPT = 0.6  # of a window
_MOST_BACKUPS, _BEFORE_LOOSENING = 6, 2  # at one place. Each goes twice as far back.
_PER_TASK, _MOST_WORK = 20 * MILLISECOND, 12 * MILLISECOND
_GOOD_ENOUGH = 0.02  # a gap at which improving the incumbent is quicker


def _locks(chain: Chain) -> tuple[Mask, Mask]:
    """Whether some row or arm could break if a column fell, and if it rose."""
    lp, own = chain.form.lp, chain.form.disjunctions
    below, above = np.isfinite(lp.floor), np.isfinite(lp.ceiling)
    below[: lp.width] = above[: lp.width] = False
    below[own.variable[own.way < 0]] = above[own.variable[own.way > 0]] = True
    matrix, variable = lp.variables, entry_rows(lp.variables)
    locks = np.where(
        matrix.data > 0, [below[variable], above[variable]], [above[variable], below[variable]]
    )
    return tuple(np.bincount(matrix.indices, own, lp.width) > 0 for own in locks)  # type: ignore[return-value]


class _Pass:
    """Only one task has it at a time. With `tracks`, a window ends on the guide if it can."""

    def __init__(self, search: Search, chain: Chain, guide: Vector, *, tracks: bool) -> None:
        self._search, self._chain, self._guide, self._tracks = search, chain, guide, tracks
        self.point, self.tally = WorkingPoint(chain, guide), Tally()
        self._starts, self._sizing = [chain.order.frame], Sizing(1.5 * SETUP)
        self._locks = _locks(chain)
        self.has_failed = False

    @property
    def is_over(self) -> bool:
        return self.has_failed or self._starts[-1] == self._chain.length

    def advance(self) -> None:
        until = self.tally.work + _PER_TASK
        while not (self.is_over or self.tally.work >= until or self._search.clock.stopped):
            self._step()

    def _step(self) -> None:
        chain, starts, size = self._chain, self._starts, self._sizing.size
        end, kept = chain.best_cut(starts[-1], size), chain.best_cut(starts[-1], _KEPT * size, 0.15)
        for backups in range(_MOST_BACKUPS + 1):
            del starts[max(len(starts) - 2**backups // 2, 1) :]
            columns, solved = self._attempts(starts[-1], end, backups)
            if not backups:
                self._sizing.learn(size, solved)
            if solved.z is not None:
                self.point.put(columns, solved.z)
                starts.append(end if end == chain.length else min(kept, end))
                return
        self.has_failed = True

    def _attempts(self, start: int, end: int, backups: int) -> tuple[Indices, Solved]:
        chain, point, order = self._chain, self.point, self._chain.order
        window = chain.window(start, end)
        columns = point.columns(window)
        cost = chain.priced_cost[columns]
        cost[np.searchsorted(columns, window.columns)] = window.cost
        is_hub, first = order.is_hub[columns], order.first[columns]
        is_past = (first < start) & (first >= order.frame)
        tries = [(point.pinned(columns, is_past | is_hub), True)]
        if self._tracks:
            is_far = (order.last[columns] >= end) & ~(
                is_past | is_hub | chain.form.integer[columns]
            )
            point.put(columns[is_far], self._guide[columns[is_far]])
            tries.insert(0, (point.pinned(columns, is_past | is_hub | is_far), True))
        if backups >= _BEFORE_LOOSENING and (is_hub.any() or chain.spanning.size):
            # A hub may go the way that harms no other window. A spanning row is left to those ahead.
            is_new = is_hub & (first >= start)
            floor = point.pinned(
                columns, np.where(is_hub, self._locks[0][columns] & ~is_new, is_past)
            )[0]
            ceiling = point.pinned(
                columns, np.where(is_hub, self._locks[1][columns] & ~is_new, is_past)
            )[1]
            cost = np.where(is_hub, chain.priced_cost[columns], cost)
            tries += [((floor, ceiling), True), ((floor, ceiling), False)]
        effort = Effort(0.0, _MOST_WORK * 2**backups)
        for ends, is_whole in tries:
            solved = point.solve(
                self._search, window, cost, ends, None, effort, has_spanning_rows=is_whole
            )
            self.tally.work += solved.work
            if solved.z is not None:
                break
        return columns, solved


class ForwardPass(WindowWorker, Routine):
    name, finds_first_points = "forward", True

    @property
    def least_share(self) -> float:
        return 6.0 if relative_gap(self.search) > _GOOD_ENOUGH else 0.0001

    @property
    def holds_others(self) -> bool:
        return relative_gap(self.search) > _GOOD_ENOUGH

    def can_run(self) -> bool:
        return super().can_run() and Routine.can_run(self) and self.holds_others

    def _guide(self) -> Steps[Vector]:
        """The relaxation's point, after the choices that span the horizon have been made."""
        chain, form, order = self.chain, self.chain.form, self.chain.order
        own, taken = form.disjunctions, form.pattern(chain.relaxed)
        is_early = order.disjunction_place < order.frame
        region = form.narrowed(form.root, taken.alive | ~is_early[own.arm_owner])
        whole = np.flatnonzero(form.integer & order.is_hub)
        region.floor[whole], region.ceiling[whole] = taken.floor[whole], taken.ceiling[whole]
        v = form.lp.extended(chain.relaxed)
        if (np.maximum(region.floor - v, v - region.ceiling) <= 1e-7).all():
            return chain.relaxed
        lp, _ = yield from open_at_root(self.search, form)
        lp.set_bounds(region.floor, region.ceiling)
        verdict = yield solving(lp)
        lp.close()
        return chain.relaxed if verdict.z is None else verdict.z

    def steps(self) -> Steps[None]:
        search, guide = self.search, (yield from self._guide())
        for tracks in (False, True):
            own = _Pass(search, self.chain, guide, tracks=tracks)
            while not own.is_over:
                yield Task(own.advance, own.tally, _PER_TASK)
            if not (own.has_failed or search.offer(own.point.z)):
                yield from polish(search, own.point.z)
            if search.finder == self.name or (not own.has_failed and search.x is not None):
                return
