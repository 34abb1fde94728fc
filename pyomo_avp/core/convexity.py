"""Which terms must be exact.

A term may be replaced by any value above it as long as nothing gains from that: the model only
pushes it down, which is a convex use. A term that something pushes up must be kept exact.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Indices, Mask, Vector, entry_ranges, entry_rows
from .program import Affine, Kind, Program


@dataclass(frozen=True)
class Analysis:
    """One entry for each term."""

    pushed_up: Mask
    low: Vector  # the interval that the bounds of x give the term
    high: Vector
    sign: Vector  # +1 or -1 where the bounds settle the sign of an abs term's argument, else 0

    @property
    def nonconvex(self) -> Mask:
        return self.pushed_up & (self.sign == 0)


def _ranges(program: Program) -> tuple[Vector, Vector, Vector]:
    """Intervals of w from the bounds of x alone, and the signs that they settle."""
    blank = np.zeros(program.terms.count)
    low, high = np.concatenate([program.lower, blank]), np.concatenate([program.upper, blank])
    sign = np.zeros(low.size)
    for level in program.terms.levels:
        parts = entry_ranges(level.entry_value, level.entry_column, low, high)
        least, most = (
            np.maximum.reduceat(level.total(part) + level.constant, level.first) for part in parts
        )
        low[level.columns] = np.where(level.is_abs, np.maximum(least, -most).clip(0), least)
        high[level.columns] = np.where(level.is_abs, np.maximum(-least, most), most)
        sign[level.columns] = level.is_abs * np.where(least >= 0, 1.0, -1.0 * (most <= 0))
    sign[program.n :][program.terms.kind == Kind.FACTOR] = 1.0
    return low, high, sign


@np.errstate(all="ignore")
def interval_limits(program: Program) -> Vector:
    """How large the two sides of each term, then of each complementarity, can truly be."""
    low, high, _ = _ranges(program)

    def ends(source: Affine) -> list[Vector]:
        matrix = source.matrix
        parts = entry_ranges(matrix.data, matrix.indices, low, high)
        return [
            np.bincount(entry_rows(matrix), p, matrix.shape[0]) + source.constant for p in parts
        ]

    terms, (least, most) = program.terms, ends(program.terms.arguments)
    a, b = terms.start[:-1], terms.start[1:] - 1
    of_terms = np.where(
        terms.is_abs, [most[a], -least[a]], [most[b] - least[a], most[a] - least[b]]
    )
    return np.vstack([of_terms.T, ends(program.sides)[1].reshape(-1, 2)])


@np.errstate(all="ignore")
def analyse(program: Program) -> Analysis:
    """Follow the pushes from the objective and the rows down through the nesting."""
    low, high, sign = _ranges(program)
    down, up = program.cost > 0, program.cost < 0
    down[program.pinned] = up[program.pinned] = True

    def push(columns: Indices, values: Vector, row_down: Mask, row_up: Mask) -> None:
        rising = values > 0
        down[columns[np.where(rising, row_down, row_up)]] = True
        up[columns[np.where(rising, row_up, row_down)]] = True

    matrix = program.matrix
    counts = np.diff(matrix.indptr)
    capped, floored = program.row_upper < np.inf, program.row_lower > -np.inf
    push(matrix.indices, matrix.data, capped.repeat(counts), floored.repeat(counts))

    # Complementarity pushes a side down to zero, and up to zero unless it is there already.
    sides, rows = program.sides.matrix, entry_rows(program.sides.matrix)
    least = entry_ranges(sides.data, sides.indices, low, high)[0]
    floored = ~(np.bincount(rows, least, sides.shape[0]) + program.sides.constant >= 0)
    push(sides.indices, sides.data, np.ones(rows.size, dtype=bool), floored[rows])

    if program.hessian is not None:
        # The square of a nonnegative term grows with it. Any other product can go either way.
        rows, columns = entry_rows(program.hessian), program.hessian.indices
        down[rows] = True
        up[rows[(rows != columns) | ~(low[rows] >= 0)]] = True

    for level in reversed(program.terms.levels):
        lowered, raised, slope = down[level.columns], up[level.columns], sign[level.columns]
        either_way = level.is_abs & (slope == 0) & (lowered | raised)
        owner = np.searchsorted(level.first, level.entry_argument, side="right") - 1
        push(
            level.entry_column,
            np.where(slope[owner] < 0, -level.entry_value, level.entry_value),
            (lowered | either_way)[owner],
            (raised | either_way)[owner],
        )
    return Analysis(*(part[program.n :] for part in (up, low, high, sign)))
