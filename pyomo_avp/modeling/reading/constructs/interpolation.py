"""`interp`: its first height, and a hinge at each point for the change of slope there."""

from itertools import pairwise
from typing import Any

from pyomo.core.expr.numeric_expr import MaxExpression, SumExpression
from pyomo.core.expr.numvalue import native_types

from ....core.rounding import ROUNDING
from ...function_nodes import require_rising, split_curve
from ..algebra import Sum
from ..reader import Reader
from ..walking import is_settled, number


def as_hinges(node: Any, *, is_mutable: bool) -> Any:
    """Unless it `is_mutable`, its parameters count at their values of now."""
    at, xs, ys = split_curve(node.args)
    require_rising([*map(number, xs)])
    if not is_mutable:
        xs, ys = ([number(a) if is_settled(a) else a for a in own] for own in (xs, ys))
    runs = [later - earlier for earlier, later in pairwise(xs)]
    slopes = [0, *((ys[i + 1] - ys[i]) / run for i, run in enumerate(runs)), 0]
    is_plain = all(part.__class__ in native_types for part in (*xs, *ys))
    parts = [ys[0]]
    for place, x in enumerate(xs):
        bend = slopes[place + 1] - slopes[place]
        if is_plain and 0 < place < len(
            runs
        ):  # in line on paper, a point must not bend the wrong way
            size = abs(ys[place]) + abs(slopes[place] * x) + abs(slopes[place]) * runs[place]
            bend *= abs(bend) * min(runs[place - 1 : place + 1]) > ROUNDING / 100 * size
        parts.append(bend * MaxExpression((SumExpression([at, -x]), 0)))
    return SumExpression(parts)


def read_interp(reader: Reader, node: Any) -> Sum:
    reader.pass_over(node.args[0])
    return reader.same_as(node, as_hinges(node, is_mutable=reader.symbolic))
