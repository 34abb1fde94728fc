"""The time limit and the request to stop, as engines and methods see them."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .status import Reason, Stopped


class Clock:
    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self.interrupted = self._is_halted = False
        self._owner = threading.get_ident()
        self.on_tick: Callable[[], None] | None = None  # lets the log keep its pace

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return max(0.0, self._limit - self.elapsed)

    @property
    def limited(self) -> bool:
        return self._limit < math.inf

    @property
    def stopped(self) -> bool:
        return self.interrupted or self._is_halted or self.elapsed >= self._limit

    @contextmanager
    def halted(self) -> Iterator[None]:
        """Stops whatever still runs on other threads, while the caller waits for them."""
        self._is_halted = True
        try:
            yield
        finally:
            self._is_halted = False

    def should_stop(self) -> bool:
        """For an engine's callback, which must not raise."""
        if self.on_tick is not None and threading.get_ident() == self._owner:
            self.on_tick()
        return self.stopped

    def check(self) -> None:
        if self.should_stop():
            raise Stopped(Reason.INTERRUPTED if self.interrupted else Reason.TIME_LIMIT)
