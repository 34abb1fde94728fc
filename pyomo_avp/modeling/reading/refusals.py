"""Errors that name the component, and quote the expression as the user wrote it."""

import re
from typing import Any

from pyomo.core.expr.numeric_expr import PowExpression, ProductExpression
from pyomo.core.expr.numvalue import value

from ...core.errors import ModelError

TO_SMOOTH = 'SolverFactory("avp_smooth") finds a local optimum of a continuous nonlinear model'


def brief(expression: Any, limit: int = 80) -> str:
    text = str(expression)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def refusal(component: Any, cause: object) -> ModelError:
    return ModelError(f"{kind_of(component)} '{component.name}' cannot be handled: {cause}.")


def kind_of(component: Any) -> str:
    """`pyomo.kernel` calls its types IConstraint, IVariable and so on."""
    return re.sub("^I(?=[A-Z])", "", component.ctype.__name__)


def not_linear(node: Any) -> ValueError:
    remedy = "Replace it by a Piecewise function"
    if isinstance(node, ProductExpression):
        remedy = (
            "A product is taken where one factor is binary or fixed, where a row compares it with "
            "zero, and in a convex quadratic objective or row"
        )
    elif isinstance(node, PowExpression) and value(node.args[1], exception=False) == 2:
        remedy = "A square is taken in a convex quadratic objective or row, and this is nonconvex"
    return ValueError(f"{brief(node)} is not linear. {remedy}. {TO_SMOOTH}")
