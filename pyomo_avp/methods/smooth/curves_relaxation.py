"""The polylines of all of a program's curves, and where an answer shows that they are loose."""

import math

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Vector, group_largest
from ...core.interval_arithmetic import Enclosure
from ...core.tolerances import ROUNDING
from ...ir.programs.enclosures import implied_enclosure
from ...ir.programs.program import Program
from ...reductions.smooth.defined_arguments import with_defined_arguments
from ...reductions.smooth.outline import outline_of
from ...reductions.smooth.piecewise_relaxation import Relaxed, Sides, relaxed
from ...reductions.smooth.polyline import Polyline
from ...reductions.smooth.switched_bases import switched_bases
from ...reductions.smooth.underestimators import CELLS, Enclosed, polylines_below
from .knots import LEAP, Knots

_MOST_FIRST, _FEWEST_FIRST, _FIRST_IN_ALL = 8, 4, 4000  # intervals of a base, and of all of them
_NEIGHBOUR = 1 / 6  # of its interval: how far a new knot's neighbours are from it
# How far a polyline may rise within a first interval, or fall in all, in its curve's small values.
# That limit grows when an answer meets it.
_FIRST_LIMIT, _GROWTH, _LAST_LIMIT = 1e4, 100, 1e30
_SLIGHTEST_MISS = 1e-3  # of the worst relative one, under which a curve in a row is left as it is
_WORTH_NARROWING = 0.03  # of a range
_NARROWEST = 0.003  # of its first width. Closer in, knots do as well, and keep the LP regular.


class CurvesRelaxation:
    """It goes by side: the bound of a curve from below, or of minus that curve."""

    def __init__(self, program: Program) -> None:
        self._defined = with_defined_arguments(program)
        self._program = program = self._defined.program
        self.outline = outline = outline_of(program)
        self._univariate = univariate = outline.univariate
        self._ranges = univariate.ranges(implied_enclosure(program))
        self.cutoff = math.inf  # the ranges need not hold at points whose objective is higher
        self._widest = self._ranges.upper - self._ranges.lower
        count = min(max(_FIRST_IN_ALL // max(univariate.count, 1), _FEWEST_FIRST), _MOST_FIRST)
        ends = zip(self._ranges.lower.tolist(), self._ranges.upper.tolist(), strict=True)
        self._knots = [Knots(lower, upper, count) for lower, upper in ends]

        is_above, curve = np.nonzero(outline.needs)
        self._curve, self._way, self.family = curve, 1.0 - 2 * is_above, outline.family[curve]
        functions = sp.diags_array(self._way) @ outline.functions[curve]
        self._functions = univariate.in_places(functions.tocsr())
        literal, at_off = switched_bases(outline.program, outline.bases)
        off = literal[self.family], at_off[self.family], self._values(at_off).lower
        self._sides = Sides(curve, self._way, *off)
        self.has_two_sides = (outline.needs[0] & outline.needs[1])[curve]
        self.is_convexified = self.has_two_sides.copy()  # whether only its envelope is used
        self._limit = np.zeros(0)
        self._exact, self._used = list[Polyline](), list[Polyline]()

    def _values(self, t: Vector) -> Enclosure:
        """Of each side, where the bases are at t."""
        return self._univariate.values(self._functions, t[:, None])[:, 0]

    def _enclosed(self) -> Enclosed:
        rows = [knots.places for knots in self._knots]
        count = max(2, *map(len, rows))
        places = np.array([row + row[-1:] * (count - len(row)) for row in rows])
        steps = np.diff(places)[..., None] * (np.arange(CELLS) / CELLS)
        grid = np.minimum(places[:, :-1, None] + steps, places[:, 1:, None]).reshape(len(rows), -1)
        grid, far = np.hstack([grid, places[:, -1:]]), np.full((len(rows), 1), np.inf)
        first, last = np.nextafter(grid[:, :1], np.inf), np.nextafter(grid[:, -1:], -np.inf)
        t = Enclosure(
            np.hstack([grid, grid[:, :-1], -far, last]), np.hstack([grid, grid[:, 1:], first, far])
        )
        jets, size = self._univariate.jets(self._functions, t), grid.shape[1]
        has_tails = np.isinf([self._ranges.lower, self._ranges.upper]).T[self.family]
        parts = jets.value[:, :size], jets[:, size:-2], jets[:, -2:]
        return Enclosed(grid[self.family], *parts, has_tails)

    @np.errstate(all="ignore")
    def relaxed(self) -> Relaxed:
        ends = np.full((2, self.outline.family.size), -np.inf)
        if self.family.size:
            ends[1 * (self._way < 0), self._curve] = self._draw(self._enclosed())
        values = Enclosure(ends[0], -ends[1])
        return relaxed(self.outline, self._sides, self._used, self._ranges, values)

    def _draw(self, curves: Enclosed) -> Vector:
        """Returns the least value of each side, if that is moderate."""
        if not self._limit.size:
            sizes = np.abs(curves.at_points.lower)
            small = np.where(sizes > 0, sizes, np.inf).min(axis=1)
            self._limit = _FIRST_LIMIT * np.where(small < _LAST_LIMIT, small, 1.0).clip(1)
        widths = np.array([knots.first_width for knots in self._knots])[self.family]
        self._exact = polylines_below(curves, self._limit, (self._limit / widths).clip(max=1e100))
        pairs = zip(self._exact, self.is_convexified, strict=True)
        self._used = [line.envelope() if is_convexified else line for line, is_convexified in pairs]
        least = np.where(curves.has_tails, curves.on_tails.value.lower, np.inf).min(axis=1)
        least = np.minimum(least, curves.on_cells.value.lower.min(axis=1))
        return np.where(np.abs(least) < self._limit, least, -np.inf)

    def bases_at(self, x: Vector) -> Vector:
        return self._univariate.bases.at(self._program.terms.extend(x))

    def settled(self, x: Vector) -> Vector:
        """A point of the relaxation, as one of the program."""
        return self._defined.settled(x[: self._program.n])

    def lifted(self, relaxation: Relaxed, x: Vector) -> Vector:
        """A point of the program, as one of the relaxation."""
        return np.append(x, self.outline.functions[relaxation.kept] @ self._program.terms.extend(x))

    def beyond(self, direction: Vector) -> Vector:
        """A value of each base that lies past all its knots in that direction."""
        return np.array([k.beyond(way) for k, way in zip(self._knots, direction, strict=True)])

    def _within(self, t: Vector) -> Vector:
        return np.clip(t, self._ranges.lower, self._ranges.upper)

    def _at(self, lines: list[Polyline], t: Vector) -> Vector:
        places = t[self.family].tolist()
        return np.array([line.at(place) for line, place in zip(lines, places, strict=True)])

    @np.errstate(all="ignore")
    def loose_sides(self, t: Vector, curves: Vector, gap: float) -> Mask:
        """Those whose curves lie beyond these values by enough to matter.

        A value of NaN stands for the polyline's.
        """
        true, taken = self._values(t := self._within(t)), self._way * curves[self._curve]
        taken = np.where(np.isnan(taken), self._at(self._used, t), taken)
        size = np.fmin(np.abs(true.lower), np.abs(true.upper))
        miss = np.where(np.isfinite(true.upper - true.lower), true.lower - taken, np.inf)
        miss = np.where((miss > 10 * ROUNDING * size) | (miss == np.inf), miss, 0.0)
        weight = self.outline.cost_weight[self._curve]
        share = np.fmin(miss / (size + self._limit / _FIRST_LIMIT), _SLIGHTEST_MISS) * (weight == 0)
        is_loose = share > _SLIGHTEST_MISS * share.max(initial=0.0)
        return is_loose | (weight * miss * weight.size > gap)

    @np.errstate(all="ignore")
    def is_locally_convex(self, t: Vector) -> Mask:
        """Whether each side's envelope is its polyline there, so that a knot is only a tangent."""
        exact, used = (self._at(lines, self._within(t)) for lines in (self._exact, self._used))
        return (used > -np.inf) & (exact - used <= 0.1 * (self._values(t).lower - used))

    def refine(self, t: Vector, sides: Mask, *, with_neighbours: bool = True) -> bool:
        """At these values of the bases. Returns whether the relaxation has changed."""
        true, lines = self._values(t := self._within(t)).lower, self._exact
        places = zip(lines, t[self.family].tolist(), strict=True)
        is_flattened = np.array([line.is_flattened_at(place) for line, place in places], dtype=bool)
        is_in_hole = self._at(lines, t) == -np.inf
        is_deep = is_in_hole & (true > -1e300) & (true < -self._limit / _GROWTH)
        grows = sides & (is_flattened | is_deep) & (self._limit < _LAST_LIMIT)
        self._limit[grows] *= _GROWTH
        shares = np.where(is_flattened | is_in_hole, -1 / LEAP, -_NEIGHBOUR * with_neighbours)
        shares = -group_largest(self.family[sides], shares[sides], t.size)
        wanted = zip(self._knots, t.tolist(), shares.tolist(), strict=True)
        added = [knots.add(place, share) for knots, place, share in wanted if share < math.inf]
        return bool(grows.any()) or any(added)

    @property
    def nonconvex_families(self) -> Indices:
        """Those whose ranges are still worth narrowing."""
        is_wide = ~(self._ranges.upper - self._ranges.lower < 2 * _NARROWEST * self._widest)
        is_bent = np.array([not line.is_convex for line in self._exact], dtype=bool)
        return np.unique(self.family[is_bent & is_wide[self.family]])

    @np.errstate(all="ignore")
    def narrow(self, ranges: Enclosure, cutoff: float) -> float:
        """To ranges that hold where the objective is under the cutoff. Returns the mean gain."""
        old, self.cutoff = self._ranges, min(self.cutoff, cutoff)
        lower, upper = np.maximum(old.lower, ranges.lower), np.minimum(old.upper, ranges.upper)
        self._widest = np.where(self._widest < np.inf, self._widest, upper - lower)
        more = np.fmax(_NARROWEST * self._widest - (upper - lower), 0) / 2
        lower, upper = np.maximum(old.lower, lower - more), np.minimum(old.upper, upper + more)
        gains = 1 - (upper - lower) / np.minimum(old.upper - old.lower, 1e300)
        is_closer = (lower < upper) & (gains > _WORTH_NARROWING)
        self._ranges = Enclosure(lower, upper).where(is_closer, old)
        for family in np.flatnonzero(is_closer).tolist():
            self._knots[family].spread_over(float(lower[family]), float(upper[family]))
        return float(gains[is_closer].sum() / gains.size)
