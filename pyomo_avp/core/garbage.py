"""Pauses the cycle collector while a model is read, lowered or loaded.

These make a few objects for each variable, and each collection would walk the whole model. Pyomo's
own `PauseGC` raises when threads leave it out of order.
"""

import gc
import traceback
from collections.abc import Callable

from .shared_setting import SharedSetting
from .status import Stopped


def _pause() -> Callable[[], None]:
    resume = gc.enable if gc.isenabled() else gc.disable
    gc.disable()
    return resume


class _PausedCollector(SharedSetting):
    def __exit__(self, *error: object) -> None:
        # What a stopped reading has built is freed first, or the next collection would walk it all.
        if isinstance(error[1], Stopped):
            traceback.clear_frames(error[1].__traceback__)
        super().__exit__(*error)


paused_collector = _PausedCollector(_pause)
