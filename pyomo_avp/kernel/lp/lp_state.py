"""The arrays of an LP.

Its variables are the n columns, the m rows' activities, and the objective. The basic ones are
`table @ nonbasic ones`, with the objective in the last row. A bound is an end: end 2v says
−v <= ends[2v], and end 2v + 1 says v <= ends[2v + 1]. The basic rows for which the table has no
room are parked (see `parking.py`).
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Indices, Mask, Vector, owners
from ...ir.programs.linear import LinearProgram
from .packing import packed

LOWER, UPPER, BASIC = range(3)  # where a variable is
OPTIMAL, INFEASIBLE, UNBOUNDED, CUTOFF, UNFINISHED = range(5)
_FEWEST_SPARE_ROWS, _TALL = 32, 1.5
_LANES = 4  # rows of the table start on a boundary of this many numbers

_METER = np.dtype(
    [
        ("work", np.int64),
        ("pivots", np.int64),
        ("age", np.int64),  # pivots since the table was built from the data
        ("stalled", np.int64),  # pivots since the objective last moved
        ("random", np.int64),
        ("row", np.int64),  # that no pivot can make feasible; or the column that nothing stops
        ("spare", np.int64),  # where the search for a row to park goes on
        ("tolerance", np.float64),  # of a bound
    ]
)


class Lp(NamedTuple):
    # The data, by rows. The last row is the objective that the LP was built with.
    start: Indices
    column: Indices
    entry: Vector
    cost: Vector
    ends: Vector
    side: Any
    # The tableau. The two flat arrays hold the others, so that two copies save it.
    numbers: Vector
    table: Vector
    resting: Vector  # the values of the nonbasic variables
    values: Vector  # and of the basic ones
    levels: Vector  # those again, and then the parked ones as they were last measured
    weights: Vector  # the squared length of each row; negative if it is not known
    indices: Indices
    basic: Indices
    parked: Indices
    nonbasic: Indices
    place: Indices  # in `levels`; or ~column for a nonbasic variable
    # One for each nonbasic variable that can go that way, and otherwise zero:
    rises: Vector
    falls: Vector
    # Room to work in:
    multiples: Vector
    support: Indices
    edges: Vector
    meter: Any
    addresses: Indices


def ends_of(lower: Vector, upper: Vector) -> Vector:
    """With none on the objective."""
    return np.append(np.column_stack([-lower, upper]), [np.inf, np.inf])


def _aligned(size: int) -> Vector:
    room = np.zeros(size + _LANES)
    return room[-room.ctypes.data // room.itemsize % _LANES :][:size]


def table_rows(lp: LinearProgram) -> int:
    """At most one row for each column is tight, so a tall LP parks most of them."""
    enough = lp.width + max(lp.width // 4, _FEWEST_SPARE_ROWS)
    return enough if lp.rows.count > _TALL * enough else lp.rows.count


def table_cells(lp: LinearProgram) -> int:
    return (table_rows(lp) + 1) * lp.width


def new_lp(
    lp: LinearProgram, tolerance: float, rows: int, ends: Any = None, side: Any = None
) -> Lp:
    """On the basis of the rows. `ends` and `side` may be given, as views of a larger array."""
    height, width = lp.rows.matrix.shape
    matrix, size = lp.rows.matrix, width + height + 1
    priced = np.flatnonzero(lp.cost)
    cells = (rows + 1) * -(-width // _LANES) * _LANES
    numbers, indices = _aligned(cells + width + height + rows + 2), np.empty(2 * size, np.intp)
    members, place = indices[:size], indices[size:]
    members[:] = np.r_[width : width + rows, size - 1, width + rows : size - 1, :width]
    place[members] = np.append(np.arange(height + 1), ~np.arange(width))
    table, start = numbers[:cells].reshape(rows + 1, cells // (rows + 1)), matrix.indptr[: rows + 1]
    table[owners(start), matrix.indices[: start[-1]]] = matrix.data[: start[-1]]
    table[-1, :width], numbers[-rows - 1 :] = lp.cost, -1.0
    ends = np.empty(2 * size) if ends is None else ends
    side = np.empty(size, dtype=np.int8) if side is None else side
    ends[:], side[:width], side[width:] = ends_of(lp.all_lower, lp.all_upper), LOWER, BASIC
    meter = np.zeros(1, _METER)[0]
    meter["tolerance"], meter["random"] = tolerance, 1
    return packed(
        Lp,
        np.append(matrix.indptr, matrix.nnz + priced.size).astype(np.intp),
        np.append(matrix.indices, priced).astype(np.intp),
        np.append(matrix.data, lp.cost[priced]).astype(float),
        lp.cost.astype(float),
        ends,
        side,
        numbers,
        table,
        numbers[cells : cells + width],
        numbers[cells + width :][: rows + 1],
        numbers[cells + width : -rows - 1],
        numbers[-rows - 1 :],
        indices,
        members[: rows + 1],
        members[rows + 1 : height + 1],
        members[height + 1 :],
        place,
        np.zeros(width),
        np.zeros(width),
        np.zeros(rows + 1),
        np.zeros(width, dtype=np.intp),
        np.zeros(width),
        meter,
    )


def sides_at(v: Vector, lower: Vector, upper: Vector, basic: Mask | None = None) -> Any:
    """Unless it is known, the basis is taken to be the variables that are off their bounds."""
    low, high = np.abs(v - lower), np.abs(upper - v)
    basic = np.minimum(low, high) > 1e-7 if basic is None else basic
    return np.where(basic, BASIC, np.where(high < low, UPPER, LOWER))


def point_of(lp: Lp) -> Vector:
    """All variables but the objective."""
    v = np.empty(lp.place.size)
    v[lp.nonbasic], v[lp.basic] = lp.resting, lp.values
    v[lp.parked] = lp.levels[lp.basic.size :]
    return v[:-1]
