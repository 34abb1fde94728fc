"""Reading one piece of a nonlinear model: that on which each condition is as at a given point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.core.expr import numeric_expr as numeric

from ...checking.evaluation import Evaluation
from ..algebra import Sum
from ..reader import NodeReader, Reader
from ..refusals import brief
from ..settings import Settings
from ..walking import Values, variables_in


@dataclass(frozen=True, slots=True)
class Node:
    operation: str
    arguments: tuple[Sum, ...]
    depth: int
    component: Any  # in which it was first met


@dataclass(frozen=True)
class Edge:
    """Of a piece, where its margin is at this level."""

    name: tuple[int, int]  # the ids of the two sides, which are the same in every piece
    margin: Any  # a Pyomo expression
    level: float
    beyond: tuple[float, ...]  # the margin's first levels in the pieces on the other side


def starting_value(variable: Any, point: Values) -> float:
    """That of the point, or else its own, or else zero; within its bounds."""
    value = point.get(id(variable), variable.value)
    value = float(value) if value is not None and math.isfinite(value) else 0.0
    lower, upper = variable.bounds
    return min(
        max(value, -math.inf if lower is None else lower), math.inf if upper is None else upper
    )


class NonlinearReader(Reader):
    takes_helpers = False

    def __init__(
        self, nodes: Mapping[type, NodeReader], model: Any, strict_gap: float, point: Values
    ) -> None:
        super().__init__(nodes, model, Settings(strict_gap))
        self.point, self.nodes = point, dict[int, Node]()  # by key
        self._same: dict[Any, int] = {}  # the key, by operation and arguments
        self.edges: list[Edge] = []
        self.closer: dict[int, tuple[float, float]] = {}  # a variable's bounds on this piece
        self.starts: dict[int, float] = {}  # of the hidden variables
        self.loose: list[
            tuple[Sum, Any]
        ] = []  # values, and what makes each exact if it is pushed up

    def apply(self, operation: str, origin: Any, *arguments: Sum) -> Sum:
        """Equal nodes become one, however often they are written."""
        signature = operation, *((a.constant, *a.linear.items()) for a in arguments)
        if signature not in self._same:
            nodes = self.nodes
            inner = [nodes[k].depth for a in arguments for k in a.linear if k in nodes]
            self._same[signature] = key = self._new_key(origin)
            nodes[key] = Node(operation, arguments, 1 + max(inner, default=0), self.component)
        return Sum({self._same[signature]: 1.0})

    def at_point(self, expression: Any) -> float:
        own = {id(v): starting_value(v, self.point) for v in variables_in(expression)}
        return float(Evaluation(own)(expression))

    def new_variable(
        self, origin: Any, start: float, lower: float = -math.inf, upper: float = math.inf
    ) -> Sum:
        self.starts[key := self.add_hidden(origin, lower, upper)] = start
        return Sum({key: 1.0})

    def nonlinear(self, node: Any) -> Sum:
        cause = "is not smooth. Write it with abs, maximum, minimum, Expr_if or a Complementarity"
        if isinstance(node, numeric.ExternalFunctionExpression):
            cause = "calls an external function, which has no derivatives here. Write it out"
        raise ValueError(f"{brief(node)} {cause}")
