"""Bounds that the model implies: by interval propagation, then by LPs. None is guessed."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Indices, Mask, Sparse, Vector, entry_ranges, entry_rows
from ..core.linear import LinearProgram, Rows
from ..engines.checked import CheckedLp

_PASSES = 10
_POSITIVE = 1e-6  # a lower bound above this is no artefact of a tolerance
_SMALLEST_LIMIT, _LARGEST_HULL_LIMIT = 1e-4, 1e6  # keep the entries of added rows in proportion


def _partner_entries(matrix: Sparse, pairs: Indices) -> Indices:
    """For each entry, the entry of the other column of its pair in the same row, or -1."""
    partner = np.full(matrix.shape[1], -1)
    partner[pairs] = pairs[:, ::-1]
    offset = entry_rows(matrix) * matrix.shape[1]
    keys, wanted = offset + matrix.indices, offset + partner[matrix.indices]
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys[order], wanted).clip(max=keys.size - 1)]
    return np.where((partner[matrix.indices] >= 0) & (keys[found] == wanted), found, -1)


@np.errstate(all="ignore")
def propagate(lp: LinearProgram, pairs: Indices, integer: Mask) -> tuple[Vector, Vector]:
    """Bounds that hold at every point that satisfies the rows, the pairs and integrality.

    Each row bounds each of its columns through the ranges of the others. A column of a pair is
    positive only while its partner is zero, so its upper bound may leave the partner out.
    """
    matrix, lower, upper = lp.rows.matrix, lp.lower, lp.upper
    if not matrix.nnz:
        return lower, upper
    rows, columns, values = entry_rows(matrix), matrix.indices, matrix.data
    partner, paired = _partner_entries(matrix, pairs), pairs.ravel()

    for _ in range(_PASSES):
        new_lower, new_upper = np.full(lp.width, -np.inf), np.full(lp.width, np.inf)
        least, most = entry_ranges(values, columns, lower, upper)
        for parts, side, way in ((least, lp.rows.upper, 1.0), (most, lp.rows.lower, -1.0)):
            caps = values * way > 0  # this side of the row gives the column an upper bound
            skip = caps & (partner >= 0)
            unbounded = np.isinf(parts)
            parts = np.where(unbounded, 0.0, parts)
            rest = np.bincount(rows, parts)[rows] - parts - skip * parts[partner]
            loose = np.bincount(rows, unbounded)[rows] - unbounded - (skip & unbounded[partner])
            rounding = 1e-13 * (np.bincount(rows, np.abs(parts))[rows] + np.abs(side[rows]))
            limit = (side[rows] - rest + way * rounding) / values
            known = (loose == 0) & np.isfinite(limit)
            np.minimum.at(new_upper, columns[known & caps], limit[known & caps])
            np.maximum.at(new_lower, columns[known & ~caps], limit[known & ~caps])
        new_upper[paired] = new_upper[paired].clip(0)
        new_lower = np.maximum(lower, np.where(integer, np.ceil(new_lower - 1e-6), new_lower))
        new_upper = np.minimum(upper, np.where(integer, np.floor(new_upper + 1e-6), new_upper))
        new_upper[pairs[:, ::-1][new_lower[pairs] > _POSITIVE]] = 0.0
        if (new_lower > new_upper).any():
            break  # infeasible, or nearly so: that is for an LP to prove
        step = 1e-3 * (1 + np.minimum(np.abs(new_lower), np.abs(new_upper)))
        moved = (new_lower > lower + step) | (new_upper < upper - step)
        lower, upper = new_lower, new_upper
        if not moved.any():
            break
    return lower, upper


def largest_value(lp: CheckedLp, column: int, partner: int) -> float:
    """A proved limit on a column of a pair while its partner is zero; −inf if that cannot be."""
    lower, upper = lp.lp.lower, lp.lp.upper
    cost, narrowed = np.zeros(upper.size), upper.copy()
    cost[column], narrowed[partner] = -1.0, 0.0
    lp.set_cost(cost)
    lp.set_bounds(lower, narrowed)
    limit = -lp.solve().bound
    lp.set_bounds(lower, upper)
    return limit


def limit_pairs(lp: CheckedLp, pairs: Indices, upper: Vector, wanted: Vector) -> Vector:
    """Improve by LPs the upper bounds of pair columns that exceed `wanted`.

    A new bound can make another finite, as in nested terms, so this repeats while that happens.
    """
    upper = upper.copy()
    while True:
        unbounded = np.isinf(upper[pairs]).sum()
        for column, partner in (
            np.concatenate([pairs, pairs[:, ::-1]], axis=1).reshape(-1, 2).tolist()
        ):
            if upper[column] > wanted[column]:
                lp.set_bounds(lp.lp.lower, upper.copy())
                limit = max(0.0, largest_value(lp, column, partner))
                upper[column] = min(upper[column], limit * (1 + 1e-12))
        if np.isinf(upper[pairs]).sum() in (0, unbounded):
            return upper


def rounded_up(limits: Vector) -> Vector:
    """Finite limits as coefficients: six digits, never tiny, and no lower but for rounding."""
    limits = np.maximum(limits, _SMALLEST_LIMIT)
    digits = 10.0 ** (5 - np.floor(np.log10(limits)))
    return np.ceil(limits * (1 - 1e-11) * digits) / digits


def hull_rows(pairs: Indices, upper: Vector) -> Rows:
    """e⁺/U⁺ + e⁻/U⁻ <= 1, the convex hull of each pair whose columns both have a bound."""
    limits = upper[pairs]
    pairs = pairs[((limits > 0) & (limits <= _LARGEST_HULL_LIMIT)).all(axis=1)]
    limits = np.maximum(upper[pairs], _SMALLEST_LIMIT)
    size = np.sqrt(limits.prod(axis=1))
    matrix = sp.csr_array(
        ((size[:, None] / limits).ravel(), pairs.ravel(), 2 * np.arange(len(pairs) + 1)),
        shape=(len(pairs), upper.size),
    )
    return Rows(matrix, np.full(len(pairs), -np.inf), size)


@np.errstate(all="ignore")
def without_bound_rows(lp: LinearProgram, integer: Mask, leeway: Vector) -> LinearProgram:
    """The same LP, with each row of one entry turned into a bound, and free rows dropped.

    `leeway` is how far each row may be missed, which decides how an integer's bound rounds.
    """
    rows, counts = lp.rows, np.diff(lp.rows.matrix.indptr)
    single = np.flatnonzero(counts == 1)
    entries = rows.matrix.indptr[single]
    columns, values = rows.matrix.indices[entries], rows.matrix.data[entries]
    ends = np.sort([rows.lower[single] / values, rows.upper[single] / values], axis=0)
    slack = np.minimum(leeway[single] / np.abs(values), 1e-6) + 1e-15 * np.abs(ends)
    whole = np.ceil(ends[0] - slack[0]), np.floor(ends[1] + slack[1])
    ends = np.where(integer[columns] & np.isfinite(ends), whole, ends)
    lower, upper = lp.lower.copy(), lp.upper.copy()
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    # Bounds cross without any tolerance, so such a column keeps its rows.
    doubtful = ((lower > upper) & ~integer) | (lower == np.inf) | (upper == -np.inf)
    doubtful |= (lower > lp.lower) & (lower > 0) & (lower < _POSITIVE)
    kept = (counts != 1) & (np.isfinite(rows.lower) | np.isfinite(rows.upper))
    kept[single[doubtful[columns]]] = True
    if kept.all():
        return lp
    return replace(
        lp,
        rows=rows.selected(kept),
        lower=np.where(doubtful, lp.lower, lower),
        upper=np.where(doubtful, lp.upper, upper),
    )
