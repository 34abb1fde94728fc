"""`Expr_if`."""

from typing import Any

from pyomo.core.expr.visitor import identify_variables

from ..algebra import Sum
from ..reader import Reader, number


def read_if(reader: Reader, node: Any) -> Sum:
    condition, then, otherwise = node.args
    if any(True for _ in identify_variables(condition, include_fixed=False)):
        return reader.nonlinear(node)
    taken, other = (then, otherwise) if number(condition) else (otherwise, then)
    reader.pass_over(other)
    return reader.read(taken)
