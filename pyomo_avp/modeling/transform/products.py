"""Exact products, rewritten as expressions of terms so that their parameters stay mutable."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numvalue import is_constant

from ..expressions import maximum, minimum
from ..reading.constructs.rows import variable_ends
from ..reading.walking import is_settled, variables_in

Switch = Callable[[Any, Any], Any]  # a factor that is no sum, times an expression; or None


def distributed(factor: Any, other: Any, switched: Switch) -> Any:
    """factor · other, with an `Expr_if` for each switch of the factor. None if it holds more."""
    if other is None:
        return None
    if is_settled(factor):
        return factor * other
    if factor.is_named_expression_type():
        return distributed(factor.expr, other, switched)
    if isinstance(factor, numeric.ProductExpression):
        return distributed(factor.args[0], distributed(factor.args[1], other, switched), switched)
    if isinstance(factor, numeric.NegationExpression):
        return distributed(factor.args[0], -other, switched)
    if isinstance(factor, numeric.DivisionExpression) and is_settled(factor.args[1]):
        return distributed(factor.args[0], other / factor.args[1], switched)
    is_if = isinstance(factor, numeric.Expr_ifExpression)
    if is_if or isinstance(factor, numeric.SumExpression):
        parts = [distributed(part, other, switched) for part in factor.args[is_if:]]
        if not any(part is None for part in parts):
            return pyo.Expr_if(factor.args[0], *parts) if is_if else sum(parts)
        return None
    return switched(factor, other)


def sign_condition(constraint: Any, reach: float, is_linear: Callable[[Any], bool]) -> Any:
    """For a row that compares a·b with zero: what is nonnegative just where the row holds.

    None for any other row, and where a variable's own bounds let it pass `reach`.
    """
    if variable_ends(constraint) is not None:
        return None
    lower, body, upper = constraint.to_bounded_expression()
    ends = [end for end in (lower, upper) if end is not None]
    if not (ends and all(is_constant(end) and pyo.value(end) == 0 for end in ends)):
        return None
    if not isinstance(body, numeric.ProductExpression) or any(map(is_settled, body.args)):
        return None
    ends_of = (end for variable in variables_in(body) for end in variable.bounds)
    if any((math.inf if end is None else abs(end)) > reach for end in ends_of):
        return None
    if not all(map(is_linear, body.args)):
        return None
    a, b = body.args[0], -body.args[1] if lower is None else body.args[1]
    return -minimum(abs(a), abs(b)) if len(ends) == 2 else maximum(minimum(a, b), minimum(-a, -b))
