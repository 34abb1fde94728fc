"""The units in which SCIP gets a program. Its tolerances are absolute, and 1e-9 is its zero.

A model in moderate units stays as it was written.
"""

import numpy as np

from ...core.arrays import Indices, Mask, Vector, entry_rows, group_largest
from ...core.tolerances import EPSILON
from ...ir.graph.operator import Kind
from ...ir.graph.smooth_operator import Smooth
from ...ir.programs.enclosures import Implied
from ...ir.programs.program import Program
from ...ir.programs.terms import Group, Level

_MODERATE = 2.0**7  # a factor nearer to one than this is not applied
_LARGE = 2.0**20  # a larger variable is scaled down, but not to one: its bound may be loose
_FAR = 1e3  # times its width: a range so far from zero is measured from its end
_WIDEST_ROW = 1e9  # between its coefficients, beyond which SCIP may take one for zero
_LEAST_INSIDE = 1e-4  # the same for a coefficient that it may square
_UNFELT = 1e-10  # of a row's largest coefficient, or of one: an entry that adds less does not count


class Units:
    """An entry of w is `centre + unit · SCIP's`. A source is SCIP's times its unit."""

    @np.errstate(all="ignore")
    def __init__(
        self, program: Program, implied: Implied, x: Vector | None, *, scales_all: bool = False
    ) -> None:
        """By the ranges; or by a point, where that is not zero."""
        self._scales_all = scales_all
        self._program, sources, terms, n = program, program.sources, program.terms, program.n
        lower, upper, self.centre = implied.w.lower, implied.w.upper, np.zeros(program.cost.size)
        is_far = (np.maximum(lower, -upper) > _FAR * np.maximum(upper - lower, 1))[:n]
        self.centre[:n] = np.where(is_far, np.round(np.where(lower > 0, lower, upper))[:n], 0.0)
        lower, upper = lower - self.centre, upper - self.centre
        self._sizes = np.maximum(upper, -lower)
        self._is_inside = np.zeros(sources.count, dtype=bool)  # a smooth term, or a square
        of_arguments = slice(program.first_argument, program.first_expression)
        self._is_inside[of_arguments] = (terms.kind >= Kind.SQUARES)[terms.owner]
        self.of_entries = self._of_variables(np.maximum(lower, -upper), x)
        self.of_sources, self._constants = np.ones(sources.count), np.abs(sources.at(self.centre))
        self._nearest = np.maximum(implied.arguments.lower, -implied.arguments.upper)
        for level in terms.levels:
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
        is_outer = np.ones(sources.count, dtype=bool)
        is_outer[of_arguments] = False
        self.of_sources[is_outer] = self._balanced(rows, columns, values, sources.count)[is_outer]
        errors = sources.error + 4 * EPSILON * (program.source_sizes @ np.abs(self.centre))
        self.errors = errors / self.of_sources  # the rounding in each source's constant
        # No side makes room for that of a smooth term's argument, so SCIP's tolerance has to.
        is_curve = terms.is_smooth[terms.owner]
        self.inner_error = float(self.errors[of_arguments][is_curve].max(initial=0.0))
        self.is_ill_conditioned = self._has_lost_entries(rows, columns, values)

    @classmethod
    def of(cls, program: Program, implied: Implied, x: Vector | None) -> "Units":
        """Moderate numbers can still give extreme ones, as the 1e-5 q² of (q / 300)² is."""
        if not (usual := cls(program, implied, x)).is_ill_conditioned:
            return usual
        scaled = cls(program, implied, x, scales_all=True)
        return usual if scaled.is_ill_conditioned else scaled

    def _rounded(self, units: Vector) -> Vector:
        """To powers of two; or to one, if they are moderate."""
        units = np.where((units > 0) & (units < np.inf), units, 1.0)
        is_kept = (np.maximum(units, 1 / units) < _MODERATE) & (not self._scales_all)
        return np.where(is_kept, 1.0, 2.0 ** np.round(np.log2(units)))

    def _of_variables(self, nearest: Vector, x: Vector | None) -> Vector:
        sizes, n, matrix = self._sizes, self._program.n, self._program.sources.matrix
        units = np.where(sizes > _LARGE, sizes / _LARGE * _MODERATE, np.minimum(sizes, 1))
        units = np.maximum(np.where(sizes < np.inf, units, 1.0), nearest * (nearest > _LARGE))
        # A coefficient of 1e-6 inside a term shows that its variable is counted in millions.
        inside = self._is_inside[entry_rows(matrix)]
        felt = 1 / group_largest(matrix.indices[inside], np.abs(matrix.data[inside]), sizes.size)
        units = np.maximum(units, np.minimum(felt, sizes))
        if self._scales_all:
            units = np.where((felt > 0) & (sizes <= _LARGE), np.maximum(units, sizes / 8), units)
        if x is not None:
            at = np.abs(x - self.centre[:n])
            units[:n] = np.where(at > 1e-6 * np.minimum(sizes[:n], 1), at, units[:n])
        units = np.where(self.centre != 0, np.maximum(units, 1), units)
        units[:n][self._program.integer] = 1.0
        return self._rounded(units)

    def _is_felt(self, rows: Indices, columns: Indices, values: Vector, count: int) -> Mask:
        """All but the entries that rounding has left of a zero."""
        largest = group_largest(rows, np.abs(values) * self.of_entries[columns], count)
        reach = np.abs(values) * np.maximum(self._sizes[columns], self.of_entries[columns])
        return reach > _UNFELT * np.minimum(largest[rows], 1)

    def _balanced(self, rows: Indices, columns: Indices, values: Vector, count: int) -> Vector:
        """Large coefficients go down until the least is one. Small terms go up likewise."""
        felt = self._is_felt(rows, columns, values, count)
        rows, units, sizes = rows[felt], self.of_entries[columns[felt]], self._sizes[columns[felt]]
        reach = np.where(sizes < np.inf, np.clip(sizes, units, _MODERATE * units), units)
        least = -group_largest(rows, -np.abs(values[felt]) * units, count)
        most = group_largest(rows, np.abs(values[felt]) * reach, count)
        return self._rounded(np.where(least > 1, least, np.minimum(most, 1)))

    def _has_lost_entries(self, rows: Indices, columns: Indices, values: Vector) -> bool:
        felt = self._is_felt(rows, columns, values, count := self.of_sources.size)
        rows = rows[felt]
        scaled = np.abs(values[felt]) * self.of_entries[columns[felt]] / self.of_sources[rows]
        largest = np.maximum(group_largest(rows, scaled, count), 1)[rows]
        is_lost = (scaled * _WIDEST_ROW <= largest) | (scaled > _WIDEST_ROW)
        return bool((is_lost | self._is_inside[rows] & (scaled < _LEAST_INSIDE)).any())

    def _add_level(self, level: Level) -> None:
        count, first = level.constant.size, self._program.first_argument + level.arguments.start
        found = self._balanced(level.entry_argument, level.entry_column, level.entry_value, count)
        is_moving = np.bincount(level.entry_argument, minlength=count) > 0
        # An argument is never far above its unit all over its range, so that 1 / u is not tiny.
        inside = self._rounded(np.maximum(found, self._nearest[level.arguments]))
        constants = self._constants[first : first + count]
        inside = np.where(inside < 1, self._rounded(np.clip(constants, inside, 1)), inside)
        for group in level.groups:
            if isinstance(group.operator, Smooth):
                given = np.where(is_moving, inside, 1.0)[group.arguments]
                given, unit = group.operator.units(given, level.constant[group.arguments])
            else:
                given, unit = _of_kinks(group, (found * is_moving)[group.arguments])
            self.of_entries[group.columns], self.of_sources[first + group.arguments] = unit, given


def _of_kinks(group: Group, given: Vector) -> tuple[Vector, Vector]:
    """The arguments share a unit, but for a select's condition."""
    first = int(group.operator.kind == Kind.SELECT)
    given[first:] = given[first:].max(axis=0)
    given[given == 0] = 1.0
    return given, given[-1] ** (2 if group.operator.kind == Kind.SQUARES else 1)
