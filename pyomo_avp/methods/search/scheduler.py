"""The one loop of a search. It alone owns the threads, and runs the workers' slices on them.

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
from .shares import Shares
from .worker import MILLISECOND, Budget, Rank, Steps, Task, Worker

_SHORTEST_SLICE, _LONGEST_SLICE = 0.6 * MILLISECOND, 60 * MILLISECOND
_WORK_BEFORE_THREADS = 15 * MILLISECOND
_WORTH_A_THREAD = 1 * MILLISECOND
_GLANCE = 0.05  # seconds between two looks at the clock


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
        self._search, self._workers, self._shares = search, workers, Shares(workers)
        self._running: list[_Slice] = []
        self._started, options = time.perf_counter(), search.options
        # Nodes are counted exactly only if one worker makes them at a time.
        self._lanes = options.usable_threads if options.node_limit is None else 1
        self._threads = ThreadPoolExecutor(self._lanes, "pyomo-avp")
        self._overhead = (
            0.1 * MILLISECOND + 20 * search.form.lp.all_lower.size
        )  # of Python, in a step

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
        return any(worker.is_essential and not worker.is_done for worker in self._workers)

    def _next_worker(self) -> Worker | None:
        """If a thread is free, and one is due."""
        search, shares = self._search, self._shares
        if search.clock.limited:
            shares.pass_time((time.perf_counter() - self._started) * 1e9)
        horizon = max([shares.now, *(other.due for other in self._running)])
        if len(self._running) >= (self._lanes if horizon >= _WORK_BEFORE_THREADS else 1):
            return None
        if search.is_relaxed and search.statistics.root_work is None:
            search.statistics.root_work = shares.now
        age = shares.now - (search.statistics.root_work or 0.0)
        ready = [worker for worker in self._workers if not worker.is_done and worker.can_run()]
        busy = [other.worker for other in self._running]
        if rank := max(
            (other.rank for other in ready + busy if other.holds_others), default=Rank.USUAL
        ):
            free = [other for other in ready if other.rank >= rank]
            due = [other for other in free if other.delay <= age or other.holds_others]
            return shares.furthest_behind(due, may_idle=bool(busy))
        due = [worker for worker in ready if worker.delay <= age]
        is_under_way = any(other.worker.is_essential for other in self._running)
        if not (is_under_way or any(worker.is_essential for worker in due)):
            due += sorted(
                (other for other in ready if other.is_essential), key=lambda other: other.delay
            )[:1]
        return shares.furthest_behind(due, may_idle=is_under_way)

    def _begin(self, worker: Worker) -> None:
        now, account = self._shares.now, self._shares.accounts[worker]
        usual = min(now / 4, _LONGEST_SLICE) * min(0.1 + account.share, 1)
        budget = Budget(worker.stride * max(usual, _SHORTEST_SLICE))
        if self._search.clock.limited:
            budget.deadline = time.perf_counter() + 1.5 * budget.work / 1e9
        worker.slices_running += 1
        account.slices, account.booked = account.slices + 1, account.booked + budget.work
        self._running.append(turn := _Slice(worker, budget, worker.slice(budget), now))
        self._resume(turn, None, 0.0)

    def _next_due(self) -> _Slice:
        clock = self._search.clock
        while clock.limited:
            for turn in sorted(self._running, key=lambda turn: (turn.future is None, turn.due)):
                if turn.future is None or turn.future.done():
                    return turn
            futures = [turn.future for turn in self._running if turn.future is not None]
            wait(futures, _GLANCE, FIRST_COMPLETED)
            clock.check()
            if (worker := self._next_worker()) is not None:  # its time has come meanwhile
                self._begin(worker)
        turn = min(self._running, key=lambda turn: turn.due)
        while turn.future is not None and not wait([turn.future], _GLANCE).done:
            clock.check()
        return turn

    def _collect(self, turn: _Slice) -> None:
        assert turn.task is not None
        self._resume(turn, *(_timed(turn.task) if turn.future is None else turn.future.result()))

    def _resume(self, turn: _Slice, result: Any, seconds: float) -> None:
        """Give a slice its task's result, and start its next task."""
        search, worker, account = self._search, turn.worker, self._shares.accounts[turn.worker]
        work, started = self._overhead, time.perf_counter()
        if turn.task is not None:
            counter = turn.task.counter
            work, search.counter.solves = (
                work + counter.work,
                search.counter.solves + counter.solves,
            )
            counter.work = counter.solves = 0
        turn.budget.used += work
        before, turn.task, turn.future = search.objective - search.bound, None, None
        with search.at_work(worker.finder, seconds), suppress(StopIteration):
            turn.task = turn.steps.send(result)
        if search.clock.limited:
            work = (seconds + time.perf_counter() - started) * 1e9
        else:
            self._shares.pass_time(turn.began + turn.budget.used)
        account.work += work
        if 0 < before < math.inf:
            account.gain += 1 - max(search.objective - search.bound, 0.0) / before
        if turn.task is None:
            self._running.remove(turn)
            worker.slices_running -= 1
            account.booked -= turn.budget.work
            account.gain += turn.budget.promise
        elif self._is_worth_a_thread(turn):
            turn.future = begin(self._threads, copy_context().run, _timed, turn.task)

    def _is_worth_a_thread(self, turn: _Slice) -> bool:
        assert turn.task is not None
        is_long = turn.task.expected >= _WORTH_A_THREAD and turn.due >= _WORK_BEFORE_THREADS
        return self._lanes > 1 and turn.task.frees_interpreter and is_long

    def _collect_last_results(self) -> None:
        """At a time limit, the tasks that it has cut short may hold better points and bounds."""
        for turn in list(self._running):
            if self._search.clock.stopped and turn.future is not None:
                with suppress(Stopped):
                    self._collect(turn)

    def _close(self) -> None:
        """A task that is still running is stopped, and counts for nothing."""
        for turn in self._running:
            if turn.task is not None and turn.task.cancel is not None:
                turn.task.cancel()
        try:
            with self._search.clock.halted():
                self._threads.shutdown()
            for turn in self._running:
                turn.steps.close()
        finally:  # or a second Ctrl-C would leave HiGHS paused, and the process unable to exit
            for worker in self._workers:
                worker.close()
