"""Reading a Pyomo model into a program. The model is neither cloned nor changed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from ..core.convexity import is_positive_semidefinite
from ..core.errors import ModelError
from ..core.program import Program
from .assembly import Parts, assemble
from .complementarity import Condition, read_condition
from .garbage import paused_collector
from .walker import Linear, Walker, finite

RELATIONS = (pyo.Objective, pyo.Constraint, Complementarity)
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


def refusal(component: Any, cause: object) -> ModelError:
    return ModelError(f"{component.ctype.__name__} '{component.name}' cannot be handled: {cause}.")


def brief(expression: Any, limit: int = 80) -> str:
    text = str(expression)
    return text if len(text) <= limit else text[: limit - 3] + "..."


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


class Reader:
    """Collects components into one program.

    With `symbolic` it reads for a transformation, which leaves nonlinear parts alone: each counts
    as a free variable, and the terms inside it are pinned to their exact values.
    """

    def __init__(self, *, symbolic: bool) -> None:
        self._symbolic = symbolic
        self.walker = Walker(symbolic)
        self.parts = Parts(self.walker.terms)
        self.conditions: list[tuple[Any, Condition]] = []
        self._constraints: dict[Any, int] = {}
        self._objective: Any = None
        self.is_linear = True

    def read(self, components: Iterable[Any]) -> None:
        readers = self._read_objective, self._read_constraint, self._read_complementarity
        by_type = dict(zip(RELATIONS, readers, strict=True))
        with paused_collector:
            for component in components:
                try:
                    by_type[component.ctype](component)
                except ModelError:
                    raise
                except (ValueError, TypeError, ArithmeticError) as cause:
                    raise refusal(component, str(cause).strip().rstrip(".")) from None

    def _walk(self, expression: Any, *, quadratic: bool = False) -> Any:
        walker = self.walker
        repn = walker.walk_expression(expression)
        finite(repn)
        if repn.nonlinear is None and (quadratic or not repn.quadratic):
            return repn
        if not self._symbolic:
            if repn.nonlinear is not None:
                raise ValueError(
                    f"{brief(repn.nonlinear)} is not linear. Only abs, maximum and minimum of "
                    "linear expressions are supported, and a convex quadratic in the objective"
                )
            raise ValueError(
                f"it holds the product {self._product(next(iter(repn.quadratic)))}. Rows must be "
                "linear apart from abs, maximum and minimum; only the objective may be quadratic"
            )
        self.parts.pinned |= {key for keys in repn.quadratic or () for key in keys}
        if repn.nonlinear is not None:
            self.parts.pinned |= walker.terms_within(repn.nonlinear)
        self.is_linear, unknown = False, pyo.Var()
        unknown.construct()
        walker.var_recorder.add(unknown)
        repn.linear[id(unknown)], repn.quadratic = 1.0, None
        return repn

    def _product(self, keys: tuple[int, int]) -> str:
        return " * ".join(brief(self.walker.var_map[key], 40) for key in keys)

    def _linear(self, expression: Any) -> Linear:
        repn = self._walk(expression)
        return repn.linear, repn.constant

    def _read_objective(self, objective: Any) -> None:
        if self._objective is not None:
            raise ModelError(
                f"The model has two active objectives, '{self._objective.name}' and "
                f"'{objective.name}'. Deactivate all but one."
            )
        if objective.expr is None:
            raise ValueError("it has no expression")
        self._objective, sign = objective, float(objective.sense)
        repn = self._walk(objective.expr, quadratic=not self._symbolic)
        self.parts.objective = {k: sign * v for k, v in repn.linear.items()}, sign * repn.constant
        self.parts.products = {k: sign * v for k, v in (repn.quadratic or {}).items()}

    def _add_row(self, lower: float | None, body: Any, upper: float | None) -> None:
        if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
            raise ValueError(f"its bounds are ({lower}, {upper}). Use finite numbers, or None")
        self.parts.rows.append(self._linear(body))
        self.parts.row_lower.append(-math.inf if lower is None else lower)
        self.parts.row_upper.append(math.inf if upper is None else upper)

    def _read_constraint(self, constraint: Any) -> None:
        self._constraints[constraint] = len(self.parts.rows)
        self._add_row(*constraint.to_bounded_expression(evaluate_bounds=True))

    def _read_complementarity(self, component: Any) -> None:
        condition = read_condition(component)
        self.conditions.append((component, condition))
        if condition.zero is not None:
            self._add_row(0, condition.zero, 0)
        self.parts.sides += [self._linear(side) for pair in condition.pairs for side in pair]

    def _domain(self, variable: Any) -> tuple[float, float, bool]:
        try:
            lower, upper = variable.bounds
        except (ValueError, TypeError) as cause:
            raise refusal(variable, f"its bounds cannot be evaluated: {cause}") from None
        if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
            raise refusal(variable, f"its bounds are ({lower}, {upper}). Use finite ones, or None")
        integer = not variable.is_continuous() and variable.is_integer()
        if not self._symbolic:
            if not (integer or variable.is_continuous()):
                fault = f"its domain {variable.domain} is neither an interval nor a run of integers"
                raise refusal(variable, f"{fault}. Write it with integer variables")
            if variable.ctype is not pyo.Var:
                raise refusal(variable, "it is not a plain variable. Discretise the model first")
        return -math.inf if lower is None else lower, math.inf if upper is None else upper, integer

    def finish(self) -> ModelProgram:
        met, terms, objective = self.walker.var_map, self.walker.terms, self._objective
        variables = [variable for key, variable in met.items() if key not in terms]
        with paused_collector:
            lower, upper, integer = (
                np.array([self._domain(variable) for variable in variables], dtype=float)
                .reshape(-1, 3)
                .T
            )
            program = assemble(self.parts, list(map(id, variables)), lower, upper, integer > 0)
        sense = 1.0 if objective is None else float(objective.sense)
        if program.hessian is not None and not is_positive_semidefinite(program.hessian):
            products = self.parts.products
            worst = min(products, key=lambda keys: (keys[0] == keys[1]) * products[keys])
            raise refusal(
                objective,
                f"its quadratic part, which holds {self._product(worst)}, is nonconvex. It must "
                "be convex when minimised and concave when maximised",
            )
        return ModelProgram(program, variables, self._constraints, objective, sense)


def read_model(model: Any) -> ModelProgram:
    """The model as a program, or an error that names what cannot be part of one."""
    require_concrete(model)
    _, unhandled = categorize_valid_components(model, active=True, valid=_HANDLED)
    for kind, components in unhandled.items():
        remedy = _REMEDIES.get(kind.__name__, "Deactivate it, or transform it into constraints")
        raise refusal(components[0], f"components of this type are not supported. {remedy}")
    reader = Reader(symbolic=False)
    with paused_collector:
        reader.read(active_relations(model))
        return reader.finish()
