"""Ranges that hold through smooth terms, which may magnify the rounding in their arguments."""

import numpy as np

from ...core.arrays import Sparse, Vector, with_values
from ...core.interval_arithmetic import Enclosure
from ...core.tolerances import EPSILON
from .hidden_errors import read_errors
from .implied_bounds import epigraph_rows, propagate
from .program import Program
from .terms import Affine

_PASSES = 4


def combined(matrix: Sparse, parts: Enclosure) -> Enclosure:
    """`matrix @ parts`. Each end allows for the rounding of the numbers that make it."""
    rising, falling = (with_values(matrix, (way * matrix.data).clip(0)) for way in (1, -1))
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    share = EPSILON * (1 + np.diff(matrix.indptr)).reshape(-1, *[1] * (parts.lower.ndim - 1))

    def most(near: Vector, far: Vector) -> Vector:
        sizes = rising @ np.abs(far) + falling @ np.abs(near)
        return np.fmin(rising @ far - falling @ near + share * sizes, np.inf)

    return Enclosure(0.0 - most(-parts.upper, -parts.lower), most(parts.lower, parts.upper))


def enclosed(expressions: Affine, w: Enclosure) -> Enclosure:
    constant, error = expressions.constant, expressions.error
    return combined(expressions.matrix, w) + Enclosure(constant - error, constant + error)


@np.errstate(all="ignore")
def implied_enclosure(program: Program) -> Enclosure:
    """Of w: from the bounds up through the terms, and across the rows, a few times over."""
    terms, free = program.terms, np.full(program.terms.count, np.inf)
    lower, upper = np.append(program.lower, -free), np.append(program.upper, free)
    rows = program.rows.joined(epigraph_rows(program))
    errors = np.zeros(rows.count)
    errors[: program.rows.count] = read_errors(program).sources[1 : program.first_argument]
    integer = np.append(program.integer, np.zeros(terms.count, dtype=bool))
    of_arguments = np.zeros(terms.arguments.count) + terms.arguments.error
    for left in reversed(range(_PASSES)):
        for level in terms.levels:
            matrix, error = terms.arguments.matrix[level.arguments], of_arguments[level.arguments]
            ranges = enclosed(Affine(matrix, level.constant, error), Enclosure(lower, upper))
            for group in level.groups:
                ends = ranges.lower[group.arguments], ranges.upper[group.arguments]
                # A constant argument, such as an exponent, is what it is.
                is_fixed = (np.diff(matrix.indptr) == 0)[group.arguments]
                ends = tuple(np.where(is_fixed, level.constant[group.arguments], a) for a in ends)
                found = Enclosure.around(*group.operator.interval(*ends))
                lower[group.columns] = np.maximum(lower[group.columns], found.lower)
                upper[group.columns] = np.minimum(upper[group.columns], found.upper)
        if not left or (lower > upper).any():
            break
        closer = propagate(rows, lower, upper, integer, errors)
        if all(map(np.array_equal, closer, (lower, upper))):
            break
        lower, upper = closer
    if (lower > upper).any():  # that there is no point is for a solve to prove
        return Enclosure(np.append(program.lower, -free), np.append(program.upper, free))
    return Enclosure(lower, upper)
