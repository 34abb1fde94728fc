"""Errors that name the component, and quote the expression as the user wrote it."""

import re
from typing import Any

from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    ExternalFunctionExpression,
    PowExpression,
    ProductExpression,
)
from pyomo.core.expr.numvalue import value
from pyomo.core.expr.template_expr import GetItemExpression

from ...core.errors import ModelError
from ..function_nodes import InterpExpression
from .walking import has_parts, is_settled

# What one construct may expand to: some hundred MB. An auxiliary variable or a condition takes as
# much memory as twenty coefficients.
MOST_COEFFICIENTS, MOST_AUXILIARIES = 5_000_000, 250_000


class TooLarge(ValueError):
    """A construct whose expansion is refused before it is made."""


def require_room(
    node: Any, remedy: str, *, coefficients: float = 0, auxiliaries: float = 0
) -> None:
    for count, most, what in (
        (auxiliaries, MOST_AUXILIARIES, "auxiliary variables or conditions"),
        (coefficients, MOST_COEFFICIENTS, "coefficients"),
    ):
        if count > most:
            raise TooLarge(
                f"{brief(node)} would expand to {count:,.0f} {what} or more, and the most for one "
                f"construct is {most:,}. {remedy}"
            )


def _beginning(expression: Any, count: int) -> Any:
    """An expression that prints the same, up to so many nodes. All of it may take seconds."""

    def pruned(node: Any) -> Any:
        nonlocal count
        count -= 1
        if not has_parts(node) or isinstance(node, GetItemExpression):
            return node
        if count < 0:
            return 0
        is_long = node.nargs() > 3 and not isinstance(node, InterpExpression)
        parts = [pruned(part) for part in node.args[: count + 3 if is_long else None]]
        if count >= 0:
            return node
        return (
            parts[0] if node.is_named_expression_type() else node.create_node_with_local_data(parts)
        )

    return pruned(expression) if isinstance(expression, ExpressionBase) else expression


def brief(expression: Any, limit: int = 80) -> str:
    text = str(_beginning(expression, 2 * limit))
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
