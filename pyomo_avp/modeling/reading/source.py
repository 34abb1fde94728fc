"""The way from the graph back to Pyomo: a node as an expression, as text, and as a value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numeric_expr import Expr_ifExpression
from pyomo.core.expr.template_expr import GetItemExpression

from ...core.arrays import Vector
from ...core.errors import ModelError
from ...ir.graph.expression_nodes import Node, Op
from ...ir.operators.functions import SMOOTH_FUNCTIONS
from ...reductions.formulation.formulated import Formulated
from ..expressions import call, maximum, minimum
from .evaluation import Evaluation
from .inspecting import Values, binary_of, inner_first, number, variables_in
from .refusals import brief, refusal

_WRITERS: dict[str, Callable[[Any], Any]] = {
    Op.PRODUCT: lambda args: args[0] * args[1],
    Op.QUOTIENT: lambda args: args[0] / args[1],
    Op.POWER: lambda args: args[0] ** args[1],
    Op.ABS: lambda args: abs(args[0]),
    Op.MAX: maximum,
    Op.MIN: minimum,
    Op.IF: Expr_ifExpression,
    Op.EQUAL: relational.EqualityExpression,
    Op.NOT_EQUAL: relational.NotEqualExpression,
    Op.NOT: logical.NotExpression,
    Op.AND: lambda args: logical.AndExpression([*args]),
    Op.OR: lambda args: logical.OrExpression([*args]),
    Op.COUNT: lambda args: logical.CountIfExpression([*args]),
}


def _written(node: Node) -> Any:
    """From the origins of its arguments."""
    args = tuple(argument.origin for argument in node.args)
    if node.op == Op.SUM:
        pairs = zip(args, node.data or repeat(1), strict=False)
        return sum(part if a == 1 else -part if a == -1 else a * part for part, a in pairs)
    if node.op == Op.LESS:
        return relational.InequalityExpression(args, *node.data)
    if node.op in _WRITERS:
        return _WRITERS[node.op](args)
    is_pyomos = node.op in (*SMOOTH_FUNCTIONS, "floor", "ceil")
    return getattr(pyo, node.op)(*args) if is_pyomos else call(node.op, *args)


def origin_of(item: Any) -> Any:
    """A node as a Pyomo expression. One that a formulation derived is written once, and kept."""
    if not isinstance(item, Node):
        return item
    if item.origin is not None or item.op == Op.INVALID:  # whose origin may be None itself
        return item.origin
    pending = [item]
    while pending:
        if (node := pending[-1]).origin is not None:
            pending.pop()
        elif missing := [argument for argument in node.args if argument.origin is None]:
            pending += missing
        else:
            node.origin = _written(node)
    return item.origin


class NodeEvaluation:
    def __init__(self, values: Values) -> None:
        self._at = Evaluation(values)

    def __call__(self, node: Node) -> float:
        return float(self._at(origin_of(node)))

    def rounding(self, node: Node) -> float:
        return self._at.rounding(origin_of(node))


@dataclass(frozen=True)
class PyomoSource:
    variables: list[Any]
    keys: dict[int, int]  # by the id of each
    booleans: list[Node]

    def text(self, item: Any, limit: int = 80) -> str:
        return brief(origin_of(item), limit)

    def refusal(self, origin: Any, cause: object) -> ModelError:
        return refusal(origin, cause)

    def number(self, node: Node) -> float:
        expression = origin_of(node)
        holds_table = any(isinstance(a, GetItemExpression) for a in inner_first(expression, {}))
        if holds_table and (found := Evaluation({})(expression)) == found:  # Pyomo's may fail
            return float(found)
        return number(expression)

    def keys_in(self, node: Node) -> list[int]:
        variables = variables_in(origin_of(node))
        return [
            self.keys.get(id(binary_of(v) if v.is_logical_type() else v), -1) for v in variables
        ]

    def at(self, point: Mapping[int, float]) -> NodeEvaluation:
        return NodeEvaluation({id(self.variables[key]): value for key, value in point.items()})

    def by_id(self, values: Vector) -> Values:
        """From the values of the graph's variables; with the Boolean ones too."""
        known: Values = dict(zip(map(id, self.variables), values.tolist(), strict=True))
        for key in np.flatnonzero(np.isnan(values)).tolist():
            del known[id(self.variables[key])]
        for node in self.booleans:
            binary = node.args[0].origin
            if (value := known.get(id(binary), binary.value)) is not None:
                known[id(node.origin)] = value > 0.5
        return known

    def decided(self, values: Vector) -> list[tuple[Any, Any]]:
        """Each of the model's variables that these values decide, with its value."""
        known = self.by_id(values)
        booleans = (n.origin for n in self.booleans if n.origin is not n.args[0].origin)
        variables = chain(self.variables, (boolean for boolean in booleans if not boolean.fixed))
        return [(variable, known[id(variable)]) for variable in variables if id(variable) in known]


def source_of(formulated: Formulated) -> PyomoSource:
    assert isinstance(formulated.source, PyomoSource)
    return formulated.source
