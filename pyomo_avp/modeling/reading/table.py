"""Which function reads which type. What is active and not listed here is refused by name."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.logical_expr import CountIfExpression
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from ...core.errors import ModelError
from ...core.garbage import paused_collector
from .constructs import (
    complementarity,
    conditions,
    disjunctions,
    extrema,
    logic,
    powers,
    products,
    relations,
    sets,
    simplices,
)
from .reader import NodeReader, Reader
from .refusals import refusal
from .walking import READING_ERRORS

NODES: dict[type, NodeReader] = {
    numeric.AbsExpression: extrema.read_absolute,
    numeric.MaxExpression: extrema.read_extremum,
    numeric.MinExpression: extrema.read_extremum,
    numeric.ProductExpression: products.read_product,
    numeric.DivisionExpression: powers.read_quotient,
    numeric.PowExpression: powers.read_power,
    numeric.UnaryFunctionExpression: powers.read_function,
    numeric.Expr_ifExpression: conditions.read_if,
    CountIfExpression: logic.read_count,
    PiecewiseLinearExpression: simplices.read_simplices,
}

COMPONENTS: dict[type, Callable[[Reader, Any], None]] = {
    pyo.Objective: relations.read_objective,
    IObjective: relations.read_objective,
    pyo.Constraint: relations.read_constraint,
    IConstraint: relations.read_constraint,
    pyo.SOSConstraint: sets.read_set,
    ISOS: sets.read_set,
    Complementarity: complementarity.read_complementarity,
    pyo.LogicalConstraint: logic.read_proposition,
    Disjunction: disjunctions.read_disjunction,
    Disjunct: disjunctions.read_disjunct,
}

LAST_STEPS = (disjunctions.close_disjunctions,)  # for what must wait until all else is read


def read_components(
    reader: Reader, components: Iterable[Any], table: Mapping[type, Any] = COMPONENTS
) -> None:
    with paused_collector:
        for component in components:
            marked = complementarity.is_marked(component)
            try:
                reader.component = component
                for guard in reader.guards.places(component):
                    reader.guard = guard
                    if reader.symbolic or not (guard and guard.is_off):
                        table[Complementarity if marked else component.ctype](reader, component)
            except ModelError:
                raise
            except READING_ERRORS as cause:
                raise refusal(component, str(cause).strip().rstrip(".")) from None
