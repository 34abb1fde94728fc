"""PySCIPOpt in this process: whether it is there, the threads that it may use, and its silence."""

import _thread
import atexit
import ctypes
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from queue import SimpleQueue
from typing import Any

from ...core.shared_setting import SharedSetting

INSTALL = 'pip install "pyomo-avp[scip]"'
# SCIP's derivatives (CppAD) number each thread that ever uses them, and crash at the 65th.
_MOST_THREADS = 32
_WAIT_AT_EXIT = 10.0  # seconds


def is_installed() -> bool:
    try:
        return find_spec("pyscipopt") is not None
    except (ImportError, ValueError):
        return False


def loaded() -> Any:
    return import_module("pyscipopt")


def _silence_errors() -> Callable[[], object]:
    """`hideOutput` leaves error messages on, and PySCIPOpt has no switch for them."""
    with suppress(OSError, AttributeError):
        shared = ctypes.CDLL(loaded().scip.__file__)
        shared.SCIPmessageSetErrorPrinting(None, None)
        return shared.SCIPmessageSetErrorPrintingDefault
    return lambda: None


without_error_messages = SharedSetting(_silence_errors)


class _Threads:
    """They last as long as the process, and sleep between runs, like those of BLAS."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """A forked process has none of them."""
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._changed, self._count, self._open_jobs = threading.Condition(), 0, 0

    def submit(self, job: Callable[[], None]) -> None:
        """Raises RuntimeError if Python starts no more threads, as when it exits."""
        with self._changed:
            if self._count <= self._open_jobs and self._count < _MOST_THREADS:
                _thread.start_new_thread(self._serve, ())
                self._count += 1
            self._open_jobs += 1
        self._jobs.put(job)

    def _serve(self) -> None:
        while True:
            self._jobs.get()()
            with self._changed:
                self._open_jobs -= 1
                self._changed.notify_all()

    def wait_until_idle(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._open_jobs, _WAIT_AT_EXIT)


threads = _Threads()
atexit.register(threads.wait_until_idle)  # a run that was stopped must not outlive the library
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=threads.forget)
