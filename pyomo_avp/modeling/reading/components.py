"""The active components of a model, whether it is from `pyomo.environ` or from `pyomo.kernel`."""

from itertools import islice
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.expression import IExpression
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.sos import ISOS
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from ...core.clock import checkpoint
from ...core.errors import ModelError
from .refusals import refusal

COMPONENTS = (
    pyo.Objective, IObjective, pyo.Constraint, IConstraint, pyo.SOSConstraint, ISOS,
    Complementarity, pyo.LogicalConstraint, Disjunction, Disjunct,
)  # fmt: skip
_WITHOUT_EFFECT = {pyo.Block, pyo.Expression, pyo.Suffix, Port, PiecewiseLinearFunction}
_KERNEL_WITHOUT_EFFECT = {IBlock, IExpression, IParameter, ISuffix, IVariable}
_CONTAINERS = pyo.Block, Disjunct, Complementarity, PiecewiseLinearFunction
_BATCH = 10_000
_UNSUPPORTED = "components of this type are not supported. {}"
_REMEDIES = {"Arc": "Apply network.expand_arcs first"}
_REMEDY = "Deactivate it, or transform it into constraints"


def require_concrete(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a ConcreteModel or a Block from pyomo.environ, got {type(model).__name__}."
        )
    # A clone of one member of an indexed block has no component around it.
    if (component := model.parent_component()) is not None and not component.is_constructed():
        raise ModelError("The model is abstract. Call create_instance(data) and use the instance.")


def _refuse_unknown(model: Any) -> None:
    for block in model.block_data_objects(active=True, descend_into=_CONTAINERS):
        if block is model or block.ctype is not pyo.Block:  # this looks into plain blocks itself
            valid = {*COMPONENTS, *_WITHOUT_EFFECT}
            for kind, found in categorize_valid_components(block, True, valid=valid)[1].items():
                raise refusal(found[0], _UNSUPPORTED.format(_REMEDIES.get(kind.__name__, _REMEDY)))
    for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=_CONTAINERS):
        if suffix.local_name == "sosno" and suffix.export_enabled() and len(suffix):
            raise refusal(suffix, "it declares SOS sets. Write each as an SOSConstraint instead")


def _of_kernel(model: Any) -> list[Any]:
    found = list(model.components(active=True))
    for component in found:
        if component.ctype not in COMPONENTS and component.ctype not in _KERNEL_WITHOUT_EFFECT:
            raise refusal(component, _UNSUPPORTED.format(_REMEDY))
        if component.ctype is ISuffix and component.local_name == "sosno" and len(component):
            raise refusal(component, "it declares SOS sets. Write each with sos1 or sos2 instead")
    return [component for component in found if component.ctype in COMPONENTS]


def of_types(block: Any, types: tuple[type, ...], *, in_disjuncts: bool = True) -> list[Any]:
    """The active components of these types, in a fixed order."""
    containers = tuple(kind for kind in _CONTAINERS if in_disjuncts or kind is not Disjunct)
    walk = block.component_data_objects(types, active=True, descend_into=containers)
    found: list[Any] = []
    while batch := list(islice(walk, _BATCH)):
        found += batch
        checkpoint()
    return found


def active_components(model: Any) -> list[Any]:
    """All that the model says, or an error that names what no construct reads."""
    if isinstance(model, IBlock):
        return _of_kernel(model)
    require_concrete(model)
    _refuse_unknown(model)
    return of_types(model, COMPONENTS)


def is_objective(component: Any) -> bool:
    return getattr(component, "ctype", None) in (pyo.Objective, IObjective)


def active_objective(model: Any) -> Any:
    """The first, or None. It walks no constraint."""
    if isinstance(model, IBlock):
        return next(model.components(ctype=IObjective, active=True), None)
    return next(model.component_data_objects(pyo.Objective, active=True), None)
