"""Keeps BLAS on one thread while a method runs.

A pivot takes microseconds, so more threads only add waiting, and far more when other processes use
the same cores.
"""

from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (the controller sees only the libraries that are loaded)
from threadpoolctl import ThreadpoolController

from ..core.shared_setting import SharedSetting


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


single_threaded_blas = SharedSetting(lambda: _blas().limit(limits=1).restore_original_limits)
