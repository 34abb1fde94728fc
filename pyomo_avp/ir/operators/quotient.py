"""Quotients. `linearization/ratios.py` has those that a whole row or condition is multiplied by."""

from collections.abc import Sequence

from ...core.arrays import Vector
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply
from ..graph.operator import Operator
from ..linearization.products import product
from ..linearization.tables import is_discrete, tabulated


class Quotient(Operator):
    name = Op.QUOTIENT

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return numbers[0] / numbers[1]

    def formulate(self, builder: Builder, node: Node) -> Sum:
        above, below = map(builder.expand, node.args)
        if below.is_constant:
            return above.times(builder.reciprocal(below.constant, node))
        if (found := tabulated(builder, node, [above, below], most_encodings=1)) is not None:
            return found
        inverse = apply(Op.POWER, node.args[1], -1)
        if builder.settings.takes_smooth:
            return product(builder, above, builder.expand(inverse), node)
        if not is_discrete(builder, below, node):
            return builder.nonlinear(node)
        return builder.same_as(node, node.args[0] * inverse)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        above, below = map(builder.expand, node.args)
        if below.is_constant:
            return above.times(builder.reciprocal(below.constant, node))
        return builder.term(self.name, node, above, below)

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return arguments[0] / arguments[1]
