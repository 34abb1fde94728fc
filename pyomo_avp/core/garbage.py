"""Pauses the cycle collector while a model is read, lowered or loaded.

These make a few objects for each variable, and each collection would walk the whole model. Pyomo's
own `PauseGC` raises when threads leave it out of order.
"""

import gc
from collections.abc import Callable

from .shared_setting import SharedSetting


def _pause() -> Callable[[], None]:
    resume = gc.enable if gc.isenabled() else gc.disable
    gc.disable()
    return resume


paused_collector = SharedSetting(_pause)
