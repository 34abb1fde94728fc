"""The units in which SCIP gets a program. Its tolerances are absolute, and 1e-9 is its zero.

A model in moderate units stays as it was written.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector, entry_rows, group_largest
from ...core.interval_arithmetic import Enclosure
from ...ir.graph.operator import Kind
from ...ir.graph.smooth_operator import Smooth
from ...ir.programs.program import Program

_MODERATE = 2.0**7  # a factor nearer to one than this is not applied
_LARGE = 2.0**20  # a larger variable is scaled down, but not to one: its bound may be loose
_FAR = 1e3  # times its width: a range so far from zero is measured from its end
_WIDEST_ROW = 1e8  # between its coefficients, beyond which SCIP may take one for zero


def _unless_moderate(units: Vector) -> Vector:
    units = np.where((units > 0) & (units < np.inf), units, 1.0)
    return np.where(np.maximum(units, 1 / units) < _MODERATE, 1.0, 2.0 ** np.round(np.log2(units)))


@dataclass(frozen=True)
class Units:
    """An entry of w is `centre + unit · SCIP's`. A source is SCIP's times its unit."""

    centre: Vector
    of_entries: Vector
    of_sources: Vector
    is_ill_conditioned: bool

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, program: Program, ranges: Enclosure, x: Vector | None) -> "Units":
        """By the ranges; or by a point, where that is not zero."""
        n, lower, upper = program.n, ranges.lower, ranges.upper
        near, centre = np.maximum(lower, -upper), np.zeros(lower.size)
        is_far = (near > _FAR * np.maximum(upper - lower, 1))[:n] & ~program.integer
        centre[:n] = np.where(is_far, np.round(np.where(lower > 0, lower, upper))[:n], 0.0)
        size = np.maximum(upper - centre, centre - lower)
        units = np.where(size > _LARGE, np.maximum(size / _LARGE * _MODERATE, near * (centre == 0)), np.minimum(size, 1))
        units = np.where(size < np.inf, units, np.maximum(near, 1))
        if x is not None:
            at = np.abs(x - centre[:n])
            units[:n] = np.where(at > 1e-6 * np.minimum(size[:n], 1), at, units[:n])
        units = _unless_moderate(units)
        units[:n][program.integer] = 1.0
        sources = program.sources
        of_sources, of_arguments = np.ones(sources.count), slice(program.first_argument, None)
        constant = np.abs(sources.at(centre))
        for level in program.terms.levels:
            parts = np.abs(level.entry_value) * units[level.entry_column]
            found = _source_units(level.entry_argument, parts, level.constant.size)
            found = np.where(np.bincount(level.entry_argument, minlength=found.size), found, 0.0)
            is_shifted = constant[of_arguments][level.arguments] > _LARGE * found
            for group in level.groups:
                given, operator = found[group.arguments], group.operator
                if isinstance(operator, Smooth):
                    given = np.where(is_shifted[group.arguments] & (given > 0), _unless_moderate(constant[of_arguments][level.arguments][group.arguments]), given)
                    given, unit = operator.units(given, level.constant[group.arguments])
                else:
                    unit = given[operator.kind == Kind.SELECT :].max(axis=0)
                    unit = np.where(unit > 0, unit, 1.0)
                    given = np.vstack([given[:1], np.tile(unit, (len(given) - 1, 1))]) if operator.kind == Kind.SELECT else np.tile(unit, (len(given), 1))
                    unit = unit**2 if operator.kind == Kind.SQUARES else unit
                units[group.columns] = unit
                of_sources[of_arguments][level.arguments][group.arguments] = np.where(given > 0, given, 1.0)
        matrix, rows = sources.matrix, entry_rows(sources.matrix)
        parts = np.abs(matrix.data) * units[matrix.indices]
        if program.hessian is not None:
            curved = np.abs(program.hessian.data) * units[program.hessian.indices] * units[entry_rows(program.hessian)]
            rows, parts = np.append(rows, np.zeros(curved.size, np.intp)), np.append(parts, curved)
        is_outer = np.ones(sources.count, dtype=bool)
        is_outer[program.first_argument : program.first_expression] = False
        of_sources = np.where(is_outer, _source_units(rows, parts, sources.count), of_sources)
        scaled = parts / of_sources[rows]
        is_fine = (scaled > 1 / _WIDEST_ROW) & (scaled < _WIDEST_ROW)
        is_fine &= parts * _WIDEST_ROW * 10 > group_largest(rows, parts, sources.count)[rows]
        return cls(centre, units, of_sources, not is_fine.all())


def _source_units(rows: Vector, parts: Vector, count: int) -> Vector:
    """Large coefficients are brought down until the least is one, and small ones up likewise."""
    least, most = -group_largest(rows, -parts, count), group_largest(rows, parts, count)
    return _unless_moderate(np.where(least > 1, least, np.minimum(most, 1)))
