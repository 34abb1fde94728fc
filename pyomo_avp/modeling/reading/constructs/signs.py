"""`sign` and `count_nonzero`.

A count that is only pushed down has a binary for each value, which is zero only where that is. It
needs no gap, as nothing gains by calling a zero nonzero.
"""

from functools import partial
from typing import Any

import pyomo.environ as pyo

from ....core.tolerances import LEAST_ROOM
from ..algebra import Sum
from ..helpers.values import Value, combined, lifted
from ..program_builder import Refill
from ..reader import Observed, Reader
from .products import operand


def _sides(e: Any) -> tuple[Any, Any]:
    return pyo.Expr_if(e > 0, 1, 0), pyo.Expr_if(e < 0, 1, 0)


def read_sign(reader: Reader, node: Any) -> Sum:
    if not reader.takes_jumps:
        return reader.nonlinear(node)
    above, below = _sides(node.args[0])
    return reader.same_as(node, above - below)


def _define(reader: Reader, z: Value, value: Value, e: Any, down: bool, up: bool) -> None:
    if up:
        reader.helpers.require(0, z - operand(reader, sum(_sides(e))), 0)
    else:
        reader.helpers.require_if(1 - z, 0, value, 0)
        reader.observed.append(Observed(reader.component, e == 0, (-z).read, 1.0, -abs(e)))


def _exceeds(size: float, at: list[float]) -> list[float]:
    return [float(abs(at[0]) > size)]


def _is_nonzero(reader: Reader, e: Any, node: Any) -> Value:
    helpers, value = reader.helpers, operand(reader, e)
    if not reader.is_parametric(e):
        if value.read.is_constant:
            return lifted(float(value.read.as_factor != 0))
        if reader.is_whole(value.read) and reader.spans(value.read) == (0, 1):
            return value
    (z,), dust = helpers.binaries(node, 1), reader.spans.error(value.read) + LEAST_ROOM / 10
    # A given point may be as rough as the gap allows. In one that is found, a tiny value counts.
    rough, fine = (
        partial(_exceeds, own) for own in (reader.strict_gap / 2, min(dust, reader.strict_gap / 2))
    )
    helpers.fill([z], [value], rough, Refill.IF_LOWER, fine)
    helpers.later(z, node, partial(_define, reader, z, value, e))
    return z


def read_count_nonzero(reader: Reader, node: Any) -> Sum:
    return reader.helpers.result(node, combined([_is_nonzero(reader, e, node) for e in node.args]))
