"""Converting a run of tokens to floats, which is most of the time that a large file takes."""

import io
import re
from contextlib import suppress

import numpy as np
from scipy.io import mmread

from ..core.arrays import Vector

NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_LONG_RUN = 10_000
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


def finite_numbers(tokens: list[str]) -> Vector | None:
    """The tokens as floats, or None unless each is a finite decimal number."""
    text = "\n".join(tokens).encode("ascii", "replace")
    # A million tokens have only a few shapes, and only those need the pattern.
    shapes = set(text.translate(_DIGITS_TO_ZERO).split(b"\n"))
    if not all(NUMBER.fullmatch(shape.decode()) for shape in shapes):
        return None
    values = _by_scipy(text, tokens) if len(tokens) >= _LONG_RUN else None
    if values is None:
        values = np.fromiter(map(float, tokens), float, len(tokens))
    return values if np.isfinite(values).all() else None


def _by_scipy(text: bytes, tokens: list[str]) -> Vector | None:
    """SciPy's Matrix Market parser rounds as exactly as Python's, in a fraction of the time."""
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % len(tokens)
    with suppress(ValueError, OverflowError):  # it refuses a leading plus, for one
        values = mmread(io.BytesIO(header + text + b"\n")).ravel()
        zeros = np.flatnonzero(values == 0).tolist()  # and it drops the sign of a zero
        values[zeros] = [float(tokens[index]) for index in zeros]
        return values
    return None
