"""The limits that rows put on a whole expression, which the bounds of its parts do not show."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import (
    Indices,
    Sparse,
    Vector,
    entry_rows,
    group_largest,
    stack_rows,
    with_entries,
)
from ...core.rounding import hidden_error
from ...core.tolerances import EPSILON
from ...forms.parallel_rows import directions
from ...forms.piecewise.pieces import nearness
from ...ir.programs.hidden_errors import read_errors
from ...ir.programs.program import Program
from .literals import binaries_of


@dataclass(frozen=True)
class RowLimits:
    lower: Vector
    upper: Vector
    on_lower: Vector  # where the expression's switch is on
    on_upper: Vector
    links: Indices  # the rows that say nothing but that, and that off is zero
    linked: Indices  # the expression of each


@np.errstate(all="ignore")
def row_limits(program: Program, expressions: Sparse, off: Indices) -> RowLimits:
    """From each row that is a multiple of one of them, beside one binary at most.

    `off` has each one's literal for off, or none.
    """
    rows, matrix, count = program.rows, program.rows.matrix, off.size
    owner, is_binary = entry_rows(matrix), binaries_of(program)[matrix.indices]
    is_binary &= (np.bincount(owner, is_binary, rows.count) == 1)[owner]
    column, slope = np.full(rows.count, -1), np.zeros(rows.count)
    column[owner[is_binary]] = matrix.indices[is_binary]
    slope[owner[is_binary]] = matrix.data[is_binary]
    rest = with_entries(matrix, ~is_binary)
    first, ratio = directions(stack_rows([expressions, rest]))
    leader, factor, first, ratio = first[:count], ratio[:count], first[count:], ratio[count:]
    found = np.flatnonzero((first >= 0) & (first < count))
    first, ratio, column, slope = first[found], ratio[found], column[found], slope[found]

    # Each limit as an upper one: on minus the expression and on the expression; at y = 0 and y = 1.
    sides = np.array([-rows.lower[found], rows.upper[found]])
    sides = np.where(ratio > 0, sides, sides[::-1])
    steps = np.array([[1.0], [-1.0]]) * np.sign(ratio) * slope
    limits = np.array([sides, sides + steps]) / np.abs(ratio)
    errors = read_errors(program).sources[1 + found] + hidden_error(sides, steps)
    errors = errors / np.abs(ratio) + 2 * EPSILON * np.abs(limits)
    limits += np.where(errors > nearness(limits), errors, 0.0)
    always = limits.max(axis=0)
    is_own = (off[first] >= 0) & (column == off[first] >> 1)
    when_on = np.where(is_own, np.where(off[first] & 1, limits[0], limits[1]), always)

    def of_expressions(limits: Vector) -> tuple[Vector, Vector]:
        """Each is a multiple of the first in its direction."""
        least = np.array([-group_largest(first, -limit, count)[leader] for limit in limits])
        least = np.where(leader >= 0, least * np.abs(factor), np.inf)
        below, above = np.where(factor > 0, least, least[::-1])
        return 0.0 - below, above

    when_off = np.where(off[first] & 1, limits[1], limits[0])
    is_link = is_own & ((when_off == 0) | (when_off == np.inf)).all(axis=0)
    return RowLimits(
        *of_expressions(always), *of_expressions(when_on), found[is_link], first[is_link]
    )
