"""Solving neighbouring blocks as one, which ends the dispute over the links between them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...core.arrays import Indices, Vector
from ..order.chain import Chain
from ..search.worker import MILLISECOND
from .merge_work import QUICK, MergeWork, run_sums
from .partition import Block, Job, Partition, Round
from .sizing import Solved

_AT_PEACE = 0.02  # the weight of a boundary with no dispute, among those that may cause a gap
_RANGE = 4.0  # of the rates of the merges in one round
_FEWEST, _ROUND = 4, 0.3  # merges in a round; and its work, as a share of all so far
_HARD = 400 * MILLISECOND  # the least that a hard merge may take


@dataclass(frozen=True)
class Merge:
    first: int
    end: int
    gain: float  # these two are guesses
    work: float

    @property
    def kind(self) -> int:
        """Quick, or hard."""
        return int(self.work > QUICK)

    @property
    def most_work(self) -> float:
        return max(_HARD, 5 * self.work) if self.kind else max(QUICK, 3 * self.work)


class Merging:
    def __init__(self, chain: Chain) -> None:
        self._chain, self._work = chain, MergeWork(chain)
        self._kept = np.array([1.0, 0.5])  # the share of its promise that each kind has lately kept

    def _candidates(self, partition: Partition, gaps: Vector) -> tuple[Indices, Indices, Vector]:
        """Runs and their gains: one block, two, three, or all those of a linking variable."""
        each, order = np.arange(gaps.size), self._chain.order
        unproved = np.fmin(gaps, partition.values - partition.bounds).clip(0)
        weights = np.where(partition.open_boundaries, 1.0, _AT_PEACE)
        shares = (gaps - unproved) / (np.append(weights, 0) + np.append(0, weights)).clip(0.5)
        losses = weights * (shares[:-1] + shares[1:])
        middles = (partition.cuts[:-1] + partition.cuts[1:]) / 2
        runs = np.searchsorted(
            middles, [order.first[order.is_linking], order.last[order.is_linking]]
        )
        runs = runs[:, runs[1] > runs[0] + 1]
        return (
            np.concatenate([each, each[:-1], each[:-2], runs[0]]),
            np.concatenate([each + 1, each[:-1] + 2, each[:-2] + 3, runs[1]]),
            np.concatenate([unproved, losses, losses[:-1] + losses[1:], run_sums(gaps, *runs)]),
        )

    def plan(self, partition: Partition, gaps: Vector, work_so_far: float) -> list[Merge]:
        """Those that promise most for their work, with no block in two. `gaps` are the blocks'."""
        first, end, gains = self._candidates(partition, gaps)
        works = self._work.guesses(partition, first, end)
        rates = gains / works * self._kept[1 * (works > QUICK)]
        order = np.argsort(-rates, kind="stable")[: (rates > 0).sum()]
        least = rates[order[: 1 + gaps.size // 16][-1]] / _RANGE if order.size else 0.0
        is_free, left, merges = np.ones(gaps.size, dtype=bool), _ROUND * work_so_far, list[Merge]()
        for k in order[rates[order] >= least].tolist():
            if is_free[first[k] : end[k]].all() and (left > 0 or len(merges) < _FEWEST):
                is_free[first[k] : end[k]], left = False, left - gains[k] / rates[k]
                merges.append(Merge(first[k], end[k], gains[k], works[k]))
        return sorted(merges, key=lambda merge: -merge.work)

    def rate(self, merges: list[Merge]) -> float:
        """Their gain for their work, judging by how the last promises were kept."""
        gain = sum(merge.gain * self._kept[merge.kind] for merge in merges)
        return gain / sum(merge.work for merge in merges) if merges else 0.0

    def _job(self, partition: Partition, merge: Merge) -> Job:
        block, *others = blocks = partition.blocks[merge.first : merge.end]
        if others:
            window = reduce(self._chain.joined, (other.window for other in blocks))
            block = Block(window, Solved(sum(other.solved.bound for other in blocks)))
        return Job(block, merge.work, merge.most_work)

    def round(self, partition: Partition, merges: list[Merge]) -> Round:
        solved: list[Block] = yield [self._job(partition, merge) for merge in merges]
        blocks: list[Block | None] = list(partition.blocks)
        totals = np.zeros((2, 4))
        for merge, block in zip(merges, solved, strict=True):
            first, end, result = merge.first, merge.end, block.solved
            gain = result.bound - partition.bounds[first:end].sum()
            # One that has not ended still counts, if it has closed most of the gap that it could.
            is_kept = result.is_over or end == first + 1 or gain > result.value - result.bound
            if is_kept:
                blocks[first:end] = [block, *[None] * (end - first - 1)]
            totals[merge.kind] += merge.gain, merge.work, gain if is_kept else 0.0, result.work
        for kind, (promised, expected, gain, work) in enumerate(totals):
            if promised > 0:
                kept = np.clip(gain / promised * expected / work, 0.03, 2.0)
                self._kept[kind] = np.sqrt(self._kept[kind] * kept)
        self._work.learn(partition, [merge.work for merge in merges], solved)
        return Partition(self._chain, [block for block in blocks if block is not None], partition.y)
