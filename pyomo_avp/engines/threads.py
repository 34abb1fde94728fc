"""Keeps BLAS on one thread while a method runs.

A pivot takes microseconds, so more threads only add waiting, and far more when other processes use
the same cores.
"""

import sys
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from ..core.shared_setting import SharedSetting


@cache
def _blas(_has_scipys: bool) -> Any:
    """A controller sees only the libraries that are loaded, and SciPy brings a second one."""
    return ThreadpoolController().select(user_api="blas")


single_threaded_blas = SharedSetting(
    lambda: _blas("scipy.linalg" in sys.modules).limit(limits=1).restore_original_limits
)
