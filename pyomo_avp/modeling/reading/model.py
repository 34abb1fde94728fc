"""A whole model: its active components, its variables' domains, and the way back to it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from ...core.arrays import Indices
from ...core.errors import ModelError
from ...forms.program import Program
from ..garbage import paused_collector
from .assembly import assemble, terms_in_use
from .reader import Reader
from .refusals import refusal
from .table import COMPONENTS, NODES, read_components

RELATIONS = tuple(COMPONENTS)
_HANDLED = {*RELATIONS, pyo.Block, pyo.Expression, pyo.Suffix, Port}
_REMEDIES = {
    "Disjunct": "Apply gdp.bigm or gdp.hull first",
    "Disjunction": "Apply gdp.bigm or gdp.hull first",
    "LogicalConstraint": "Apply core.logical_to_linear first",
    "Arc": "Apply network.expand_arcs first",
    "SOSConstraint": "Write it with Complementarity or with binary variables",
}


@dataclass(frozen=True)
class ModelProgram:
    """A model as a minimisation, and the components that its arrays stand for."""

    program: Program
    variables: list[Any]
    constraints: dict[Any, int]  # the row of each
    objective: Any  # None if there is none
    sense: float  # -1 when the model maximises
    origins: list[Any]  # the variable or the node behind each key of the reader
    column: Indices  # each key's entry of w

    def origin(self, column: int) -> Any:
        return self.origins[int(np.flatnonzero(self.column == column)[0])]


def require_concrete(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a ConcreteModel or a Block from pyomo.environ, got {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise ModelError("The model is abstract. Call create_instance(data) and use the instance.")


def active_relations(block: Any) -> list[Any]:
    """The active objectives, constraints and complementarities, in a fixed order."""
    found = list(block.component_data_objects(RELATIONS, active=True, descend_into=True))
    inner = [data for data in found if data.ctype is Complementarity]
    return found + [part for data in inner for part in active_relations(data)]


def _domain(variable: Any, strict: bool) -> tuple[float, float, bool]:
    try:
        lower, upper = variable.bounds
    except (ValueError, TypeError) as cause:
        raise refusal(variable, f"its bounds cannot be evaluated: {cause}") from None
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise refusal(variable, f"its bounds are ({lower}, {upper}). Use finite ones, or None")
    integer = not variable.is_continuous() and variable.is_integer()
    if strict:
        if not (integer or variable.is_continuous()):
            fault = f"its domain {variable.domain} is neither an interval nor a run of integers"
            raise refusal(variable, f"{fault}. Write it with integer variables")
        if variable.ctype is not pyo.Var:
            raise refusal(variable, "it is not a plain variable. Discretise the model first")
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, integer


def finish(reader: Reader) -> ModelProgram:
    """The program of all that was read. For a transformation, any domain counts as an interval."""
    strict = not reader.symbolic
    terms = terms_in_use(reader) if strict else list(reader.terms.values())
    keys, objective = list(reader.keys.values()), reader.objective
    variables = [reader.origins[key] for key in keys]
    with paused_collector:
        domains = [_domain(variable, strict) for variable in variables] + [*reader.hidden.values()]
        lower, upper, integer = np.array(domains, dtype=float).reshape(-1, 3).T
        program, column = assemble(
            reader, terms, [*keys, *reader.hidden], lower, upper, integer > 0
        )
    sense = 1.0 if objective is None else float(objective.sense)
    return ModelProgram(
        program, variables, reader.constraints, objective, sense, reader.origins, column
    )


def _refuse_unknown(model: Any) -> None:
    _, unhandled = categorize_valid_components(model, active=True, valid=_HANDLED)
    for kind, components in unhandled.items():
        remedy = _REMEDIES.get(kind.__name__, "Deactivate it, or transform it into constraints")
        raise refusal(components[0], f"components of this type are not supported. {remedy}")
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and suffix.export_enabled() and len(suffix):
            raise refusal(suffix, f"it declares SOS sets. {_REMEDIES['SOSConstraint']}")
    for block in model.component_data_objects(Complementarity, active=True):
        _refuse_unknown(block)


def read_model(model: Any) -> ModelProgram:
    """The model as a program, or an error that names what cannot be part of one."""
    require_concrete(model)
    _refuse_unknown(model)
    reader = Reader(NODES)
    with paused_collector, np.errstate(all="ignore"):
        read_components(reader, active_relations(model))
        return finish(reader)
