"""The one loop of a search. It alone owns the threads, and shares the time among the workers.

Under a time limit, work is measured by the clock, and a task's result is taken as soon as it is
there. Without one, work is counted, and results are taken in the order in which those counts say
that they are due. A run then repeats exactly, whatever the machine's timing.
"""

import math
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.isolation import begin
from ...core.status import Stopped
from .search import Search
from .worker import MILLISECOND, Budget, Steps, Task, Worker

_SHORTEST_SLICE, _LONGEST_SLICE = 0.6 * MILLISECOND, 60 * MILLISECOND
_WORK_BEFORE_THREADS = 15 * MILLISECOND
_WORTH_A_THREAD = 1 * MILLISECOND
_MEMORY = 0.3  # the share of the run so far that counts as "lately"
_MODEST_GAIN = 0.1  # of the gap, in as much work as the run has had
_MOST_LEAD = 1.0  # so a share of a quarter may fill a core
# The share of a worker for first points, until there is one; and the slices that halve it.
_WITHOUT_A_POINT, _PATIENCE = 3.0, 10
_GLANCE = 0.05  # seconds between two looks at the clock


@dataclass
class _Account:
    """A worker's recent past. Both sums fade as the run goes on."""

    work: float = 0.0
    gain: float = 0.0  # in shares of the gap
    booked: float = 0.0  # for its slices that are running
    share: float = 1.0
    slices: int = 0  # in all

    @property
    def lead(self) -> float:
        return (self.work + self.booked + _SHORTEST_SLICE / 10) / self.share

    @property
    def rate(self) -> float:
        return self.gain / (self.work + _SHORTEST_SLICE)


@dataclass
class _Slice:
    worker: Worker
    budget: Budget
    steps: Steps[None]
    began: float
    task: Task | None = None
    future: "Future[Any] | None" = None

    @property
    def due(self) -> float:
        assert self.task is not None
        return self.began + self.budget.used + self.task.expected


def _timed(task: Task) -> tuple[Any, float]:
    started = time.perf_counter()
    with np.errstate(all="ignore"):
        return task.run(), time.perf_counter() - started


class Scheduler:
    def __init__(self, search: Search, workers: list[Worker]) -> None:
        self._search, self._accounts = search, {worker: _Account() for worker in workers}
        self._running: list[_Slice] = []
        self._now, self._started = 0.0, time.perf_counter()
        options = (
            search.options
        )  # nodes are counted exactly only if one worker makes them at a time
        self._lanes = options.usable_threads if options.node_limit is None else 1
        self._threads = ThreadPoolExecutor(self._lanes, "pyomo-avp")
        self._overhead = 0.1 * MILLISECOND + 20 * search.form.lp.floor.size  # of Python, in a step

    def run(self) -> None:
        search = self._search
        try:
            while not search.proved and self._is_needed():
                search.clock.check()
                if (worker := self._next_worker()) is not None:
                    self._begin(worker)
                elif self._running:
                    self._collect(self._next_due())
                else:
                    return
        except Stopped:
            self._collect_last_results()
            raise
        finally:
            self._close()

    def _is_needed(self) -> bool:
        return any(worker.is_essential and not worker.is_done for worker in self._accounts)

    def _next_worker(self) -> Worker | None:
        """The one that is furthest behind its share of the recent work."""
        if self._search.clock.limited:
            self._pass_time((time.perf_counter() - self._started) * 1e9)
        horizon = max([self._now, *(own.due for own in self._running)])
        if len(self._running) >= (self._lanes if horizon >= _WORK_BEFORE_THREADS else 1):
            return None
        ready = [worker for worker in self._accounts if not worker.is_done and worker.can_run()]
        if self._search.is_relaxed and self._search.outlook.root_work is None:
            self._search.outlook.root_work = self._now
        age = self._now - (self._search.outlook.root_work or 0.0)
        due = [worker for worker in ready if worker.delay <= age]
        if not any(worker.is_essential for worker in [*due, *(s.worker for s in self._running)]):
            due += sorted((own for own in ready if own.is_essential), key=lambda own: own.delay)[:1]
        # A gain counts against the best one, or against a modest one if none is any better.
        best = max([_MODEST_GAIN / (self._now + 1), *(self._accounts[own].rate for own in due)])
        for worker in due:
            account = self._accounts[worker]
            account.share = worker.least_share + account.rate / best
            if self._search.x is None and worker.finds_first_points:
                account.share += _WITHOUT_A_POINT / (1 + account.slices / _PATIENCE)
        # A worker that gains nothing does not take a whole core: it would slow the others down.
        if any(own.worker.is_essential for own in self._running):
            due = [
                worker for worker in due if self._accounts[worker].lead <= _MOST_LEAD * self._now
            ]
        return min(due, key=lambda worker: self._accounts[worker].lead, default=None)

    def _pass_time(self, now: float) -> None:
        if now > self._now:
            kept = ((self._now + _SHORTEST_SLICE) / (now + _SHORTEST_SLICE)) ** (1 / _MEMORY)
            self._now = now
            for account in self._accounts.values():
                account.work, account.gain = account.work * kept, account.gain * kept

    def _begin(self, worker: Worker) -> None:
        usual = min(self._now / 4, _LONGEST_SLICE) * min(0.1 + self._accounts[worker].share, 1)
        budget = Budget(worker.stride * max(usual, _SHORTEST_SLICE))
        if self._search.clock.limited:
            budget.deadline = time.perf_counter() + 1.5 * budget.work / 1e9
        worker.slices_running += 1
        self._accounts[worker].slices += 1
        self._accounts[worker].booked += budget.work
        self._running.append(own := _Slice(worker, budget, worker.slice(budget), self._now))
        self._resume(own, None, 0.0)

    def _next_due(self) -> _Slice:
        clock = self._search.clock
        while clock.limited:
            for own in sorted(self._running, key=lambda own: (own.future is None, own.due)):
                if own.future is None or own.future.done():
                    return own
            futures = [own.future for own in self._running if own.future is not None]
            wait(futures, _GLANCE, FIRST_COMPLETED)
            clock.check()
            if (worker := self._next_worker()) is not None:  # its time has come meanwhile
                self._begin(worker)
        own = min(self._running, key=lambda own: own.due)
        while own.future is not None and not wait([own.future], _GLANCE).done:
            clock.check()
        return own

    def _collect(self, own: _Slice) -> None:
        assert own.task is not None
        self._resume(own, *(_timed(own.task) if own.future is None else own.future.result()))

    def _resume(self, own: _Slice, result: Any, seconds: float) -> None:
        """Give a slice its task's result, and start its next task."""
        search, worker, account = self._search, own.worker, self._accounts[own.worker]
        work, started = self._overhead, time.perf_counter()
        if own.task is not None:
            tally = own.task.tally
            work, search.tally.solves = work + tally.work, search.tally.solves + tally.solves
            tally.work = tally.solves = 0
        own.budget.used += work
        before, own.task, own.future = search.objective - search.bound, None, None
        with search.at_work(worker.name, seconds), suppress(StopIteration):
            own.task = own.steps.send(result)
        if search.clock.limited:
            work = (seconds + time.perf_counter() - started) * 1e9
        else:
            self._pass_time(own.began + own.budget.used)
        account.work += work
        if 0 < before < math.inf:
            account.gain += 1 - max(search.objective - search.bound, 0.0) / before
        if own.task is None:
            self._running.remove(own)
            worker.slices_running -= 1
            account.booked -= own.budget.work
            account.gain += own.budget.promise
        elif self._is_worth_a_thread(own):
            own.future = begin(self._threads, copy_context().run, _timed, own.task)

    def _is_worth_a_thread(self, own: _Slice) -> bool:
        assert own.task is not None
        is_long = own.task.expected >= _WORTH_A_THREAD and own.due >= _WORK_BEFORE_THREADS
        return self._lanes > 1 and own.task.frees_interpreter and is_long

    def _collect_last_results(self) -> None:
        """At a time limit, the tasks that it has cut short may hold better points and bounds."""
        for own in list(self._running):
            if self._search.clock.stopped and own.future is not None:
                with suppress(Stopped):
                    self._collect(own)

    def _close(self) -> None:
        """A task that is still running is stopped, and counts for nothing."""
        for own in self._running:
            if own.task is not None and own.task.cancel is not None:
                own.task.cancel()
        try:
            with self._search.clock.halted():
                self._threads.shutdown()
            for own in self._running:
                own.steps.close()
        finally:  # or a second Ctrl-C would leave HiGHS paused, and the process unable to exit
            for worker in self._accounts:
                worker.close()
