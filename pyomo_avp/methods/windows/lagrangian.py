"""The Lagrangian bound of a chain: blocks, then better multipliers and merged blocks, in rounds.

The kind of round that has lately gained most for its work goes next. Slices take its blocks from a
queue, on all threads.
"""

from collections import Counter, deque
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...engines.checked import WorkCounter
from ..search.search import Search, allowed_gap
from ..search.worker import MILLISECOND, Budget, Steps, Task
from ..subproblems.subproblem import SETUP
from .first_blocks import first_blocks
from .merging import Merging
from .multipliers import BoundaryPricing, LinkingPricing
from .ordering import WindowWorker
from .partition import Block, Job, Partition
from .sizing import Effort, solve_window
from .splicing import spliced

_STALLED, _HOPELESS = 0.1, 1e-6  # shares of the gap, closed in as much work as all so far
# The gap that all blocks together may leave: of that allowed, and for hard ones of that still open.
_OF_ALLOWED, _OF_OPEN, _HARD = 0.2, 0.03, 20 * MILLISECOND
_FEW_BOUNDARIES = 3  # in dispute, which an LP on the blocks' disjuncts may well settle


def _is_worth_a_thread(job: Job) -> bool:
    """A block that is mostly set-up holds the interpreter. Two at once take longer than in turn."""
    return job.expected > 2 * SETUP


class Lagrangian(WindowWorker):
    name = "windows"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._rounds = self._all_rounds()
        self._queue: deque[tuple[int, Job]] = deque()
        self._solved: list[Block] | None = None  # for the round, as its jobs come back
        self._work, self._is_stalled, self._milp_wins = 0.0, False, Counter[bool | None]()

    @property
    def usual_share(self) -> float:
        return 0.3 if self._is_stalled else 2.0

    @property
    def leads(self) -> bool:
        has_use = self.search.has_point or not self.search.statistics.has_blocks
        return has_use and not self._is_stalled

    def can_run(self) -> bool:
        has_shared_work = bool(self._queue) and _is_worth_a_thread(self._queue[0][1])
        return super().can_run() and (has_shared_work or not self.slices_running)

    def slice(self, budget: Budget) -> Steps[None]:
        if not self._queue:
            yield from self._go_on()
        if batch := self._batch(budget.work):
            yield from self._solve(batch)
        if self.slices_running == 1 and (self.search.clock.stopped or not self._queue):
            self._queue.clear()  # at a time limit, the round ends with what it has
            yield from self._go_on()

    def _go_on(self) -> Steps[None]:
        """To the next jobs of the rounds."""
        try:
            wanted = self._rounds.send(self._solved)
            while isinstance(wanted, Task) or not wanted:
                wanted = self._rounds.send((yield wanted) if isinstance(wanted, Task) else [])
        except StopIteration:
            self.is_done = True
        else:
            self._solved = [job.block for job in wanted]
            self._queue.extend(enumerate(wanted))

    def _batch(self, work: float) -> list[tuple[int, Job]]:
        """The last jobs of a round are shared between the threads."""
        queue, batch, threads = self._queue, [], self.search.options.usable_threads
        if queue and len(queue) < 100 and _is_worth_a_thread(queue[0][1]):
            work = min(work, sum(job.expected for _, job in queue) / threads)
        while queue and work > 0:
            batch.append(queue.popleft())
            work -= batch[-1][1].expected
        return batch

    def _effort(self, job: Job) -> Effort:
        search, chain, window, milp_wins = (
            self.search,
            self.chain,
            job.block.window,
            self._milp_wins,
        )
        gap = _OF_ALLOWED * allowed_gap(search.options, search.bound)
        if job.expected > _HARD and search.has_point:
            gap = max(gap, _OF_OPEN * (search.objective - search.bound))
        milp_share = (milp_wins[True] + 3) / (milp_wins[True] + milp_wins[False] + 4)
        gap *= chain.ruler.share(window.start, window.end)
        return Effort(gap, job.most_work, min(max(milp_share, 0.1), 0.9))

    def _solve(self, batch: list[tuple[int, Job]]) -> Steps[None]:
        search, chain, incumbent, counter = self.search, self.chain, self.search.z, WorkCounter()
        efforts = [self._effort(job) for _, job in batch]

        def solved(block: Block, effort: Effort) -> Block:
            if search.clock.stopped:
                return block
            window = block.window
            best = min(block.known(incumbent), key=window.cost.dot, default=None)
            result = solve_window(
                search, chain.priced(window), chain.relaxed[window.columns], best, effort
            )
            counter.work += result.work
            result = replace(result, bound=max(result.bound, block.solved.bound))
            return replace(block, solved=result).with_point(result.z)

        def solve_all() -> list[Block]:
            return list(map(solved, (job.block for _, job in batch), efforts))

        blocks = yield Task(solve_all, counter, sum(job.expected for _, job in batch))
        assert self._solved is not None
        for (number, _), block in zip(batch, blocks, strict=True):
            self._solved[number], self._work = block, self._work + block.solved.work
            self._milp_wins[block.solved.milp_won] += 1

    def _report(self, partition: Partition) -> None:
        search, z = self.search, self.search.z
        search.raise_bound(partition.bound, "windows")
        is_agreed = (
            partition.open_boundaries.sum() <= _FEW_BOUNDARIES and not np.isnan(partition.z).any()
        )
        if is_agreed and (self.chain.has_linking_parts or self.chain.order.is_linking.any()):
            search.statistics.patchwork = partition.patchwork
        if z is None and is_agreed:
            search.offer_unsettled(partition.patchwork)
        elif z is not None and not search.proved:
            z = spliced(self.chain, z, partition.patchwork)
            if self.chain.form.lp.value(z) < search.objective - search.gap / 100:
                search.offer(z)

    def _gaps(self, partition: Partition) -> Vector:
        """Of each block. With no incumbent, they are a guess."""
        search, chain, count = self.search, self.chain, len(partition.blocks)
        if (z := search.z) is None:
            guess = max(
                0.2 * (partition.bound - chain.root_bound), 1e-3 * abs(partition.bound), 1e-6
            )
            return np.full(count, guess / count)
        gaps, places = partition.gaps(z), np.arange(chain.length + 1)
        search.statistics.gaps_by_place = np.interp(
            places, partition.cuts, np.append(0, gaps.cumsum())
        )
        return gaps

    def _all_rounds(self) -> Generator[Task | list[Job], Any, None]:
        search, chain = self.search, self.chain
        partition = yield from first_blocks(chain, self._report)
        search.statistics.has_blocks = True
        merging, pricings = (
            Merging(chain),
            [BoundaryPricing(search, chain), LinkingPricing(search, chain)],
        )
        while True:
            self._report(partition)
            if search.proved or search.clock.stopped:
                return
            if chain.order.is_linking.any() and not np.isnan(partition.z).any():
                search.statistics.linking_values = partition.mean_of_copies
            gaps = self._gaps(partition)
            merges = merging.plan(partition, gaps, self._work)
            rates = [merging.rate(merges), *(pricing.rate(partition, gaps) for pricing in pricings)]
            best, prospect = int(np.argmax(rates)), max(rates) * self._work
            if not prospect > _HOPELESS * gaps.sum() > 0:
                return
            self._is_stalled = prospect < _STALLED * gaps.sum()
            if best:
                partition = yield from pricings[best - 1].round(partition, gaps)
            else:
                partition = yield from merging.round(partition, merges)

    def close(self) -> None:
        self._rounds.close()
