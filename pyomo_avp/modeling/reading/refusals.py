"""Errors that name the component, and quote the expression as the user wrote it."""

import re
from typing import Any

from pyomo.core.expr.base import ExpressionBase
from pyomo.core.expr.template_expr import GetItemExpression

from ...core.errors import ModelError
from ..function_nodes import InterpExpression
from .inspecting import has_parts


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
