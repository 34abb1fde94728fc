"""The points of one solve, over all its searches: the callback, the limits on points, the pool."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.options import Options
from ..core.status import Reason
from ..core.tolerances import SAME_VALUE
from ..methods.search.main_search import MainSearch
from .solution_pool import SolutionPool

_LONGEST_STEP = 60.0  # seconds to wait for an engine that was told to stop
# Takes each feasible point of a search, with the program's value there.
Observer = Callable[[MainSearch, Vector, float], None]


@dataclass(frozen=True)
class Incumbent:
    """What a callback gets. The objective and the bound have the model's own sign."""

    objective: float
    bound: float
    seconds: float
    nodes: int
    value: Callable[[Any], Any] = field(repr=False)  # of an expression, at this point


class Incumbents:
    def __init__(self, options: Options, clock: Clock, pool: SolutionPool) -> None:
        self._options, self._clock, self.pool = options, clock, pool
        self._best, self._count = math.inf, 0
        self.highest_bound = math.inf  # that a search of only some of the points may show
        self._error: BaseException | None = None

    def offer(
        self, objective: float, sense: float, bound: float, nodes: int, value: Callable[[Any], Any]
    ) -> None:
        """A checked point that is its search's best. The numbers are those of a minimisation."""
        options, clock, noise = self._options, self._clock, SAME_VALUE * (1 + abs(objective))
        if objective + noise >= self._best:
            return
        self._best, self._count = objective, self._count + 1
        bound = min(bound, objective, self.highest_bound)
        reached, bound = float(sense * objective + 0.0), float(sense * bound + 0.0)
        if self._asks_to_stop(Incumbent(reached, bound, clock.elapsed, nodes, value)):
            clock.request = Reason.CALLBACK
        elif (target := options.objective_target) is not None and (
            objective <= sense * target + noise
        ):
            clock.request = Reason.OBJECTIVE_TARGET
        elif self._count == options.solution_limit:
            clock.request = Reason.SOLUTION_LIMIT

    def _asks_to_stop(self, incumbent: Incumbent) -> bool:
        """An error is kept until the search has wound down, as it does at any limit."""
        try:
            answer = self._options.callback and self._options.callback(incumbent)
        except BaseException as error:
            self._error = error
            return True
        return answer is True or answer is np.True_

    def raise_error(self, earlier_threads: set[threading.Thread]) -> None:
        if self._error is not None:
            _wait_for_engines(earlier_threads)
            raise self._error


@contextmanager
def incumbents_for(options: Options, clock: Clock) -> Iterator[Incumbents | None]:
    """None unless an option asks for them. The callback's error is raised on the way out."""
    if options.first_given() is None:
        yield None
        return
    incumbents = Incumbents(options, clock, SolutionPool(options.solutions))
    threads = set(threading.enumerate())
    try:
        yield incumbents
    finally:
        incumbents.raise_error(threads)


def _wait_for_engines(before: set[threading.Thread]) -> None:
    """HiGHS ends at its next look at the clock."""
    end = time.perf_counter() + _LONGEST_STEP
    for thread in set(threading.enumerate()) - before:
        if thread.name.startswith("pyomo-avp"):
            thread.join(max(end - time.perf_counter(), 0))
