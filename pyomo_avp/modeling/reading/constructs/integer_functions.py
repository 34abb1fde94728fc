"""Any function of bounded integer expressions, as the table of its values.

A function of a table's value is another table on the same axes, so n·√n + 1 needs only n's.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from ....core.arrays import Vector
from ....core.rounding import is_rough
from ....core.tolerances import CANCELLED, ROUNDING
from ....ir.programs.program import Kind
from ..algebra import Sum
from ..helpers.axes import MOST_CELLS, Axis, Table
from ..helpers.definitions import Need
from ..helpers.grids import on_grid
from ..helpers.spans import NeedsBounds
from ..polynomials import factor_of
from ..reader import Reader
from ..refusals import brief
from ..walking import READING_ERRORS
from .domains import is_discrete_key, is_tabled

_CLEAR_MISS = 100  # times `feasibility_tol`
_LONGEST_PRODUCT = 256  # values, beyond which digits are the better way


class _NotDiscrete(Exception):
    """An argument can take more than a list of values."""


def _aligned(tables: Sequence[Table], node: Any) -> tuple[tuple[Axis, ...], list[Vector]]:
    """All their axes, and each one's values over those."""
    axes = tuple(dict.fromkeys(axis for table in tables for axis in table.axes))
    if (size := math.prod(axis.levels.size for axis in axes)) > MOST_CELLS:
        raise NeedsBounds(
            f"{brief(node)} would need a table of {size:,} values, which is too long: the most is "
            f"{MOST_CELLS:,}. Bound its integers more closely"
        )
    arrays = []
    for table in tables:
        order = np.argsort([axes.index(axis) for axis in table.axes]).tolist()
        shape = [axis.levels.size if axis in table.axes else 1 for axis in axes]
        arrays.append(table.values.transpose(order).reshape(shape))
    return axes, arrays


def has_discrete_keys(reader: Reader, expression: Sum) -> bool:
    """Whether it holds only integers, tables, and terms of those."""
    known = reader.notes["discrete"]
    for key in reader.inner_first(expression, known):
        parts = reader.terms[key].arguments if key in reader.terms else []
        inside = bool(parts) and all(known[inner] for part in parts for inner in part.linear)
        known[key] = inside or is_discrete_key(reader, key)
    return all(known[key] for key in expression.linear)


def _cells(reader: Reader, whole: Sum) -> float:
    least, most = reader.spans(whole)
    return most - least + 1


def _along(reader: Reader, whole: Sum, node: Any) -> Table:
    axis = reader.axes.total(reader.part_of(whole), node)
    return Table((axis,), axis.levels)


def _through_arguments(reader: Reader, key: int, node: Any) -> Table:
    term = reader.terms[key]
    if term.kind > Kind.SELECT:
        raise _NotDiscrete
    axes, parts = _aligned([table_of(reader, part, node) for part in term.arguments], node)
    if term.kind is Kind.SELECT:
        return Table(axes, np.where(parts[0] >= -term.gap / 2, parts[1], parts[2]))
    return Table(axes, np.abs(parts[0]) if term.kind is Kind.ABS else reduce(np.maximum, parts))


def _term_table(reader: Reader, key: int, node: Any) -> Table | None:
    """Over the integers inside it, unless its own whole values are fewer."""
    known, alone = reader.notes["tables of terms"], Sum({key: 1.0})
    if key not in reader.terms or not has_discrete_keys(reader, alone):
        return None
    for inner in reader.inner_first(alone, known):
        known[inner] = None
        with suppress(_NotDiscrete, NeedsBounds):
            if inner in reader.terms:
                table, value = _through_arguments(reader, inner, node), Sum({inner: 1.0})
                if not reader.is_whole(value) or table.values.size < _cells(reader, value):
                    known[inner] = table
    return known[key]


def _key_table(reader: Reader, key: int, node: Any) -> Table:
    if reader.is_whole(alone := Sum({key: 1.0})):
        return _along(reader, alone, node)
    if key in reader.terms and has_discrete_keys(reader, alone):
        return _through_arguments(reader, key, node)  # which says what is too long
    raise _NotDiscrete


def table_of(reader: Reader, expression: Sum, node: Any) -> Table:
    """Raises `_NotDiscrete` unless the expression takes few values."""
    parts, rest = [(1.0, Table((), np.array(expression.constant)))], Sum()
    for key, slope in expression.linear.items():
        if is_tabled(reader, key):
            reader.helpers.spent.add(key)
            parts.append((slope, reader.axes.tables[key]))
        elif (table := _term_table(reader, key, node)) is not None:
            parts.append((slope, table))
        else:
            rest.linear[key] = slope
    if not has_discrete_keys(reader, rest):
        raise _NotDiscrete
    for keys, slope in (expression.products or {}).items():
        axes, both = _aligned([table_of(reader, factor_of(reader, k), node) for k in keys], node)
        parts.append((slope, Table(axes, both[0] * both[1])))
    apart = math.prod(_cells(reader, Sum({key: 1.0})) for key in rest.linear)
    if (grid := on_grid(reader, rest)) and _cells(reader, grid[0]) <= max(apart, MOST_CELLS):
        parts.append((float(grid[1]), _along(reader, grid[0], node)))
    else:
        parts += [(slope, _key_table(reader, key, node)) for key, slope in rest.linear.items()]
    axes, arrays = _aligned([Table(own.axes, slope * own.values) for slope, own in parts], node)
    values, size = sum(arrays, np.zeros(())), sum(map(np.abs, arrays), np.zeros(()))
    error = CANCELLED * size * reduce(np.logical_or, map(is_rough, arrays)) + expression.error
    return Table(axes, np.where(np.abs(values) <= error, 0, values))


def _value(function: Callable[[Any], Any], arguments: Sequence[float]) -> float:
    """NaN where it has none. On paper, acos(0.1 * 3 + 0.7) has one."""
    for own in (arguments, (float(f"{argument:.14g}") for argument in arguments)):
        with suppress(*READING_ERRORS):
            if math.isfinite(sum(own := list(own))) and math.isfinite(found := function(own)):
                return float(found)
    return math.nan


def _applied(function: Callable[[Any], Any], tables: Sequence[Table], node: Any) -> Table:
    axes, arrays = _aligned(tables, node)
    cells = zip(*(own.ravel().tolist() for own in np.broadcast_arrays(*arrays)), strict=True)
    values = np.array([_value(function, cell) for cell in cells])
    return Table(axes, values.reshape([axis.levels.size for axis in axes]))


def tabulated(
    reader: Reader,
    node: Any,
    arguments: Sequence[Sum],
    function: Callable[[Any], Any] | None = None,
    most_axes: float = math.inf,
) -> Sum | None:
    """The node's own operation on these arguments, or that function; None unless they are discrete.

    With `most_axes` there is another way, so a table that is too long is no fault.
    """
    if not reader.takes_helpers or reader.is_parametric(node):
        return None
    try:
        tables = [table_of(reader, argument, node) for argument in arguments]
        if len({axis for table in tables for axis in table.axes}) > most_axes:
            return None
        table = _applied(function or node._apply_operation, tables, node)
    except _NotDiscrete:
        return None
    except NeedsBounds:
        if most_axes == math.inf:
            raise
        return None
    return reader.helpers.result(node, reader.axes.value_of(table, node))


def is_discrete(reader: Reader, expression: Sum, node: Any) -> bool:
    with suppress(_NotDiscrete):
        return reader.takes_helpers and bool(table_of(reader, expression, node).axes)
    return False


def short_table(reader: Reader, expression: Sum, node: Any, longest: int) -> Table | None:
    """Its table, if it is a function of one expression that takes so few values."""
    with suppress(_NotDiscrete, NeedsBounds):
        table = table_of(reader, expression, node)
        return table if len(table.axes) <= 1 and table.values.size <= longest else None
    return None


def common_tables(reader: Reader, first: Sum, second: Sum, node: Any) -> tuple[Table, Table] | None:
    """Those of two functions of one expression that takes few values."""
    a, b = (short_table(reader, factor, node, _LONGEST_PRODUCT) for factor in (first, second))
    return None if a is None or b is None or a.axes != b.axes else (a, b)


def short_product(reader: Reader, first: Sum, second: Sum, node: Any) -> Sum | None:
    if (both := common_tables(reader, first, second, node)) is None:
        return None
    return reader.axes.value_of(Table(both[0].axes, both[0].values * both[1].values), node).read


def least_partner(reader: Reader, factor: Sum, least: float, node: Any) -> Sum | None:
    """least / factor, which x must reach for factor · x >= least > 0; if that is a table."""
    table = short_table(reader, factor, node, _LONGEST_PRODUCT) if reader.takes_helpers else None
    if table is None or not np.nanmin(table.values) >= 0:
        return None
    values = np.where(table.values > 0, least / table.values, np.nan)
    return reader.axes.value_of(Table(table.axes, values), node).read


def as_range(reader: Reader, lower: float, value: Sum, upper: float) -> Need | None:
    """A row on one long table, such as n³ >= 2e9, as the run of its index that it leaves."""
    if len(value.linear) != 1 or reader.symbolic:
        return None
    ((key, slope),) = value.linear.items()
    table = reader.axes.tables.get(key) if key in reader.hidden else None
    if table is None or table.values.ndim != 1 or table.values.size <= _LONGEST_PRODUCT:
        return None
    levels = slope * table.values + value.constant
    room = value.error + ROUNDING * abs(value.constant)
    miss = np.maximum(lower - levels, levels - upper) - ROUNDING * np.abs(levels) - room
    (axis,), kept = table.axes, np.flatnonzero(miss <= 0)
    # A value that misses narrowly stays in the table, for the tolerance to judge.
    is_near = (miss > 0) & (miss < _CLEAR_MISS * reader.settings.feasibility_tol)
    if not kept.size or np.ptp(kept) >= kept.size or is_near.any():
        return None
    return Need(axis.levels[kept[0]], axis.index, axis.levels[kept[-1]])
