"""The algebra of piecewise-linear functions of one number.

A function is a list of closed pieces, in order. Pieces that touch agree there, and a space between
two pieces is outside the domain. A piece may be a single point.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from ...core.rounding import hidden_error, net
from ...core.tolerances import DUST, NEGLIGIBLE, ROUNDING

Piece = tuple[float, float, float, float]  # from, to, slope, intercept
Pieces = list[Piece]


class Unsuitable(Exception):
    """These terms are better lowered one by one."""


def nearness(place: Any) -> Any:
    """Two places that are no further apart are one."""
    return NEGLIGIBLE * ROUNDING * (1 + abs(place))


def reaches(end: float, start: float) -> bool:
    return start <= end or start - end < nearness(min(abs(start), abs(end)))


def same_slope(first: float, second: float) -> bool:
    return not net(first, -second)


def _require_no_step(before: Piece, after: Piece, is_sliver: bool) -> None:
    """A steep enough piece climbs a whole step between places that count as one."""
    place, bend = after[0], after[2] - before[2]
    if is_sliver:
        step, size = bend * (after[1] - place), 0.0
    else:
        step, size = bend * place + after[3] - before[3], abs(after[3]) + abs(before[3])
    if abs(step) > DUST + ROUNDING * size:
        raise Unsuitable


def _tidy(pieces: Pieces) -> Pieces:
    """With each sliver, and each run on one line, joined to the piece that it touches."""
    result = pieces[:1]
    for piece in pieces[1:]:
        start, end, slope, intercept = last = result[-1]
        if not reaches(end, piece[0]):
            result.append(piece)
            continue
        _require_no_step(last, piece, is_sliver := reaches(piece[0], piece[1]))
        if is_sliver or same_slope(slope, piece[2]):
            result[-1] = start, max(end, piece[1]), slope, intercept
        elif reaches(start, end):
            _require_no_step(piece, last, is_sliver=True)
            result[-1] = start, *piece[1:]
        else:
            result.append((end, *piece[1:]))
    return result


def _overlaps(f: Pieces, g: Pieces) -> Iterator[tuple[float, float, Piece, Piece]]:
    i = j = 0
    while i < len(f) and j < len(g):
        first, second = f[i], g[j]
        start, end = max(first[0], second[0]), min(first[1], second[1])
        if reaches(end, start):
            yield start, max(start, end), first, second
        i, j = i + (first[1] == end), j + (second[1] == end)


def scaled(f: Pieces, factor: float) -> Pieces:
    return [(start, end, factor * slope, factor * level) for start, end, slope, level in f]


def flat(f: Pieces) -> Pieces:
    """Zero on the domain of f, with one piece for each interval."""
    return _tidy(scaled(f, 0))


def added(f: Pieces, g: Pieces) -> Pieces:
    return _tidy([(a, b, net(p[2], q[2]), net(p[3], q[3])) for a, b, p, q in _overlaps(f, g)])


def larger(f: Pieces, g: Pieces) -> Pieces:
    result: Pieces = []
    for start, end, flat, steep in _overlaps(f, g):
        if flat[2] > steep[2]:
            flat, steep = steep, flat
        if same_slope(flat[2], steep[2]):
            crossing = math.inf if flat[3] >= steep[3] else -math.inf
        else:
            crossing = (flat[3] - steep[3]) / (steep[2] - flat[2])
        if crossing > start:
            result.append((start, min(end, crossing), flat[2], flat[3]))
        if crossing < end or crossing <= start:
            result.append((max(start, crossing), end, steep[2], steep[3]))
    return _tidy(result)


def where_between(f: Pieces, lower: float, upper: float, error: float, size: float) -> Pieces:
    """The function that is zero where `lower <= f <= upper`, and has no other domain.

    `size` is that of the numbers that its intercepts come from. A flat piece stays or goes whole.
    """
    sides = [side for side in (lower, upper) if abs(side) < math.inf]
    result: Pieces = []
    for start, end, slope, level in f:
        room = ROUNDING * (abs(level) + sum(map(abs, sides))) + error
        if not slope:
            room += NEGLIGIBLE * ROUNDING * size
            if lower - room <= level <= upper + room:
                result.append((start, end, 0.0, 0.0))
            continue
        for side in sides:
            if 2 * (error + hidden_error(side, -level)) > abs(slope) * nearness(
                (side - level) / slope
            ):
                raise Unsuitable  # only a row of its own can make room for so rough an end
        least, most = sorted(((lower - level) / slope, (upper - level) / slope))
        if reaches(min(most, end) + room / abs(slope), max(least, start)):
            result.append((min(max(least, start), end), max(min(most, end), start), 0.0, 0.0))
    return _tidy(result)


def selected(
    condition: Pieces, then: Pieces, otherwise: Pieces, gap: float, error: float, size: float
) -> Pieces:
    """`then` where the condition is at least zero, and `otherwise` where it is at most −gap."""
    if (
        any(gap < 1e3 * ROUNDING * (abs(slope) + abs(level)) for *_, slope, level in condition)
        or gap < 10 * ROUNDING * size
    ):
        raise Unsuitable  # the gap would be lost in the rounding
    holds = where_between(condition, 0.0, math.inf, error, size)
    fails = where_between(condition, -math.inf, -gap, error, size)
    return sorted(added(then, holds) + added(otherwise, fails))


def folded(operation: Callable[[Pieces, Pieces], Pieces], functions: list[Pieces]) -> Pieces:
    """In a balanced tree, so that k functions cost k log k and no digits pile up."""
    while len(functions) > 1:
        odd = functions[-1:] if len(functions) % 2 else []
        functions = [*map(operation, functions[::2], functions[1::2]), *odd]
    return functions[0]
