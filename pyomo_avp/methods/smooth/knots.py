"""Where each curve's relaxation touches it. Knots are added where an answer shows that it is loose.

A new knot gets a close neighbour on each side, so that the next answer nearby is all but exact
(Nagarajan and others, 2019). Nothing here can make the relaxation invalid.
"""

import math
from bisect import bisect_left, insort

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
from ...reductions.smooth.polylines import CELLS, Enclosed, Polyline, polylines_below
from ...reductions.smooth.switched_bases import switched_bases

_FIRST_INTERVALS, _MOST_FIRST = 8, 4000  # of a curve, and of all; but never fewer than half each
_NEIGHBOUR = 1 / 6  # of its interval: how far a new knot's neighbours are from it
_WORTH_NARROWING = 0.03  # of a range
_NARROWEST = 0.003  # of its first width. Closer in, knots do as well, and keep the LP regular.
_LEAP = 16  # how much closer to a pole, or further out, a knot is than the last
_FINEST, _FARTHEST = 1e-13, 1e13  # of a first interval
_FIRST_LIMIT, _GROWTH = (
    1e4,
    100,
)  # times a curve's small values: how far its polyline may rise or fall
_LOOSEST_SHARE = 1e-3  # of the worst relative miss, under which a curve in a row is left as it is


def _first_knots(lower: float, upper: float, count: int) -> list[float]:
    """Zero is one, as that is where a base has its kink, its pole or its domain's end."""
    start = (
        lower
        if lower > -math.inf
        else min(upper, 0.0) - max(abs(upper) if upper < math.inf else 0, 1.0)
    )
    end = upper if upper < math.inf else max(start, 0.0) + max(abs(start), 1.0)
    if start < 0 < end:
        shares = -start / (end - start), end / (end - start)
        left, right = (max(round(count * share), 1) for share in shares)
        return [
            *np.linspace(start, 0, left + 1).tolist(),
            *np.linspace(0, end, right + 1)[1:].tolist(),
        ]
    return sorted(set(np.linspace(start, end, count + 1).tolist()))


class Knots:
    def __init__(self, program: Program) -> None:
        self._defined = with_defined_arguments(program)
        self.outline = outline = outline_of(program := self._defined.program)
        self._program, univariate = program, outline.univariate
        self.ranges = univariate.ranges(implied_enclosure(program))
        ends = zip(self.ranges.lower.tolist(), self.ranges.upper.tolist(), strict=True)
        self._count = min(
            max(_MOST_FIRST // max(univariate.count, 1), _FIRST_INTERVALS // 2), _FIRST_INTERVALS
        )
        self._knots = [_first_knots(*pair, self._count) for pair in ends]
        self._first_width = [(knots[-1] - knots[0]) / self._count for knots in self._knots]
        self._widest = self.ranges.upper - self.ranges.lower
        self._refined: list[list[float]] = [[] for _ in self._knots]  # those added for an answer
        self.cutoff = math.inf  # the ranges need not hold at points whose objective is higher
        above, curve = np.nonzero(outline.needs)
        self._curve, self._way, self.family = curve, 1.0 - 2 * above, outline.family[curve]
        self._functions = univariate.in_places(
            (sp.diags_array(self._way) @ outline.functions[curve]).tocsr()
        )
        literal, at_off = switched_bases(outline.program, outline.bases)
        off = self._way, literal[self.family], at_off[self.family], self._values(at_off).lower
        self._sides = Sides(curve, *off)
        self.has_two_sides = outline.needs.all(axis=0)[curve]
        self.is_convexified = self.has_two_sides.copy()  # whether only its envelope is used
        self._limit: Vector | None = None
        self._exact: list[Polyline] = []
        self.lines: list[Polyline] = []

    def _values(self, t: Vector) -> Enclosure:
        """Of each side, where the bases are at t."""
        return self.outline.univariate.values(self._functions, t[:, None])[:, 0]

    def _enclosed(self) -> Enclosed:
        count = max(2, *map(len, self._knots))
        knots = np.array([row + row[-1:] * (count - len(row)) for row in self._knots])
        steps = np.diff(knots)[..., None] * (np.arange(CELLS) / CELLS)
        grid = np.minimum(knots[:, :-1, None] + steps, knots[:, 1:, None]).reshape(len(knots), -1)
        grid, far = np.hstack([grid, knots[:, -1:]]), np.full((len(knots), 1), np.inf)
        inside = np.nextafter(knots[:, :1], np.inf), np.nextafter(knots[:, -1:], -np.inf)
        t = Enclosure(
            np.hstack([grid, grid[:, :-1], -far, inside[1]]),
            np.hstack([grid, grid[:, 1:], inside[0], far]),
        )
        jets, size = self.outline.univariate.jets(self._functions, t), grid.shape[1]
        has_tails = np.isinf([self.ranges.lower, self.ranges.upper]).T[self.family]
        return Enclosed(
            grid[self.family], jets.value[:, :size], jets[:, size:-2], jets[:, -2:], has_tails
        )

    @np.errstate(all="ignore")
    def relaxation(self) -> Relaxed:
        curves = self._enclosed()
        if self._limit is None:
            sizes = np.abs(curves.at_points.lower)
            self._limit = _FIRST_LIMIT * np.where(sizes > 0, sizes, np.inf).min(axis=1).clip(
                1, 1e100
            )
        steepest = self._limit / np.array(self._first_width)[self.family].clip(1e-300)
        self._exact = polylines_below(curves, self._limit, steepest.clip(max=1e200))
        self.lines = [
            line.envelope() if is_convexified else line
            for line, is_convexified in zip(self._exact, self.is_convexified, strict=True)
        ]
        least = np.where(curves.has_tails, curves.on_tails.value.lower, np.inf).min(axis=1)
        least = np.minimum(least, curves.on_cells.value.lower.min(axis=1))
        ends = np.full((2, self.outline.family.size), -np.inf)
        ends[(self._way < 0) * 1, self._curve] = np.where(
            np.abs(least) < self._limit, least, -np.inf
        )
        return relaxed(
            self.outline, self._sides, self.lines, self.ranges, Enclosure(ends[0], -ends[1])
        )

    def bases_at(self, x: Vector) -> Vector:
        return self.outline.univariate.bases.at(self._program.terms.extend(x))

    def settled(self, x: Vector) -> Vector:
        """A point of the relaxation, as one of the program."""
        return self._defined.settled(x[: self._program.n])

    def lifted(self, relaxation: Relaxed, x: Vector) -> Vector:
        """A point of the program, as one of the relaxation."""
        curves = self.outline.functions[relaxation.kept]
        return np.append(x, curves @ self._program.terms.extend(x))

    @np.errstate(all="ignore")
    def loose_sides(self, t: Vector, curves: Vector | None, gap: float) -> Mask:
        """Those whose curves lie beyond these values, or their polylines, by enough to matter."""
        t = np.clip(t, self.ranges.lower, self.ranges.upper)
        true, places = self._values(t), t[self.family].tolist()
        drawn = np.array([line.at(place) for line, place in zip(self.lines, places, strict=True)])
        taken = drawn if curves is None else self._way * curves[self._curve]
        taken = np.where(np.isnan(taken), drawn, taken)
        size = np.fmin(np.abs(true.lower), np.abs(true.upper))
        miss = np.where(np.isfinite(true.upper - true.lower), true.lower - taken, np.inf)
        miss = np.where(miss > 10 * ROUNDING * size, miss, 0.0)
        weight = self.outline.cost_weight[self._curve]
        share = np.where(weight > 0, 0.0, np.fmin(miss / (size + self._limit / _FIRST_LIMIT), 1e-3))
        return np.where(
            weight > 0, weight * miss > gap / weight.size, share > _LOOSEST_SHARE * share.max()
        )

    def is_locally_convex(self, t: Vector) -> Mask:
        """Whether each side's envelope is its polyline there, so that a knot is only a tangent."""
        places = np.clip(t, self.ranges.lower, self.ranges.upper)[self.family].tolist()
        pairs = zip(self._exact, self.lines, places, strict=True)
        exact, used = np.array([(a.at(place), b.at(place)) for a, b, place in pairs]).T
        with np.errstate(invalid="ignore"):
            return (used > -np.inf) & (exact - used <= 0.1 * (self._values(t).lower - used))

    def refine(self, t: Vector, sides: Mask, *, with_neighbours: bool = True) -> bool:
        """At these values of the bases. Returns whether the relaxation has changed."""
        assert self._limit is not None
        t, true = np.clip(t, self.ranges.lower, self.ranges.upper), self._values(t).lower
        is_rough, has_grown = np.zeros(self.family.size, dtype=bool), False
        for side in np.flatnonzero(sides).tolist():
            line, place = self._exact[side], t[self.family[side]]
            is_flattened = any(start <= place <= end for start, end in line.flattened)
            is_rough[side] = is_flattened or line.at(place) == -math.inf
            is_deep = -1e300 < true[side] < -self._limit[side] / _GROWTH
            if (is_flattened or (is_rough[side] and is_deep)) and self._limit[side] < 1e30:
                self._limit[side], has_grown = self._limit[side] * _GROWTH, True
        ways = group_largest(self.family[sides], 1.0 * is_rough[sides], t.size)
        added = [
            self._add(
                family,
                float(t[family]),
                1 / _LEAP if ways[family] else _NEIGHBOUR * with_neighbours,
            )
            for family in np.flatnonzero(ways >= 0).tolist()
        ]
        return has_grown or any(added)

    def _add(self, family: int, t: float, share: float) -> bool:
        knots, first = self._knots[family], self._first_width[family]
        place, count = bisect_left(knots, t), len(knots)
        span = knots[-1] - knots[0]
        if not knots[0] <= t <= knots[-1]:  # far out, a leap at a time
            t = min(max(t, knots[0] - _LEAP * span), knots[-1] + _LEAP * span)
            wanted = [t, (t + knots[0 if t < knots[0] else -1]) / 2]
        else:
            start, end = knots[max(place - 1, 0)], knots[place]
            nearest = place - (t - start < end - t)
            if abs(t - knots[nearest]) <= share * share * (end - start):
                centre, beside = knots[nearest], knots[max(nearest - 1, 0) : nearest + 2]
                wanted = [t] * (abs(t - centre) > share**3 * (end - start))
                wanted += [centre + share * (other - centre) for other in beside]
            else:
                step = share * (end - start)
                wanted = [
                    t,
                    *(a for a in (t - step, t + step) if start + step / 2 < a < end - step / 2),
                ]
        for knot in wanted:
            place = bisect_left(knots, knot)
            room = min(abs(knot - other) for other in knots[max(place - 1, 0) : place + 1])
            if room > max(1e3 * ROUNDING * abs(knot), _FINEST * first * _FINEST) and abs(
                knot
            ) <= _FARTHEST * max(first, 1):
                insort(knots, knot)
                self._refined[family].append(knot)
        return len(knots) > count

    @property
    def nonconvex_families(self) -> Indices:
        """Those whose ranges are still worth narrowing."""
        is_wide = ~(self.ranges.upper - self.ranges.lower < 2 * _NARROWEST * self._widest)
        is_bent = np.array([not line.is_convex for line in self._exact], dtype=bool)
        return np.unique(self.family[is_bent & is_wide[self.family]])

    def narrow(self, ranges: Enclosure, cutoff: float) -> float:
        """To ranges that hold where the objective is under the cutoff. Returns the mean gain."""
        old, self.cutoff, gains = self.ranges, min(self.cutoff, cutoff), [0.0] * len(self._knots)
        lower, upper = np.maximum(old.lower, ranges.lower), np.minimum(old.upper, ranges.upper)
        widths = np.minimum(old.upper - old.lower, 1e300)
        self._widest = np.where(self._widest < np.inf, self._widest, upper - lower)
        more = np.nan_to_num(_NARROWEST * self._widest - (upper - lower), nan=0.0).clip(0) / 2
        lower, upper = np.maximum(old.lower, lower - more), np.minimum(old.upper, upper + more)
        is_closer = (lower < upper) & (upper - lower < (1 - _WORTH_NARROWING) * widths)
        self.ranges = Enclosure(lower, upper).where(is_closer, old)
        for family in np.flatnonzero(is_closer).tolist():
            fresh = _first_knots(float(lower[family]), float(upper[family]), self._count)
            near = (fresh[-1] - fresh[0]) / self._count
            kept = [a for a in self._refined[family] if fresh[0] < a < fresh[-1]]
            inner = [a for a in fresh[1:-1] if not a or all(abs(a - b) > near / 2 for b in kept)]
            self._knots[family] = sorted({fresh[0], *inner, *kept, fresh[-1]})
            self._first_width[family] = near
            gains[family] = 1 - (upper[family] - lower[family]) / widths[family]
        return float(np.mean(gains))

    def beyond(self, direction: Vector) -> Vector:
        """A value of each base that lies past all its knots in that direction."""
        first, last = np.array([(knots[0], knots[-1]) for knots in self._knots]).T
        return np.where(direction > 0, last, first) + np.sign(direction) * _LEAP * (last - first)
