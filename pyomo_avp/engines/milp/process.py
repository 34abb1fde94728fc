"""A `MilpThread` in a process of its own, which can be killed.

HiGHS calls no callback within the MILP's LPs. On a thread, a long one would outlive the solve, and
Python would wait for it before it exits.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import IO, Any

from ...core.clock import Clock
from ...core.isolation import start_python
from ..highs_model import HighsModel
from .thread import MilpClaim, MilpThread, Stint

_SERVE = f"from {__name__} import serve; serve()"
_GLANCE, _LAST_WORD = 0.01, 0.1  # seconds. At the time limit it still has a bound to report.


def _receive(stream: IO[bytes], messages: "SimpleQueue[Any]") -> None:
    """Until the other end has gone."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(stream))


def serve() -> None:
    """It ends with its input, so also if the caller's process is killed."""
    replies, requests = os.fdopen(os.dup(1), "wb"), SimpleQueue[Any]()
    os.dup2(2, 1)

    def listen() -> None:
        _receive(sys.stdin.buffer, requests)
        os._exit(0)

    threading.Thread(target=listen).start()
    try:
        model, limit = requests.get()
        run = MilpThread(model, Clock(limit - time.time()))
        while True:
            stint = requests.get()
            deadline = stint.deadline - time.time() + time.perf_counter()
            pickle.dump(run.advance(replace(stint, deadline=deadline)), replies)
            replies.flush()
    finally:
        os._exit(1)


class MilpProcess:
    """If the process fails, that claims nothing. Raises OSError if it cannot be started."""

    def __init__(self, model: HighsModel, clock: Clock) -> None:
        self._process, greeting = start_python(_SERVE, stdout=subprocess.PIPE)
        self._unsent = greeting + pickle.dumps((model, time.time() + clock.remaining))
        self._clock, self._last, self._replies = clock, MilpClaim(), SimpleQueue[Any]()
        self._reader = threading.Thread(target=self._read, name="pyomo-avp HiGHS", daemon=True)
        self._reader.start()

    def _read(self) -> None:
        with suppress(OSError), self._process as process:
            assert process.stdout is not None
            _receive(process.stdout, self._replies)
        self._replies.put(None)

    def advance(self, stint: Stint) -> MilpClaim:
        assert self._process.stdin is not None
        deadline = stint.deadline - time.perf_counter() + time.time()
        with suppress(OSError, ValueError):  # the pipe is broken or closed
            self._process.stdin.write(
                self._unsent + pickle.dumps(replace(stint, deadline=deadline))
            )
            self._process.stdin.flush()
        self._unsent, claim = b"", None
        while self._reader.is_alive() or not self._replies.empty():
            is_last = self._clock.stopped
            with suppress(Empty):
                wait = _LAST_WORD if is_last and not self._clock.remaining else _GLANCE
                claim, is_last = self._replies.get(timeout=wait), True
            if is_last:
                break
        if claim is None:
            self.close()
            return MilpClaim(None, self._last.bound, self._last.nodes, is_final=True)
        self._last = claim
        return claim

    def close(self) -> None:
        self._process.kill()
        self._reader.join()
