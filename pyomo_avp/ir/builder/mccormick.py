"""A switch z times a value v in [l, u]. It lies in [l·z, u·z], and v less it in (1 − z)·[l, u].

Those rows of McCormick's (1976) are exact where z is zero or one. Without a range, it is a choice.
"""

import math

import numpy as np

from ...core.rounding import without_dust
from ...core.tolerances import ROUNDING
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node
from .auxiliaries import Auxiliaries
from .intervals import Intervals
from .polynomials import switched
from .program_builder import Refill
from .values import Value, combined, key_of

_MODEST = 1e4  # times a solver's integrality tolerance, this stays within what a check sees


def _modest_range(intervals: Intervals, value: Value) -> list[Value] | None:
    ends, error = without_dust(np.array(intervals(value.sum))).tolist(), intervals.error(value.sum)
    if not max(*map(abs, ends), error / ROUNDING) <= _MODEST:
        intervals.wants_bounds = True
        return None
    return [Value(Sum(constant=end, error=error / 100)) for end in ends]


def _new_product(auxiliaries: Auxiliaries, switch: Value, value: Value, node: Node) -> Value:
    intervals = auxiliaries.intervals
    (least, most), side = intervals.outer(value.sum), intervals.side(value.sum)
    ends = 0 if side > 0 else min(least, 0), 0 if side < 0 else max(most, 0)
    part = auxiliaries.new(node, *ends, implied_integer=auxiliaries.builder.is_integral(value.sum))
    auxiliaries.fill([part], [switch, value], lambda at: [round(at[0]) * at[1]], Refill.ALWAYS)
    return part


def _keep_within(
    auxiliaries: Auxiliaries, part: Value, switch: Value, end: Value, way: float
) -> None:
    if end.sum.constant:  # or else its bound does that
        auxiliaries.require(0, (part - switch.times(end)) * way, math.inf)


def mccormick_product(auxiliaries: Auxiliaries, switch: Value, value: Value, node: Node) -> Value:
    if (ends := _modest_range(auxiliaries.intervals, value)) is None:
        return Value(switched(auxiliaries.builder, key_of(switch), value.sum))
    part = _new_product(auxiliaries, switch, value, node)

    def define(epigraph: bool, hypograph: bool) -> None:
        for way, (near, far) in [(1.0, ends)] * epigraph + [(-1.0, ends[::-1])] * hypograph:
            _keep_within(auxiliaries, part, switch, near, way)
            auxiliaries.require(0, (part - value + (1 - switch).times(far)) * way, math.inf)

    auxiliaries.later(part, node, define)
    return part


def shared_out(
    auxiliaries: Auxiliaries, switches: list[Value], value: Value, node: Node
) -> list[Value]:
    """For switches of which just one is on. Their products add up to v: that is their hull."""
    if (ends := _modest_range(auxiliaries.intervals, value)) is None:
        return [mccormick_product(auxiliaries, switch, value, node) for switch in switches]
    parts = [_new_product(auxiliaries, switch, value, node) for switch in switches]
    auxiliaries.require(0, combined(parts) - value, 0)
    for part, switch in zip(parts, switches, strict=True):
        for way, end in zip((1.0, -1.0), ends, strict=True):
            _keep_within(auxiliaries, part, switch, end, way)
    return parts
