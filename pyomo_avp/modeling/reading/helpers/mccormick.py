"""A switch z times a value v in [l, u]. It lies in [l·z, u·z], and v less it in (1 − z)·[l, u].

Those rows of McCormick's (1976) are exact where z is zero or one. Without a range, it is a choice.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.rounding import without_dust
from ....core.tolerances import ROUNDING
from ..algebra import Sum
from ..polynomials import switched
from ..program_builder import Refill
from .values import Value, combined, key_of

if TYPE_CHECKING:
    from ..reader import Reader

_MODEST = 1e4  # times a solver's integrality tolerance, this stays within what a check sees


def _modest_range(reader: "Reader", value: Value) -> list[Value] | None:
    spans = reader.spans
    ends, error = without_dust(np.array(spans(value.read))).tolist(), spans.error(value.read)
    if not max(*map(abs, ends), error / ROUNDING) <= _MODEST:
        spans.is_wanting = True
        return None
    return [Value(Sum(constant=end, error=error / 100)) for end in ends]


def _new_product(reader: "Reader", switch: Value, value: Value, node: Any) -> Value:
    (least, most), side = reader.spans.outer(value.read), reader.spans.side(value.read)
    ends = 0 if side > 0 else min(least, 0), 0 if side < 0 else max(most, 0)
    part = reader.helpers.new(node, *ends, whole=reader.is_whole(value.read))
    reader.helpers.fill([part], [switch, value], lambda at: [round(at[0]) * at[1]], Refill.ALWAYS)
    return part


def _keep_within(reader: "Reader", part: Value, switch: Value, end: Value, way: float) -> None:
    if end.read.constant:  # or else its bound does that
        reader.helpers.require(0, (part - reader.helpers.scaled(switch, end)) * way, math.inf)


def switch_times(reader: "Reader", switch: Value, value: Value, node: Any) -> Value:
    if (ends := _modest_range(reader, value)) is None:
        return Value(switched(reader, key_of(switch), value.read))
    helpers, part = reader.helpers, _new_product(reader, switch, value, node)

    def define(down: bool, up: bool) -> None:
        for way, (near, far) in [(1.0, ends)] * down + [(-1.0, ends[::-1])] * up:
            _keep_within(reader, part, switch, near, way)
            helpers.require(0, (part - value + helpers.scaled(1 - switch, far)) * way, math.inf)

    helpers.later(part, node, define)
    return part


def shared_out(reader: "Reader", switches: list[Value], value: Value, node: Any) -> list[Value]:
    """For switches of which just one is on. Their products add up to v: that is their hull."""
    if (ends := _modest_range(reader, value)) is None:
        return [switch_times(reader, switch, value, node) for switch in switches]
    parts = [_new_product(reader, switch, value, node) for switch in switches]
    reader.helpers.require(0, combined(parts) - value, 0)
    for part, switch in zip(parts, switches, strict=True):
        for way, end in zip((1.0, -1.0), ends, strict=True):
            _keep_within(reader, part, switch, end, way)
    return parts
