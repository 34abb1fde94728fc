"""Functions and products of bounded integers, as expressions whose parameters stay mutable."""

import math
from itertools import product
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import value
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from ..checking.evaluation import Evaluation
from ..reading.algebra import Sum
from ..reading.constructs.integer_functions import short_table
from ..reading.helpers.axes import MOST_CELLS, Table
from ..reading.reader import Reader
from ..reading.walking import entry_of, variables_in


class _AtPoint(ExpressionReplacementVisitor):
    def exitNode(self, node: Any, data: Any) -> Any:
        if isinstance(node, GetItemExpression):
            table, *indices = data[1]
            return entry_of(table, [*map(value, indices)])
        return super().exitNode(node, data)

    def beforeChild(self, node: Any, child: Any, place: int) -> Any:
        is_table = place == 0 and isinstance(node, GetItemExpression)
        return (False, child) if is_table else super().beforeChild(node, child, place)


def mutable_table(reader: Reader, node: Any) -> Sum | None:
    """Of a function of integer variables and parameters. Each entry is the function at a point."""
    variables = list(variables_in(node))
    if not all(own.is_numeric_type() for own in variables):
        return None
    tables = [short_table(reader, reader.read(own), node, MOST_CELLS) for own in variables]
    axes = tuple(table.axes[0] for table in tables if table is not None)
    shape = [axis.levels.size for axis in axes]
    if not axes or len(axes) < len(variables) or math.prod(shape) > MOST_CELLS:
        return None
    values, written = np.zeros(shape), {}
    for cell in product(*map(range, shape)):
        point = {
            id(v): float(axis.levels[i]) for v, axis, i in zip(variables, axes, cell, strict=True)
        }
        values[cell] = Evaluation(dict(point))(node)
        if math.isfinite(values[cell]):
            written[cell] = _AtPoint(point).walk_expression(node)
    table = Table(axes, np.where(np.isfinite(values), values, np.nan), written)
    return reader.helpers.result(node, reader.axes.value_of(table, node))
