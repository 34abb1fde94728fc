"""`interp`: its first height, and a hinge at each point for the change of slope there."""

import bisect
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from ...core.tolerances import CANCELLED, DUST
from ..builder.expansion import Builder
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply
from ..graph.operator import Operator
from .extrema import largest


def _corners(xs: Sequence[float], ys: Sequence[float]) -> list[int]:
    """Without the points that are in line on paper, and might bend the wrong way in doubles.

    A run of points goes only if the chord over all of it passes each one within its rounding.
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


class Interpolation(Operator):
    name = "interp"

    @staticmethod
    def split(parts: Sequence[Any]) -> tuple[Any, Sequence[Any], Sequence[Any]]:
        """Its arguments, as e, xs and ys."""
        count = len(parts) // 2
        return parts[0], parts[1 : 1 + count], parts[1 + count :]

    @staticmethod
    def require_rising(xs: Sequence[float]) -> None:
        for earlier, later in pairwise(xs):
            if not earlier < later:
                raise ValueError(
                    f"interp() needs xs that rise, but {later} follows {earlier}. Sort the points, "
                    "and write a step with Expr_if"
                )

    def of_numbers(self, numbers: Sequence[float]) -> float:
        at, xs, ys = self.split(numbers)
        if (right := bisect.bisect_right(xs, at)) in (0, len(xs)):
            return ys[-1 if right else 0]
        slope = (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1])
        return slope * (at - xs[right - 1]) + ys[right - 1]

    def _hinges(self, builder: Builder, node: Node) -> tuple[Node, Any, list[tuple[Any, Any]]]:
        """e, the first height, and each point with the change of slope there."""
        at, xs, ys = self.split(node.args)
        self.require_rising([*map(builder.number, xs)])
        xs, ys = (
            [
                builder.number(a) if a.is_constant and not builder.is_parametric(a) else a
                for a in part
            ]
            for part in (xs, ys)
        )
        if not any(isinstance(part, Node) for part in (*xs, *ys)):
            corners = _corners(xs, ys)
            xs, ys = [xs[place] for place in corners], [ys[place] for place in corners]
        points = pairwise(zip(xs, ys, strict=True))
        slopes = [0, *((b - a) / (y - x) for (x, a), (y, b) in points), 0]
        bends = (after - before for before, after in pairwise(slopes))
        return at, ys[0], list(zip(xs, bends, strict=True))

    def definition(self, builder: Builder, node: Node) -> Node:
        at, height, hinges = self._hinges(builder, node)
        return apply(Op.SUM, height, *(bend * apply(Op.MAX, at - x, 0) for x, bend in hinges))

    def formulate(self, builder: Builder, node: Node) -> Sum:
        """Of a plain e, without the nodes of its definition. A year of curves has many."""
        is_plain = node.args[0].op == Op.LINEAR and all(a.is_number for a in node.args[1:])
        if builder.symbolic or not is_plain:
            return super().formulate(builder, node)
        at, height, hinges = self._hinges(builder, node)
        e, result = builder.expand(at), Sum(constant=height)
        for x, bend in hinges:
            if bend:
                result.add(largest(builder, [e.plus(-x), Sum()], node), bend)
        return result.tidied()
