"""The nodes that compute nothing: a named expression, a faulty one, and one of no known kind."""

from ..builder.expansion import Builder
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op
from ..graph.operator import Operator


class Named(Operator):
    name = Op.NAMED

    def formulate(self, builder: Builder, node: Node) -> Sum:
        return builder.expand(node.args[0])

    formulate_nonlinear = formulate


class Invalid(Operator):
    name = Op.INVALID

    def formulate(self, builder: Builder, node: Node) -> Sum:
        raise node.data

    formulate_nonlinear = formulate


class Unknown(Operator):
    """It is taken only where it is constant."""

    name = Op.UNKNOWN
