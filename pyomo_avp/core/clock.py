"""The time limit and the request to stop, as engines and methods see them."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .status import Reason, Stopped

# Seconds for which reading may go on past the limit. A small model is then read whatever the limit,
# so that its errors are reported and its starting point is checked.
_READING_GRACE = 0.3


class Clock:
    def __init__(self, time_limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._is_halted, self._interrupted = False, [False]
        self._request: list[Reason | None] = [None]
        self._owner = threading.get_ident()
        self.on_tick: Callable[[], None] | None = None  # lets the log keep its pace

    @property
    def interrupted(self) -> bool:
        return self._interrupted[0]

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._interrupted[0] = value

    @property
    def request(self) -> Reason | None:
        """Why the user wants the solve to end with the point that it has."""
        return self._request[0]

    @request.setter
    def request(self, reason: Reason | None) -> None:
        self._request[0] = reason

    @property
    def reason(self) -> Reason:
        """For which it has stopped."""
        return self.request or (Reason.INTERRUPTED if self.interrupted else Reason.TIME_LIMIT)

    def part(self, share: float) -> "Clock":
        """One for this share of the time that is left. Ctrl-C or a request stops both."""
        clock = Clock(share * self.remaining)
        clock._interrupted, clock._request = self._interrupted, self._request
        return clock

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
        is_asked = self._interrupted[0] or self._request[0] is not None
        return is_asked or self._is_halted or self.elapsed >= self._limit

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
            raise Stopped(self.reason)

    @contextmanager
    def at_checkpoints(self) -> Iterator[None]:
        """Within this, each `checkpoint` of this thread obeys the clock."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Clock | None] = ContextVar("clock", default=None)


def checkpoint() -> None:
    """For the loops that read and lower a model. Raises `Stopped` at the limit, or on Ctrl-C."""
    if (clock := _current.get()) is not None and (
        clock._interrupted[0] or time.perf_counter() - clock._start > clock._limit + _READING_GRACE
    ):
        clock.check()
