"""One piece of a graph as a nonlinear program, with the map that carries a point back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.rounding import net
from ...ir.builder.keys import Interval
from ...ir.builder.nonlinear_builder import Edge, NonlinearBuilder
from ...ir.builder.settings import Settings
from ...ir.graph.expression_nodes import Node, Op, bottom_up
from ...ir.graph.operator import DECREASING
from ...ir.graph.statements import Complementary, Cost, Row
from ...ir.graph.term_graph import TermGraph
from ...ir.operators.table import OPERATORS
from ...ir.programs.linear import Rows
from ...ir.programs.nonlinear import NonlinearProgram
from ..formulation.assembly import affine, arranged, keys_in
from ..formulation.conditions import note_pairs
from ..formulation.cost import add_cost
from ..formulation.formulate import add_statements, naming_the_component
from ..formulation.formulated import Formulated
from ..formulation.rows import add_constraint

_STATEMENTS = {Cost: add_cost, Row: add_constraint, Complementary: note_pairs}


@dataclass(frozen=True)
class Piece(Formulated):
    program: NonlinearProgram
    start: Vector
    owners: list[Any]  # the component of each row, and then of each pair
    nodes: list[tuple[Any, Node]]  # the component and the node of each term
    edges: list[Edge]

    def observed_at(self, _x: Vector) -> Vector:
        """Each condition has a constant margin."""
        return np.array([seen.value.constant for seen in self.observed])


def _bounds(builder: NonlinearBuilder, key: int) -> Interval:
    variables, (lower, upper) = builder.variables, builder.bounds_of(key)
    if key in builder.auxiliary:
        return builder.closer.get(key, (lower, upper))
    if variables.integer[key] or key in variables.domains:
        kind = "is integer" if variables.integer[key] else "has listed values"
        cause = f"it {kind}, and a nonlinear model must be continuous. Fix it or relax it"
        raise builder.source.refusal(builder.origins[key], cause)
    if lower > upper and net(lower, -upper):
        cause = f"its bounds ({lower}, {upper}) cross. Correct them"
        raise builder.source.refusal(builder.origins[key], cause)
    return builder.closer.get(key, (min(lower, upper), max(lower, upper)))


def _assemble(
    builder: NonlinearBuilder, point: Vector, row_owners: list[Any]
) -> tuple[Piece, Indices]:
    """Also each key's column."""
    pairs = [(stated.origin, pair) for stated, sides in builder.pairs for pair in sides]
    sides, keys = (
        [side for _, pair in pairs for side in pair],
        [*range(point.size), *builder.starts],
    )
    terms, column, used = arranged(
        builder, keys, keys_in(builder, [builder.cost, *sides]), by_kind=True
    )
    width = len(keys) + len(used)
    lower, upper = np.array([_bounds(builder, key) for key in keys], float).reshape(-1, 2).T.copy()
    bodies = affine(builder.rows, column, width)
    rows = Rows(bodies.matrix, *np.array([builder.row_lower, builder.row_upper]) - bodies.constant)
    cost = affine([builder.cost], column, width)
    piece = Piece(
        source=builder.source,
        variables=builder.variables.origins,
        keys=np.arange(point.size),
        objective=builder.objective,
        constraints=builder.constraints,
        second_rows=builder.second_rows,
        to_check=builder.rewritten + builder.verbatim,
        observed=builder.observed,
        listed_keys=[],
        program=NonlinearProgram(lower, upper, terms, cost, rows, affine(sides, column, width)),
        start=np.append(point, [*builder.starts.values()]),
        owners=row_owners + [component for component, _ in pairs],
        nodes=[(builder.owners[key], builder.origins[key]) for key in used.tolist()],
        edges=builder.edges,
    )
    return piece, column


def piece_at(graph: TermGraph, strict_gap: float, values: Vector) -> Piece:
    """The one that these values of the variables are on, with zero for NaN, and within bounds."""
    others = [stated.origin for stated in graph.statements if stated.__class__ not in _STATEMENTS]
    for origin in others + [guard.origin for guard in graph.guards]:
        raise graph.source.refusal(
            origin,
            "it is a discrete choice, and a nonlinear model must be continuous. Write it with "
            "abs, maximum, minimum, Expr_if or a Complementarity",
        )
    point = np.minimum(
        np.maximum(np.nan_to_num(values), graph.variables.lower), graph.variables.upper
    )
    builder, owners = NonlinearBuilder(graph, OPERATORS, Settings(strict_gap), point), list[Any]()
    with naming_the_component(builder):
        for statement in graph.statements:
            add_statements(builder, [statement], _STATEMENTS)
            owners += [statement.origin] * (len(builder.rows) - len(owners))
        while True:  # the conditions that make one sum exact can make those within it need that
            piece, column = _assemble(builder, point, owners)
            ways = piece.program.monotonicity() if builder.loose else column[:0]
            inexact = [
                loose
                for loose in builder.loose
                if any(column[k] >= 0 and ways[column[k]] & DECREASING for k in loose[0].linear)
            ]
            if not inexact:
                return piece
            for loose in inexact:
                builder.loose.remove(loose)
                loose[1]()
                owners.append(builder.component)


def is_nonlinear(graph: TermGraph) -> bool:
    """Whether it holds a product, a power, a condition or a function of free variables."""

    def is_curved(node: Node) -> bool:
        if node.op in (Op.SUM, Op.NAMED, Op.ABS, Op.MAX, Op.MIN, *Op.CONDITIONS):
            return False
        moving = {Op.IF: node.args[:1], Op.PRODUCT: node.args, Op.QUOTIENT: node.args[1:]}
        is_discrete = node.op in (Op.LOOKUP, Op.PIECEWISE, Op.COUNT, Op.UNKNOWN)
        return not (is_discrete or any(part.is_constant for part in moving.get(node.op, [node])))

    stated = (s for s in graph.statements if s.__class__ in _STATEMENTS)
    return any(is_curved(node) for s in stated for top in s.expressions for node in bottom_up(top))
