"""The joint graph of several functions of one number: its points, and the stretches between."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import pairwise

from ...core.rounding import hidden_error, net
from .pieces import Pieces, Unsuitable, added, flat, folded, nearness, reaches, same_slope

_FAR = 1e7  # a kink beyond this costs the graph its digits, and an end beyond it becomes a ray


@dataclass(frozen=True)
class Use:
    function: Pieces
    increasing: bool  # whether the model gains when it is lower
    decreasing: bool


@dataclass(frozen=True)
class Graph:
    points: list[float]
    rays: tuple[float, float]  # how far the domain goes on below the first point and above the last
    values: list[list[float]]  # of each use, at each point
    slopes: list[tuple[float, float]]  # of each use, along the two rays
    errors: list[float]  # of each use's values
    # The first and the last point of each stretch on which all uses are convex. The rays count as
    # the points −1 and len(points).
    stretches: list[tuple[int, int]]


def _nonconvex_kinks(use: Use) -> list[float]:
    return [
        after[0]
        for before, after in pairwise(use.function)
        if reaches(before[1], after[0])
        and not same_slope(before[2], after[2])
        and (use.increasing if after[2] < before[2] else use.decreasing)
    ]


def _values(function: Pieces, points: list[float]) -> list[float]:
    values, index = [], 0
    for point in points:
        while index + 1 < len(function) and not reaches(function[index][1], point):
            index += 1
        _, _, slope, level = function[index]
        values.append(net(slope * point, level))
    return values


def _error(function: Pieces) -> float:
    """What cancels in a value, and what it changes by between places that count as one."""
    error, near = 0.0, nearness(0.0)
    for start, end, slope, level in function:
        if slope:  # the two cancel most at the end where their signs differ
            at = start if slope * level > 0 else end
            error = max(
                error, abs(slope) * near + hidden_error(slope * min(max(at, -_FAR), _FAR), level)
            )
    return error


def _slopes(function: Pieces, points: list[float]) -> tuple[float, float]:
    before = [piece for piece in function if not reaches(piece[0], points[0])] or function
    after = [piece for piece in function if not reaches(points[-1], piece[1])] or function
    return before[-1][2], after[0][2]


def graph_of(uses: list[Use], domains: list[Pieces], *, with_zero: bool = False) -> Graph:
    """Over the part that the domains of all the uses, and these other domains, have in common.

    `with_zero`, it has a point there, if that is in the domain.
    """
    domain = folded(added, [flat(use.function) for use in uses] + domains)
    kinks = sorted(
        {piece[0] for use in uses for piece in use.function[1:]}.union([0.0] * with_zero)
    )
    hard = sorted(kink for use in uses for kink in _nonconvex_kinks(use))
    if not domain or any(not abs(piece[3]) < 10 * _FAR for use in uses for piece in use.function):
        raise Unsuitable
    points: list[float] = []
    stretches: list[tuple[int, int]] = []
    for start, end, *_ in domain:
        first = len(points)
        for point in (start, *kinks[bisect_right(kinks, start) : bisect_left(kinks, end)], end):
            if len(points) == first or not reaches(points[-1], point):
                points.append(point)
        for index in range(first + 1, len(points) - 1):
            radius = 10 * nearness(points[index])
            near = bisect_left(hard, points[index] - radius)
            if near < len(hard) and hard[near] <= points[index] + radius:
                stretches.append((first, index))
                first = index
        stretches.append((first, len(points) - 1))
    if len(points) == 2 and points[0] < -_FAR and points[1] > _FAR and len(stretches) == 1:
        points, stretches = [points[0], 0.0, points[1]], [(0, 2)]
    below = points[0] < -_FAR and stretches[0][1] > 0
    above = points[-1] > _FAR and stretches[-1][0] < len(points) - 1
    ends, points = points, points[below : len(points) - above]
    if not points or not max(-points[0], points[-1]) <= _FAR or math.isnan(sum(points)):
        raise Unsuitable
    return Graph(
        points,
        (points[0] - ends[0], ends[-1] - points[-1]),
        [_values(use.function, points) for use in uses],
        [_slopes(use.function, points) if below or above else (0.0, 0.0) for use in uses],
        [_error(use.function) for use in uses],
        [(first - below, last - below) for first, last in stretches],
    )


def _line_through(graph: Graph, use: int, first: int, last: int) -> tuple[float, float] | None:
    """The slope and the intercept of a use on a stretch, if it is straight there."""
    points, values, count = graph.points, graph.values[use], len(graph.points)
    inner = range(max(first, 0), min(last, count - 1))
    slopes = [(values[i + 1] - values[i]) / (points[i + 1] - points[i]) for i in inner]
    slopes += [graph.slopes[use][0]] * (first < 0) + [graph.slopes[use][1]] * (last == count)
    if not slopes or any(not same_slope(slope, slopes[0]) for slope in slopes):
        return None
    return slopes[0], net(values[max(first, 0)], -slopes[0] * points[max(first, 0)])


def _can_ends_share_a_disjunct(graph: Graph, uses: list[Use]) -> bool:
    """Whether each use is on one line at both ends, and between them no worse than that."""
    stretches = graph.stretches
    if any(before[1] != after[0] for before, after in pairwise(stretches)):
        return False
    for number, use in enumerate(uses):
        one, other = (_line_through(graph, number, *stretches[end]) for end in (0, -1))
        if one is None or other is None or not all(map(same_slope, one, other)):
            return False
        for i in range(stretches[0][1], stretches[-1][0] + 1):
            above = net(graph.values[number][i], -net(one[0] * graph.points[i], one[1]))
            if use.increasing if above > 0 else use.decreasing and above < 0:
                return False
    return True


def disjuncts_of(graph: Graph, uses: list[Use]) -> list[list[tuple[int, int]]]:
    """The stretches of each disjunct. Minimised, the two flat ends of min(|e|, c) are one.

    A point between them then costs c, which is no less than it should.
    """
    stretches = graph.stretches
    if len(stretches) > 2 and _can_ends_share_a_disjunct(graph, uses):
        return [[stretches[0], stretches[-1]], *([stretch] for stretch in stretches[1:-1])]
    return [[stretch] for stretch in stretches]
