"""Functions and products of bounded integers, as expressions whose parameters stay mutable."""

import math
from itertools import product
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import value
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from ...ir.builder.encodings import MOST_CELLS, Table
from ...ir.builder.expansion import Builder
from ...ir.graph.algebra import Sum
from ...ir.graph.expression_nodes import Node
from ...ir.linearization.tables import short_table
from ..reading.evaluation import Evaluation
from ..reading.inspecting import entry_of, variables_in
from ..reading.source import origin_of
from ..reading.walk import Walk


class _AtPoint(ExpressionReplacementVisitor):
    def exitNode(self, node: Any, data: Any) -> Any:
        if isinstance(node, GetItemExpression):
            table, *indices = data[1]
            return entry_of(table, [*map(value, indices)])
        return super().exitNode(node, data)

    def beforeChild(self, node: Any, child: Any, place: int) -> Any:
        is_table = place == 0 and isinstance(node, GetItemExpression)
        return (False, child) if is_table else super().beforeChild(node, child, place)

    def acceptChildResult(self, node: Any, data: Any, result: Any, place: int) -> Any:
        is_table = place == 0 and isinstance(node, GetItemExpression)
        return data if is_table else super().acceptChildResult(node, data, result, place)


def mutable_table(builder: Builder, walk: Walk, node: Node) -> Sum | None:
    """Of a function of integer variables and parameters. Each entry is the function at a point."""
    variables = list(variables_in(expression := origin_of(node)))
    if not all(v.is_numeric_type() and id(v) in walk.keys for v in variables):
        return None
    tables = [
        short_table(builder, builder.expand(walk.node(v)), node, MOST_CELLS) for v in variables
    ]
    encodings = tuple(table.encodings[0] for table in tables if table is not None)
    shape = [encoding.levels.size for encoding in encodings]
    if not encodings or len(encodings) < len(variables) or math.prod(shape) > MOST_CELLS:
        return None
    values, written = np.zeros(shape), {}
    for cell in product(*map(range, shape)):
        point = {
            id(v): float(encoding.levels[i])
            for v, encoding, i in zip(variables, encodings, cell, strict=True)
        }
        values[cell] = Evaluation(dict(point))(expression)
        if math.isfinite(values[cell]):
            written[cell] = walk.node(_AtPoint(point).walk_expression(expression))
    table = Table(encodings, np.where(np.isfinite(values), values, np.nan), written)
    return builder.auxiliaries.result(node, builder.encodings.value_of(table, node))
