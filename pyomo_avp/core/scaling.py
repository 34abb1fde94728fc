"""Scaling by powers of two, so that the engines' absolute tolerances mean the same everywhere.

Powers of two change no digit of the data. Rows and columns are scaled in turn so that the
logarithms of their entries average zero (Curtis and Reid, 1972).
"""

from dataclasses import replace

import numpy as np

from .arrays import Indices, Mask, Sparse, Vector, entry_rows, with_values
from .linear import LinearProgram, Rows
from .paired import PairedProgram

_PASSES = 6
_WELL_SCALED = 5  # log2 of how far a row's or a column's largest entry may be from one
_NEGLIGIBLE = 40  # log2 of how far below its row's largest an entry is taken for noise
_LARGEST_EXPONENT = 100  # keeps a scaled number from overflowing or vanishing


def typical_unit(values: Vector) -> float:
    """A power of two to divide by, such that the small values are not small for an engine.

    Dividing loosens an absolute tolerance, so it is done only when every value is large.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return 1.0
    sizes.sort()
    sizes = sizes[sizes >= 1e-9 * min(sizes[-1], 1.0)]
    small = max(sizes[sizes.size // 4], 1e-9 * sizes[sizes.size // 2])
    unit = small if small < 1 / 32 else max(1.0, sizes[0] / 1024)
    return float(2.0 ** np.clip(np.round(np.log2(unit)), -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _largest(groups: Indices, values: Vector, count: int) -> Vector:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, groups, values)
    return largest


def _mean(groups: Indices, values: Vector, count: int) -> Vector:
    return np.bincount(groups, values, count) / np.bincount(groups, minlength=count).clip(1)


def _exponents(matrix: Sparse, unscaled: Mask) -> tuple[Vector, Vector]:
    height, width = matrix.shape
    rows, columns, logs = entry_rows(matrix), matrix.indices, np.log2(np.abs(matrix.data))
    row_largest = _largest(rows, logs, height)
    largest = np.concatenate([row_largest, _largest(columns, logs, width)])
    by_row, by_column = np.zeros(height), np.zeros(width)
    if (np.abs(largest[np.isfinite(largest)]) <= _WELL_SCALED).all():
        return by_row, by_column
    counted = logs > row_largest[rows] - _NEGLIGIBLE
    rows, columns, logs = rows[counted], columns[counted], logs[counted]
    for _ in range(_PASSES):
        by_row = -_mean(rows, logs + by_column[columns], height)
        by_column = np.where(unscaled, 0, -_mean(columns, logs + by_row[rows], width))
    return np.round(by_row), np.round(by_column)


@np.errstate(all="ignore")
def scale(form: PairedProgram) -> PairedProgram:
    """The same problem in better units. Integer columns keep theirs."""
    lp, matrix = form.lp, form.lp.rows.matrix
    row, column = (
        2.0 ** exponent.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        for exponent in _exponents(matrix, form.integer)
    )
    if not form.integer.any():
        sides = [lp.rows.lower * row, lp.rows.upper * row, lp.lower / column, lp.upper / column]
        unit = typical_unit(np.concatenate(sides))
        row, column = row / unit, column * unit
    if (row == 1).all() and (column == 1).all():
        return form

    def scaled(entries: Sparse, by_row: Vector) -> Sparse:
        factors = by_row[entry_rows(entries)] * column[entries.indices]
        return with_values(entries, entries.data * factors)

    lp = LinearProgram(
        cost=lp.cost * column,
        rows=Rows(scaled(matrix, row), lp.rows.lower * row, lp.rows.upper * row),
        lower=lp.lower / column,
        upper=lp.upper / column,
        hessian=None if lp.hessian is None else scaled(lp.hessian, column),
        offset=lp.offset,
    )
    return replace(form, lp=lp, row_scale=row, column_scale=column)
