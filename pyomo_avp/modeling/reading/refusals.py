"""Errors that name the component, and quote the expression as the user wrote it."""

import re
from typing import Any

from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    ExternalFunctionExpression,
    PowExpression,
    ProductExpression,
)
from pyomo.core.expr.numvalue import value

from ...core.errors import ModelError
from .walking import is_settled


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
    advice = "A function of several arguments is taken where all are bounded integers"
    if isinstance(node, ProductExpression):
        advice = (
            "A product is taken where one factor is a bounded integer or fixed, where a row "
            "compares it with zero, and in a convex quadratic objective or row"
        )
    elif isinstance(node, DivisionExpression):
        advice = (
            "A ratio is taken as the whole objective, where a row or a condition compares it with "
            "a constant, and where its denominator is a bounded integer"
        )
    elif isinstance(node, ExternalFunctionExpression):
        advice = "It calls an external function. Write it out"
    elif sum(not is_settled(part) for part in node.args) == 1:
        is_square = isinstance(node, PowExpression) and value(node.args[1], exception=False) == 2
        advice = "A function is taken of a bounded integer"
        advice += ", and a square where it is convex; this is nonconvex" * is_square
        advice += ". Give its points to interp"
    return ValueError(f"{brief(node)} is not linear. {advice}")
