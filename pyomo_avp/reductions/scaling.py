"""Scaling by powers of two, so that the engines' absolute tolerances mean the same everywhere.

Powers of two change no digit of the data. Rows and columns are scaled in turn so that the
logarithms of their entries average zero (Curtis and Reid, 1972).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import (
    Indices,
    Mask,
    Sparse,
    Vector,
    entry_rows,
    group_largest,
    with_entries,
    with_values,
)
from ..core.rounding import without_dust
from ..core.tolerances import PRIMAL
from ..forms import debug_solution
from ..forms.form import Form
from ..ir.programs.implied_bounds import propagate
from ..ir.programs.linear import LinearProgram

_PASSES = 30
_LARGEST_IN_PARTS = 2000  # columns and rows, beyond which one unit serves them all
_WELL_SCALED = 5  # log2 of how far a row's or a column's largest entry may be from one
_NEGLIGIBLE = 24  # log2 of how far below its row's largest an entry is taken for noise
_LEAST_SIDE = 100 * PRIMAL  # a scaled side under this is lost in an engine's tolerance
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


def _well_scaled(matrix: Sparse) -> bool:
    logs = np.log2(np.abs(matrix.data))
    groups = zip((entry_rows(matrix), matrix.indices), matrix.shape, strict=True)
    largest = np.concatenate([group_largest(group, logs, count) for group, count in groups])
    return bool((np.abs(largest[np.isfinite(largest)]) <= _WELL_SCALED).all())


def _without_big_m(form: Form) -> Sparse:
    """An integer's entry, cut to what the rest of its row can reach. More says nothing of units."""
    matrix, width = form.lp.rows.matrix, form.lp.width
    if not form.integer.any():
        return matrix
    ends = form.known_lower[:width], form.known_upper[:width]
    sizes = np.abs(propagate(form.lp.rows, *ends, form.integer, form.error[width:])).max(axis=0)
    rows, entries = entry_rows(matrix), np.abs(matrix.data)
    parts = entries * sizes[matrix.indices]
    others = np.maximum(np.bincount(rows, parts)[rows] - parts, 1.0)
    is_big = form.integer[matrix.indices] & (entries > 2**_WELL_SCALED * others)
    return with_values(
        matrix, np.where(is_big & (np.diff(matrix.indptr) > 1)[rows], others, entries)
    )


def _balanced(matrix: Sparse, unscaled: Mask) -> Vector:
    """The exponents of the columns, then of the rows, that minimise Σ (log|aᵢⱼ| + rᵢ + cⱼ)²."""
    height, width = matrix.shape
    rows, columns, logs = entry_rows(matrix) + width, matrix.indices, np.log2(np.abs(matrix.data))
    moving = np.concatenate([~unscaled, np.ones(height, dtype=bool)])
    exponents = _least_squares(rows, columns, logs, moving)
    # An entry that stays tiny in the best units is noise, and must not pull the others away.
    scaled = logs + exponents[rows] + exponents[columns]
    counted = scaled > group_largest(rows, scaled, moving.size)[rows] - _NEGLIGIBLE
    if counted.all():
        return exponents
    return _least_squares(rows[counted], columns[counted], logs[counted], moving)


def _least_squares(rows: Indices, columns: Indices, logs: Vector, moving: Mask) -> Vector:
    def totals(values: Vector) -> Vector:
        size = moving.size
        return moving * (np.bincount(rows, values, size) + np.bincount(columns, values, size))

    counts = totals(np.ones(logs.size)).clip(1)
    normal = sp.linalg.LinearOperator(
        (counts.size,) * 2, lambda e: totals(e[rows] + e[columns]), dtype=float
    )
    jacobi = sp.linalg.LinearOperator(normal.shape, lambda e: e / counts, dtype=float)
    return sp.linalg.cg(normal, -totals(logs), rtol=0, atol=0.1, maxiter=_PASSES, M=jacobi)[0]


def _part_units(lp: LinearProgram, in_disjuncts: Vector, unscaled: Mask, factors: Vector) -> Vector:
    """A unit for each column and row, which is the same wherever the rows connect them.

    Balancing the matrix leaves that unit open. It is taken from the bounds and sides, or else from
    the objective.
    """
    matrix, size = lp.rows.matrix, factors.size
    ends = without_dust(np.array([lp.all_lower, lp.all_upper, in_disjuncts])) / factors
    weights = np.abs(lp.cost) * factors[: lp.width]
    if lp.hessian is not None:
        weights = np.maximum(weights, np.sqrt(lp.hessian.diagonal()) * factors[: lp.width])
    spread = np.abs(np.concatenate([ends.ravel(), weights]))
    spread = spread[np.isfinite(spread) & (spread > 0)]
    if not spread.size or spread.max() < 2**20 * spread.min() or size > _LARGEST_IN_PARTS:
        return np.full(size, 1.0 if unscaled.any() else typical_unit(ends))
    links = sp.csr_array(
        (matrix.data, (entry_rows(matrix) + lp.width, matrix.indices)), (size,) * 2
    )
    count, part = sp.csgraph.connected_components(links, directed=False)
    units = np.ones(count)
    for number in np.delete(np.arange(count), part[: lp.width][unscaled]):
        of_part, priced = ends[:, part == number], weights[part[: lp.width] == number]
        if (np.isfinite(of_part) & (of_part != 0)).any():
            units[number] = typical_unit(of_part)
        else:
            units[number] = 1 / typical_unit(priced)
    return units[part]


@np.errstate(all="ignore")
def scale(form: Form) -> Form:
    """The same problem in better units, in which it shows which errors need room of their own."""
    return debug_solution.in_form("scaling", _in_better_units(form).widened())


def _powers_of_two(exponents: Vector) -> Vector:
    return 2.0 ** np.round(exponents).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)


def _balancing_units(matrix: Sparse, unscaled: Mask) -> Vector:
    exponents = np.nan_to_num(_balanced(matrix, unscaled))
    exponents[unscaled.size :] *= -1  # a row's activity is divided by its factor, as a column is
    return _powers_of_two(exponents)


def units_of(lp: LinearProgram) -> Vector:
    """For the columns and then the rows of an LP on its own."""
    unscaled = np.zeros(lp.width, dtype=bool)
    factors = _balancing_units(lp.rows.matrix, unscaled)
    return factors * _part_units(lp, np.zeros(factors.size), unscaled, factors)


def units_at(lp: LinearProgram, cones: Indices, z: Vector) -> Vector:
    """Those in which each entry of z, and the largest term of each row there, is about one."""
    matrix, rows, size = lp.rows.matrix, entry_rows(lp.rows.matrix), np.abs(z)
    sides = np.nan_to_num(np.abs([lp.rows.lower, lp.rows.upper]), posinf=np.inf).min(axis=0)
    terms = group_largest(rows, np.abs(matrix.data) * size[matrix.indices], lp.rows.count)
    terms = np.fmax(terms, np.where(np.isfinite(sides), sides, 0.0))
    # A column near zero takes the unit at which it would first count in a row.
    counts = np.where(terms > 0, terms, np.inf)[rows] / np.abs(matrix.data)
    felt = -group_largest(matrix.indices, -counts, lp.width)
    size = np.maximum(size, np.where(np.isfinite(felt), felt / 2**_WELL_SCALED, 0.0))
    column = _powers_of_two(np.log2(np.where(size > 0, size, 1.0)))
    u, s, t = cones.T  # u² <= s·t must stay as it is
    column[u] = _powers_of_two(np.log2(column[s] * column[t]) / 2)
    column[s] = column[u] ** 2 / column[t]
    largest = group_largest(rows, np.abs(matrix.data) * column[matrix.indices], lp.rows.count)
    return np.append(column, _powers_of_two(np.log2(np.where(largest > 0, largest, 1.0))))


def in_units(lp: LinearProgram, factors: Vector) -> LinearProgram:
    """Each column and row is the given one, divided by its factor."""
    column = factors[: lp.width]

    def scaled(entries: Sparse, by_row: Vector) -> Sparse:
        return with_values(
            entries, entries.data * by_row[entry_rows(entries)] * column[entries.indices]
        )

    hessian = None if lp.hessian is None else scaled(lp.hessian, column)
    rows = replace(lp.rows, matrix=scaled(lp.rows.matrix, 1 / factors[lp.width :]))
    unbounded = replace(lp, cost=lp.cost * column, rows=rows, hessian=hessian)
    return unbounded.bounded(lp.all_lower / factors, lp.all_upper / factors)


def _hides_sides(lp: LinearProgram, in_disjuncts: Vector, factors: Vector) -> bool:
    """Whether they bring a bound or a side down to where an engine takes it for zero."""
    ends = np.abs([lp.all_lower, lp.all_upper, in_disjuncts])
    return bool(((ends >= PRIMAL) & (ends < _LEAST_SIDE * factors) & (factors > 1)).any())


def _units_without_integers(form: Form, in_disjuncts: Vector) -> Vector:
    """In x <= 1e9·b, nothing shows that 1e9 is a big-M, but for x's other rows. Go by those."""
    lp, matrix, unscaled = form.lp, form.lp.rows.matrix, np.zeros(form.lp.width, dtype=bool)
    unscaled[form.cones] = True
    rows, is_real = entry_rows(matrix), ~form.integer[matrix.indices]
    is_mixed = np.bincount(rows, is_real, lp.rows.count) > 0
    rest = with_entries(matrix, is_real | ~is_mixed[rows])
    lp = replace(lp, rows=replace(lp.rows, matrix=rest))
    factors = _balancing_units(rest, unscaled | form.integer)
    is_integer = np.append(form.integer, ~is_mixed)
    ends = (np.where(is_integer, 0.0, end) for end in (lp.all_lower, lp.all_upper))
    units = _part_units(lp.bounded(*ends), in_disjuncts * ~is_integer, unscaled, factors)
    return factors * np.where(is_integer, 1.0, units)


def _in_better_units(form: Form) -> Form:
    """Integer columns keep theirs, as do cones."""
    lp, unscaled = form.lp, form.integer.copy()
    unscaled[form.cones] = True
    factors, in_disjuncts = np.ones(lp.all_lower.size), np.zeros(lp.all_lower.size)
    if not _well_scaled(lp.rows.matrix):
        factors = _balancing_units(_without_big_m(form), unscaled)
    in_disjuncts[form.disjunctions.variable] = form.disjunctions.tightest
    factors *= _part_units(lp, in_disjuncts, unscaled, factors)
    if form.integer.any() and _hides_sides(lp, in_disjuncts, factors):
        other = _units_without_integers(form, in_disjuncts)
        factors = factors if _hides_sides(lp, in_disjuncts, other) else other
    if (factors == 1).all():
        return form
    return replace(
        form,
        lp=in_units(lp, factors),
        disjunctions=form.disjunctions.on(np.arange(factors.size), factors),
        known_lower=form.known_lower / factors,
        known_upper=form.known_upper / factors,
        units=form.units * factors,
        error=form.error / factors,
    )
