"""Writing the standard form as a `.dat` file that Pyomo's parser reads too."""

import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Matrix, as_dense
from ..core.errors import DatError, ProblemError
from ..core.problem import AXES, NO_BOUND, Problem
from .reader import MAX_SIZE

_TABLE_DENSITY = 0.4  # above it, a table is shorter than a list


def _number(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(value).removesuffix(".0") if value or not np.signbit(value) else "-0.0"


def _lines(name: str, array: Matrix) -> Iterator[str]:
    if array.ndim == 1:
        values, default = array.astype(float), NO_BOUND.get(name, 0.0)
        where = np.flatnonzero((values != default) | (np.signbit(values) != np.signbit(default)))
        indices, values = [where], values[where]
    else:
        entries = sp.coo_array(array)
        indices, values = [entries.row, entries.col], entries.data
    if not values.size:
        return
    if array.ndim == 2 and values.size > _TABLE_DENSITY * np.prod(array.shape, dtype=float):
        yield f"param {name} : {' '.join(map(str, range(1, array.shape[1] + 1)))} :="
        for number, row in enumerate(as_dense(array), 1):
            yield f"  {number} {' '.join(map(_number, row.tolist()))}"
    else:
        yield f"param {name} :="
        columns = [map(str, (index + 1).tolist()) for index in indices]
        for entry in zip(*columns, map(_number, values.tolist()), strict=True):
            yield "  " + " ".join(entry)
    yield ";"


def write_dat(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write every float exactly. An existing file is replaced whole or not at all."""
    if not isinstance(problem, Problem):
        raise ProblemError(f"write_dat takes a Problem, then a path; got {type(problem).__name__}.")
    if max(problem.n, problem.m, problem.k) > MAX_SIZE:
        raise DatError(f"{path}: {problem} is past the limit of {MAX_SIZE:,} that read_dat reads.")
    problem = Problem(**{name: getattr(problem, name) for name in AXES})  # in case it was edited
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{secrets.token_hex(8)}.dat.tmp"
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        with draft.open("x", encoding="ascii", newline="\n") as file:
            file.write("# min c'x + d'|x| + x'Qx/2  s.t.  Ax + B|x| = b,  Hx + K|x| >= p\n")
            file.writelines(f"param {size} := {getattr(problem, size)};\n" for size in "nmk")
            for name in AXES:
                file.writelines(f"{line}\n" for line in _lines(name, getattr(problem, name)))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as cause:
        raise DatError(f"{path}: cannot be written: {cause.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()
