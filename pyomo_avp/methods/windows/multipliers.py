"""Rounds of better multipliers. A step is kept only if its blocks' bounds then add up to more."""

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
from .partition import Block, Job, Partition, Round

_FIRST_RADIUS, _WIDER, _NARROWER = 0.25, 2.0, 0.6
_FIRST_GAIN = 0.1  # of the gap, for solving each block again
_PROBE = 12  # boundaries
_PATIENCE, _MORE_WORK = 5, 20 * MILLISECOND  # for a block, beside the work that it last took
_WORTHWHILE = 0.15  # of the mean rate that a round promises
_LESSON = 0.1  # the share of its promise that a failed step is worth, for the points that it adds


class Pricing(ABC):
    def __init__(self, search: Search, chain: Chain) -> None:
        self._search, self._chain = search, chain
        self._radii = np.full(chain.form.lp.width + chain.linking_numbers.size, _FIRST_RADIUS)
        self._rate: float | None = None

    def rate(self, partition: Partition, gaps: Vector) -> float:
        """Of gain for work: lately, or at first a guess."""
        return (
            _FIRST_GAIN * gaps.sum() / partition.works.sum() if self._rate is None else self._rate
        )

    @abstractmethod
    def _keys(self, partition: Partition, gaps: Vector) -> Indices:
        """The multipliers that may move in this round, numbered as in a `Step`."""

    def _learn(self, step: Step, gain: float, partition: Partition, gaps: Vector) -> None:
        if gain <= 0:
            # The peak of the parabola that has the promised slope, and meets this loss.
            peak = step.gain / (2 * (step.gain - gain) + 1e-300)
            self._radii[step.keys] *= np.clip(1.2 * peak, 0.2, _NARROWER)
        elif gain > step.gain / 2:
            self._radii[step.keys[np.abs(step.lengths) > 0.99]] *= _WIDER

    def round(self, partition: Partition, gaps: Vector) -> Round:
        keys, steps, work = (
            self._keys(partition, gaps),
            [],
            4 * SETUP + 100.0 * partition.column.size,
        )
        if keys.size and self._chain.dearest:
            master = Master(partition, keys, self._search.z, gaps, self._radii)
            with closing(self._search.open(master.lp, counter=WorkCounter())) as lp:
                z = (yield solving(lp)).z
            steps = [] if z is None else _worthwhile(master.steps(z), partition)
            work += lp.expected_work
        numbers = [number for step in steps for number in step.blocks]
        blocks = [block for step in steps for block in step.blocks.values()]
        solved = yield [
            Job(block, last, _MORE_WORK + _PATIENCE * last)
            for block, last in zip(blocks, partition.works[numbers].tolist(), strict=True)
        ]
        after, gain = self._judged(partition, gaps, steps, dict(zip(numbers, solved, strict=True)))
        rate = gain / (work + sum(block.solved.work for block in solved))
        self._rate = rate if self._rate is None else 0.4 * self._rate + 0.6 * rate
        return after

    def _judged(
        self, partition: Partition, gaps: Vector, steps: list[Step], solved: dict[int, Block]
    ) -> tuple[Partition, float]:
        blocks, y, total = list(partition.blocks), partition.y, 0.0
        for step in steps:
            gain = sum(
                solved[block].solved.bound - partition.bounds[block] for block in step.blocks
            )
            if step.y is not None:
                gain += (partition.paid_sides(step.y) - partition.paid_sides(y)).sum()
            self._learn(step, gain, partition, gaps)
            for block in step.blocks:
                new = solved[block]
                blocks[block] = new if gain > 0 else blocks[block].with_point(new.solved.z)
            y = step.y if gain > 0 and step.y is not None else y
            total += gain if gain > 0 else _LESSON * step.gain
        return Partition(self._chain, blocks, y), total


def _worthwhile(steps: list[Step], partition: Partition) -> list[Step]:
    works = [partition.works[list(step.blocks)].sum() for step in steps]
    least = _WORTHWHILE * sum(step.gain for step in steps) / max(sum(works), 1)
    return [step for step, work in zip(steps, works, strict=True) if step.gain >= least * work]


class BoundaryPricing(Pricing):
    """No block is at two of a round's boundaries, so that each boundary is a step of its own."""

    def __init__(self, search: Search, chain: Chain) -> None:
        super().__init__(search, chain)
        self._hope = np.ones(
            chain.length + 1
        )  # the share of its gap that each boundary may yet close
        self._has_probed = False

    def rate(self, partition: Partition, gaps: Vector) -> float:
        return super().rate(partition, gaps) if self._has_probed else np.inf

    def round(self, partition: Partition, gaps: Vector) -> Round:
        """A few boundaries come before any merge: a weak relaxation can give wild multipliers."""
        after = yield from super().round(partition, gaps)
        if not self._has_probed:
            measured, self._rate, self._has_probed = self._rate or 0.0, None, True
            self._rate = measured if measured > self.rate(partition, gaps) else None
        return after

    def _keys(self, partition: Partition, gaps: Vector) -> Indices:
        order, boundaries, works = self._chain.order, partition.cuts[1:-1], partition.works
        hopes = partition.open_boundaries * self._hope[boundaries] * (gaps[:-1] + gaps[1:])
        rates, is_chosen = hopes / (works[:-1] + works[1:]), np.zeros(works.size, dtype=bool)
        is_free = np.isfinite(partition.values - partition.bounds)
        count = (rates > _WORTHWHILE * rates.sum() / works.size).sum()
        count = count if self._has_probed else min(count, _PROBE)
        for boundary in np.argsort(-rates, kind="stable")[:count].tolist():
            if is_free[boundary] and is_free[boundary + 1]:
                is_free[boundary : boundary + 2], is_chosen[boundary] = False, True
        self._hope[boundaries[is_chosen[:-1]]] *= 0.1  # unless a step is made there
        first, last = partition.blocks_at(order.first), partition.blocks_at(order.last)
        return np.flatnonzero((last == first + 1) & is_chosen[first] & ~order.is_linking)

    def _learn(self, step: Step, gain: float, partition: Partition, gaps: Vector) -> None:
        super()._learn(step, gain, partition, gaps)
        first = min(step.blocks)
        hope = (3 * max(gain, 0) + step.gain) / (gaps[first : first + 2].sum() + 1e-300)
        self._hope[partition.cuts[first + 1]] = min(hope, 3.0)


class LinkingPricing(Pricing):
    """Of the linking variables and the linking rows, and of links that reach past a whole block."""

    def _keys(self, partition: Partition, gaps: Vector) -> Indices:
        order, has_points = (
            self._chain.order,
            np.isfinite(partition.values - partition.bounds).all(),
        )
        length = partition.blocks_at(order.last) - partition.blocks_at(order.first)
        is_far = length > np.where(order.is_linking, 0, 1)
        return np.flatnonzero(np.append(is_far, np.ones(partition.y.size, dtype=bool)) & has_points)
