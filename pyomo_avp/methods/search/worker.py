"""What a technique looks like to the scheduler.

A slice of work is a generator. Its own code runs on the scheduler's thread, where it may read and
change the `Search`. It yields its long steps as tasks, which touch nothing that is shared, and so
can run on any thread. Work is counted, in units of about a nanosecond.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ...engines.checked import CheckedLp, Verdict, WorkCounter
from ...forms.form import Form
from .search import Finder, Search

T = TypeVar("T")
MILLISECOND = 1e6


@dataclass(frozen=True)
class Task:
    run: Callable[[], Any]
    counter: WorkCounter  # to which `run` adds its work
    expected: float
    frees_interpreter: bool = True  # otherwise another thread would gain nothing
    cancel: Callable[[], None] | None = None  # if it does not look at the clock often enough


Steps = Generator[Task, Any, T]


@dataclass
class Budget:
    """Under a time limit, a slice also ends when it has taken the time that its work should."""

    work: float
    deadline: float = math.inf
    used: float = 0.0
    promise: float = 0.0  # the share of a gap of its own that the slice has closed

    @property
    def left(self) -> float:
        return self.work - self.used if time.perf_counter() < self.deadline else 0.0


class Rank(IntEnum):
    USUAL, WINDOWS, FIRST = range(3)


class Worker(ABC):
    name: str
    is_essential = False  # the search is over when all such workers are done
    finds_first_points = is_prover = gives_polished_points = False
    stride = 1.0  # the length of its slices, relative

    def __init__(self, search: Search) -> None:
        self.search, self.is_done, self.slices_running = search, False, 0
        self.finder = Finder(self.name, self.is_prover, self.gives_polished_points)

    @property
    def delay(self) -> float:
        """The work after the relaxation that a run must outlast, to repay setting this one up."""
        return 0.0

    @property
    def least_share(self) -> float:
        """Of the time, beside a share of one for the worker that has lately gained most."""
        return 0.02

    @property
    def rank(self) -> Rank:
        return Rank.USUAL

    @property
    def holds_others(self) -> bool:
        """Whether it is so sure to be the quickest way, that those of a lower rank should wait."""
        return False

    def can_run(self) -> bool:
        return not self.slices_running

    @abstractmethod
    def slice(self, budget: Budget) -> Steps[None]: ...

    def close(self) -> None:  # noqa: B027
        """The search is over."""


class Routine(Worker):
    """A worker that is written as one sequence of steps, and paused between two of them."""

    _steps: Steps[None] | None = None
    _waiting: Task | None = None

    @abstractmethod
    def steps(self) -> Steps[None]: ...

    @property
    def is_midway(self) -> bool:
        return self._steps is not None

    @property
    def goes_again(self) -> bool:
        """Whether its next slice, once the steps have ended, takes them from the start."""
        return False

    def can_run(self) -> bool:
        return self.search.is_relaxed and super().can_run()

    def slice(self, budget: Budget) -> Steps[None]:
        self._steps = steps = self._steps or self.steps()
        task = self._waiting or next(steps, None)
        try:
            while task is not None:
                task = steps.send((yield task))
                if budget.left <= 0:
                    break
        except StopIteration:
            task = None
        self._waiting = task
        if task is None:
            self._steps, self.is_done = None, not self.goes_again

    def close(self) -> None:
        if self._steps is not None:
            self._steps.close()


def solving(lp: CheckedLp, cutoff: float = np.inf, *, careful: bool = False) -> Task:
    solve = partial(lp.solve, cutoff, careful=careful)
    return Task(solve, lp.counter, lp.expected_work, lp.frees_interpreter)


def open_at_root(search: Search, form: Form) -> Steps[tuple[CheckedLp, Verdict]]:
    """An LP of the worker's, solved. The first of the base leaves its basis to the rest."""
    has_cones = form.cones.size > 0
    lp = search.open(form.lp, many_solves=True, counter=WorkCounter(), has_cones=has_cones)
    if search.relaxed is not None and form is search.base:
        lp.start_near(search.relaxed, search.basis)
    verdict = yield solving(lp)
    if search.options.method == "global":  # the others claim only what the plain relaxation proves
        search.raise_bound(verdict.bound, "root")
    if form is search.base and search.basis is None and verdict.y is not None:
        search.relaxed, search.basis = verdict.z, lp.basic_variables()
    return lp, verdict


def finished(steps: Steps[T], budget: Budget | None = None) -> T:
    """Take all the steps here and now."""
    try:
        task = next(steps)
        while True:
            result = task.run()
            if budget is not None:
                budget.used, task.counter.work = budget.used + task.counter.work, 0
            task = steps.send(result)
    except StopIteration as end:
        return end.value
