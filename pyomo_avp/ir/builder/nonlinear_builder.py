"""Builds one piece of a nonlinear program: that on which each condition is as at a given point."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...core.arrays import Vector
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op
from ..graph.operator import Operator
from ..graph.term_graph import TermGraph
from .expansion import Builder
from .keys import Interval
from .settings import Settings


@dataclass(frozen=True)
class Edge:
    """Of a piece, where its margin is at this level."""

    name: tuple[int, int]  # which is the same in every piece
    margin: Node
    level: float
    beyond: tuple[float, ...]  # the margin's first levels in the pieces on the other side


class NonlinearBuilder(Builder):
    takes_auxiliaries = False

    def __init__(
        self,
        graph: TermGraph,
        operators: Mapping[str | int, Operator],
        settings: Settings,
        point: Vector,
    ) -> None:
        super().__init__(graph, operators, settings)
        self.at_point = graph.source.at(dict(enumerate(point.tolist())))
        self.owners: dict[int, Any] = {}  # the component in which each term was first met
        self.edges: list[Edge] = []
        self.closer: dict[int, Interval] = {}  # a variable's bounds on this piece
        self.starts: dict[int, float] = {}  # of the auxiliary variables
        # Values that are right if the model is only increasing in them, and what makes each exact.
        self.loose: list[tuple[Sum, Callable[[], None]]] = []

    def term(self, name: str, node: Node, *arguments: Sum) -> Sum:
        """Equal terms become one, however often they are written."""
        signature = tuple((a.constant, *a.linear.items()) for a in arguments)
        value = self.add_term(self.operators[name].kind, [*arguments], node, signature)
        self.owners.setdefault(next(iter(value.linear)), self.component)
        return value

    def new_variable(
        self, node: Node, start: float, lower: float = -math.inf, upper: float = math.inf
    ) -> Sum:
        self.starts[key := self.add_auxiliary(node, lower, upper)] = start
        return Sum({key: 1.0})

    def by_operator(self, node: Node) -> Sum:
        return self.operator_of(node).formulate_nonlinear(self, node)

    def nonlinear(self, node: Node) -> Sum:
        cause = "is not smooth. Write it with abs, maximum, minimum, Expr_if or a Complementarity"
        if node.op == Op.EXTERNAL:
            cause = "calls an external function, which has no derivatives here. Write it out"
        raise ValueError(f"{self.source.text(node)} {cause}")
