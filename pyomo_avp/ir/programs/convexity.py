"""The range of each term, the model's monotonicity in it, and from those, which are nonconvex.

A convex term may be replaced by any value above it, as long as the model is only increasing in it.
If the model can be decreasing in it, it needs a disjunction.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Indices, Mask, Vector, entry_ranges, entry_rows
from ..graph.operator import BOTH, CONVEX, DECREASING, INCREASING, NONCONVEX, passed_on
from .program import Program
from .terms import Affine, Group, Level, Terms


@dataclass(frozen=True)
class Ranges:
    """Intervals that follow from the bounds of x alone."""

    low: Vector  # of w
    high: Vector
    least: Vector  # of the terms' arguments
    most: Vector

    def of_group(self, level: Level, group: Group) -> tuple[Vector, Vector]:
        return self.least[level.arguments][group.arguments], self.most[level.arguments][
            group.arguments
        ]


@dataclass(frozen=True)
class Analysis:
    ranges: Ranges
    increasing: Mask  # for each term: whether the model can be increasing in it
    decreasing: Mask  # or decreasing
    live: Mask  # for each argument: whether its term can depend on it
    nonconvex: Mask  # the terms that need a disjunction
    # The same two for each of the program's `sources`.
    source_increasing: Mask
    source_decreasing: Mask


def ranges_of(terms: Terms, lower: Vector, upper: Vector) -> Ranges:
    low, high = (np.concatenate([end, np.zeros(terms.count)]) for end in (lower, upper))
    ranges = Ranges(low, high, *np.zeros((2, terms.arguments.count)))
    for level in terms.levels:
        least, most = entry_ranges(level.entry_value, level.entry_column, low, high)
        ranges.least[level.arguments] = level.total(least) + level.constant
        ranges.most[level.arguments] = level.total(most) + level.constant
        for group in level.groups:
            ends = group.operator.interval(*ranges.of_group(level, group))
            low[group.columns], high[group.columns] = ends
    return ranges


def spread(ways: Indices, columns: Indices, slopes: Vector, of_entries: Indices) -> None:
    """Add to the monotonicity in w that in some entries of linear expressions."""
    turned = np.where(slopes > 0, of_entries, passed_on(of_entries, DECREASING))
    for way in (INCREASING, DECREASING):
        ways[columns[turned & way > 0]] |= way


def spread_limits(
    ways: Indices, source: Affine, lower: Vector, upper: Vector, ranges: Ranges
) -> Indices:
    """Returns the monotonicity in each expression. A bound that the ranges keep to adds none."""
    matrix, (least, most) = source.matrix, source.ranges(ranges.low, ranges.high)
    found = INCREASING * ((upper < np.inf) & ~(most <= upper))
    found |= DECREASING * ((lower > -np.inf) & ~(least >= lower))
    spread(ways, matrix.indices, matrix.data, found.repeat(np.diff(matrix.indptr)))
    return found


def spread_inwards(ways: Indices, terms: Terms, ranges: Ranges) -> tuple[Indices, Indices]:
    """Down through the nesting. Returns that of the model in each argument, and of its term."""
    of_model, of_term = np.zeros((2, terms.arguments.count), dtype=np.intp)
    for level in reversed(terms.levels):
        inner = of_term[level.arguments]
        for group in level.groups:
            inner[group.arguments] = group.operator.monotonicity(*ranges.of_group(level, group))
        of_model[level.arguments] = found = passed_on(ways[level.columns][level.owner], inner)
        spread(ways, level.entry_column, level.entry_value, found[level.entry_argument])
    return of_model, of_term


@np.errstate(all="ignore")
def analyse(program: Program) -> Analysis:
    terms, rows, choices, n = program.terms, program.rows, program.choices, program.n
    ranges = ranges_of(terms, program.lower, program.upper)
    ways = INCREASING * (program.cost > 0) | DECREASING * (program.cost < 0)
    ways[program.pinned] = BOTH
    activities = Affine(rows.matrix, np.zeros(rows.count))
    in_rows = spread_limits(ways, activities, rows.lower, rows.upper, ranges)
    in_expressions = ways[:0]
    if choices.count:
        ends = np.full((2, program.expressions.count), np.inf)
        np.minimum.at(ends, (1 * (choices.way > 0), choices.variable), choices.tightest)
        in_expressions = spread_limits(ways, program.expressions, -ends[0], ends[1], ranges)
    if (hessian := program.hessian) is not None:
        # The square of what is nonnegative grows with it. Any other product can go either way.
        factors = entry_rows(hessian)
        ways[factors] |= INCREASING
        ways[factors[(factors != hessian.indices) | ~(ranges.low[factors] >= 0)]] |= DECREASING
    in_arguments, of_term = spread_inwards(ways, terms, ranges)
    curvature = np.zeros(terms.count, dtype=np.intp)
    for level in terms.levels:
        for group in level.groups:
            curvature[group.terms] = group.operator.curvature(*ranges.of_group(level, group))
    increasing, decreasing = ways[n:] & INCREASING > 0, ways[n:] & DECREASING > 0
    nonconvex = (curvature == NONCONVEX) | (decreasing & (curvature == CONVEX))
    uses = np.concatenate([[INCREASING], in_rows, in_arguments, in_expressions])
    return Analysis(
        ranges,
        increasing,
        decreasing,
        of_term > 0,
        nonconvex,
        uses & INCREASING > 0,
        uses & DECREASING > 0,
    )
