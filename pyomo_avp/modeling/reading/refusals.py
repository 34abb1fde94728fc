"""Errors that name the component, and quote the expression as the user wrote it."""

import re
from typing import Any

from pyomo.core.expr.numeric_expr import DivisionExpression, PowExpression, ProductExpression
from pyomo.core.expr.numvalue import value

from ...core.errors import ModelError


def brief(expression: Any, limit: int = 80) -> str:
    text = str(expression)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def refusal(component: Any, cause: object) -> ModelError:
    reason = str(cause).strip().rstrip(".")
    return ModelError(f"{kind_of(component)} '{component.name}' cannot be handled: {reason}.")


def kind_of(component: Any) -> str:
    """`pyomo.kernel` calls its types IConstraint, IVariable and so on."""
    return re.sub("^I(?=[A-Z])", "", component.ctype.__name__)


def not_linear(node: Any) -> ValueError:
    remedy = "A function is taken of bounded integers. Of anything else, give its points to interp"
    if isinstance(node, ProductExpression):
        remedy = (
            "A product is taken where one factor is a bounded integer or fixed, where a row "
            "compares it with zero, and in a convex quadratic objective or row"
        )
    elif isinstance(node, DivisionExpression):
        remedy = (
            "A ratio is taken as the whole objective, where a row or a condition compares it with "
            "a constant, and where its denominator is a bounded integer"
        )
    elif isinstance(node, PowExpression) and value(node.args[1], exception=False) == 2:
        remedy = (
            "A square is taken of a bounded integer, and in a convex quadratic objective or row. "
            "This one is nonconvex, so give its points to interp"
        )
    elif node.nargs() != 1 and not isinstance(node, PowExpression):
        remedy = "Write it with the constructs that the documentation lists"
    return ValueError(f"{brief(node)} is not linear. {remedy}")
