"""The columns that a literal holds at zero, as y = 0 does those of x₁ + x₂ <= 80y with x >= 0.

It goes by signs alone, in rows whose side is exactly zero. So no rounding enters.
"""

import numpy as np

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows, stack_rows
from ...ir.programs.linear import Rows
from .literals import ALWAYS, NEVER, shared_literal

_PASSES = 4  # each follows one more row, as from a switch to a total to its parts


def at_most(rows: Rows) -> tuple[Sparse, Vector, Indices]:
    """As `matrix @ z <= side`; and the row that each one comes from."""
    above, below = np.flatnonzero(rows.upper < np.inf), np.flatnonzero(rows.lower > -np.inf)
    matrix = stack_rows([rows.matrix[above], -rows.matrix[below]])
    return matrix, np.append(rows.upper[above], -rows.lower[below]), np.append(above, below)


def switched_off(
    matrix: Sparse, side: Vector, given: Indices, bounds: tuple[Vector, Vector], is_binary: Mask
) -> Indices:
    """For each column, a literal under which it is zero, or `NEVER`.

    Each row `matrix @ z <= side` holds under its `given` literal. Where all of its other entries
    are nonnegative, an entry is nonpositive.
    """
    rows, columns, values = entry_rows(matrix), matrix.indices, matrix.data
    # In x + 80y <= 80, the entry of y and the side are −80(1 − y).
    is_turned = is_binary[columns] & (values == side[rows]) & (values > 0)
    is_usable = (side == 0) | (np.bincount(rows, is_turned, side.size) == 1)
    kept = is_usable[rows] & (values != 0)
    rows, columns, is_turned = rows[kept], columns[kept], is_turned[kept]
    rises, every_row = (values[kept] > 0).astype(np.intp), np.arange(side.size)
    # The literal under which each column is nonpositive, and the one for nonnegative.
    signs = np.where([bounds[1] <= 0, bounds[0] >= 0], ALWAYS, NEVER)
    signs[0, is_binary] = 2 * np.flatnonzero(is_binary)
    for _ in range(_PASSES):
        nonnegative = np.where(is_turned, 2 * columns + 1, signs[rises, columns])
        is_open = nonnegative == NEVER
        literal = shared_literal(
            np.append(rows[~is_open], every_row), np.append(nonnegative[~is_open], given), side.size
        )[rows]
        found = (np.bincount(rows, is_open, side.size)[rows] == is_open) & (literal != NEVER)
        found &= ~is_turned & (signs[1 - rises, columns] == NEVER)
        if not found.any():
            break
        signs[1 - rises[found], columns[found]] = literal[found]
    both = shared_literal(np.tile(np.arange(is_binary.size), 2), signs.ravel(), is_binary.size)
    return np.where(both == ALWAYS, NEVER, both)
