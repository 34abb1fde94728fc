"""Calls the kernel: interpreted at first, and compiled as soon as that is worth it and ready."""

import threading
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from ...core.clock import Clock
from ...core.errors import MissingDependencyError
from . import cache

# Interpreting for so many seconds earns the half second that loading Numba takes.
_IN_ONE_RUN, _IN_ONE_PROCESS = 0.15, 3.0
_TIME_TO_LOAD = 0.6


class _Compiler:
    """One for the process."""

    def __init__(self) -> None:
        self.entry_points: dict[Any, Callable[..., int]] = {}
        self.interpreted = 0.0  # seconds
        self.failure = ""
        self._lock = threading.Lock()
        self._builder: Any = None

    def load(self) -> None:
        from .compiled import entry_points

        self.entry_points = entry_points(cache.folder())

    def advance(self, may_load: bool) -> str:
        """Take the next step towards compiled code, without waiting. Returns a line for the log."""
        if not (self.failure or self.entry_points) and self._lock.acquire(blocking=False):
            try:
                return self._advance(may_load)
            except Exception as cause:  # Numba can fail in many ways, and none of them is fatal
                self.failure = f"The kernel cannot be compiled ({cause}), so it runs far slower."
                warnings.warn(self.failure, RuntimeWarning, stacklevel=2)
            finally:
                self._lock.release()
        return self.failure if not self.entry_points else ""

    def _advance(self, may_load: bool) -> str:
        if find_spec("numba") is None:
            raise ImportError("numba is not installed")
        if (folder := cache.folder()) is None:
            raise OSError("no folder can be written to; set NUMBA_CACHE_DIR")
        ended = self._builder is not None and self._builder.poll() is not None
        if cache.is_ready(folder):
            if may_load:
                self.load()
            return ""
        if ended:
            raise ImportError("`pyomo-avp warm-up` shows why")
        if self._builder is None and cache.claim(folder):
            self._builder = cache.build_in_background(folder)
        return (
            "Compiling the kernel in the background, once for this install. Until then it is slow."
        )


_compiler = _Compiler()


def warm_up() -> bool:
    """Compile the kernel now, and load it. Returns whether it had been compiled already."""
    try:
        folder = cache.folder()
        while folder is not None and not (known := cache.is_ready(folder)):
            if cache.claim(folder):
                cache.build(folder)
                break
            time.sleep(0.2)
        _compiler.load()
    except ImportError as cause:
        raise MissingDependencyError(f"The kernel needs numba: {cause}. Install it.") from None
    return folder is not None and known


class Kernel:
    """For one run."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._interpreted = clock, 0.0
        self.may_compile = False  # a convex model never does
        self.notice = ""

    @property
    def is_compiled(self) -> bool:
        return bool(_compiler.entry_points)

    def is_cold(self) -> bool:
        """Whether it is still being compiled, or cannot be. If it is ready, it is loaded now."""
        self.notice = _compiler.advance(self._clock.remaining > _TIME_TO_LOAD)
        return not self.is_compiled

    def call(self, function: Callable[..., int], *arguments: Any) -> int:
        if _compiler.entry_points:
            return _compiler.entry_points[function](*arguments)
        started = time.perf_counter()
        result = function(*arguments)
        if self.may_compile:
            seconds = time.perf_counter() - started
            self._interpreted += seconds
            _compiler.interpreted += seconds
            often = _compiler.interpreted > _IN_ONE_PROCESS
            if often or self._interpreted > _IN_ONE_RUN or self._clock.stopped:
                self.notice = _compiler.advance(often or self._clock.remaining > _TIME_TO_LOAD)
        return result
