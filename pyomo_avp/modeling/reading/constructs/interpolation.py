"""`interp`: its first height, and a hinge at each point for the change of slope there."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from pyomo.core.expr.numeric_expr import MaxExpression, SumExpression
from pyomo.core.expr.numvalue import native_types

from ....core.tolerances import CANCELLED, DUST
from ...function_nodes import require_rising, split_curve
from ..algebra import Sum
from ..reader import Reader
from ..walking import is_settled, number


def _corners(xs: Sequence[float], ys: Sequence[float]) -> list[int]:
    """Without the points that are in line on paper, and might bend the wrong way in doubles.

    A run of points goes only if the chord over all of it passes each one within its own rounding.
    """
    kept, low, high = [0], -math.inf, math.inf  # the slopes that such a chord may have
    for place in range(1, len(xs)):
        for _ in range(2):
            x, y = xs[kept[-1]], ys[kept[-1]]
            slope = (ys[place] - y) / (xs[place] - x)
            if low <= slope <= high:
                break
            kept.append(place - 1)
            low, high = -math.inf, math.inf
        # Along a step a few doubles wide, the rounding of x alone would explain any height.
        along = min(CANCELLED * abs(slope) * (abs(xs[place]) + abs(x)), DUST)
        room = (CANCELLED * (abs(ys[place]) + abs(y)) + along) / (xs[place] - x)
        low, high = max(low, slope - room), min(high, slope + room)
    return [*kept, len(xs) - 1][: len(xs)]


def as_hinges(node: Any, *, is_mutable: bool) -> Any:
    """Unless it `is_mutable`, its parameters count at their values of now."""
    at, xs, ys = split_curve(node.args)
    require_rising([*map(number, xs)])
    if not is_mutable:
        xs, ys = ([number(a) if is_settled(a) else a for a in own] for own in (xs, ys))
    if all(part.__class__ in native_types for part in (*xs, *ys)):
        corners = _corners(xs, ys)
        xs, ys = [xs[place] for place in corners], [ys[place] for place in corners]
    slopes = [0, *((b - a) / (y - x) for (x, a), (y, b) in pairwise(zip(xs, ys, strict=True))), 0]
    hinges = (
        (after - before) * MaxExpression((SumExpression([at, -x]), 0))
        for x, (before, after) in zip(xs, pairwise(slopes), strict=True)
    )
    return SumExpression([ys[0], *hinges])


def read_interp(reader: Reader, node: Any) -> Sum:
    reader.pass_over(node.args[0])
    return reader.same_as(node, as_hinges(node, is_mutable=reader.symbolic))
