"""`sign` and `count_nonzero`."""

from collections.abc import Sequence

from ..builder.expansion import Builder
from ..builder.values import combined
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node
from ..graph.operator import Operator
from ..linearization.ratios import starts_with_ratio
from ..linearization.switches import is_nonzero, side_of, sides_of_zero


class Sign(Operator):
    name = "sign"

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return int(numbers[0] > 0) - int(numbers[0] < 0)

    def definition(self, builder: Builder, node: Node) -> Node | None:
        above, below = sides_of_zero(e := node.args[0])
        if not builder.takes_jumps:
            return None
        if not builder.takes_auxiliaries or builder.is_parametric(e) or starts_with_ratio(e):
            return above - below
        value = builder.expand(e)
        side = side_of(builder, value) if value.linear and not value.products else 0
        return above if side > 0 else -below if side < 0 else above - below

    def formulate(self, builder: Builder, node: Node) -> Sum:
        return super().formulate(builder, node) if builder.takes_jumps else builder.nonlinear(node)


class CountNonzero(Operator):
    name = "count_nonzero"

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return sum(1 for number in numbers if number != 0)

    def formulate(self, builder: Builder, node: Node) -> Sum:
        count = combined([is_nonzero(builder, e, node) for e in node.args])
        return builder.auxiliaries.result(node, count)
