"""A piecewise-linear function that lies below a curve."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import pairwise

Vertex = tuple[float, float]


@dataclass
class Polyline:
    """It goes on straight past its ends. It says nothing within its holes, or without vertices."""

    vertices: list[Vertex]
    rays: tuple[float | None, float | None] = None, None  # the slopes past its ends, if they differ
    holes: list[tuple[float, float]] = field(default_factory=list)  # around poles, and far out
    # Where it is lower than it need be, as it would be too steep for an LP.
    flattened: list[tuple[float, float]] = field(default_factory=list)

    @property
    def slopes(self) -> list[float]:
        """Before its first vertex, between each two, and after the last."""
        inner = [slope_between(a, b) for a, b in pairwise(self.vertices)]
        (before, after), ends = self.rays, inner or [a for a in self.rays if a is not None] or [0.0]
        return [ends[0] if before is None else before, *inner, ends[-1] if after is None else after]

    @property
    def is_convex(self) -> bool:
        return not self.holes and all(a <= b for a, b in pairwise(self.slopes))

    def at(self, t: float) -> float:
        if not self.vertices or any(start <= t <= end for start, end in self.holes):
            return -math.inf
        place = bisect_right(self.vertices, (t, math.inf))
        start, value = self.vertices[max(place - 1, 0)]
        return value + self.slopes[place] * (t - start)

    def is_flattened_at(self, t: float) -> bool:
        return any(start <= t <= end for start, end in self.flattened)

    def envelope(self) -> "Polyline":
        """The highest convex function below it."""
        before, after = self.rays
        if self.holes or (before is not None and after is not None and before > after):
            return Polyline([])
        hull: list[Vertex] = []
        for vertex in self.vertices:
            while len(hull) > 1 and slope_between(*hull[-2:]) >= slope_between(hull[-1], vertex):
                hull.pop()
            hull.append(vertex)
        while after is not None and len(hull) > 1 and slope_between(*hull[-2:]) > after:
            hull.pop()
        while before is not None and len(hull) > 1 and slope_between(*hull[:2]) < before:
            hull.pop(0)
        return Polyline(hull, self.rays, [], self.flattened)


def slope_between(first: Vertex, second: Vertex) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])
