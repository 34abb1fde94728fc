"""Reads Pyomo's components as the statements of a graph."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.sos import ISOS
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from ...core.clock import checkpoint
from ...core.errors import ModelError
from ...core.garbage import paused_collector
from ...ir.builder.settings import Settings
from ...ir.graph.algebra import FORMULATION_ERRORS
from ...ir.graph.expression_nodes import Op
from ...ir.graph.statements import (
    Alternatives,
    Complementary,
    Cost,
    Defined,
    Guard,
    Proposition,
    Row,
    Sos,
    Statement,
)
from ...ir.graph.term_graph import TermGraph
from ...reductions.formulation.formulate import formulate
from ...reductions.formulation.formulated import Formulation
from .complementarity import condition_of, is_marked
from .components import active_components
from .guards import Guards
from .inspecting import is_settled, number
from .refusals import refusal
from .source import PyomoSource
from .variables import describe, require_plain
from .walk import Walk

_PLAIN = {float, int, type(None)}


def variable_ends(constraint: Any) -> list[tuple[Any, Any, Any]] | None:
    """Two rows, if it is a <= x <= b with a variable in a or b."""
    relation = constraint.expr
    if relation.__class__ is not RangedExpression or all(map(is_settled, relation.args[::2])):
        return None
    low, body, high = relation.args
    sides = [(low, (0, body - low, math.inf)), (high, (-math.inf, body - high, 0))]
    return [row for end, row in sides if not (is_settled(end) and math.isinf(number(end)))]


class Reader:
    def __init__(self, model: Any, disjunctions: Iterable[Any] = ()) -> None:
        """A disjunct's parent is where its disjunction stands, so those come first."""
        self.guards = Guards(model, disjunctions)
        self.walk = Walk(self.guards.around)
        self.source = PyomoSource(self.walk.variables, self.walk.keys, self.walk.booleans)

    @classmethod
    def of_components(cls, model: Any, components: list[Any]) -> "Reader":
        reader = cls(model, (part for part in components if part.ctype is Disjunction))
        if reader.guards.has_disjuncts:
            reader.guards.walked.update(map(id, components))
        return reader

    def statements(self, components: Iterable[Any], *, even_off: bool = False) -> list[Statement]:
        """`even_off` takes those in disjuncts too whose indicator is fixed at zero."""
        found: list[Statement] = []
        with paused_collector:
            for component in components:
                checkpoint()
                read = _complementarity if is_marked(component) else _READERS[component.ctype]
                try:
                    for guard in self.guards.places(component):
                        if guard is None or even_off or not guard.is_off:
                            found += read(self, component, guard)
                except ModelError:
                    raise
                except FORMULATION_ERRORS as cause:
                    raise refusal(component, cause) from None
        return found

    def graph(self, statements: list[Statement]) -> TermGraph:
        """Once all of them are read."""
        walk, count = self.walk, len(self.walk.variables)
        for guard in self.guards.all:
            guard.indicator = walk.node(guard.origin.binary_indicator_var)
        indicators = set(range(count, len(walk.variables)))
        with paused_collector:
            variables = describe(walk.variables)
        return TermGraph(
            self.source, variables, statements, self.guards.all, walk.booleans, indicators
        )


def _objective(reader: Reader, objective: Any, guard: Guard | None) -> Sequence[Statement]:
    if guard is not None:
        raise ValueError("it stands inside a disjunct. Move it to the model itself")
    if objective.expr is None:
        raise ValueError("it has no expression")
    return [Cost(objective, None, reader.walk.node(objective.expr), int(objective.sense))]


def _constraint(reader: Reader, constraint: Any, guard: Guard | None) -> Sequence[Statement]:
    node, sides, error = reader.walk.node, None, 0.0
    try:
        lower, body, upper = constraint.to_bounded_expression()
        if lower.__class__ not in _PLAIN or upper.__class__ not in _PLAIN:
            first = node(-math.inf if lower is None else lower)
            sides = first, first if upper is lower else node(math.inf if upper is None else upper)
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            # p − q hides the rounding of its parameters.
            error = max((side.data.error for side in sides if side.op == Op.LINEAR), default=0.0)
    except (ValueError, PyomoException):  # the second if an end holds a Boolean
        if (rows := variable_ends(constraint)) is None:
            raise
        return [Row(constraint, guard, a, node(body), b, is_half=True) for a, body, b in rows]
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise ValueError(f"its bounds are ({lower}, {upper}). Use finite numbers, or None")
    if body is None:
        return []
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    return [Row(constraint, guard, lower, node(body), upper, error, sides)]


def _proposition(reader: Reader, constraint: Any, guard: Guard | None) -> Sequence[Statement]:
    if constraint.expr is None:
        raise ValueError("it has no expression")
    return [Proposition(constraint, guard, reader.walk.node(constraint.expr))]


def _complementarity(reader: Reader, component: Any, guard: Guard | None) -> Sequence[Statement]:
    condition, node = condition_of(component), reader.walk.node
    pairs = [(node(a), node(b)) for a, b in condition.pairs]
    if condition.free is not None:
        node(condition.free)  # its variables get values too
    zero = None if condition.zero is None else node(condition.zero)
    return [Complementary(component, guard, pairs, zero)]


def _sos(reader: Reader, sos: Any, guard: Guard | None) -> Sequence[Statement]:
    items = sos.get_items() if hasattr(sos, "get_items") else sos.items()
    members = sorted(((number(weight), v) for v, weight in items), key=lambda member: member[0])
    level, count = int(sos.level), len(members)
    if len({id(variable) for _, variable in members}) < count:
        raise ValueError("it lists a variable twice. List each once")
    if 1 < level < count and any(a[0] == b[0] for a, b in pairwise(members)):
        raise ValueError("two members have one weight, so their order is open. Give each its own")
    return [Sos(sos, guard, [reader.walk.node(variable) for _, variable in members], level)]


def _disjunct(reader: Reader, disjunct: Any, _guard: Guard | None) -> Sequence[Statement]:
    """Its components are read one by one. Even an empty one has an indicator to give a value."""
    reader.guards.of(disjunct)
    return []


def _disjunction(reader: Reader, disjunction: Any, _guard: Guard | None) -> Sequence[Statement]:
    if not disjunction.disjuncts:
        raise ValueError("it has no disjuncts. Give it some, or deactivate it")
    around, guards = reader.guards.around(disjunction), []
    for disjunct in disjunction.disjuncts:
        indicator, guard = disjunct.binary_indicator_var, reader.guards.of(disjunct)
        if not disjunct.active and not (indicator.fixed and indicator.value == 0):
            raise ValueError(
                f"its disjunct '{disjunct.name}' is deactivated, but that indicator_var is not "
                "fixed to False. Activate the disjunct, or fix the indicator"
            )
        if guard is None or not (guard.is_off or id(disjunct) in reader.guards.walked):
            raise ValueError(
                f"its disjunct '{disjunct.name}' stands in a deactivated block, or outside the one "
                "that is solved. Move the disjunct beside the disjunction, or activate its block"
            )
        guards.append(guard)
    return [Alternatives(disjunction, around, guards, bool(disjunction.xor))]


_READERS: dict[type, Callable[[Reader, Any, Guard | None], Sequence[Statement]]] = {
    pyo.Objective: _objective,
    IObjective: _objective,
    pyo.Constraint: _constraint,
    IConstraint: _constraint,
    pyo.SOSConstraint: _sos,
    ISOS: _sos,
    Complementarity: _complementarity,
    pyo.LogicalConstraint: _proposition,
    Disjunction: _disjunction,
    Disjunct: _disjunct,
}


def read_components(model: Any, components: list[Any]) -> tuple[Reader, TermGraph]:
    """These components of the model, for a solve."""
    reader = Reader.of_components(model, components)
    with paused_collector:
        graph = reader.graph(reader.statements(components))
    require_plain(graph.variables.origins)
    return reader, graph


def without_costs(statements: Iterable[Statement]) -> list[Statement]:
    """For a question of feasibility."""
    return [Defined(s.origin, None, s.expression) if isinstance(s, Cost) else s for s in statements]


def read_graph(model: Any) -> TermGraph:
    """All that the model says, or an error that names what cannot be read."""
    return read_components(model, active_components(model))[1]


def read_model(model: Any, settings: Settings | None = None) -> Formulation:
    with paused_collector:
        return formulate(read_graph(model), settings or Settings())
