"""Rounds of better prices. Each step is kept only if its tiles' bounds then add up to more."""

from abc import ABC, abstractmethod
from contextlib import closing

import numpy as np

from ...core.arrays import Indices, Vector
from ...engines.checked import WorkCounter
from ..order.chain import Chain
from ..search.search import Search
from ..search.worker import MILLISECOND, solving
from ..subproblems.subproblem import SETUP
from .master import Master, Step
from .partition import Job, Round, Tile, Tiling

_FIRST_RADIUS, _WIDER, _NARROWER = 0.25, 2.0, 0.6
_FIRST_GAIN = 0.1  # of the gap, for solving each tile again
_PROBE = 12  # seams
_PATIENCE, _MORE_WORK = 5, 20 * MILLISECOND  # for a tile, beside the work that it last took
_WORTHWHILE = 0.15  # of the mean rate that a round promises
_LESSON = 0.1  # the share of its promise that a failed step is worth, for the points that it adds


class Pricing(ABC):
    def __init__(self, search: Search, chain: Chain) -> None:
        self._search, self._chain = search, chain
        self._radii = np.full(chain.form.lp.width + chain.spanning.size, _FIRST_RADIUS)
        self._rate: float | None = None

    def rate(self, tiling: Tiling, gaps: Vector) -> float:
        """Of gain for work: lately, or at first a guess."""
        return _FIRST_GAIN * gaps.sum() / tiling.works.sum() if self._rate is None else self._rate

    @abstractmethod
    def _keys(self, tiling: Tiling, gaps: Vector) -> Indices:
        """The prices that may move in this round, numbered as in a `Step`."""

    def _learn(self, step: Step, gain: float, tiling: Tiling, gaps: Vector) -> None:
        if gain <= 0:
            # The peak of the parabola that has the promised slope, and meets this loss.
            peak = step.gain / (2 * (step.gain - gain) + 1e-300)
            self._radii[step.keys] *= np.clip(1.2 * peak, 0.2, _NARROWER)
        elif gain > step.gain / 2:
            self._radii[step.keys[np.abs(step.lengths) > 0.99]] *= _WIDER

    def round(self, tiling: Tiling, gaps: Vector) -> Round:
        keys, steps, work = self._keys(tiling, gaps), [], 4 * SETUP + 100.0 * tiling.column.size
        if keys.size and self._chain.dearest:
            master = Master(tiling, keys, self._search.z, gaps, self._radii)
            with closing(self._search.open(master.lp, counter=WorkCounter())) as lp:
                z = (yield solving(lp)).z
            steps = [] if z is None else _worthwhile(master.steps(z), tiling)
            work += lp.expected_work
        numbers = [number for step in steps for number in step.tiles]
        tiles = [tile for step in steps for tile in step.tiles.values()]
        solved = yield [
            Job(tile, last, _MORE_WORK + _PATIENCE * last)
            for tile, last in zip(tiles, tiling.works[numbers].tolist(), strict=True)
        ]
        after, gain = self._judged(tiling, gaps, steps, dict(zip(numbers, solved, strict=True)))
        rate = gain / (work + sum(tile.solved.work for tile in solved))
        self._rate = rate if self._rate is None else 0.4 * self._rate + 0.6 * rate
        return after

    def _judged(
        self, tiling: Tiling, gaps: Vector, steps: list[Step], solved: dict[int, Tile]
    ) -> tuple[Tiling, float]:
        tiles, y, total = list(tiling.tiles), tiling.y, 0.0
        for step in steps:
            gain = sum(solved[tile].solved.bound - tiling.bounds[tile] for tile in step.tiles)
            if step.y is not None:
                gain += (tiling.paid_sides(step.y) - tiling.paid_sides(y)).sum()
            self._learn(step, gain, tiling, gaps)
            for tile in step.tiles:
                new = solved[tile]
                tiles[tile] = new if gain > 0 else tiles[tile].with_point(new.solved.z)
            y = step.y if gain > 0 and step.y is not None else y
            total += gain if gain > 0 else _LESSON * step.gain
        return Tiling(self._chain, tiles, y), total


def _worthwhile(steps: list[Step], tiling: Tiling) -> list[Step]:
    works = [tiling.works[list(step.tiles)].sum() for step in steps]
    least = _WORTHWHILE * sum(step.gain for step in steps) / max(sum(works), 1)
    return [step for step, work in zip(steps, works, strict=True) if step.gain >= least * work]


class SeamPricing(Pricing):
    """No tile is at two of a round's seams, so that each seam is a step of its own."""

    def __init__(self, search: Search, chain: Chain) -> None:
        super().__init__(search, chain)
        self._hope = np.ones(chain.length + 1)  # the share of its gap that each seam may yet close
        self._has_probed = False

    def rate(self, tiling: Tiling, gaps: Vector) -> float:
        return super().rate(tiling, gaps) if self._has_probed else np.inf

    def round(self, tiling: Tiling, gaps: Vector) -> Round:
        """A few seams come before any merge, as a weak relaxation can give wild prices."""
        after = yield from super().round(tiling, gaps)
        if not self._has_probed:
            measured, self._rate, self._has_probed = self._rate or 0.0, None, True
            self._rate = measured if measured > self.rate(tiling, gaps) else None
        return after

    def _keys(self, tiling: Tiling, gaps: Vector) -> Indices:
        order, seams, works = self._chain.order, tiling.cuts[1:-1], tiling.works
        hopes = tiling.open_seams * self._hope[seams] * (gaps[:-1] + gaps[1:])
        rates, is_chosen = hopes / (works[:-1] + works[1:]), np.zeros(works.size, dtype=bool)
        is_free = np.isfinite(tiling.values - tiling.bounds)
        count = (rates > _WORTHWHILE * rates.sum() / works.size).sum()
        count = count if self._has_probed else min(count, _PROBE)
        for seam in np.argsort(-rates, kind="stable")[:count].tolist():
            if is_free[seam] and is_free[seam + 1]:
                is_free[seam : seam + 2], is_chosen[seam] = False, True
        self._hope[seams[is_chosen[:-1]]] *= 0.1  # unless a step is made there
        first, last = tiling.tiles_at(order.first), tiling.tiles_at(order.last)
        return np.flatnonzero((last == first + 1) & is_chosen[first] & ~order.is_hub)

    def _learn(self, step: Step, gain: float, tiling: Tiling, gaps: Vector) -> None:
        super()._learn(step, gain, tiling, gaps)
        first = min(step.tiles)
        hope = (3 * max(gain, 0) + step.gain) / (gaps[first : first + 2].sum() + 1e-300)
        self._hope[tiling.cuts[first + 1]] = min(hope, 3.0)


class SpanPricing(Pricing):
    """Of the hubs and the spanning rows, and of links that reach past a whole tile."""

    def _keys(self, tiling: Tiling, gaps: Vector) -> Indices:
        order, has_points = self._chain.order, np.isfinite(tiling.values - tiling.bounds).all()
        reach = tiling.tiles_at(order.last) - tiling.tiles_at(order.first)
        is_far = reach > np.where(order.is_hub, 0, 1)
        return np.flatnonzero(np.append(is_far, np.ones(tiling.y.size, dtype=bool)) & has_points)
