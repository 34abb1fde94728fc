"""Ctrl-C as a request to stop, so that a run can return its best point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .clock import Clock


@contextmanager
def stop_on_interrupt(clock: Clock) -> Iterator[None]:
    """The first Ctrl-C stops the run at its next look at the clock. A second one raises as usual.

    A program that has its own handler keeps it, and only the main thread gets signals.
    """
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def request_stop(*_details: Any) -> None:
        clock.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, request_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
