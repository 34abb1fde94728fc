"""Tight formulations for `avp.linearize`: the convex hull of a function of one expression."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from ...forms.piecewise.families import families_of, worked_out
from ...forms.piecewise.joint_graph import Graph, Use
from ...forms.piecewise.pieces import Unsuitable, nearness
from ...ir.builder.keys import Term
from ...ir.graph.algebra import Sum
from ...reductions.lowering.hinges import hinges_of
from ...reductions.switches.curves import narrow_by_rows, switched_graph
from .limits import Limits
from .substitution import Substitution
from .switched import Switched

_MOST_ENTRIES = 200_000  # terms times points of one family


@dataclass
class Hull:
    """The incremental formulation: e = e₀ + Σ δᵢ (eᵢ − eᵢ₋₁), with 1 >= δ₁ >= δ₂ >= … >= 0.

    A binary stands between two δ where the graph is not convex, and is the δ of a jump. A switch
    that holds e at e₀ = 0 stands in place of the 1, or is δ₁ if e cannot be zero while it is on.
    """

    expression: Sum
    graph: Graph
    terms: list[Term]
    bound: float
    on: Any = None  # the switch
    is_apart: bool = False
    values: dict[Term, Any] = field(default_factory=dict)

    def write(self, block: Any, e: Any) -> None:
        joints = list(pairwise(self.graph.stretches))
        jumps = {after[0] for before, after in joints if before[1] < after[0]}
        kinks = {after[0] for before, after in joints if before[1] == after[0]}
        fills = [self.on] * self.is_apart + [
            block.choice.add() if i in jumps else block.fill.add()
            for i in range(1 + self.is_apart, len(self.graph.points))
        ]
        if self.on is not None and not self.is_apart:
            block.definitions.add(fills[0] <= self.on)
        for point, (before, after) in enumerate(pairwise(fills), 1):
            for high, low in pairwise(
                [before, block.choice.add(), after] if point in kinks else [before, after]
            ):
                block.definitions.add(low <= high)

        def along(values: list[float]) -> Any:
            steps = zip(pairwise(values), fills, strict=True)
            return values[0] + pyo.quicksum((b - a) * fill for (a, b), fill in steps if b != a)

        block.definitions.add((e - along(self.graph.points), 0))
        self.values = dict(zip(self.terms, map(along, self.graph.values), strict=True))


class Hulls:
    """The families without a parameter that are switched; or nonconvex, and more than one kink."""

    def __init__(self, substitution: Substitution, limits: Limits, switched: Switched) -> None:
        self._switched = switched
        self._substitution, self._limits, program = substitution, limits, substitution.program
        self._families = families_of(program)
        by_name: dict[int, list[Term]] = {}
        for term in substitution.target_terms(parametric=False):
            by_name.setdefault(self._families.of_term[substitution.index(term)], []).append(term)
        is_hinge, self._members = hinges_of(program).is_hinge, {}
        for name, terms in by_name.items():
            indices = list(map(substitution.index, terms))
            is_long = len(terms) > 1 or not is_hinge[indices[0]]
            is_nonconvex = substitution.analysis.nonconvex[indices].any()
            if name >= 0 and ((is_nonconvex and is_long) or switched.has_curve[indices].any()):
                e = Sum(substitution.argument(name).linear)
                self._members[name] = e, dict(zip(indices, terms, strict=True))
                limits.ask(("family", name), [e, e.times(-1)])

    def found(self, max_bound: float) -> dict[Term, Hull]:
        """Once the limits are found: the hull of each term whose family has a safe one."""
        program, analysis = self._substitution.program, self._substitution.analysis
        wanted, ends = (
            np.zeros(program.terms.count, dtype=bool),
            np.zeros((2, program.terms.arguments.count)),
        )
        for name, (_, terms) in self._members.items():
            ends[1, name], ends[0, name] = np.array(self._limits.most(("family", name))) * [1, -1]
            wanted[list(terms)] = ends[0, name] <= ends[1, name]
        hulls: dict[Term, Hull] = {}
        names = np.unique(self._families.of_term[wanted])
        switches = narrow_by_rows(program, names, self._switched.off, *ends) if names.size else {}
        for family in worked_out(program, self._families, wanted, *ends):
            e, terms = self._members[family.argument]
            functions = family.functions
            if len(terms) * sum(map(len, functions.values())) > _MOST_ENTRIES:
                continue
            with suppress(Unsuitable):
                uses = [
                    Use(functions[i], analysis.increasing[i], analysis.decreasing[i]) for i in terms
                ]
                graph, switch = switched_graph(uses, [], switches.get(family.argument))
                bound = max(max(values) - min(values) for values in (graph.points, *graph.values))
                if not any(graph.rays) and bound <= max_bound:
                    hull = Hull(e, graph, list(terms.values()), bound)
                    if switch is not None and abs(graph.points[0]) <= nearness(0.0):
                        hull.on = self._switched.holds(switch.off ^ 1)
                        hull.is_apart = switch.is_apart
                    hulls |= dict.fromkeys(terms.values(), hull)
        return hulls


def secant(top: Any, operands: list[Any]) -> Any:
    """The envelope of a maximum of one bounded variable, for any parameters; or None."""
    variables = {id(v): v for operand in operands for v in identify_variables(operand)}
    if len(variables) != 1:
        return None
    (x,) = variables.values()
    if x.fixed or None in x.bounds or not x.lb < x.ub:
        return None
    # Pyomo still takes these operands for variable ones, and no solver reads a maximum of those.
    low, high = (
        NPV_MaxExpression(tuple(replace_expressions(a, {id(x): end}) for a in operands))
        for end in x.bounds
    )
    return top <= low + (high - low) / (x.ub - x.lb) * (x - x.lb)
