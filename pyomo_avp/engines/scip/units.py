"""The units in which SCIP gets a program. Its tolerances are absolute, and 1e-9 is its zero.

A model in moderate units stays as it was written.
"""

import numpy as np

from ...core.arrays import Indices, Vector, entry_rows, group_largest
from ...core.interval_arithmetic import Enclosure
from ...ir.graph.operator import Kind
from ...ir.graph.smooth_operator import Smooth
from ...ir.programs.program import Program
from ...ir.programs.terms import Group, Level

_MODERATE = 2.0**7  # a factor nearer to one than this is not applied
_LARGE = 2.0**20  # a larger variable is scaled down, but not to one: its bound may be loose
_FAR = 1e3  # times its width: a range so far from zero is measured from its end
_WIDEST_ROW = 1e9  # between its coefficients, beyond which SCIP may take one for zero
_UNFELT = 1e-10  # of a row's largest coefficient: an entry that adds less does not count


def _unless_moderate(units: Vector) -> Vector:
    units = np.where((units > 0) & (units < np.inf), units, 1.0)
    return np.where(np.maximum(units, 1 / units) < _MODERATE, 1.0, 2.0 ** np.round(np.log2(units)))


class Units:
    """An entry of w is `centre + unit · SCIP's`. A source is SCIP's times its unit."""

    @np.errstate(all="ignore")
    def __init__(self, program: Program, ranges: Enclosure, x: Vector | None) -> None:
        """By the ranges; or by a point, where that is not zero."""
        self._program, sources, n = program, program.sources, program.n
        lower, upper, self.centre = ranges.lower, ranges.upper, np.zeros(program.cost.size)
        is_far = (np.maximum(lower, -upper) > _FAR * np.maximum(upper - lower, 1))[:n]
        self.centre[:n] = np.where(is_far, np.round(np.where(lower > 0, lower, upper))[:n], 0.0)
        lower, upper = lower - self.centre, upper - self.centre
        self._sizes, nearest = np.maximum(upper, -lower), np.maximum(lower, -upper)
        self.of_entries = self._of_variables(nearest, x)
        self.of_sources, self._constants = np.ones(sources.count), np.abs(sources.at(self.centre))
        for level in program.terms.levels:
            self._add_level(level)
        rows, columns, values = (
            entry_rows(sources.matrix),
            sources.matrix.indices,
            sources.matrix.data,
        )
        if (hessian := program.hessian) is not None:
            rows, columns = (
                np.append(rows, 0 * hessian.indices),
                np.append(columns, hessian.indices),
            )
            values = np.append(values, hessian.data * self.of_entries[entry_rows(hessian)])
        rows, parts = self._felt(rows, columns, values, sources.count)
        is_outer = np.ones(sources.count, dtype=bool)
        is_outer[program.first_argument : program.first_expression] = False
        self.of_sources[is_outer] = _balanced(rows, parts, sources.count)[is_outer]
        largest = np.maximum(group_largest(rows, parts, sources.count), self.of_sources)[rows]
        is_lost = (parts * _WIDEST_ROW <= largest) | (parts > _WIDEST_ROW * self.of_sources[rows])
        self.is_ill_conditioned = bool(is_lost.any())

    def _of_variables(self, nearest: Vector, x: Vector | None) -> Vector:
        sizes, n = self._sizes, self._program.n
        units = np.where(sizes > _LARGE, sizes / _LARGE * _MODERATE, np.minimum(sizes, 1))
        units = np.maximum(np.where(sizes < np.inf, units, 1.0), nearest * (nearest > _LARGE))
        if x is not None:
            at = np.abs(x - self.centre[:n])
            units[:n] = np.where(at > 1e-6 * np.minimum(sizes[:n], 1), at, units[:n])
        units[:n][self._program.integer] = 1.0
        return _unless_moderate(units)

    def _felt(
        self, rows: Indices, columns: Indices, values: Vector, count: int
    ) -> tuple[Indices, Vector]:
        """The entries, scaled, but for those that rounding has left of a zero."""
        parts = np.abs(values) * self.of_entries[columns]
        reach = np.abs(values) * np.maximum(self._sizes[columns], self.of_entries[columns])
        is_felt = reach > _UNFELT * np.minimum(group_largest(rows, parts, count)[rows], 1)
        return rows[is_felt], parts[is_felt]

    def _add_level(self, level: Level) -> None:
        count, first = level.constant.size, self._program.first_argument + level.arguments.start
        rows, parts = self._felt(level.entry_argument, level.entry_column, level.entry_value, count)
        found = _balanced(rows, parts, count) * (np.bincount(rows, minlength=count) > 0)
        constants = self._constants[first : first + count]
        shifted = np.where(
            (constants > _LARGE * found) & (found > 0), _unless_moderate(constants), found
        )
        for group in level.groups:
            if isinstance(group.operator, Smooth):
                given = np.where(shifted > 0, shifted, 1.0)[group.arguments]
                given, unit = group.operator.units(given, level.constant[group.arguments])
            else:
                given, unit = _of_kinks(group, found[group.arguments])
            self.of_entries[group.columns], self.of_sources[first + group.arguments] = unit, given


def _of_kinks(group: Group, given: Vector) -> tuple[Vector, Vector]:
    """The arguments share a unit, but for a select's condition."""
    first = int(group.operator.kind == Kind.SELECT)
    given[first:] = given[first:].max(axis=0)
    given[given == 0] = 1.0
    return given, given[-1] ** (2 if group.operator.kind == Kind.SQUARES else 1)


def _balanced(rows: Indices, parts: Vector, count: int) -> Vector:
    """Large coefficients are brought down until the least is one, and small ones up likewise."""
    least, most = -group_largest(rows, -parts, count), group_largest(rows, parts, count)
    return _unless_moderate(np.where(least > 1, least, np.minimum(most, 1)))
