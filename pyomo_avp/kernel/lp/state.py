"""The arrays of an LP.

Its variables are the n columns, the m rows' activities, and the objective. The basic ones are
`table @ nonbasic ones`, with the objective in the last row. A bound is an end: end 2v says
−v <= ends[2v], and end 2v + 1 says v <= ends[2v + 1].
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Indices, Mask, Vector, as_sparse, stack_rows
from ...forms.linear import LinearProgram
from ..packing import packed

LOWER, UPPER, BASIC = range(3)  # where a variable is
OPTIMAL, INFEASIBLE, UNBOUNDED, CUTOFF, UNFINISHED = range(5)
_LANES = 4  # rows of the table start on a boundary of this many numbers

_METER = np.dtype(
    [
        ("work", np.int64),
        ("pivots", np.int64),
        ("age", np.int64),  # pivots since the table was built from the data
        ("stalled", np.int64),  # pivots since the objective last moved
        ("random", np.int64),
        ("row", np.int64),  # that no pivot can make feasible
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
    weights: Vector  # the squared length of each row; negative if it is not known
    indices: Indices
    basic: Indices
    nonbasic: Indices
    place: Indices  # a basic variable's row, and ~column for a nonbasic one
    # One for each nonbasic variable that can go that way, and otherwise zero:
    rises: Vector
    falls: Vector
    # Room to work in:
    multiples: Vector
    support: Indices
    edges: Vector
    meter: Any
    addresses: Indices


def ends_of(floor: Vector, ceiling: Vector) -> Vector:
    """With none on the objective."""
    return np.append(np.column_stack([-floor, ceiling]), [np.inf, np.inf])


def _aligned(size: int) -> Vector:
    room = np.zeros(size + _LANES)
    return room[-room.ctypes.data // room.itemsize % _LANES :][:size]


def new_lp(lp: LinearProgram, tolerance: float, ends: Any = None, side: Any = None) -> Lp:
    """On the basis of the rows. `ends` and `side` may be given, as views of a larger array."""
    height, width = lp.rows.matrix.shape
    matrix, size = stack_rows([lp.rows.matrix, as_sparse(lp.cost[None, :])]), width + height + 1
    cells = (height + 1) * -(-width // _LANES) * _LANES
    numbers, indices = _aligned(cells + width + 2 * (height + 1)), np.tile(np.arange(size), 2)
    indices[:size] = np.roll(indices[:size], -width)
    indices[size:] = np.concatenate([~np.arange(width), np.arange(height + 1)])
    table = numbers[:cells].reshape(height + 1, -1)
    table[np.arange(height + 1).repeat(np.diff(matrix.indptr)), matrix.indices] = matrix.data
    numbers[-height - 1 :] = -1.0
    ends = np.empty(2 * size) if ends is None else ends
    side = np.empty(size, dtype=np.int8) if side is None else side
    ends[:], side[:width], side[width:] = ends_of(lp.floor, lp.ceiling), LOWER, BASIC
    meter = np.zeros(1, _METER)[0]
    meter["tolerance"], meter["random"] = tolerance, 1
    return packed(
        Lp,
        matrix.indptr.astype(np.intp),
        matrix.indices.astype(np.intp),
        matrix.data.astype(float),
        lp.cost.astype(float),
        ends,
        side,
        numbers,
        table,
        numbers[cells : cells + width],
        numbers[cells + width : -height - 1],
        numbers[-height - 1 :],
        indices,
        indices[: height + 1],
        indices[height + 1 : size],
        indices[size:],
        np.zeros(width),
        np.zeros(width),
        np.zeros(height + 1),
        np.zeros(width, dtype=np.intp),
        np.zeros(width),
        meter,
    )


def sides_at(v: Vector, floor: Vector, ceiling: Vector, basic: Mask | None = None) -> Any:
    """Unless it is known, the basis is taken to be the variables that are off their bounds."""
    low, high = np.abs(v - floor), np.abs(ceiling - v)
    basic = np.minimum(low, high) > 1e-7 if basic is None else basic
    return np.where(basic, BASIC, np.where(high < low, UPPER, LOWER))


def point_of(lp: Lp) -> Vector:
    """All variables but the objective."""
    v = np.empty(lp.place.size)
    v[lp.nonbasic], v[lp.basic] = lp.resting, lp.values
    return v[:-1]
