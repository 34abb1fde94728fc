"""`sign` and `count_nonzero`.

A count in which the model is only increasing has a binary for each value, which is zero only where
that is. It needs no gap, as nothing gains by calling a zero nonzero.
"""

from collections.abc import Sequence
from functools import partial

from ...core.tolerances import LEAST_ROOM
from ..builder.expansion import Builder
from ..builder.program_builder import Observed, Refill
from ..builder.values import Value, combined, lifted
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply, if_else, less
from ..graph.operator import Operator
from ..linearization.products import operand


def _sides(e: Node) -> tuple[Node, Node]:
    return if_else(less(0, e, strict=True), 1, 0), if_else(less(e, 0, strict=True), 1, 0)


def _define(
    builder: Builder, z: Value, value: Value, e: Node, epigraph: bool, hypograph: bool
) -> None:
    if hypograph:
        builder.auxiliaries.require(0, z - operand(builder, apply(Op.SUM, *_sides(e))), 0)
    else:
        builder.auxiliaries.require_if(1 - z, 0, value, 0)
        builder.observed.append(
            Observed(builder.component, apply(Op.EQUAL, e, 0), (-z).sum, 1.0, -abs(e))
        )


def _exceeds(size: float, at: list[float]) -> list[float]:
    return [float(abs(at[0]) > size)]


def _is_nonzero(builder: Builder, e: Node, node: Node) -> Value:
    auxiliaries, value = builder.auxiliaries, operand(builder, e)
    if not builder.is_parametric(e):
        if value.sum.is_constant:
            return lifted(float(value.sum.as_factor != 0))
        if builder.is_integral(value.sum) and builder.intervals(value.sum) == (0, 1):
            return value
    (z,), dust = auxiliaries.binaries(node, 1), builder.intervals.error(value.sum) + LEAST_ROOM / 10
    # A given point may be as rough as the gap allows. In one that is found, a tiny value counts.
    rough, fine = (
        partial(_exceeds, size)
        for size in (builder.strict_gap / 2, min(dust, builder.strict_gap / 2))
    )
    auxiliaries.fill([z], [value], rough, Refill.IF_LOWER, fine)
    auxiliaries.later(z, node, partial(_define, builder, z, value, e))
    return z


class Sign(Operator):
    name = "sign"

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return int(numbers[0] > 0) - int(numbers[0] < 0)

    def definition(self, builder: Builder, node: Node) -> Node | None:
        above, below = _sides(node.args[0])
        return above - below if builder.takes_jumps else None

    def formulate(self, builder: Builder, node: Node) -> Sum:
        return super().formulate(builder, node) if builder.takes_jumps else builder.nonlinear(node)


class CountNonzero(Operator):
    name = "count_nonzero"

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return sum(1 for number in numbers if number != 0)

    def formulate(self, builder: Builder, node: Node) -> Sum:
        count = combined([_is_nonzero(builder, e, node) for e in node.args])
        return builder.auxiliaries.result(node, count)
