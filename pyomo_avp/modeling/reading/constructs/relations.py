"""Objectives and constraints."""

import math
from typing import Any

from ....core.errors import ModelError
from ..algebra import Sum
from ..reader import Reader
from ..refusals import brief
from .products import without_factors


def read_objective(reader: Reader, objective: Any) -> None:
    if reader.objective is not None:
        raise ModelError(
            f"The model has two active objectives, '{reader.objective.name}' and "
            f"'{objective.name}'. Deactivate all but one."
        )
    if objective.expr is None:
        raise ValueError("it has no expression")
    reader.objective, cost = objective, reader.read(objective.expr)
    reader.cost = cost if int(objective.sense) > 0 else cost.times(-1)


def product_named(reader: Reader, keys: tuple[int, int]) -> str:
    return " * ".join(brief(reader.origins[key], 40) for key in keys)


def linear(reader: Reader, expression: Any) -> Sum:
    body = reader.read(expression)
    if body.products and (body := without_factors(reader, body)).products:
        raise ValueError(
            f"it holds the product {product_named(reader, next(iter(body.products)))}. Rows must "
            "be linear apart from abs, maximum and minimum; only the objective may be quadratic"
        )
    return body


def read_constraint(reader: Reader, constraint: Any) -> None:
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise ValueError(f"its bounds are ({lower}, {upper}). Use finite numbers, or None")
    if body is not None:
        reader.constraints[constraint] = reader.add_row(
            -math.inf if lower is None else lower,
            linear(reader, body),
            math.inf if upper is None else upper,
        )
