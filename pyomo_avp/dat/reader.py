"""Reading the standard form from a `.dat` file: any input gives a problem or a `DatError`."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Indices, Mask, Matrix, Vector
from ..core.errors import DatError
from ..core.problem import AXES, NO_BOUND, Problem
from .other_formats import refuse_other_format
from .syntax import DIMENSIONS, Entries, Parameter, StatementParser
from .text import Source

MAX_SIZE = 10_000_000  # of n, m and k
MAX_DENSE_ENTRIES = 25_000_000  # over all the matrices that a nonzero default makes dense


@np.errstate(invalid="ignore")
def read_dat(path: str | os.PathLike[str]) -> Problem:
    """The problem in a `.dat` file. Matrices come back sparse, unless a default fills them."""
    try:
        parameters = _parse(source := Source(Path(path)))
    except DatError:
        refuse_other_format(Path(path))
        raise
    if not (parameters["n"].entries or parameters["n"].default):
        raise DatError(
            f"{source.name}: n, the number of variables, is missing. Add 'param n := ...;'."
        )
    sizes = {name: _size(name, parameters[name]) for name in "nmk"}
    _refuse_huge_defaults(parameters, sizes)
    arrays = {name: _array(name, parameters[name], sizes) for name in AXES}
    return Problem(**arrays)


def _parse(source: Source) -> dict[str, Parameter]:
    parameters = {name: Parameter() for name in DIMENSIONS}
    ended = False
    for statement in source.statements():
        tokens = statement.tokens
        if ended:
            raise statement.error(0, "this comes after 'end;'. Remove one of them")
        if tokens in (["data"], ["end"]):
            ended = tokens == ["end"]
        elif tokens[0] == "param":
            StatementParser(statement, parameters).parse()
        elif tokens[0].lower() in ("param", "data", "end") and not tokens[0].islower():
            raise statement.error(0, f"keywords are case-sensitive: write {tokens[0].lower()!r}")
        else:
            raise statement.error(0, "expected a 'param' statement, 'data;' or 'end;'")
    return parameters


class _Joined:
    """All the entries of one parameter, and the way from an entry back to its token."""

    def __init__(self, runs: list[Entries], dimension: int) -> None:
        self._runs = runs
        self.values = np.concatenate([[], *(run.values for run in runs)])
        self.indices = [
            np.concatenate([[], *(run.indices[axis] for run in runs)]) for axis in range(dimension)
        ]

    def refuse(self, bad: Mask, cause: Callable[[int], str], axis: int | None = None) -> None:
        if not bad.any():
            return
        entry = left = int(bad.argmax())
        for run in self._runs:
            if left < run.values.size:
                positions = run.value_positions if axis is None else run.index_positions[axis]
                raise run.statement.error(positions[left], cause(entry))
            left -= run.values.size


def _size(name: str, parameter: Parameter) -> int:
    runs = parameter.entries or ([parameter.default] if parameter.default else [])
    joined = _Joined(runs, 0)
    values = joined.values
    joined.refuse(np.arange(values.size) > 0, lambda _: f"{name} is repeated; it takes one value")
    joined.refuse(~((values >= 0) & (values % 1 == 0)), lambda _: f"{name} must be a whole number")
    joined.refuse(values > MAX_SIZE, lambda _: f"{name} is past the limit of {MAX_SIZE:,}")
    return int(values[0]) if values.size else 0


def _refuse_huge_defaults(parameters: dict[str, Parameter], sizes: dict[str, int]) -> None:
    total = 0
    for name, axes in AXES.items():
        default = parameters[name].default
        if len(axes) == 2 and default is not None and default.values[0] != 0:
            total += sizes[axes[0]] * sizes[axes[1]]
            if total > MAX_DENSE_ENTRIES:
                raise default.statement.error(
                    default.value_positions[0],
                    f"a nonzero default makes {name} dense, and {total:,} dense entries are past "
                    f"the limit of {MAX_DENSE_ENTRIES:,}. List the nonzeros instead",
                )


def _checked_values(name: str, joined: _Joined) -> Vector:
    values = joined.values
    allowed = "a finite number" + {"lower": " or -Infinity", "upper": " or Infinity"}.get(name, "")
    joined.refuse(
        np.isinf(values) & (values != NO_BOUND.get(name, 0)), lambda _: f"{name} needs {allowed}"
    )
    if name == "integer":
        joined.refuse(~np.isin(values, (0, 1)) & ~np.isnan(values), lambda _: "integer is 0 or 1")
    return values


def _checked_indices(
    name: str, joined: _Joined, sizes: dict[str, int], given: Mask
) -> list[Indices]:
    """Indices from zero, of the entries that have a value."""
    for axis, (size, index) in enumerate(zip(AXES[name], joined.indices, strict=True)):
        joined.refuse(
            ~(
                (index >= 1)
                & (index == np.floor(index))
                & (index < np.inf)
                & ((index <= sizes[size]) | ~given)
            ),
            lambda _, size=size: (  # type: ignore[misc]
                f"this index of {name} is out of range: it must be a whole number from 1 to "
                f"{size} = {sizes[size]}. If it is meant as a value, a row before it is short"
            ),
            axis,
        )
    indices = [index[given].astype(np.intp) - 1 for index in joined.indices]
    keys = indices[0] * sizes[AXES[name][-1]] + indices[-1]
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(given.size, dtype=bool)
    repeated[np.flatnonzero(given)[order[1:][np.diff(keys[order]) == 0]]] = True

    def cause(entry: int) -> str:
        where = ",".join(str(int(index[entry])) for index in joined.indices)
        return f"the index of {name}[{where}] is repeated. Give each entry once"

    joined.refuse(repeated, cause, 0)
    return indices


def _array(name: str, parameter: Parameter, sizes: dict[str, int]) -> Matrix:
    shape: Any = tuple(sizes[axis] for axis in AXES[name])
    default = NO_BOUND.get(name, 0.0)
    if parameter.default is not None:
        default = _checked_values(name, _Joined([parameter.default], 0))[0]
    joined = _Joined(parameter.entries, len(shape))
    given = ~np.isnan(joined.values)
    indices = tuple(_checked_indices(name, joined, sizes, given))
    values = _checked_values(name, joined)[given]
    if len(shape) == 2 and not (default and math.prod(shape)):
        return sp.csr_array((values, indices), shape=shape)
    array = np.full(shape, default)
    array[indices] = values
    return array
