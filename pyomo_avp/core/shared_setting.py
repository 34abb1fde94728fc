"""A process-wide setting that solves in several threads can hold at once."""

import threading
from collections.abc import Callable


class SharedSetting:
    """A context manager: the first to enter applies the setting, the last to leave undoes it."""

    def __init__(self, apply: Callable[[], Callable[[], object]]) -> None:
        self._apply = apply  # returns what undoes it
        self._lock, self._holders = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._undo = self._apply()
            self._holders += 1

    def __exit__(self, *_error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._undo()
