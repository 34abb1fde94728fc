"""Expressions that take few values, and the binaries that say which.

An axis lists the values of one expression. A table has a number for each cell of its axes. Whatever
is read at the same expression shares its axis, and so its binaries.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.arrays import Vector
from ....core.rounding import whole_above, whole_below
from ..program_builder import Refill
from ..refusals import brief
from .definitions import Need
from .spans import NeedsBounds
from .values import Value, combined, key_of, lifted

if TYPE_CHECKING:
    from ..reader import Reader

MOST_CELLS = 10_000
_MOST_DIGITS = 30
_LONG_CURVE = 8  # cells, from which a convex table is better without binaries
Cell = tuple[int, ...]


@dataclass(eq=False)
class Axis:
    index: Value
    levels: Vector  # rising
    node: Any
    is_total: bool = True  # or else the index keeps to the levels only where a table is read
    picks: list[Value] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Table:
    axes: tuple[Axis, ...]
    values: Vector  # with a dimension for each axis; NaN where there is none
    written: dict[Cell, Any] | None = None  # for a transformation, if they hold parameters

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


def _cell_at(axes: Sequence[Axis], at: list[float]) -> Cell:
    return tuple(_nearest(axis.levels, own) for axis, own in zip(axes, at, strict=True))


def _one_hot(axes: Sequence[Axis], cells: Sequence[Cell], at: list[float]) -> list[float]:
    own = own if (own := _cell_at(axes, at)) in cells else cells[0]
    return [float(cell == own) for cell in cells]


class Axes:
    def __init__(self, reader: "Reader") -> None:
        self._reader, self._axes = reader, dict[Any, Axis]()
        self._cells: dict[Any, tuple[list[Value], list[Need]]] = {}
        self._values: dict[Any, Value] = {}
        self._digits: dict[Any, Expansion] = {}
        self.tables: dict[int, Table] = {}  # by the key of the helper or variable with its value

    def ends(self, index: Value, node: Any, most: int) -> tuple[int, int]:
        """Of a whole expression that may take `most` values."""
        spans = self._reader.spans
        least, top = spans(index.read)
        if top - least < most:
            least = int(whole_above(least))
            return least, max(int(whole_below(top)), least)
        names = ", ".join(brief(own, 30) for own in spans.variables_in(index.read)[:5])
        if math.isinf(top - least):
            raise NeedsBounds(f"{brief(node)} is exact only over bounded integers. Bound {names}")
        raise NeedsBounds(
            f"{brief(node)} would need a table of {top - least + 1:,.0f} values, which is too "
            f"long: the most is {most:,}. Bound {names} more closely"
        )

    def total(self, index: Value, node: Any) -> Axis:
        """Of all the values that a whole expression can take."""
        least, most = self.ends(index, node, MOST_CELLS)
        return self.listed(index, np.arange(least, most + 1.0), node, is_total=True)

    def listed(self, index: Value, levels: Vector, node: Any, *, is_total: bool) -> Axis:
        read = index.read
        own = self._reader.is_parametric(index.written) and id(index.written)
        name = frozenset(read.linear.items()), read.constant, levels.tobytes(), own
        return self._axes.setdefault(name, Axis(index, levels, node, is_total))

    def picks(self, axis: Axis) -> list[Value]:
        """A binary for each level."""
        helpers = self._reader.helpers
        if not axis.picks:
            axis.picks = helpers.binaries(axis.node, axis.levels.size)
            cells = [(place,) for place in range(axis.levels.size)]
            helpers.fill(axis.picks, [axis.index], partial(_one_hot, [axis], cells))
            helpers.require(1, combined(axis.picks), 1)
            if axis.is_total:
                helpers.require(0, self._off_levels(axis), 0)
        return axis.picks

    def _level(self, axis: Axis) -> Value:
        return axis.index if axis.is_total else combined(self.picks(axis), axis.levels.tolist())

    def _off_levels(self, axis: Axis) -> Value:
        """Measured from a level, so that far ones keep their digits."""
        first = float(axis.levels[np.abs(axis.levels).argmin()])
        return axis.index - first - combined(self.picks(axis), (axis.levels - first).tolist())

    def cells(self, table: Table) -> tuple[list[Value], list[Need]]:
        """A switch for each cell that has a value, and what makes it the cell of the indices."""
        name = table.axes, np.isnan(table.values).tobytes()
        if name not in self._cells:
            self._cells[name] = self._new_cells(table.axes, table.defined, table.values.size)
        return self._cells[name]

    def _new_cells(
        self, axes: tuple[Axis, ...], cells: list[Cell], size: int
    ) -> tuple[list[Value], list[Need]]:
        helpers = self._reader.helpers
        needs = [Need(0, self._off_levels(axis), 0) for axis in axes if not axis.is_total]
        if len(axes) == 1:
            own = [self.picks(axes[0])[place] for (place,) in cells]
            return own, needs + [Need(1, combined(own), math.inf)] * (len(cells) < size)
        own = [helpers.new(axes[0].node, 0, 1, whole=True) for _ in cells]
        helpers.fill(own, [*map(self._level, axes)], partial(_one_hot, axes, cells))
        helpers.require(1, combined(own), 1)
        for number, axis in enumerate(axes):  # the cells' sums along each axis are its picks
            lines: list[list[Value]] = [[] for _ in self.picks(axis)]
            for cell, switch in zip(cells, own, strict=True):
                lines[cell[number]].append(switch)
            for pick, line in zip(axis.picks, lines, strict=True):
                needs.append(Need(0, combined(line) - pick, 0))
                if len(cells) == size:
                    helpers.require(0, needs.pop().value, 0)
        return own, needs

    def value_of(self, table: Table, node: Any) -> Value:
        """Its binaries come later, and only if something still needs them."""
        reader, known = self._reader, ~np.isnan(table.values)
        if not known.any():
            reader.needs.append(Need(1, lifted(0), math.inf))
            return lifted(0)
        if (curve := self._curve(table)) is None:
            is_total = known.all() and all(axis.is_total for axis in table.axes)
            reader.needs += [] if is_total else self.cells(table)[1]
        elif not known.all():
            (axis,) = table.axes
            reader.needs.append(Need(axis.levels[known][0], axis.index, axis.levels[known][-1]))
        if table.written is not None:
            return self._weighted(table)
        if (name := (table.axes, table.values.tobytes())) not in self._values:
            self._values[name] = self._new_value(table, curve, node)
        return self._values[name]

    def _new_value(self, table: Table, curve: Vector | None, node: Any) -> Value:
        values, axes, helpers = (
            _filled(table.values) if curve is None else curve,
            table.axes,
            self._reader.helpers,
        )
        if values.min() == values.max():
            return lifted(float(values.min()))
        value = helpers.new(
            node, float(values.min()), float(values.max()), whole=not (values % 1).any()
        )
        levels = [*map(self._level, axes)]
        helpers.fill([value], levels, lambda at: [values[_cell_at(axes, at)]], Refill.ALWAYS)
        filled = table if curve is None else Table(axes, curve)
        helpers.later(value, node, partial(self._define, value, filled, curve is not None))
        self.tables[key_of(value)] = table
        return value

    def _by_cells(self, table: Table) -> Expansion:
        """From the value that is nearest to zero, so that no other loses its digits."""
        known = ~np.isnan(table.values)
        if len(table.axes) == 1:
            switches, values = self.picks(table.axes[0]), _filled(table.values)
        else:
            switches, values = self.cells(table)[0], table.values[known]
        base = float(values[np.abs(values).argmin()])
        return Expansion(base, (values - base).tolist(), switches, True)

    def _weighted(self, table: Table) -> Value:
        if table.written is None:
            own = self._by_cells(table)
            return combined(own.switches, own.weights) + own.offset
        pairs = list(zip(table.defined, self.cells(table)[0], strict=True))
        read = combined([z for _, z in pairs], [table.values[cell] for cell, _ in pairs]).read
        return Value(read, sum(table.written[cell] * z.written for cell, z in pairs))

    @staticmethod
    def _curve(table: Table) -> Vector | None:
        """A long table of one axis that is convex or concave, carried on over undefined ends."""
        known = np.flatnonzero(~np.isnan(table.values))
        if len(table.axes) != 1 or table.written or known.size < _LONG_CURVE:
            return None
        if not (axis := table.axes[0]).is_total:
            return None
        slopes = np.diff(table.values[known]) / np.diff(axis.levels[known])
        if known[-1] - known[0] >= known.size or (
            np.diff(slopes).min() < 0 < np.diff(slopes).max()
        ):
            return None
        curve = table.values.copy()
        for end, beyond, slope in (
            (known[0], slice(known[0]), slopes[0]),
            (known[-1], slice(known[-1] + 1, None), slopes[-1]),
        ):
            curve[beyond] = curve[end] + slope * (axis.levels[beyond] - axis.levels[end])
        return curve

    def _define(self, value: Value, table: Table, is_curve: bool, down: bool, up: bool) -> None:
        helpers, axis = self._reader.helpers, table.axes[0]
        slopes = np.diff(table.values) / np.diff(axis.levels) if is_curve else np.zeros(1)
        way = 1.0 if slopes[-1] >= slopes[0] else -1.0
        if axis.picks or not is_curve or (up if way > 0 else down):
            if not helpers.inline(value, weighted := self._weighted(table)):
                helpers.require(0, value - weighted, 0)
            return
        points = pairwise(zip(axis.levels.tolist(), table.values.tolist(), strict=True))
        for ((level, height), _), slope in zip(points, slopes.tolist(), strict=True):
            helpers.require(0, (value - height - (axis.index - level) * slope) * way, math.inf)

    def expansion(self, value: Value, node: Any) -> Expansion:
        """Of a whole expression, or of a table's value."""
        reader, read = self._reader, value.read
        if len(read.linear) == 1 and (table := self.tables.get(key := key_of(value))) is not None:
            reader.helpers.spent.add(key)
            own, slope = self._by_cells(table), read.linear[key]
            weights = [slope * weight for weight in own.weights]
            return Expansion(read.constant + slope * own.offset, weights, own.switches, True)
        least, most = self.ends(value, node, 2**_MOST_DIGITS)
        if most == least:
            return Expansion(least, [], [], False)
        if most - least < MOST_CELLS and self.total(value, node).picks:
            return Expansion(least, [*range(most - least + 1)], self.total(value, node).picks, True)
        if (name := (frozenset(read.linear.items()), read.constant)) not in self._digits:
            digits = reader.helpers.binaries(node, (most - least).bit_length())
            powers = [2**place for place in range(len(digits))]
            reader.helpers.fill(
                digits, [value], lambda at: [(at[0] - least + 0.5) // own % 2 for own in powers]
            )
            reader.helpers.require(0, value - least - combined(digits, powers), 0)
            self._digits[name] = Expansion(least, powers, digits, False)
        return self._digits[name]
