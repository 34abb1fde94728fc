"""Draws a polyline below each curve, which touches it at given knots.

Between two knots, the curve is enclosed on short cells. On a cell [a, b] with slopes in [l, u] and
curvature up to M, it lies above the line from (a, f(a)) whose slope is the larger of l and
chord − M(b − a)/2, and above the like line from b. Those are its tangents if it is convex, and its
chord if it is concave. The polyline is drawn under all of them. No claim rests on a sample.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.interval_arithmetic import Enclosure, Jet
from ...core.tolerances import EPSILON
from .polyline import Polyline, Vertex, slope_between

CELLS = 8  # between two knots
_NOISE = 16 * EPSILON  # of the numbers that make a vertex
_HIGHEST = 1e150  # a square of it is still finite
_FAINT = 1e-10  # of its largest value, or of one: a slope that adds less over its whole length
_DEEP = 2.5  # a parabola's two tangents meet twice as far under its chord as it lies itself
_SLIGHT = 0.05  # of the error beside it: a concave vertex that gains less is not worth a branch
_FARTHEST = 1e3  # times its length so far: where a tail is down at its least value


@dataclass(frozen=True)
class Enclosed:
    """Curves on a grid, a row for each. Every `CELLS`th point of the grid is a knot."""

    grid: Vector
    at_points: Enclosure
    on_cells: Jet
    on_tails: Jet  # from just inside its first point down, and from just inside its last one up
    has_tails: Mask  # (curves, 2): whether its range has no end there


def _on_cells(curves: Enclosed) -> tuple[Vector, Vector]:
    """Three vertices for each cell: of the two lines, of either one, or of its least value."""
    cells, least, most = curves.on_cells, curves.at_points.lower, curves.at_points.upper
    a, b = curves.grid[:, :-1], curves.grid[:, 1:]
    width = b - a
    bulge = np.maximum(cells.curvature.upper, 0) * width / 2
    from_a = np.fmax(cells.slope.lower, (least[:, 1:] - most[:, :-1]) / width - bulge)
    into_b = np.fmin(cells.slope.upper, (most[:, 1:] - least[:, :-1]) / width + bulge)
    at_a, at_b = np.minimum(least[:, :-1], _HIGHEST), np.minimum(least[:, 1:], _HIGHEST)
    floor, chord = np.minimum(cells.value.lower, _HIGHEST), (at_b - at_a) / width
    from_a, into_b = np.minimum(from_a, chord), np.maximum(into_b, chord)
    share = np.where(into_b > from_a, (into_b - chord) / (into_b - from_a), 0.5)
    meet = np.where(
        np.abs(from_a) < np.abs(into_b),
        at_a + from_a * share * width,
        at_b - into_b * (1 - share) * width,
    )
    rise, fall, half = from_a * width, into_b * width, np.full(share.shape, 0.5)
    choices = np.array(
        [
            (share, at_a, meet, at_b),
            (half, at_a, at_a + rise / 2, at_a + rise),
            (half, at_b - fall, at_b - fall / 2, at_b),
            (half, floor, floor, floor),
        ]
    )
    share, first, middle, last = choices.swapaxes(0, 1)
    heights = np.fmax(share * first + middle + (1 - share) * last, -np.inf)
    best = 3 - heights[::-1].argmax(axis=0)
    share, *values = np.take_along_axis(choices, best[None, None], axis=0)[0]
    places = np.stack([a, np.minimum(a + share * width, b), b], axis=-1)
    return places, np.stack(values, axis=-1)


def _no_steeper(places: Vector, values: Vector, steepest: Vector) -> Vector:
    """Each vertex, lowered until no slope is steeper than that."""
    ramp = steepest[:, None] * places
    rising = np.minimum.accumulate(values - ramp, axis=1) + ramp
    falling = np.minimum.accumulate((values + ramp)[:, ::-1], axis=1)[:, ::-1] - ramp
    lowest = np.minimum(rising, falling)
    return np.where(lowest + _NOISE * (np.abs(ramp) + np.abs(lowest)) < values, lowest, values)


def _between_knots(places: Vector, values: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Up to four vertices under all those between two knots; how many; and their depth.

    They are on the steepest lines down from the knots that it takes, and on the chord, lowered.
    """
    a, b, at_a, at_b = places[..., :1], places[..., -1:], values[..., :1], values[..., -1:]
    width = b - a
    chord = np.where(width > 0, (at_b - at_a) / width, 0.0)
    noise = _NOISE * (np.abs(at_a) + np.abs(at_b) + np.abs(chord) * np.maximum(-a, b))
    below = at_a + chord * (places - a) - values - noise
    depth, from_a, into_b = (
        np.fmax.reduce(part, axis=-1, keepdims=True, initial=0.0)
        for part in (below, below / (places - a), below / (b - places))
    )
    meet = width / (1 / from_a + 1 / into_b)
    is_deep = meet > _DEEP * depth
    depth = np.where(is_deep | (depth == 0), depth, meet)
    first = np.minimum(a + depth / from_a, b)
    second = np.where(is_deep, np.maximum(b - depth / into_b, first), first)
    inner = np.concatenate([first, second], axis=-1)
    heights = [at_a, at_a + chord * (inner - a) - depth, at_b]
    counts = 2 + (depth > 0) * (1 + is_deep)
    return (
        np.concatenate([a, inner, b], axis=-1),
        np.concatenate(heights, axis=-1) - 2 * noise,
        counts[..., 0],
        (_SLIGHT * depth + 4 * noise)[..., 0],
    )


def _tail_slopes(curves: Enclosed) -> Vector:
    """The least that each curve rises by, outwards from either end.

    If it is convex from the last cell on, that cell's chord is such a slope.
    """
    tails, cells, at, grid = curves.on_tails, curves.on_cells, curves.at_points, curves.grid
    rows, last = np.arange(len(grid))[:, None], (grid < grid[:, -1:]).sum(axis=1)
    ends = np.column_stack([0 * last, last])
    inside = (ends + np.array([1, -1])).clip(0)
    chord = (at.lower[rows, ends] - at.upper[rows, inside]) / np.abs(
        grid[rows, ends] - grid[rows, inside]
    )
    bend = np.minimum(tails.curvature.lower, cells.curvature.lower[rows, np.minimum(ends, inside)])
    slopes = np.column_stack([-tails.slope.upper[:, 0], tails.slope.lower[:, 1]])
    return np.fmax(slopes, np.where(bend >= 0, chord, -np.inf))


def _append(vertices: list[Vertex], vertex: Vertex) -> None:
    """Two that are a few doubles apart become one."""
    if vertices and vertex[0] - vertices[-1][0] <= _NOISE * abs(vertex[0]):
        vertices[-1] = vertices[-1][0], min(vertices[-1][1], vertex[1])
    else:
        vertices.append(vertex)


def _levelled(vertices: list[Vertex]) -> list[Vertex]:
    """Far from a spike its slope is 1e-300. Beside others, that would wreck an LP's scaling."""
    if len(vertices) < 2:
        return vertices
    places, values = map(list, zip(*vertices, strict=True))
    least = _FAINT * min(max(map(abs, values)), 1.0) / (places[-1] - places[0])
    steps = [k for k, (a, b) in enumerate(pairwise(vertices)) if abs(slope_between(a, b)) < least]
    for k in (*steps, *reversed(steps)):
        values[k] = values[k + 1] = min(values[k : k + 2])
    return list(zip(places, values, strict=True))


def _without_slight_kinks(vertices: list[Vertex], slight: dict[float, float]) -> list[Vertex]:
    """Leaving a concave vertex out only lowers it. At a knot, two tangents differ that little."""
    kept = vertices[:1]
    for vertex, after in pairwise(vertices[1:]):
        gain = vertex[1] - kept[-1][1] - slope_between(kept[-1], after) * (vertex[0] - kept[-1][0])
        if not 0 <= gain <= slight.get(vertex[0], 0.0):
            kept.append(vertex)
    return kept + vertices[1:][-1:]


def _add_tail(
    line: Polyline, end: int, knot: float, rise: float, floor: float, steepest: float
) -> None:
    """`end` is 0 or −1. A falling ray stops at the curve's least value, if it has one."""
    vertices, outside = line.vertices, (knot, math.inf) if end else (-math.inf, knot)
    is_joined = vertices and abs(vertices[end][0] - knot) <= _NOISE * abs(knot)
    if not is_joined or (rise < -steepest and floor == -math.inf):
        line.holes.append(outside)
        return
    (start, value), ray = vertices[end], min(rise, steepest)
    line.flattened += [outside] * (rise > steepest)
    if (
        0
        < ray * (vertices[-1][0] - vertices[0][0])
        < _FAINT * min(max(abs(y) for _, y in vertices), 1)
    ):
        ray = 0.0
    if ray < 0 and floor > -math.inf:
        length = min((floor - value) / ray, _FARTHEST * (vertices[-1][0] - vertices[0][0]))
        if ray >= -steepest and length > 1e3 * _NOISE * abs(start):
            low = floor - _NOISE * (abs(value) - ray * abs(start))
            vertices.insert(len(vertices) * -end, (start + length * (-1 - 2 * end), low))
        else:
            vertices[end] = start, min(value, floor)
        ray = 0.0
    line.rays = (line.rays[0], ray) if end else (0.0 - ray, line.rays[1])


@np.errstate(all="ignore")
def polylines_below(curves: Enclosed, deepest: Vector, steepest: Vector) -> list[Polyline]:
    """Where one would go below −`deepest`, it has a hole."""
    count = len(curves.grid)
    places, values = (part.reshape(count, -1, 3 * CELLS) for part in _on_cells(curves))
    is_hole = ~(values.min(axis=-1) >= -deepest[:, None])
    given = np.where(is_hole[..., None], np.inf, values)
    lowered = _no_steeper(places.reshape(count, -1), given.reshape(count, -1), steepest)
    values = lowered.reshape(count, -1, 3 * CELLS)
    # Where two cells meet, the lower of their values counts. That is no flattening.
    is_flattened = (values < np.minimum(given, _neighbours(given))).any(axis=-1)
    pieces = (part.tolist() for part in (*_between_knots(places, values), is_hole, is_flattened))
    lines = [_joined(*parts) for parts in zip(*pieces, strict=True)]
    rises, floors = _tail_slopes(curves), curves.on_tails.value.lower
    floors = np.where(floors >= -deepest[:, None], floors, -np.inf)
    for row, side in np.argwhere(curves.has_tails).tolist():
        numbers = curves.grid[row, -side], rises[row, side], floors[row, side], steepest[row]
        _add_tail(lines[row], -side, *map(float, numbers))
    return lines


def _neighbours(values: Vector) -> Vector:
    """For the end of each cell, the value there of the cell beside it."""
    flat = values.reshape(len(values), -1, 3)
    other = flat.copy()
    other[:, 1:, 0], other[:, :-1, 2] = flat[:, :-1, 2], flat[:, 1:, 0]
    return other.reshape(values.shape)


def _joined(
    places: list[list[float]],
    values: list[list[float]],
    counts: list[int],
    slights: list[float],
    is_hole: list[bool],
    is_flattened: list[bool],
) -> Polyline:
    line, slight = Polyline([]), dict[float, float]()
    for number, (at, heights, count) in enumerate(zip(places, values, counts, strict=True)):
        if number and at[0] == at[-1]:  # rows with fewer knots repeat their last one
            break
        if is_hole[number]:
            start = line.holes.pop()[0] if line.holes and line.holes[-1][1] == at[0] else at[0]
            line.holes.append((start, at[-1]))
            continue
        line.flattened += [(at[0], at[-1])] * is_flattened[number]
        for place in (*range(count - 1), -1):
            _append(line.vertices, (at[place], heights[place]))
            slight[at[place]] = max(slight.get(at[place], 0.0), slights[number])
    line.vertices = _without_slight_kinks(_levelled(line.vertices), slight)
    return line
