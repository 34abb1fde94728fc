"""Solving neighbouring tiles as one, which ends the dispute over the links between them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...core.arrays import Indices, Vector
from ..search.worker import MILLISECOND
from ..tree.tree import MOST_CELLS
from .chain import Chain
from .solving import SETUP, Solved, least_work
from .tiles import Job, Round, Tile, Tiling

_AT_PEACE = 0.02  # the weight of a seam with no dispute, among those that may cause a gap
_RANGE = 4.0  # of the rates of the merges in one round
_QUICK, _HARD = 25 * MILLISECOND, 400 * MILLISECOND  # the least work that each kind may take
_PATIENCE = 5  # times the work that a hard merge is expected to need
_MILP_SETUP, _MILP_GROWTH = 80 * MILLISECOND, 1.5
_FEWEST, _ROUND = 6, 0.3  # merges in a round; and its work, as a share of all so far


@dataclass(frozen=True)
class _Merge:
    first: int
    end: int
    gain: float  # these two are guesses
    work: float

    @property
    def is_hard(self) -> bool:
        return bool(self.work > _QUICK)


def _as_one(chain: Chain, tiles: list[Tile]) -> Tile:
    if len(tiles) == 1:
        return tiles[0]
    window = reduce(chain.joined, (tile.window for tile in tiles))
    return Tile(window, Solved(sum(tile.solved.bound for tile in tiles)))


def _sums(values: Vector, first: Indices, end: Indices) -> Vector:
    total = np.append(0.0, np.cumsum(values))
    return total[end] - total[first]


class Merging:
    """A candidate is two or three tiles, all those of a hub, or one that only needs more work."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._too_little: dict[tuple[int, int], float] = {}  # work, by the places of a failed merge
        self._kept = np.ones(2)  # the share of their promise that quick and hard merges have kept
        self._hard_seams: list[int] = []
        self._per_seam, self._per_size = 1.3, 0.3 * MILLISECOND

    def _on_kernel(self, tiling: Tiling, first: Indices, end: Indices) -> Vector:
        """The work of each run. Trees multiply, and each disputed seam adds a factor."""
        columns, rows = np.diff(tiling.start), self._chain.row_counts(tiling.cuts)
        least = least_work(columns + rows, columns * rows)
        hardness = np.log(((tiling.works - SETUP) / least).clip(0.7))
        hardness = 0.8 * _sums(hardness, first, end).clip(0)
        hardness += self._per_seam * _sums(tiling.open_seams, first, end - 1)
        columns, rows = _sums(columns, first, end), _sums(rows, first, end)
        works = least_work(columns + rows, columns * rows) * np.exp(hardness.clip(max=100))
        return np.where(columns * np.minimum(rows, 2 * columns) > MOST_CELLS, np.inf, works)

    def _works(self, tiling: Tiling, first: Indices, end: Indices) -> Vector:
        """With HiGHS's cuts the work grows more slowly, from a higher start."""
        places, on_kernel = (
            (tiling.cuts[first], tiling.cuts[end]),
            self._on_kernel(tiling, first, end),
        )
        sizes = self._chain.sizes[places[1]] - self._chain.sizes[places[0]]
        on_highs = _MILP_SETUP + self._per_size * sizes**_MILP_GROWTH
        failed = np.array([self._too_little.get(own, 0.0) for own in zip(*map(list, places))])
        has_hard_pair = _sums(np.isin(tiling.cuts[1:], self._hard_seams), first, end - 1) > 0
        works = np.where(has_hard_pair, on_highs, np.minimum(SETUP + on_kernel, on_highs))
        works = np.maximum.reduce([works, _sums(tiling.works, first, end), 2 * failed])
        return np.where(on_kernel < np.inf, works, np.inf)

    def _hub_runs(self, tiling: Tiling) -> tuple[Indices, Indices]:
        """The tiles that lie mostly within the reach of each hub."""
        order, middles = self._chain.order, (tiling.cuts[:-1] + tiling.cuts[1:]) / 2
        first, end = (
            np.searchsorted(middles, own[order.is_hub]) for own in (order.first, order.last)
        )
        return first[end > first + 1], end[end > first + 1]

    def plan(self, tiling: Tiling, gaps: Vector, work_so_far: float) -> list[_Merge]:
        """Those that promise most for their work, with no tile in two. `gaps` are the tiles'."""
        each = np.arange(len(tiling.tiles))
        unproved = np.fmin(gaps, tiling.values - tiling.bounds).clip(0)
        weights = np.where(tiling.open_seams, 1.0, _AT_PEACE)
        shares = (gaps - unproved) / (np.append(weights, 0) + np.append(0, weights)).clip(0.5)
        losses, runs = weights * (shares[:-1] + shares[1:]), self._hub_runs(tiling)
        first = np.concatenate([each, each[:-1], each[:-2], runs[0]])
        end = np.concatenate([each + 1, each[:-1] + 2, each[:-2] + 3, runs[1]])
        gains = np.concatenate([unproved, losses, losses[:-1] + losses[1:], _sums(gaps, *runs)])
        works = self._works(tiling, first, end)
        rates, is_free = (
            gains / works * self._kept[1 * (works > _QUICK)],
            np.ones(each.size, dtype=bool),
        )
        order, merges = np.argsort(-rates, kind="stable")[: (rates > 0).sum()], list[_Merge]()
        least = rates[order[: 1 + each.size // 16][-1]] / _RANGE if order.size else 0.0
        left = _ROUND * work_so_far
        for k in order[rates[order] >= least].tolist():
            if is_free[first[k] : end[k]].all() and (left > 0 or len(merges) < _FEWEST):
                is_free[first[k] : end[k]], left = False, left - works[k]
                merges.append(_Merge(first[k], end[k], gains[k], works[k]))
        return merges

    def rate(self, merges: list[_Merge]) -> float:
        """Their gain for their work, judging by how the last promises were kept."""
        gain = sum(own.gain * self._kept[int(own.is_hard)] for own in merges)
        return gain / sum(own.work for own in merges) if merges else 0.0

    def round(self, tiling: Tiling, merges: list[_Merge]) -> Round:
        chain, merges = self._chain, sorted(merges, key=lambda merge: -merge.work)
        solved: list[Tile] = yield [
            Job(
                _as_one(chain, tiling.tiles[own.first : own.end]),
                own.work,
                max(_HARD, _PATIENCE * own.work) if own.is_hard else max(_QUICK, 3 * own.work),
            )
            for own in merges
        ]
        tiles: list[Tile | None] = list(tiling.tiles)
        totals = np.zeros((2, 4))
        for merge, tile in zip(merges, solved, strict=True):
            first, end, result = merge.first, merge.end, tile.solved
            # One that has not ended still counts, if it has closed most of the gap that it could.
            before = tiling.bounds[first:end].sum()
            if (
                is_kept := result.is_over
                or end == first + 1
                or 2 * result.bound > before + result.value
            ):
                tiles[first:end] = [tile, *[None] * (end - first - 1)]
            gain = np.nan_to_num(result.bound - before, posinf=0) * is_kept
            totals[int(merge.is_hard)] += merge.gain, merge.work, gain, result.work
            self._learn(tiling, merge, tile)
        misses = [
            np.log(tile.solved.work / merge.work) + (not tile.solved.is_over)
            for merge, tile in zip(merges, solved, strict=True)
            if not merge.is_hard and tiling.open_seams[merge.first : merge.end - 1].any()
        ]
        self._per_seam = max(self._per_seam + 0.7 * sum(misses) / (len(misses) + 2), 0.0)
        for kind, (promised, expected, gain, work) in enumerate(totals):
            if promised > 0:
                kept = np.clip(gain / promised * expected / work, 0.03, 2.0)
                self._kept[kind] = np.sqrt(self._kept[kind] * kept)
        return Tiling(chain, [tile for tile in tiles if tile is not None], tiling.y)

    def _learn(self, tiling: Tiling, merge: _Merge, tile: Tile) -> None:
        window, result = tile.window, tile.solved
        self._too_little[window.start, window.end] = max(result.work, merge.work)
        if merge.end == merge.first + 2 and not result.is_over:
            self._hard_seams.append(tiling.cuts[merge.first + 1])
        if result.winner:
            size = self._chain.size(window.start, window.end) ** _MILP_GROWTH
            self._per_size *= (
                max(result.work - _MILP_SETUP, _QUICK) / size / self._per_size
            ) ** 0.2
