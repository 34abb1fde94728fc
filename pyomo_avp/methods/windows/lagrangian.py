"""The bound of a chain: tiles with priced links, then better prices and merged tiles, in rounds.

A round is a queue of tiles to solve. Slices take them from it in batches, on all threads.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...engines.checked import Tally
from ..search.search import Search, allowed_gap
from ..search.worker import MILLISECOND, Budget, Steps, Task, solving
from .merging import Merge, best_merges, merged, open_seams
from .ordering import WindowWorker
from .pricing import Master
from .solving import SETUP, Sizing
from .tiles import Tile, Tiling, first_tile, solved_tile

_FIRST_WORK = 20 * MILLISECOND  # a first tile that needs more is cut in two
_PATIENCE = 6  # times the work that a tile is expected to need
_STALLED = 0.1  # the share of the gap that a round would close in as much work as all so far
_TILE_GAP, _OPEN_GAP = 0.2, 0.02  # for all tiles together: of the gap that is allowed, and is left
DEBUG = False


@dataclass(frozen=True)
class _Job:
    tile: Tile
    expected: float
    most_work: float
    take: Callable[[Tile], None]


class Lagrangian(WindowWorker):
    name = "windows"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._jobs: deque[_Job] = deque()
        self._rounds: Iterator[Task | None] | None = None
        self._tiling: Tiling | None = None
        self._first: list[Tile] = []
        self._next_start, self._sizing = 0, Sizing(FIRST * SETUP)
        self._work, self._is_stalled, self._is_planning = 0.0, False, False
        self._budget = Budget(0)

    @property
    def least_share(self) -> float:
        return 0.3 if self._is_stalled else 2.0

    @property
    def holds_others(self) -> bool:
        return not self._is_stalled

    def can_run(self) -> bool:
        if not super().can_run() or self._is_planning:
            return False
        return bool(self._jobs) or self._next_start < self.chain.length or not self.slices_running

    def slice(self, budget: Budget) -> Steps[None]:
        search, chain = self.search, self.chain
        if not self._jobs and self._next_start == chain.length:
            yield from self._plan()
        # The end of a round is shared between the threads.
        queued = sum(job.expected for job in self._jobs) if len(self._jobs) < 100 else np.inf
        most = min(budget.work, queued / search.options.usable_threads if self._jobs else np.inf)
        batch, expected = [], 0.0
        while expected < most and (job := self._next_job()) is not None:
            batch.append(job)
            expected += job.expected
        tally, incumbent, gap = Tally(), search.z, self._tile_gap()

        def solve() -> list[Tile]:
            tiles = []
            for job in batch:
                if search.clock.stopped:
                    break
                tiles.append(solved_tile(search, chain, job.tile, incumbent, gap, job.most_work))
                tally.work += tiles[-1].solved.work
            return tiles

        for job, tile in zip(batch, (yield Task(solve, tally, expected)), strict=False):
            self._work += tile.solved.work
            job.take(tile)
        if self._tiling is None:
            rise = (
                sum(
                    t.solved.bound - chain.floors[t.window.start : t.window.end].sum()
                    for t in self._first
                )
                if False
                else 0
            )
        self._publish()

    def _tile_gap(self) -> float:
        search = self.search
        allowed = allowed_gap(
            search.options, search.bound if search.x is None else search.objective
        )
        return _TILE_GAP * allowed

    def _next_job(self) -> _Job | None:
        chain = self.chain
        while not self._jobs and self._next_start < chain.length:
            start, size = self._next_start, self._sizing.size
            self._next_start = chain.best_cut(start, size)
            self._add_first(start, self._next_start)
        return self._jobs.popleft() if self._jobs else None

    def _add_first(self, start: int, end: int) -> None:
        tile = first_tile(self.chain, start, end)
        if tile.solved.is_over:
            self._first.append(tile)
        else:
            self._jobs.append(_Job(tile, self._sizing.work, _FIRST_WORK, self._take_first))

    def _take_first(self, tile: Tile) -> None:
        chain, start, end = self.chain, tile.window.start, tile.window.end
        self._sizing.learn(size := chain.size(start, end), tile.solved)
        middle = chain.best_cut(start, size / 2)
        if tile.solved.is_over or not start < middle < end:
            self._first.append(tile)
        else:
            self._add_first(start, middle)
            self._add_first(middle, end)

    def _publish(self) -> None:
        pass

    def _plan(self) -> Steps[None]:
        self._is_planning = True
        self._rounds = self._rounds or self._all_rounds()
        task = next(self._rounds, False)
        while task:
            task = self._rounds.send((yield task))
        self._is_planning, self.is_done = False, task is False

    def _adopt(self, tiling: Tiling) -> None:
        search, self._tiling = self.search, tiling
        search.raise_bound(tiling.bound, "windows")
        if not tiling.disputed.size:
            search.offer(tiling.patchwork)

    def _gaps(self, tiling: Tiling):
        search, chain = self.search, self.chain
        if (z := search.z) is None:
            guess = max(0.2 * (tiling.bound - chain.root_bound), 1e-3 * abs(tiling.bound), 1e-6)
            return np.full(len(tiling.tiles), guess / len(tiling.tiles))
        gaps = tiling.gaps(z)
        cuts = [0, *(tile.window.end for tile in tiling.tiles)]
        search.outlook.gaps_by_place = np.interp(
            np.arange(chain.length + 1), cuts, np.append(0, gaps.cumsum())
        )
        return gaps

    def _all_rounds(self):
        search, chain = self.search, self.chain
        self._adopt(Tiling(chain, sorted(self._first, key=lambda t: t.window.start), chain.y[chain.spanning]))
        self._radii = np.full(chain.form.lp.width + chain.spanning.size, RADIUS)
        self._hope = np.ones(chain.length + 1)
        rates = {"price": np.inf, "merge": np.inf}
        if chain.spanning.size or chain.order.is_hub.any():
            rates["span"] = np.inf
        while not search.proved:
            tiling, work = self._tiling, self._work
            gaps = self._gaps(tiling)
            gap = gaps.sum() if search.x is None else search.objective - tiling.bound
            kind = max(rates, key=rates.get)
            if FORCE: kind = FORCE(self, kind)
            if kind == "merge":
                merges = best_merges(tiling, gaps)
                if not merges: return
                yield from self._merge(tiling, merges)
            else:
                yield from self._price(tiling, gaps, kind)
            gain, work = self._tiling.bound - tiling.bound, self._work - work + SETUP
            rate = (gain + self._credit) / work
            rates[kind] = rate if rates[kind] == np.inf else 0.4 * rates[kind] + 0.6 * rate
            self._is_stalled = max(rates.values()) * self._work < _STALLED * gap
            if DEBUG:
                print(f"{search.clock.elapsed:.2f} {kind} n {len(self._tiling.tiles)} disp {tiling.disputed.size} bound {self._tiling.bound:.7g} gain {gain:.4g} work {work/1e6:.0f} rate {rate*1e9:.4g} obj {search.objective:.7g} {self._note} {'S'*bool(self._is_stalled)}")

    def _merge(self, tiling: Tiling, merges: list[Merge]):
        tiles: list[Tile | None] = list(tiling.tiles)
        fails, self._credit = [], 0.0

        def take(merge: Merge, tile: Tile) -> None:
            if (
                (tile.solved.is_over and tile.solved.z is not None)
                or merge.count == 1
                or tile.solved.bound == np.inf
            ):
                tiles[merge.first : merge.first + merge.count] = [tile, None][: merge.count]
            else:
                fails.append(1)
                tiles[merge.first] = replace(tiling.tiles[merge.first], merge_work=tile.solved.work)

        for merge in merges:
            tile = merged(self.chain, tiling.tiles[merge.first : merge.first + merge.count])
            self._jobs.append(_Job(tile, merge.work, _PATIENCE * merge.work, partial(take, merge)))
        yield None
        self._note = f"{len(merges)} merges {len(fails)} failed; guess gain {sum(m.gain for m in merges):.4g} work {sum(m.work for m in merges) / 1e6:.0f}"
        self._adopt(Tiling(self.chain, [tile for tile in tiles if tile is not None], tiling.y))

    def _seam_links(self, tiling, gaps):
        """The links of the seams that promise most, with no tile at two of them."""
        order, tiles = self.chain.order, tiling.tiles
        cuts = np.array([0, *(tile.window.end for tile in tiles)])
        works = np.array([tile.solved.work for tile in tiles])
        rates = open_seams(tiling) * self._hope[cuts[1:-1]] * (gaps[:-1] + gaps[1:]) / (works[:-1] + works[1:])
        is_free, is_chosen = ~np.isnan(tiling.z[tiling.start[:-1]]), np.zeros(len(tiles) + 1, dtype=bool)
        for seam in np.argsort(-rates, kind="stable")[: (rates > FLOOR * rates.mean()).sum()].tolist():
            if is_free[seam] and is_free[seam + 1]:
                is_free[seam : seam + 2], is_chosen[seam] = False, True
        first, last = (np.searchsorted(cuts, own, "right") - 1 for own in (order.first, order.last))
        self._hope[cuts[1:-1][is_chosen[:-2]]] *= 0.1
        return np.flatnonzero((last == first + 1) & is_chosen[first] & ~order.is_hub)

    def _price(self, tiling: Tiling, gaps, kind):
        search, chain = self.search, self.chain
        self._note, self._credit = "", 0.0
        if len(tiling.tiles) < 2: return
        if kind == "price":
            keys = self._seam_links(tiling, gaps)
        elif np.isnan(tiling.z).any():
            return
        else:
            keys = np.flatnonzero(np.append(chain.order.is_hub, np.ones(chain.spanning.size)))
        if not keys.size:
            return
        master = Master(tiling, keys, search.z, gaps, self._radii)
        lp = search.open(master.lp, tally=Tally())
        verdict = yield solving(lp)
        self._work += lp.expected_work + 5 * SETUP + 100 * tiling.column.size
        lp.close()
        if verdict.z is None:
            return
        steps, tiles, y = master.steps(verdict.z), list(tiling.tiles), tiling.y
        works = np.array([sum(tiles[n].solved.work for n in step.tiles) for step in steps])
        gains = np.array([step.gain for step in steps])
        steps = [s for s, w in zip(steps, works) if s.gain / w >= KEEP * gains.sum() / works.sum()]
        for step in steps:
            for number, tile in step.tiles.items():
                work = tiles[number].solved.work
                self._jobs.append(_Job(tile, work, _FIRST_WORK + _PATIENCE * work, partial(tiles.__setitem__, number)))
        yield None
        good = 0
        for step in steps:
            gain = sum(tiles[n].solved.bound - tiling.tiles[n].solved.bound for n in step.tiles)
            if step.y is not None:
                gain += (tiling._paid_sides(step.y) - tiling._paid_sides(y)).sum()
            keys, is_full = step.keys, np.abs(step.lengths) > 0.99
            first = min(step.tiles)
            if kind == "price":
                local = gaps[first] + gaps[first + 1] + 1e-300
                self._hope[tiles[first].window.end] = min(max(gain, 0) + 0.3 * step.gain, local) / local * 3
            if gain > 0:
                good += 1
                y = y if step.y is None else step.y
                if gain > 0.5 * step.gain:
                    self._radii[keys[is_full]] *= 2
            else:
                self._credit += CREDIT * step.gain
                self._radii[keys] *= SHRINK
                for n in step.tiles:
                    tiles[n] = tiling.tiles[n].with_point(tiles[n].solved.z)
        self._note = f"{len(steps)} steps {good} good, {sum(len(s.tiles) for s in steps)} tiles; guess {gains.sum():.4g} y {y}"
        self._adopt(Tiling(chain, tiles, y))


FORCE, RADIUS, KEEP, CREDIT, SHRINK, FLOOR, FIRST = None, 0.5, 0.15, 0.1, 0.6, 0.2, 1.4
