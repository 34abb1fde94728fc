"""`m.cost[m.k]` and `m.x[m.k]`: an indexed component, read at integer expressions.

Wherever the value is used, the indices keep to the component's keys.
"""

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.logical_expr import CountIfExpression
from pyomo.core.expr.numvalue import native_types

from ....core.clock import checkpoint
from ....core.rounding import exceeds
from ..algebra import Sum
from ..helpers.axes import Axis, Cell, Table
from ..helpers.grids import on_grid
from ..helpers.values import Value
from ..program_builder import Refill
from ..reader import Reader
from ..refusals import brief, require_room
from ..walking import entry_of, is_settled, number
from .domains import is_tabled
from .products import operand


def _keys(reader: Reader, component: Any, free: tuple[bool, ...]) -> dict[Any, list[Any]]:
    """Its keys that have numbers in the free places, by what they have in the others."""
    grouped = reader.notes["grouped keys"]
    if (id(component), free) not in grouped:
        has_default = component.ctype is pyo.Param and component.default() is not pyo.Param.NoValue
        if has_default and not component.index_set().isfinite():
            raise ValueError(f"'{component.name}' has no list of keys. Index it by a finite Set")
        grouped[id(component), free] = groups = defaultdict(list)
        for key in component:
            key = key if isinstance(key, tuple) else (key,)
            parts = list(zip(key, free, strict=False))
            if len(key) == len(free) and not any(isinstance(a, str) for a, own in parts if own):
                groups[tuple(a for a, own in parts if not own)].append(key)
    return grouped[id(component), free]


def _axis(reader: Reader, index: Value, keys: set[float], node: Any) -> Axis | None:
    """Of the index's own values, or else of the keys that it can take. None if there is none."""
    read = index.read
    tabled = [key for key in read.linear if is_tabled(reader, key)]
    if len(tabled) < len(read.linear) and on_grid(reader, read) is None:
        raise ValueError(
            f"{brief(node)} is read at a continuous index. Make that an integer variable, round it "
            "with floor or ceil, or read between the points with interp"
        )
    (least, most), levels = reader.spans.outer(read), np.array(sorted(keys), dtype=float)
    levels = levels[~(exceeds(levels, most) | exceeds(-levels, -least))]
    if reader.is_whole(read):
        levels = levels[(levels % 1 == 0) & (least <= levels) & (levels <= most)]
    is_total = reader.is_whole(read) and levels.size == most - least + 1
    return reader.axes.listed(index, levels, node, is_total=is_total) if levels.size else None


def _cells(at: dict[int, Axis | None], keys: list[Any]) -> tuple[tuple[Axis, ...], dict[Cell, Any]]:
    """The axes that stand at these places, each once; and the key of each cell that has one."""
    known = {place: axis for place, axis in at.items() if axis is not None}
    axes, cells = tuple(dict.fromkeys(known.values())), {}
    numbers = {axis: {level: i for i, level in enumerate(axis.levels.tolist())} for axis in axes}
    for key in keys if len(known) == len(at) else ():
        steps = {(axis, numbers[axis].get(key[place], -1)) for place, axis in known.items()}
        if len(steps) == len(axes) and -1 not in (
            cell := tuple(map(dict(steps).__getitem__, axes))
        ):
            cells[cell] = key
    return axes, cells


def _entry(reader: Reader, component: Any, key: Any) -> Value:
    checkpoint()
    entry = entry_of(component, key)
    return operand(
        reader, CountIfExpression([entry]) if component.ctype is pyo.BooleanVar else entry
    )


def _define(
    reader: Reader, value: Value, picks: list[Value], entries: list[Value], down: bool, up: bool
) -> None:
    for pick, entry in zip(picks, entries, strict=True):
        reader.helpers.require_if(
            pick, 0 if down else -math.inf, value - entry, 0 if up else math.inf
        )


def _chosen(reader: Reader, table: Table, entries: list[Value], node: Any) -> Value:
    """One of several variables."""
    helpers, (picks, needs) = reader.helpers, reader.axes.cells(table)
    reader.needs += needs
    lows, highs = zip(*(reader.spans.outer(entry.read) for entry in entries), strict=True)
    reader.spans.is_wanting |= math.isinf(max(highs) - min(lows))
    whole = all(reader.is_whole(entry.read) for entry in entries)
    value = helpers.new(node, min(lows), max(highs), whole=whole)
    helpers.fill(
        [value],
        picks + entries,
        lambda at: [at[len(picks) + np.argmax(at[: len(picks)])]],
        Refill.ALWAYS,
    )
    helpers.later(value, node, partial(_define, reader, value, picks, entries))
    return value


def read_lookup(reader: Reader, node: Any) -> Sum:
    component, *given = node.args
    if not reader.takes_helpers:
        return reader.nonlinear(node)
    is_plain = [own.__class__ in native_types for own in given]
    indices = [
        None if plain else operand(reader, own) for own, plain in zip(given, is_plain, strict=True)
    ]
    free = tuple(index is not None and not index.read.is_constant for index in indices)
    fixed = tuple(
        own if index is None else number(own) if is_settled(own) else index.read.constant
        for own, index, is_free in zip(given, indices, free, strict=True)
        if not is_free
    )
    if not (keys := _keys(reader, component, free).get(fixed)):
        raise ValueError(f"'{component.name}' has no key that {brief(node)} could read. Add some")
    if not any(free):
        return reader.helpers.result(node, _entry(reader, component, keys[0]))
    found = {
        place: _axis(reader, index, {key[place] for key in keys}, node)
        for place, index in enumerate(indices)
        if index is not None and free[place]
    }
    size = math.prod(axis.levels.size for axis in set(found.values()) if axis)
    remedy = "Bound its indices more closely, or number its keys and read it at one index"
    require_room(node, remedy, coefficients=size, auxiliaries=min(size, len(keys)))
    axes, cells = _cells(found, keys)
    entries = {cell: _entry(reader, component, key) for cell, key in cells.items()}
    values = np.full([axis.levels.size for axis in axes], np.nan)
    for cell, entry in entries.items():
        values[cell] = entry.read.constant
    table = Table(axes, values)
    if not all(entry.read.is_constant for entry in entries.values()):
        return reader.helpers.result(
            node, _chosen(reader, table, [entries[c] for c in table.defined], node)
        )
    if reader.is_parametric(node):
        table = Table(axes, values, {cell: entry.written for cell, entry in entries.items()})
    return reader.helpers.result(node, reader.axes.value_of(table, node))
