"""A function of bounded integer expressions, as the table of its values.

A function of a table's value is another table on the same encodings, so n·√n + 1 needs only n's.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.rounding import is_rough
from ...core.tolerances import CANCELLED, ROUNDING
from ..builder.auxiliaries import Need
from ..builder.encodings import MOST_CELLS, Encoding, Table
from ..builder.expansion import Builder
from ..builder.intervals import NeedsBounds
from ..builder.polynomials import factor_of
from ..graph.algebra import FORMULATION_ERRORS, Sum
from ..graph.operator import Kind
from .domains import is_discrete_key, is_tabled
from .grids import on_grid

_CLEAR_MISS = 100  # times `feasibility_tol`
_LONGEST_PRODUCT = 256  # values, beyond which digits are the better way


class _NotDiscrete(Exception):
    """An argument can take more than a list of values."""


def _aligned(
    builder: Builder, tables: Sequence[Table], node: Any
) -> tuple[tuple[Encoding, ...], list[Vector]]:
    """All their encodings, and each one's values over those."""
    encodings = tuple(dict.fromkeys(encoding for table in tables for encoding in table.encodings))
    if (size := math.prod(encoding.levels.size for encoding in encodings)) > MOST_CELLS:
        raise NeedsBounds(
            f"{builder.source.text(node)} would need a table of {size:,} values, which is too "
            f"long: the most is {MOST_CELLS:,}. Bound its integers more closely"
        )
    arrays = []
    for table in tables:
        order = np.argsort([encodings.index(encoding) for encoding in table.encodings]).tolist()
        shape = [
            encoding.levels.size if encoding in table.encodings else 1 for encoding in encodings
        ]
        arrays.append(table.values.transpose(order).reshape(shape))
    return encodings, arrays


def has_discrete_keys(builder: Builder, expression: Sum) -> bool:
    """Whether it holds only integers, tables, and terms of those."""
    known = builder.caches["discrete"]
    for key in builder.inner_first(expression, known):
        parts = builder.terms[key].arguments if key in builder.terms else []
        inside = bool(parts) and all(known[inner] for part in parts for inner in part.linear)
        known[key] = inside or is_discrete_key(builder, key)
    return all(known[key] for key in expression.linear)


def _cells(builder: Builder, integral: Sum) -> float:
    least, most = builder.intervals(integral)
    return most - least + 1


def _along(builder: Builder, integral: Sum, node: Any) -> Table:
    encoding = builder.encodings.total(builder.part_of(integral), node)
    return Table((encoding,), encoding.levels)


def _through_arguments(builder: Builder, key: int, node: Any) -> Table:
    term = builder.terms[key]
    if term.kind > Kind.SELECT:
        raise _NotDiscrete
    encodings, parts = _aligned(
        builder, [table_of(builder, part, node) for part in term.arguments], node
    )
    if term.kind == Kind.SELECT:
        return Table(encodings, np.where(parts[0] >= -term.gap / 2, parts[1], parts[2]))
    return Table(
        encodings, np.abs(parts[0]) if term.kind == Kind.ABS else reduce(np.maximum, parts)
    )


def _term_table(builder: Builder, key: int, node: Any) -> Table | None:
    """Over the integers inside it, unless its integer values are fewer."""
    known, alone = builder.caches["tables of terms"], Sum({key: 1.0})
    if key not in builder.terms or not has_discrete_keys(builder, alone):
        return None
    for inner in builder.inner_first(alone, known):
        known[inner] = None
        with suppress(_NotDiscrete, NeedsBounds):
            if inner in builder.terms:
                table, value = _through_arguments(builder, inner, node), Sum({inner: 1.0})
                if not builder.is_integral(value) or table.values.size < _cells(builder, value):
                    known[inner] = table
    return known[key]


def _key_table(builder: Builder, key: int, node: Any) -> Table:
    if builder.is_integral(alone := Sum({key: 1.0})):
        return _along(builder, alone, node)
    if key in builder.terms and has_discrete_keys(builder, alone):
        return _through_arguments(builder, key, node)  # which says what is too long
    raise _NotDiscrete


def table_of(builder: Builder, expression: Sum, node: Any) -> Table:
    """Raises `_NotDiscrete` unless the expression takes few values."""
    parts, rest = [(1.0, Table((), np.array(expression.constant)))], Sum()
    for key, slope in expression.linear.items():
        if is_tabled(builder, key):
            builder.auxiliaries.spent.add(key)
            parts.append((slope, builder.encodings.tables[key]))
        elif (table := _term_table(builder, key, node)) is not None:
            parts.append((slope, table))
        else:
            rest.linear[key] = slope
    if not has_discrete_keys(builder, rest):
        raise _NotDiscrete
    for keys, slope in (expression.products or {}).items():
        encodings, both = _aligned(
            builder, [table_of(builder, factor_of(builder, k), node) for k in keys], node
        )
        parts.append((slope, Table(encodings, both[0] * both[1])))
    apart = math.prod(_cells(builder, Sum({key: 1.0})) for key in rest.linear)
    if (grid := on_grid(builder, rest)) and _cells(builder, grid[0]) <= max(apart, MOST_CELLS):
        parts.append((float(grid[1]), _along(builder, grid[0], node)))
    else:
        parts += [(slope, _key_table(builder, key, node)) for key, slope in rest.linear.items()]
    encodings, arrays = _aligned(
        builder, [Table(part.encodings, slope * part.values) for slope, part in parts], node
    )
    values, size = sum(arrays, np.zeros(())), sum(map(np.abs, arrays), np.zeros(()))
    error = CANCELLED * size * reduce(np.logical_or, map(is_rough, arrays)) + expression.error
    return Table(encodings, np.where(np.abs(values) <= error, 0, values))


def _value(function: Callable[[Any], Any], arguments: Sequence[float]) -> float:
    """NaN where it has none. On paper, acos(0.1 * 3 + 0.7) has one."""
    for numbers in (arguments, (float(f"{argument:.14g}") for argument in arguments)):
        with suppress(*FORMULATION_ERRORS):
            if math.isfinite(sum(numbers := list(numbers))) and math.isfinite(
                found := function(numbers)
            ):
                return float(found)
    return math.nan


def _applied(
    builder: Builder, function: Callable[[Any], Any], tables: Sequence[Table], node: Any
) -> Table:
    encodings, arrays = _aligned(builder, tables, node)
    cells = zip(*(array.ravel().tolist() for array in np.broadcast_arrays(*arrays)), strict=True)
    values = np.array([_value(function, cell) for cell in cells])
    return Table(encodings, values.reshape([encoding.levels.size for encoding in encodings]))


def tabulated(
    builder: Builder,
    node: Any,
    arguments: Sequence[Sum],
    function: Callable[[Any], Any] | None = None,
    most_encodings: float = math.inf,
) -> Sum | None:
    """The node's operator on these arguments, or that function; None unless they are discrete.

    With `most_encodings` there is another way, so a table that is too long is no fault.
    """
    if not builder.takes_auxiliaries or builder.is_parametric(node):
        return None
    try:
        tables = [table_of(builder, argument, node) for argument in arguments]
        if len({encoding for table in tables for encoding in table.encodings}) > most_encodings:
            return None
        table = _applied(builder, function or builder.operator_of(node).of_numbers, tables, node)
    except _NotDiscrete:
        return None
    except NeedsBounds:
        if most_encodings == math.inf:
            raise
        return None
    return builder.auxiliaries.result(node, builder.encodings.value_of(table, node))


def is_discrete(builder: Builder, expression: Sum, node: Any) -> bool:
    with suppress(_NotDiscrete):
        return builder.takes_auxiliaries and bool(table_of(builder, expression, node).encodings)
    return False


def short_table(builder: Builder, expression: Sum, node: Any, longest: int) -> Table | None:
    """Its table, if it is a function of one expression that takes so few values."""
    with suppress(_NotDiscrete, NeedsBounds):
        table = table_of(builder, expression, node)
        return table if len(table.encodings) <= 1 and table.values.size <= longest else None
    return None


def common_tables(
    builder: Builder, first: Sum, second: Sum, node: Any
) -> tuple[Table, Table] | None:
    """Those of two functions of one expression that takes few values."""
    a, b = (short_table(builder, factor, node, _LONGEST_PRODUCT) for factor in (first, second))
    return None if a is None or b is None or a.encodings != b.encodings else (a, b)


def short_product(builder: Builder, first: Sum, second: Sum, node: Any) -> Sum | None:
    if (both := common_tables(builder, first, second, node)) is None:
        return None
    return builder.encodings.value_of(
        Table(both[0].encodings, both[0].values * both[1].values), node
    ).sum


def least_partner(builder: Builder, factor: Sum, least: float, node: Any) -> Sum | None:
    """least / factor, which x must reach for factor · x >= least > 0; if that is a table."""
    table = (
        short_table(builder, factor, node, _LONGEST_PRODUCT) if builder.takes_auxiliaries else None
    )
    if table is None or not np.nanmin(table.values) >= 0:
        return None
    values = np.where(table.values > 0, least / table.values, np.nan)
    return builder.encodings.value_of(Table(table.encodings, values), node).sum


def as_range(builder: Builder, lower: float, value: Sum, upper: float) -> Need | None:
    """A row on one long table, such as n³ >= 2e9, as the run of its index that it leaves."""
    if len(value.linear) != 1 or builder.symbolic:
        return None
    ((key, slope),) = value.linear.items()
    table = builder.encodings.tables.get(key) if key in builder.auxiliary else None
    if table is None or table.values.ndim != 1 or table.values.size <= _LONGEST_PRODUCT:
        return None
    levels = slope * table.values + value.constant
    room = value.error + ROUNDING * abs(value.constant)
    miss = np.maximum(lower - levels, levels - upper) - ROUNDING * np.abs(levels) - room
    (encoding,), kept = table.encodings, np.flatnonzero(miss <= 0)
    # A value that misses narrowly stays in the table, for the tolerance to judge.
    is_near = (miss > 0) & (miss < _CLEAR_MISS * builder.settings.feasibility_tol)
    if not kept.size or np.ptp(kept) >= kept.size or is_near.any():
        return None
    return Need(encoding.levels[kept[0]], encoding.index, encoding.levels[kept[-1]])
