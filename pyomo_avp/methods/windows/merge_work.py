"""A guess at the work of solving a run of blocks as one. It learns from the merges so far."""

import numpy as np

from ...core.arrays import Indices, Vector
from ..order.chain import Chain
from ..search.worker import MILLISECOND
from ..subproblems.subproblem import MILP_SETUP, SETUP, least_work
from ..tree.tree import MOST_CELLS
from .partition import Block, Partition

QUICK = 25 * MILLISECOND  # beyond which a merge is hard
_MILP_GROWTH = 1.5


def run_sums(values: Vector, first: Indices, end: Indices) -> Vector:
    total = np.append(0.0, np.cumsum(values))
    return total[end] - total[first]


class MergeWork:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._tried: dict[tuple[int, int], float] = {}  # the work of each merge, by its places
        self._hard_boundaries: list[int] = []
        self._per_boundary = 1.3  # the logarithm of a factor
        self._per_size = 0.3 * MILLISECOND

    def _on_kernel(self, partition: Partition, first: Indices, end: Indices) -> Vector:
        """Trees multiply, nearly, and each disputed boundary adds a factor."""
        columns, rows = np.diff(partition.start), self._chain.row_counts(partition.cuts)
        nodes = (partition.works - SETUP) / least_work(columns + rows, columns * rows)
        hardness = 0.8 * run_sums(np.log(nodes.clip(0.7)), first, end).clip(0)
        hardness += self._per_boundary * run_sums(partition.open_boundaries, first, end - 1)
        columns, rows = run_sums(columns, first, end), run_sums(rows, first, end)
        works = SETUP + least_work(columns + rows, columns * rows) * np.exp(hardness.clip(max=100))
        return np.where(columns * np.minimum(rows, 2 * columns) > MOST_CELLS, np.inf, works)

    def guesses(self, partition: Partition, first: Indices, end: Indices) -> Vector:
        """With HiGHS's cuts the work grows more slowly, from a higher start."""
        on_kernel, places = self._on_kernel(partition, first, end), partition.cuts[[first, end],]
        on_highs = MILP_SETUP + self._per_size * self._chain.ruler.size(*places) ** _MILP_GROWTH
        has_hard_pair = (
            run_sums(np.isin(partition.cuts[1:], self._hard_boundaries), first, end - 1) > 0
        )
        works = np.where(has_hard_pair, on_highs, np.minimum(on_kernel, on_highs))
        tried = np.array([self._tried.get((start, end), 0.0) for start, end in places.T.tolist()])
        works = np.maximum.reduce([works, run_sums(partition.works, first, end), 2 * tried])
        return np.where(on_kernel < np.inf, works, np.inf)

    def learn(self, partition: Partition, guesses: list[float], merged: list[Block]) -> None:
        misses = []
        for guess, block in zip(guesses, merged, strict=True):
            places, result = (block.window.start, block.window.end), block.solved
            first, end = np.searchsorted(partition.cuts, places)
            self._tried[places] = max(result.work, guess)
            if end == first + 2 and not result.is_over:
                self._hard_boundaries.append(partition.cuts[first + 1])
            if guess <= QUICK and partition.open_boundaries[first : end - 1].any():
                misses.append(np.log(result.work / guess) + (not result.is_over))
            if result.milp_won is not None or (guess > QUICK and not result.is_over):
                seen = (
                    max(result.work - MILP_SETUP, QUICK)
                    / self._chain.ruler.size(*places) ** _MILP_GROWTH
                )
                self._per_size *= (seen / self._per_size) ** 0.2
        self._per_boundary = max(self._per_boundary + 0.7 * sum(misses) / (len(misses) + 2), 0.0)
