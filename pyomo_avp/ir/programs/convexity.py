"""The ranges of the terms, and which way the model pushes each.

A term may be replaced by any value above it as long as nothing gains from that: the model only
pushes it down, which is a convex use. A term that something pushes up needs a disjunction.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_ranges, entry_rows
from .program import Affine, Kind, Level, Program


@dataclass(frozen=True)
class Ranges:
    """Intervals that follow from the bounds of x alone."""

    low: Vector  # of w
    high: Vector
    least: Vector  # of the terms' arguments
    most: Vector


@dataclass(frozen=True)
class Analysis:
    ranges: Ranges
    down: Mask  # for each term: whether something gains when it is lower
    up: Mask
    live: Mask  # for each argument: whether its term can need it
    nonconvex: Mask  # the terms that need a disjunction
    # The pushes on each expression: the objective, the rows, the arguments, those of the choices.
    use_down: Mask
    use_up: Mask


def ranges_of(program: Program) -> Ranges:
    terms = program.terms
    blank = np.zeros(terms.count)
    low, high = np.concatenate([program.lower, blank]), np.concatenate([program.upper, blank])
    ends = np.zeros((2, terms.arguments.count))
    for level in terms.levels:
        parts = entry_ranges(level.entry_value, level.entry_column, low, high)
        least, most = (level.total(part) + level.constant for part in parts)
        ends[:, level.arguments] = least, most
        bottom, top = level.largest(least), level.largest(most)
        if level.selects.size:
            then = level.first[level.selects] + 1
            bottom[level.selects] = np.minimum(least[then], least[then + 1])
            top[level.selects] = np.maximum(most[then], most[then + 1])
        is_abs = level.kind == Kind.ABS
        low[level.columns] = np.where(is_abs, np.maximum(np.maximum(bottom, -top), 0), bottom)
        high[level.columns] = np.where(is_abs, np.maximum(-bottom, top), top)
        if level.kind.max() >= Kind.SQUARES:
            is_cone, own = level.kind == Kind.CONE, level.columns
            nearest, furthest = np.maximum(least, -most).clip(0), np.maximum(-least, most)
            low[own] = np.where(is_cone, -np.inf, level.curved(nearest, low[own]))
            high[own] = np.where(is_cone, np.inf, level.curved(furthest, high[own]))
    return Ranges(low, high, *ends)


def _live_arguments(program: Program, ranges: Ranges) -> Mask:
    """All but those of a maximum that another one is never below."""
    terms, owner = program.terms, program.terms.owner
    floor = ranges.low[program.n :][owner]
    dead = (terms.kind == Kind.MAX)[owner] & (ranges.most <= floor)
    if dead.any():
        best = np.flatnonzero(ranges.least == floor)
        best = best[np.lexsort((-ranges.most[best], owner[best]))]
        dead[best[np.diff(owner[best], prepend=-1) > 0]] = False
    return ~dead


class _Pushes:
    def __init__(self, program: Program) -> None:
        self.down, self.up = program.cost > 0, program.cost < 0
        self.down[program.pinned] = self.up[program.pinned] = True

    def spread(self, columns: Indices, values: Vector, down: Mask, up: Mask) -> None:
        rising = values > 0
        self.down[columns[np.where(rising, down, up)]] = True
        self.up[columns[np.where(rising, up, down)]] = True

    def of_limits(self, source: Affine, lower: Vector, upper: Vector, ranges: Ranges) -> list[Mask]:
        """A bound pushes its expression, unless the ranges already keep to it."""
        matrix, counts = source.matrix, np.diff(source.matrix.indptr)
        least, most = source.ranges(ranges.low, ranges.high)
        down, up = (upper < np.inf) & ~(most <= upper), (lower > -np.inf) & ~(least >= lower)
        self.spread(matrix.indices, matrix.data, down.repeat(counts), up.repeat(counts))
        return [down, up]

    def of_products(self, hessian: Sparse, low: Vector) -> None:
        """The square of what is nonnegative grows with it. Any other product can go either way."""
        rows = entry_rows(hessian)
        self.down[rows] = True
        self.up[rows[(rows != hessian.indices) | ~(low[rows] >= 0)]] = True

    def of_terms(self, level: Level, ranges: Ranges, live: Mask) -> tuple[Mask, Mask]:
        """Pass the pushes on a level's terms on to their arguments."""
        down, up = self.down[level.columns][level.owner], self.up[level.columns][level.owner]
        is_abs = ((level.kind == Kind.ABS) | (level.kind >= Kind.SQUARES))[level.owner]
        rising = live[level.arguments] & ~(is_abs & (ranges.most[level.arguments] <= 0))
        falling = is_abs & ~(rising & (ranges.least[level.arguments] >= 0))
        down, up = (rising & down) | (falling & up), (rising & up) | (falling & down)
        either = rising & falling & (down | up)
        either[level.first[level.selects]] = True
        down, up = down | either, up | either
        entries = level.entry_argument
        self.spread(level.entry_column, level.entry_value, down[entries], up[entries])
        return down, up


@np.errstate(all="ignore")
def analyse(program: Program) -> Analysis:
    """Follow the pushes from the objective, the rows and the choices down through the nesting."""
    terms, rows, choices, n = program.terms, program.rows, program.choices, program.n
    ranges, pushes = ranges_of(program), _Pushes(program)
    live = _live_arguments(program, ranges)
    activities = Affine(rows.matrix, np.zeros(rows.count))
    on_rows = pushes.of_limits(activities, rows.lower, rows.upper, ranges)
    on_expressions = [np.zeros(0, dtype=bool)] * 2
    if choices.count:
        ends = np.full((2, program.expressions.count), np.inf)
        np.minimum.at(ends, (1 * (choices.way > 0), choices.variable), choices.tightest)
        on_expressions = pushes.of_limits(program.expressions, -ends[0], ends[1], ranges)
    if program.hessian is not None:
        pushes.of_products(program.hessian, ranges.low)
    on_arguments = np.zeros((2, terms.arguments.count), dtype=bool)
    for level in reversed(terms.levels):
        on_arguments[:, level.arguments] = pushes.of_terms(level, ranges, live)

    first = terms.start[:-1]
    unsettled = ~(ranges.least[first] >= 0) & ~(ranges.most[first] <= 0)
    several = np.bincount(terms.owner[live], minlength=terms.count) > 1
    nonconvex = pushes.up[n:] & np.where(terms.kind == Kind.ABS, unsettled, several)
    uses = np.hstack([[[True], [False]], on_rows, on_arguments, on_expressions])
    nonconvex |= terms.kind == Kind.SELECT
    return Analysis(ranges, pushes.down[n:], pushes.up[n:], live, nonconvex, *uses)
