"""Which function reads which type. What is active and not listed here is refused by name."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.logical_expr import CountIfExpression
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from ...core.clock import checkpoint
from ...core.errors import ModelError
from ...core.garbage import paused_collector
from .. import function_nodes as nodes
from .constructs import (
    complementarity,
    conditions,
    disjunctions,
    domains,
    extrema,
    interpolation,
    logic,
    lookups,
    objectives,
    powers,
    products,
    rankings,
    rows,
    sets,
    signs,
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
    GetItemExpression: lookups.read_lookup,
    nodes.SignExpression: signs.read_sign,
    nodes.CountNonzeroExpression: signs.read_count_nonzero,
    nodes.InterpExpression: interpolation.read_interp,
    nodes.RankExpression: rankings.read_ranking,
}

COMPONENTS: dict[type, Callable[[Reader, Any], None]] = {
    pyo.Objective: objectives.read_objective,
    IObjective: objectives.read_objective,
    pyo.Constraint: rows.read_constraint,
    IConstraint: rows.read_constraint,
    pyo.SOSConstraint: sets.read_set,
    ISOS: sets.read_set,
    Complementarity: complementarity.read_complementarity,
    pyo.LogicalConstraint: logic.read_proposition,
    Disjunction: disjunctions.read_disjunction,
    Disjunct: disjunctions.read_disjunct,
}


def close_helpers(reader: Reader) -> None:
    """For what must wait until all the components that it may serve are read."""
    with paused_collector:
        try:
            domains.close_domains(reader)
            reader.helpers.close()
        except ModelError:
            raise
        except READING_ERRORS as cause:
            raise refusal(reader.component, cause) from None


def read_components(
    reader: Reader, components: Iterable[Any], table: Mapping[type, Any] = COMPONENTS
) -> None:
    with paused_collector:
        for component in components:
            checkpoint()
            marked = complementarity.is_marked(component)
            try:
                reader.component = component
                for guard in reader.guards.places(component):
                    reader.guard = guard
                    if reader.symbolic or not (guard and guard.is_off):
                        table[Complementarity if marked else component.ctype](reader, component)
                    if reader.needs:
                        conditions.meet_needs(reader)
            except ModelError:
                raise
            except READING_ERRORS as cause:
                raise refusal(component, cause) from None
