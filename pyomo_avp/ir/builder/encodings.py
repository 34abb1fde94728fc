"""One-hot encodings: expressions that take few values, and a binary for each value.

A table has a number for each cell of its encodings. Whatever is read at the same expression shares
its encoding, and so its binaries.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.rounding import integer_above, integer_below
from ..graph.expression_nodes import Node, Op, apply
from .auxiliaries import Auxiliaries, Need
from .intervals import Intervals, NeedsBounds
from .program_builder import ProgramBuilder, Refill
from .values import Value, combined, key_of, lifted

MOST_CELLS = 10_000
_MOST_DIGITS = 30
_LONG_CURVE = 8  # cells, from which a convex table is better without binaries
Cell = tuple[int, ...]


@dataclass(eq=False)
class Encoding:
    index: Value
    levels: Vector  # rising
    node: Node
    is_total: bool = True  # or else the index keeps to the levels only where a table is read
    picks: list[Value] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Table:
    encodings: tuple[Encoding, ...]
    values: Vector  # with a dimension for each encoding; NaN where there is none
    nodes: dict[Cell, Node] | None = None  # for a transformation, if they hold parameters

    @property
    def defined(self) -> list[Cell]:
        return [*map(tuple, np.argwhere(~np.isnan(self.values)).tolist())]


@dataclass(frozen=True, eq=False)
class Expansion:
    """offset + Σ weight · switch"""

    offset: float
    weights: Sequence[float]
    switches: list[Value]
    is_one_hot: bool  # whether just one of the switches is on


def _filled(values: Vector) -> Vector:
    """Where a table has no value nothing reads it, and its first will do."""
    return np.where(np.isnan(values), values[~np.isnan(values)][0], values)


def _nearest(levels: Vector, at: float) -> int:
    return int(np.abs(levels - at).argmin())


def _cell_at(encodings: Sequence[Encoding], at: list[float]) -> Cell:
    return tuple(
        _nearest(encoding.levels, level) for encoding, level in zip(encodings, at, strict=True)
    )


def _one_hot(encodings: Sequence[Encoding], cells: Sequence[Cell], at: list[float]) -> list[float]:
    taken = taken if (taken := _cell_at(encodings, at)) in cells else cells[0]
    return [float(cell == taken) for cell in cells]


class Encodings:
    def __init__(
        self, builder: ProgramBuilder, intervals: Intervals, auxiliaries: Auxiliaries
    ) -> None:
        self._builder, self._intervals, self._auxiliaries = builder, intervals, auxiliaries
        self._encodings: dict[Any, Encoding] = {}
        self._cells: dict[Any, tuple[list[Value], list[Need]]] = {}
        self._values: dict[Any, Value] = {}
        self._digits: dict[Any, Expansion] = {}
        self.tables: dict[int, Table] = {}  # by the key of the auxiliary or variable with its value

    def ends(self, index: Value, node: Node, most: int) -> tuple[int, int]:
        """Of an integer expression that may take `most` values."""
        intervals, text = self._intervals, self._builder.source.text
        least, top = intervals(index.sum)
        if top - least < most:
            least = int(integer_above(least))
            return least, max(int(integer_below(top)), least)
        names = ", ".join(text(variable, 30) for variable in intervals.variables_in(index.sum)[:5])
        if math.isinf(top - least):
            raise NeedsBounds(f"{text(node)} is exact only over bounded integers. Bound {names}")
        raise NeedsBounds(
            f"{text(node)} would need a table of {top - least + 1:,.0f} values, which is too "
            f"long: the most is {most:,}. Bound {names} more closely"
        )

    def total(self, index: Value, node: Node) -> Encoding:
        """Of all the values that an integer expression can take."""
        least, most = self.ends(index, node, MOST_CELLS)
        return self.listed(index, np.arange(least, most + 1.0), node, is_total=True)

    def listed(self, index: Value, levels: Vector, node: Node, *, is_total: bool) -> Encoding:
        expanded = index.sum
        apart = (
            self._builder.symbolic
            and self._builder.is_parametric(index.node)
            and index.node.identity
        )
        name = frozenset(expanded.linear.items()), expanded.constant, levels.tobytes(), apart
        return self._encodings.setdefault(name, Encoding(index, levels, node, is_total))

    def picks(self, encoding: Encoding) -> list[Value]:
        """A binary for each level."""
        auxiliaries = self._auxiliaries
        if not encoding.picks:
            encoding.picks = auxiliaries.binaries(encoding.node, encoding.levels.size)
            cells = [(place,) for place in range(encoding.levels.size)]
            auxiliaries.fill(encoding.picks, [encoding.index], partial(_one_hot, [encoding], cells))
            auxiliaries.require(1, combined(encoding.picks), 1)
            if encoding.is_total:
                auxiliaries.require(0, self._off_levels(encoding), 0)
        return encoding.picks

    def _level(self, encoding: Encoding) -> Value:
        return (
            encoding.index
            if encoding.is_total
            else combined(self.picks(encoding), encoding.levels.tolist())
        )

    def _off_levels(self, encoding: Encoding) -> Value:
        """Measured from a level, so that far ones keep their digits."""
        first = float(encoding.levels[np.abs(encoding.levels).argmin()])
        return (
            encoding.index
            - first
            - combined(self.picks(encoding), (encoding.levels - first).tolist())
        )

    def cells(self, table: Table) -> tuple[list[Value], list[Need]]:
        """A switch for each cell that has a value, and what makes it the cell of the indices."""
        name = table.encodings, np.isnan(table.values).tobytes()
        if name not in self._cells:
            self._cells[name] = self._new_cells(table.encodings, table.defined, table.values.size)
        return self._cells[name]

    def _new_cells(
        self, encodings: tuple[Encoding, ...], cells: list[Cell], size: int
    ) -> tuple[list[Value], list[Need]]:
        auxiliaries = self._auxiliaries
        needs = [
            Need(0, self._off_levels(encoding), 0)
            for encoding in encodings
            if not encoding.is_total
        ]
        if len(encodings) == 1:
            switches = [self.picks(encodings[0])[place] for (place,) in cells]
            return switches, needs + [Need(1, combined(switches), math.inf)] * (len(cells) < size)
        switches = [auxiliaries.new(encodings[0].node, 0, 1, implied_integer=True) for _ in cells]
        auxiliaries.fill(
            switches, [*map(self._level, encodings)], partial(_one_hot, encodings, cells)
        )
        auxiliaries.require(1, combined(switches), 1)
        for number, encoding in enumerate(
            encodings
        ):  # the cells' sums along each encoding are its picks
            lines: list[list[Value]] = [[] for _ in self.picks(encoding)]
            for cell, switch in zip(cells, switches, strict=True):
                lines[cell[number]].append(switch)
            for pick, line in zip(encoding.picks, lines, strict=True):
                needs.append(Need(0, combined(line) - pick, 0))
                if len(cells) == size:
                    auxiliaries.require(0, needs.pop().value, 0)
        return switches, needs

    def value_of(self, table: Table, node: Node) -> Value:
        """Its binaries come later, and only if something still needs them."""
        known = ~np.isnan(table.values)
        if not known.any():
            self._auxiliaries.needs.append(Need(1, lifted(0), math.inf))
            return lifted(0)
        if (curve := self._curve(table)) is None:
            is_total = known.all() and all(encoding.is_total for encoding in table.encodings)
            self._auxiliaries.needs += [] if is_total else self.cells(table)[1]
        elif not known.all():
            (encoding,) = table.encodings
            self._auxiliaries.needs.append(
                Need(encoding.levels[known][0], encoding.index, encoding.levels[known][-1])
            )
        if table.nodes is not None:
            return self._weighted(table)
        if (name := (table.encodings, table.values.tobytes())) not in self._values:
            self._values[name] = self._new_value(table, curve, node)
        return self._values[name]

    def _new_value(self, table: Table, curve: Vector | None, node: Node) -> Value:
        values, encodings, auxiliaries = (
            _filled(table.values) if curve is None else curve,
            table.encodings,
            self._auxiliaries,
        )
        if values.min() == values.max():
            return lifted(float(values.min()))
        value = auxiliaries.new(
            node, float(values.min()), float(values.max()), implied_integer=not (values % 1).any()
        )
        levels = [*map(self._level, encodings)]
        auxiliaries.fill(
            [value], levels, lambda at: [values[_cell_at(encodings, at)]], Refill.ALWAYS
        )
        filled = table if curve is None else Table(encodings, curve)
        auxiliaries.later(value, node, partial(self._define, value, filled, curve is not None))
        self.tables[key_of(value)] = table
        return value

    def _by_cells(self, table: Table) -> Expansion:
        """From the value that is nearest to zero, so that no other loses its digits."""
        known = ~np.isnan(table.values)
        if len(table.encodings) == 1:
            switches, values = self.picks(table.encodings[0]), _filled(table.values)
        else:
            switches, values = self.cells(table)[0], table.values[known]
        base = float(values[np.abs(values).argmin()])
        return Expansion(base, (values - base).tolist(), switches, True)

    def _weighted(self, table: Table) -> Value:
        if table.nodes is None:
            parts = self._by_cells(table)
            return combined(parts.switches, parts.weights) + parts.offset
        pairs = list(zip(table.defined, self.cells(table)[0], strict=True))
        expanded = combined([z for _, z in pairs], [table.values[cell] for cell, _ in pairs]).sum
        return Value(expanded, apply(Op.SUM, *(table.nodes[cell] * z.node for cell, z in pairs)))

    @staticmethod
    def _curve(table: Table) -> Vector | None:
        """A long table of one index that is convex or concave, carried on over undefined ends."""
        known = np.flatnonzero(~np.isnan(table.values))
        if len(table.encodings) != 1 or table.nodes or known.size < _LONG_CURVE:
            return None
        if not (encoding := table.encodings[0]).is_total:
            return None
        slopes = np.diff(table.values[known]) / np.diff(encoding.levels[known])
        if known[-1] - known[0] >= known.size or (
            np.diff(slopes).min() < 0 < np.diff(slopes).max()
        ):
            return None
        curve = table.values.copy()
        for end, beyond, slope in (
            (known[0], slice(known[0]), slopes[0]),
            (known[-1], slice(known[-1] + 1, None), slopes[-1]),
        ):
            curve[beyond] = curve[end] + slope * (encoding.levels[beyond] - encoding.levels[end])
        return curve

    def _define(
        self, value: Value, table: Table, is_curve: bool, epigraph: bool, hypograph: bool
    ) -> None:
        auxiliaries, encoding = self._auxiliaries, table.encodings[0]
        slopes = np.diff(table.values) / np.diff(encoding.levels) if is_curve else np.zeros(1)
        way = 1.0 if slopes[-1] >= slopes[0] else -1.0
        if encoding.picks or not is_curve or (hypograph if way > 0 else epigraph):
            if not auxiliaries.inline(value, by_cells := self._weighted(table)):
                auxiliaries.require(0, value - by_cells, 0)
            return
        points = pairwise(zip(encoding.levels.tolist(), table.values.tolist(), strict=True))
        for ((level, height), _), slope in zip(points, slopes.tolist(), strict=True):
            auxiliaries.require(
                0, (value - height - (encoding.index - level) * slope) * way, math.inf
            )

    def expansion(self, value: Value, node: Node) -> Expansion:
        """Of an integer expression, or of a table's value."""
        expanded = value.sum
        if (
            len(expanded.linear) == 1
            and (table := self.tables.get(key := key_of(value))) is not None
        ):
            self._auxiliaries.spent.add(key)
            parts, slope = self._by_cells(table), expanded.linear[key]
            weights = [slope * weight for weight in parts.weights]
            return Expansion(
                expanded.constant + slope * parts.offset, weights, parts.switches, True
            )
        least, most = self.ends(value, node, 2**_MOST_DIGITS)
        if most == least:
            return Expansion(least, [], [], False)
        if most - least < MOST_CELLS and self.total(value, node).picks:
            return Expansion(least, [*range(most - least + 1)], self.total(value, node).picks, True)
        if (name := (frozenset(expanded.linear.items()), expanded.constant)) not in self._digits:
            digits = self._auxiliaries.binaries(node, (most - least).bit_length())
            powers = [2**place for place in range(len(digits))]
            self._auxiliaries.fill(
                digits, [value], lambda at: [(at[0] - least + 0.5) // power % 2 for power in powers]
            )
            self._auxiliaries.require(0, value - least - combined(digits, powers), 0)
            self._digits[name] = Expansion(least, powers, digits, False)
        return self._digits[name]
