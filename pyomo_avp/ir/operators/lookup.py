"""`m.cost[m.k]` and `m.x[m.k]`: an indexed component, read at integer expressions.

Wherever the value is used, the indices keep to the component's keys.
"""

import math
from functools import partial
from itertools import compress
from typing import Any, Protocol

import numpy as np

from ...core.clock import checkpoint
from ...core.rounding import exceeds
from ..builder.encodings import Cell, Encoding, Table
from ..builder.expansion import Builder
from ..builder.program_builder import Refill
from ..builder.values import Value
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply
from ..graph.operator import Operator
from ..linearization.domains import is_tabled
from ..linearization.grids import on_grid
from ..linearization.products import operand


class Entries(Protocol):
    """The data of a lookup's node. A table may be large, so its entries are read on demand."""

    name: str

    def keys(self, free: tuple[bool, ...], fixed: tuple[Any, ...]) -> list[Any]:
        """Those that have numbers in the free places, and these values in the others."""
        ...

    def entry(self, key: Any) -> Node: ...


def _encoding(builder: Builder, index: Value, keys: set[float], node: Node) -> Encoding | None:
    """Of the index's values, or else of the keys that it can take. None if there is none."""
    expanded = index.sum
    tabled = [key for key in expanded.linear if is_tabled(builder, key)]
    if len(tabled) < len(expanded.linear) and on_grid(builder, expanded) is None:
        raise ValueError(
            f"{builder.source.text(node)} is read at a continuous index. Make that an integer "
            "variable, round it with floor or ceil, or read between the points with interp"
        )
    (least, most), levels = builder.intervals.outer(expanded), np.array(sorted(keys), dtype=float)
    levels = levels[~(exceeds(levels, most) | exceeds(-levels, -least))]
    if builder.is_integral(expanded):
        levels = levels[(levels % 1 == 0) & (least <= levels) & (levels <= most)]
    is_total = builder.is_integral(expanded) and levels.size == most - least + 1
    return builder.encodings.listed(index, levels, node, is_total=is_total) if levels.size else None


def _cells(
    at: dict[int, Encoding | None], keys: list[Any]
) -> tuple[tuple[Encoding, ...], dict[Cell, Any]]:
    """The encodings at these places, each once; and the key of each cell that has one."""
    known = {place: encoding for place, encoding in at.items() if encoding is not None}
    encodings, cells = tuple(dict.fromkeys(known.values())), {}
    numbers = {
        encoding: {level: i for i, level in enumerate(encoding.levels.tolist())}
        for encoding in encodings
    }
    for key in keys if len(known) == len(at) else ():
        steps = {
            (encoding, numbers[encoding].get(key[place], -1)) for place, encoding in known.items()
        }
        if len(steps) == len(encodings) and -1 not in (
            cell := tuple(map(dict(steps).__getitem__, encodings))
        ):
            cells[cell] = key
    return encodings, cells


def _entry(builder: Builder, entries: Entries, key: Any) -> Value:
    checkpoint()
    entry = entries.entry(key)
    return operand(builder, apply(Op.COUNT, entry) if entry.op == Op.BOOLEAN else entry)


def _entry_if_read(builder: Builder, node: Node, key: Any, free: tuple[bool, ...]) -> Value:
    """Its domain counts only where the indices are at its key."""
    with builder.auxiliaries.needs_apart() as needs:
        entry = _entry(builder, node.data, key)
    if needs:
        pairs = compress(zip(node.args, key, strict=True), free)
        is_read = apply(Op.AND, *(apply(Op.EQUAL, index, at) for index, at in pairs))
        builder.auxiliaries.needs += [need.within(is_read, True) for need in needs]
    return entry


def _define(
    builder: Builder,
    value: Value,
    picks: list[Value],
    entries: list[Value],
    epigraph: bool,
    hypograph: bool,
) -> None:
    for pick, entry in zip(picks, entries, strict=True):
        builder.auxiliaries.require_if(
            pick, 0 if epigraph else -math.inf, value - entry, 0 if hypograph else math.inf
        )


def _chosen(builder: Builder, table: Table, entries: list[Value], node: Node) -> Value:
    """One of several variables."""
    auxiliaries, (picks, needs) = builder.auxiliaries, builder.encodings.cells(table)
    builder.auxiliaries.needs += needs
    lows, highs = zip(*(builder.intervals.outer(entry.sum) for entry in entries), strict=True)
    builder.intervals.wants_bounds |= math.isinf(max(highs) - min(lows))
    integral = all(builder.is_integral(entry.sum) for entry in entries)
    value = auxiliaries.new(node, min(lows), max(highs), implied_integer=integral)
    auxiliaries.fill(
        [value],
        picks + entries,
        lambda at: [at[len(picks) + np.argmax(at[: len(picks)])]],
        Refill.ALWAYS,
    )
    auxiliaries.later(value, node, partial(_define, builder, value, picks, entries))
    return value


def _looked_up(builder: Builder, node: Node) -> Sum:
    table_data: Entries = node.data
    if not builder.takes_auxiliaries:
        return builder.nonlinear(node)
    indices = [operand(builder, index) if index.holds else None for index in node.args]
    free = tuple(index is not None and not index.sum.is_constant for index in indices)
    fixed = tuple(
        given.origin
        if index is None
        else builder.number(given)
        if given.is_constant
        else index.sum.constant
        for given, index, is_free in zip(node.args, indices, free, strict=True)
        if not is_free
    )
    if not (keys := table_data.keys(free, fixed)):
        raise ValueError(
            f"'{table_data.name}' has no key that {builder.source.text(node)} could read. Add some"
        )
    if not any(free):
        return builder.auxiliaries.result(node, _entry(builder, table_data, keys[0]))
    found = {
        place: _encoding(builder, index, {key[place] for key in keys}, node)
        for place, index in enumerate(indices)
        if index is not None and free[place]
    }
    size = math.prod(encoding.levels.size for encoding in set(found.values()) if encoding)
    remedy = "Bound its indices more closely, or number its keys and read it at one index"
    builder.require_room(node, remedy, coefficients=size, auxiliaries=min(size, len(keys)))
    encodings, cells = _cells(found, keys)
    entries = {cell: _entry_if_read(builder, node, key, free) for cell, key in cells.items()}
    values = np.full([encoding.levels.size for encoding in encodings], np.nan)
    for cell, entry in entries.items():
        values[cell] = entry.sum.constant
    table = Table(encodings, values)
    if not all(entry.sum.is_constant for entry in entries.values()):
        return builder.auxiliaries.result(
            node, _chosen(builder, table, [entries[c] for c in table.defined], node)
        )
    if builder.is_parametric(node):
        table = Table(encodings, values, {cell: entry.node for cell, entry in entries.items()})
    return builder.auxiliaries.result(node, builder.encodings.value_of(table, node))


class Lookup(Operator):
    name = Op.LOOKUP

    def formulate(self, builder: Builder, node: Node) -> Sum:
        return _looked_up(builder, node)


class BooleanLookup(Lookup):
    name = Op.BOOLEAN_LOOKUP
