"""Bounds that rows imply, by interval arithmetic that rounds outwards. None is guessed."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_ranges, entry_rows, group_largest
from ...core.rounding import integer_above, integer_below, rounded_up
from ...core.tolerances import EPSILON, INTEGRALITY, ROUNDING
from ..graph.operator import Kind
from .convexity import ranges_of
from .hidden_errors import range_errors, read_errors
from .linear import Rows
from .program import Program

_PASSES = 10
_POSITIVE = 1e-6  # a lower bound above this is no artefact of a tolerance
LARGEST_USEFUL = 1e7  # a derived bound beyond this would only cost the LP its digits
_NO_SPLITS = np.zeros((0, 2), dtype=np.intp)


def _partner_entries(matrix: Sparse, splits: Indices) -> Indices:
    """For each entry, the entry of the other column of its split in the same row, or -1."""
    partner = np.full(matrix.shape[1], -1)
    partner[splits] = splits[:, ::-1]
    if not splits.size:
        return partner[matrix.indices]
    offset = entry_rows(matrix) * matrix.shape[1]
    keys, wanted = offset + matrix.indices, offset + partner[matrix.indices]
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys[order], wanted).clip(max=keys.size - 1)]
    return np.where((partner[matrix.indices] >= 0) & (keys[found] == wanted), found, -1)


@np.errstate(all="ignore")
def propagate(
    given: Rows,
    lower: Vector,
    upper: Vector,
    integer: Mask,
    error: Vector,
    splits: Indices = _NO_SPLITS,
) -> tuple[Vector, Vector]:
    """Bounds that hold wherever the rows do, integers are integral, and each split has a zero.

    Each row bounds each of its columns through the ranges of the others. A column of a split is
    positive only while its partner is zero, so its upper bound may leave the partner out.
    `error` is how far a point may miss each row.
    """
    matrix = given.matrix
    if not matrix.nnz:
        return lower, upper
    rows, columns, values = entry_rows(matrix), matrix.indices, matrix.data
    partner, paired = _partner_entries(matrix, splits), splits.ravel()

    share = EPSILON * (4 + np.diff(matrix.indptr))[rows]  # the rounding of the data, and of a sum
    # So small an entry may be what rounding left of a zero, and says nothing of its column.
    telling = (
        np.abs(values) > 10 * ROUNDING * group_largest(rows, np.abs(values), given.count)[rows]
    )
    for _ in range(_PASSES):
        new_lower, new_upper = np.full(lower.size, -np.inf), np.full(lower.size, np.inf)
        least, most = entry_ranges(values, columns, lower, upper)
        for parts, side, way in ((least, given.upper, 1.0), (most, given.lower, -1.0)):
            caps = values * way > 0  # this side of the row gives the column an upper bound
            skip = caps & (partner >= 0)
            unbounded = np.isinf(parts)
            parts = np.where(unbounded, 0.0, parts)
            rest = np.bincount(rows, parts)[rows] - parts - skip * parts[partner]
            loose = np.bincount(rows, unbounded)[rows] - unbounded - (skip & unbounded[partner])
            rounding = (
                share * (np.bincount(rows, np.abs(parts))[rows] + np.abs(side[rows])) + error[rows]
            )
            limit = (side[rows] - rest + way * rounding) / values
            known = telling & (loose == 0) & np.isfinite(limit)
            np.minimum.at(new_upper, columns[known & caps], limit[known & caps])
            np.maximum.at(new_lower, columns[known & ~caps], limit[known & ~caps])
        new_upper[paired] = new_upper[paired].clip(0)
        if integer.any():
            new_lower = np.where(integer, integer_above(new_lower, INTEGRALITY), new_lower)
            new_upper = np.where(integer, integer_below(new_upper, INTEGRALITY), new_upper)
        new_lower, new_upper = np.maximum(lower, new_lower), np.minimum(upper, new_upper)
        new_upper[splits[:, ::-1][new_lower[splits] > _POSITIVE]] = 0.0
        if (new_lower > new_upper).any():
            break  # infeasible, or nearly so: that is for an LP to prove
        step = 1e-3 * (1 + np.minimum(np.abs(new_lower), np.abs(new_upper)))
        moved = (new_lower > lower + step) | (new_upper < upper - step)
        lower, upper = new_lower, new_upper
        if not moved.any():
            break
    return lower, upper


def adopted(stated: Vector, derived: Vector) -> Vector:
    """Upper bounds, with a derived one where that is modest and clearly lower."""
    derived = rounded_up(derived)
    lower = derived + 1e-4 * (1 + np.abs(derived)) < stated
    return np.where(lower & (np.abs(derived) <= LARGEST_USEFUL), derived, stated)


def epigraph_rows(program: Program) -> Rows:
    """An abs or a maximum is no lower than any argument, nor an abs than minus its argument."""
    terms, kind = program.terms, program.terms.kind[program.terms.owner]
    above, both = np.flatnonzero(kind <= Kind.MAX), np.flatnonzero(kind == Kind.ABS)
    picked, ways = np.concatenate([above, both]), np.repeat([1.0, -1.0], [above.size, both.size])
    tops = sp.csr_array(
        (ways, program.n + terms.owner[picked], np.arange(picked.size + 1)),
        shape=(picked.size, program.cost.size),
    )
    side = terms.arguments.constant[picked]
    matrix = tops - terms.arguments.matrix[picked]
    return Rows(matrix, np.where(ways > 0, side, -np.inf), np.where(ways > 0, np.inf, side))


def implied_ranges(program: Program) -> tuple[Vector, Vector]:
    """Bounds on w that follow from the rows, the terms and the bounds of x."""
    ranges = ranges_of(program.terms, program.lower, program.upper)
    if not program.rows.count:
        return ranges.low, ranges.high
    errors = read_errors(program)
    outwards = range_errors(program, ranges.low, ranges.high, errors).entries
    integer = np.concatenate([program.integer, np.zeros(program.terms.count, dtype=bool)])
    rows = program.rows.joined(epigraph_rows(program))
    error = np.zeros(rows.count)
    error[: program.rows.count] = errors.sources[1 : program.first_argument]
    return propagate(rows, ranges.low - outwards, ranges.high + outwards, integer, error)


def with_implied_bounds(program: Program) -> Program:
    """The same program, with the bounds on x that its rows imply."""
    if not program.rows.count:
        return program
    (low, high), n = implied_ranges(program), program.n
    lower, upper = -adopted(-program.lower, -low[:n]), adopted(program.upper, high[:n])
    crossed = lower > upper
    return replace(
        program,
        lower=np.where(crossed, program.lower, lower + 0.0),
        upper=np.where(crossed, program.upper, upper),
    )
