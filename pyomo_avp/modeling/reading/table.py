"""Which function reads which type. What is active and not listed here is refused by name."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.mpec import Complementarity

from ...core.errors import ModelError
from ..garbage import paused_collector
from .constructs import complementarity, conditions, extrema, products, relations
from .reader import READING_ERRORS, NodeReader, Reader
from .refusals import refusal

NODES: dict[type, NodeReader] = {
    numeric.AbsExpression: extrema.read_absolute,
    numeric.MaxExpression: extrema.read_extremum,
    numeric.MinExpression: extrema.read_extremum,
    numeric.ProductExpression: products.read_product,
    numeric.DivisionExpression: products.read_quotient,
    numeric.PowExpression: products.read_power,
    numeric.Expr_ifExpression: conditions.read_if,
}

COMPONENTS: dict[type, Callable[[Reader, Any], None]] = {
    pyo.Objective: relations.read_objective,
    pyo.Constraint: relations.read_constraint,
    Complementarity: complementarity.read_complementarity,
}


def read_components(reader: Reader, components: Iterable[Any]) -> None:
    with paused_collector:
        for component in components:
            marked = complementarity.is_marked(component)
            try:
                COMPONENTS[Complementarity if marked else component.ctype](reader, component)
            except ModelError:
                raise
            except READING_ERRORS as cause:
                raise refusal(component, str(cause).strip().rstrip(".")) from None
