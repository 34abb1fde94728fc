"""Ranges that hold through smooth terms, which may magnify the rounding in their arguments."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Sparse, Vector, with_values
from ...core.interval_arithmetic import Enclosure
from ...core.tolerances import EPSILON
from ..graph.smooth_operator import Smooth
from .hidden_errors import read_errors
from .implied_bounds import epigraph_rows, propagate
from .linear import Rows
from .program import Program
from .terms import Affine

_PASSES, _WORTH_A_PASS = 4, 0.05  # the second is a share of a range


class Implied(NamedTuple):
    w: Enclosure
    arguments: Enclosure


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


def _through_terms(program: Program, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Narrows the terms by their arguments, in place. Returns what they allow those in turn."""
    terms, count = program.terms, program.terms.arguments.count
    errors, allowed = np.zeros(count) + terms.arguments.error, np.full((2, count), np.inf)
    is_fixed = np.diff(terms.arguments.matrix.indptr) == 0  # an exponent is what it is
    for level in terms.levels:
        matrix, error = terms.arguments.matrix[level.arguments], errors[level.arguments]
        ranges = enclosed(Affine(matrix, level.constant, error), Enclosure(lower, upper))
        ranges = Enclosure(level.constant, level.constant).where(is_fixed[level.arguments], ranges)
        for group in level.groups:
            given, columns = ranges[group.arguments], group.columns
            found = Enclosure.around(*group.operator.interval(given.lower, given.upper))
            lower[columns] = np.maximum(lower[columns], found.lower)
            upper[columns] = np.minimum(upper[columns], found.upper)
            if isinstance(group.operator, Smooth):
                value = Enclosure(lower[columns], upper[columns])
                u = group.operator.preimage(given[0], value, *given.lower[1:])
                allowed[:, level.arguments.start + group.arguments[0]] = -u.lower, u.upper
    return -allowed[0], allowed[1]


@np.errstate(all="ignore")
def implied_enclosure(program: Program) -> Implied:
    """Through the terms both ways, and across the rows, a few times."""
    terms, free = program.terms, np.full(program.terms.count, np.inf)
    stated = np.append(program.lower, -free), np.append(program.upper, free)
    (lower, upper), arguments = (end.copy() for end in stated), terms.arguments
    rows, of_sources = program.rows.joined(epigraph_rows(program)), read_errors(program).sources
    errors = np.zeros(rows.count + arguments.count)
    errors[: program.rows.count] = of_sources[1 : program.first_argument]
    errors[rows.count :] = arguments.error + 2 * EPSILON * np.abs(arguments.constant)
    integer = np.append(program.integer, np.zeros(terms.count, dtype=bool))
    allowed = _through_terms(program, lower, upper)
    for _ in range(_PASSES):
        limits = Rows(arguments.matrix, *(end - arguments.constant for end in allowed))
        closer = propagate(rows.joined(limits), lower, upper, integer, errors)
        step = _WORTH_A_PASS * np.fmin(upper - lower, 1e300)
        has_moved = ((closer[0] > lower + step) | (closer[1] < upper - step)).any()
        has_moved |= (np.isinf([lower, upper]) != np.isinf(closer)).any()
        lower, upper = (end.copy() for end in closer)
        allowed = _through_terms(program, lower, upper)
        if not has_moved:
            break
    if (lower > upper).any():  # that there is no point is for a solve to prove
        (lower, upper), allowed = stated, _through_terms(program, *stated)
    found = enclosed(arguments, w := Enclosure(lower, upper))
    closer = np.maximum(found.lower, allowed[0]), np.minimum(found.upper, allowed[1])
    return Implied(w, Enclosure(*closer).where(closer[0] <= closer[1], found))
