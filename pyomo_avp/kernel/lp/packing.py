"""Compiled code gets a tuple of arrays as one pointer, to a table of their addresses and shapes.

Numba would pass every field of every array at every call, which costs more than a small function
does, and most of the time that compiling takes.
"""

import zlib
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
ENTRIES = 3  # for each field: its address, and its first and last dimension


def packed(kind: type[T], *fields: Any) -> T:
    """The named tuple of these arrays and records. Its last field is the table."""
    arrays: list[Any] = [field.base if isinstance(field, np.void) else field for field in fields]
    assert all(array.flags.c_contiguous for array in arrays)
    table = [n for a in arrays for n in (a.__array_interface__["data"][0], a.shape[0], a.shape[-1])]
    # The table ends with a checksum of the types, for the caller to hold against the compiled ones.
    types = bytes(n for array in arrays for n in (array.dtype.num, array.ndim))
    return kind(*fields, np.array([*table, zlib.crc32(types)], dtype=np.intp))  # type: ignore[call-arg]
