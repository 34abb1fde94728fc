"""Where the polylines of one base touch their curves. No choice of knots can make them invalid.

A new knot gets a close neighbour on each side, so that the next answer nearby is all but exact
(Nagarajan and others, 2019).
"""

import math
from bisect import bisect_left, insort

import numpy as np

from ...core.tolerances import ROUNDING

LEAP = 16  # how much closer to a pole, or further out, a knot is than the last
_FINEST, _FARTHEST = 1e-20, 1e13  # times the width of a first interval


def _evenly(lower: float, upper: float, count: int) -> list[float]:
    """Zero is one, as that is where a base has its kink, its pole or its domain's end."""
    if lower == -math.inf:
        lower = min(upper, 0.0) - max(abs(upper) if upper < math.inf else 0.0, 1.0)
    if upper == math.inf:
        upper = max(lower, 0.0) + max(abs(lower), 1.0)
    if not lower < 0 < upper:
        return sorted(set(np.linspace(lower, upper, count + 1).tolist()))
    left, right = (max(round(count * end / (upper - lower)), 1) for end in (-lower, upper))
    return np.append(np.linspace(lower, 0, left + 1), np.linspace(0, upper, right + 1)[1:]).tolist()


class Knots:
    def __init__(self, lower: float, upper: float, count: int) -> None:
        """With so many intervals. Where the range has no end, they cover only a part of it."""
        self._count, self._added = count, list[float]()
        self.spread_over(lower, upper)

    def spread_over(self, lower: float, upper: float) -> None:
        """Those that were added for an answer stay, if they lie within."""
        even = _evenly(lower, upper, self._count)
        self.first_width = (even[-1] - even[0]) / self._count
        added = [knot for knot in self._added if lower < knot < upper]
        apart = (a for a in even if all(abs(a - b) > self.first_width / 2 for b in added))
        self.places = sorted({even[0], *apart, *added, even[-1], *{0.0}.intersection(even)})

    def beyond(self, way: float) -> float:
        """A place far past the last knot in this direction."""
        first, last = self.places[0], self.places[-1]
        return (last if way > 0 else first) + math.copysign(LEAP * (last - first), way)

    def _wanted(self, t: float, share: float) -> list[float]:
        places, after = self.places, bisect_left(self.places, t)
        if not places[0] <= t <= places[-1]:
            t = min(max(t, self.beyond(-1)), self.beyond(1))
            return [t, (t + places[0 if t < places[0] else -1]) / 2]
        start, end = places[max(after - 1, 0)], places[after]
        nearest, step = after - (t - start < end - t), share * (end - start)
        if abs(t - places[nearest]) > share * step:
            return [t, *(a for a in (t - step, t + step) if start + step / 2 < a < end - step / 2)]
        centre, beside = places[nearest], places[max(nearest - 1, 0) : nearest + 2]
        closer = [centre + share * (other - centre) for other in beside]
        return closer + [t] * (abs(t - centre) > share**2 * step)

    def add(self, t: float, share: float) -> bool:
        """With neighbours at this share of its interval. Returns whether any knot is new."""
        places, count, width = self.places, len(self.places), self.first_width
        for knot in self._wanted(t, share):
            after = bisect_left(places, knot)
            room = min(abs(knot - other) for other in places[max(after - 1, 0) : after + 1])
            is_apart = room > max(10 * ROUNDING * abs(knot), _FINEST * width)
            if is_apart and abs(knot) <= _FARTHEST * max(width, 1):
                insort(places, knot)
                self._added.append(knot)
        return len(places) > count
