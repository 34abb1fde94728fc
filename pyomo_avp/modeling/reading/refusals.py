"""Errors that name the component, and quote the expression as the user wrote it."""

from typing import Any

from ...core.errors import ModelError


def brief(expression: Any, limit: int = 80) -> str:
    text = str(expression)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def refusal(component: Any, cause: object) -> ModelError:
    return ModelError(f"{component.ctype.__name__} '{component.name}' cannot be handled: {cause}.")


def not_linear(node: Any) -> ValueError:
    return ValueError(
        f"{brief(node)} is not linear. Only abs, maximum and minimum of linear expressions are "
        "supported, and a convex quadratic in the objective"
    )
