"""How wide the gap at a jump may be.

A continuous expression keeps `strict_gap` from a jump. A discrete one needs no gap, as it has room
between its values, and the gap must not swallow any of them. So its gap is at most that room: by
its grid, or else by listing its values, or else no more than rounding.
"""

import math

import numpy as np

from ...core.arrays import Vector
from ...core.rounding import without_dust
from ...core.tolerances import CANCELLED, ROUNDING
from ..builder.encodings import MOST_CELLS
from ..builder.expansion import Builder
from ..graph.algebra import Sum
from .grids import step_of
from .tables import has_discrete_keys, short_table


def _is_on_grid(value: Sum, step: float) -> bool:
    steps = float(without_dust(value.constant)) / step
    return abs(steps - round(steps)) <= ROUNDING * abs(steps) + value.error / step


def full_steps(value: Sum, step: float) -> int:
    """How many its constant holds. 4.1 − 0.1 is a hair below 4, and holds four ones."""
    steps = float(without_dust(value.constant)) / step
    return round(steps) if _is_on_grid(value, step) else math.floor(steps)


def above_grid(value: Sum, step: float) -> float:
    """The share of a step that is left of its constant."""
    return value.constant / step - full_steps(value, step)


def _values(builder: Builder, value: Sum, low: float, high: float) -> tuple[Vector, Vector] | None:
    """All that it takes between the two, if not more, and the rounding in each. None if many."""
    parts = []
    for key, slope in sorted(value.linear.items(), key=lambda item: -abs(item[1])):
        if (table := short_table(builder, Sum({key: 1.0}), None, MOST_CELLS)) is None:
            return None
        parts.append(slope * np.unique(table.values[~np.isnan(table.values)]))
    ends = np.array([(part.min(initial=np.inf), part.max(initial=-np.inf)) for part in parts])
    to_come = np.vstack([np.cumsum(ends[::-1], axis=0)[-2::-1], [0, 0]]).tolist()
    sums = np.array([value.constant])
    sizes, room = np.abs(sums), ROUNDING * (abs(value.constant) + np.abs(ends).sum())
    for part, (least, most) in zip(parts, to_come, strict=True):
        if sums.size * part.size > 2 * MOST_CELLS:
            return None
        sums, first = np.unique(np.add.outer(sums, part), return_index=True)
        kept = (sums + most >= low - room) & (sums + least <= high + room)
        sums, sizes = sums[kept], np.add.outer(sizes, np.abs(part)).ravel()[first[kept]]
    return sums, CANCELLED * sizes + value.error


def _by_rounding(builder: Builder, value: Sum) -> float:
    """So narrow a gap may leave a tie unproved. Another solver could not see it at all."""
    size = ROUNDING * sum(map(abs, value.linear.values())) + builder.intervals.error(value)
    return math.inf if builder.symbolic else 4 * size


def room_below_zero(builder: Builder, value: Sum) -> float:
    """The expression takes no value between minus this and zero.

    Off a grid, it is at most `strict_gap`.
    """
    gap = builder.strict_gap
    if step := float(step_of(builder, value) or 0):
        above = (full_steps(value, step) + 1) * step - value.constant
        return step if _is_on_grid(value, step) else above
    if value.is_constant or not has_discrete_keys(builder, value):
        return gap
    if (found := _values(builder, value, -gap, 0)) is None:
        return min(gap, _by_rounding(builder, value))
    return float(np.min(-found[0][found[0] < -found[1]], initial=gap))


def room_below_integers(builder: Builder, value: Sum, gap: float) -> float:
    """The same below each integer, without the help of a grid. At most `gap`."""
    if not has_discrete_keys(builder, value):
        return gap
    if (found := _values(builder, value, -math.inf, math.inf)) is None:
        return min(gap, _by_rounding(builder, value))
    rooms = np.ceil(found[0]) - found[0]
    return float(np.min(rooms[rooms > found[1]], initial=gap))
