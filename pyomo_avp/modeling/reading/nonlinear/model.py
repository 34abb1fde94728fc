"""A whole nonlinear model as a program, and the components that its arrays stand for."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.mpec import Complementarity

from ....core.arrays import Indices, Vector
from ....core.garbage import paused_collector
from ....core.rounding import net
from ....ir.programs.linear import Rows
from ....ir.programs.nonlinear import NonlinearProgram
from ....ir.programs.pushes import pushed_up
from ...function_nodes import FunctionNode
from ..algebra import Sum
from ..assembly import affine
from ..components import active_components
from ..constructs import complementarity, objectives, rows
from ..model import domain_of
from ..reader import Observed, Written
from ..refusals import refusal
from ..table import read_components
from ..walking import Values, has_parts, inner_first, is_settled
from .operations import NODES
from .reader import Edge, NonlinearReader, starting_value


@dataclass(frozen=True)
class NonlinearModel:
    program: NonlinearProgram
    variables: list[Any]  # of the first entries of x; the rest are the rankings' own
    start: Vector
    constraints: dict[Any, int]  # the row of each
    objective: Any  # None if there is none
    sense: float  # -1 when the model maximises
    owners: list[Any]  # the component of each row, and then of each pair
    nodes: list[tuple[Any, Any]]  # the component and the expression of each node
    written: list[Written]
    second_rows: dict[Any, int]  # of the constraints that have two
    observed: list[Observed]  # the conditions, each with its constant margin
    edges: list[Edge]
    listed: tuple[Any, ...] = ()

    def observed_at(self, _x: Vector) -> Vector:
        return np.array([seen.value.constant for seen in self.observed])

    def values_by_id(self, x: Vector) -> Values:
        return dict(zip(map(id, self.variables), x.tolist(), strict=False))


def _is_curved(node: Any) -> bool:
    if isinstance(node, numeric.Expr_ifExpression | FunctionNode):
        moving: Any = node.args[:1] if isinstance(node, numeric.Expr_ifExpression) else [node]
    elif isinstance(node, numeric.ProductExpression):
        moving = node.args
    elif isinstance(node, numeric.DivisionExpression):
        moving = node.args[1:]
    else:
        kinds = numeric.PowExpression, numeric.UnaryFunctionExpression
        curved = isinstance(node, (*kinds, numeric.ExternalFunctionExpression))
        moving = [node] if curved and not isinstance(node, numeric.AbsExpression) else []
    return bool(moving) and not any(map(is_settled, moving))


def is_nonlinear(model: Any) -> bool:
    """Whether it holds a product, a power, a condition or a function of free variables."""
    for component in active_components(model):
        if component.ctype is Complementarity:
            parts = getattr(component, "_args", ())
        else:
            parts = [component.expr] if component.ctype in _COMPONENTS else []
        for part in filter(has_parts, parts):
            if any(map(_is_curved, inner_first(part, {}))):
                return True
    return False


def _read_condition(reader: NonlinearReader, component: Any) -> None:
    condition = complementarity.condition_of(component)
    complementarity.expect_condition(reader, condition)
    if condition.zero is not None:
        reader.add_row(0, reader.read(condition.zero), 0)
    pairs = [[reader.read(side) for side in pair] for pair in condition.pairs]
    reader.conditions.append((component, condition, pairs))


_COMPONENTS = {
    pyo.Objective: objectives.read_objective,
    IObjective: objectives.read_objective,
    pyo.Constraint: rows.read_constraint,
    IConstraint: rows.read_constraint,
    Complementarity: _read_condition,
}


def _nodes_in_use(reader: NonlinearReader, sums: list[Sum]) -> list[int]:
    """Their keys, in the program's order, and without those that cancelled."""
    nodes, used = reader.nodes, set[int]().union(*(part.linear for part in sums))
    for key in reversed(nodes):
        if key in used:
            used.update(*(argument.linear for argument in nodes[key].arguments))
    return sorted(used & nodes.keys(), key=lambda k: (nodes[k].depth, nodes[k].operation, k))


def _bounds(variable: Any) -> tuple[float, float]:
    lower, upper, is_integer = domain_of(variable, strict=True)
    if is_integer or not variable.is_continuous():
        kind = "is integer" if is_integer else "has listed values"
        raise refusal(
            variable, f"it {kind}, and a nonlinear model must be continuous. Fix it or relax it"
        )
    if lower > upper and not net(lower, -upper):
        return upper, lower
    if lower > upper:
        raise refusal(variable, f"its bounds ({lower}, {upper}) cross. Correct them")
    return lower, upper


def _assemble(reader: NonlinearReader, row_owners: list[Any]) -> tuple[NonlinearModel, Indices]:
    """Also each key's column."""
    pairs = [(component, pair) for component, _, own in reader.conditions for pair in own]
    sides = list(chain.from_iterable(pair for _, pair in pairs))
    keys = list(reader.keys.values())
    used = _nodes_in_use(reader, [reader.cost, *reader.rows, *sides])
    variables, nodes = [reader.origins[key] for key in keys], [reader.nodes[key] for key in used]
    column, width = np.full(len(reader.origins), -1), len(keys) + len(reader.hidden) + len(used)
    column[[*keys, *reader.hidden, *used]] = np.arange(width)
    own = [reader.closer.get(key, _bounds(reader.origins[key])) for key in keys]
    own += [reader.closer.get(key, ends[:2]) for key, ends in reader.hidden.items()]
    lower, upper = np.array(own, dtype=float).reshape(-1, 2).T.copy()
    bodies = affine(reader.rows, column, width)
    program = NonlinearProgram(
        lower,
        upper,
        np.array([node.operation for node in nodes], dtype=str),
        np.array([node.depth for node in nodes], dtype=np.intp),
        affine([node.arguments[0] for node in nodes], column, width),
        affine([(*node.arguments, Sum())[1] for node in nodes], column, width),
        affine([reader.cost], column, width),
        Rows(bodies.matrix, reader.row_lower - bodies.constant, reader.row_upper - bodies.constant),
        affine(sides, column, width),
    )
    start = [*(starting_value(v, reader.point) for v in variables), *reader.starts.values()]
    model = NonlinearModel(
        program,
        variables,
        np.array(start),
        reader.constraints,
        reader.objective,
        1.0 if reader.objective is None else float(reader.objective.sense),
        row_owners + [component for component, _ in pairs],
        [(reader.nodes[key].component, reader.origins[key]) for key in used],
        reader.written + reader.verbatim,
        reader.second_rows,
        reader.observed,
        reader.edges,
    )
    return model, column


def read_nonlinear(model: Any, strict_gap: float, point: Values) -> NonlinearModel:
    """The piece that the point is on, or an error that names what cannot be part of a program."""
    reader = NonlinearReader(NODES, model, strict_gap, point)
    components, row_owners = active_components(model), list[Any]()
    for component in components:
        if component.ctype not in _COMPONENTS:
            raise refusal(
                component,
                "it is a discrete choice, and a nonlinear model must be continuous. Write it with "
                "abs, maximum, minimum, Expr_if or a Complementarity",
            )
    with paused_collector, np.errstate(all="ignore"):
        for component in components:
            read_components(reader, [component], _COMPONENTS)
            row_owners += [component] * (len(reader.rows) - len(row_owners))
        while True:  # the conditions that make one sum exact push those within it
            read, column = _assemble(reader, row_owners)
            up = (
                np.append(pushed_up(read.program), False)
                if reader.loose
                else np.zeros(0, dtype=bool)
            )
            if not (rising := [own for own in reader.loose if up[column[[*own[0].linear]]].any()]):
                return read
            for own in rising:
                reader.loose.remove(own)
                own[1]()
                row_owners.append(reader.component)
