"""Logical constraints, complementarity conditions and special ordered sets."""

import math

from ...ir.builder.expansion import Builder
from ...ir.builder.program_builder import Observed
from ...ir.graph.algebra import Sum, total
from ...ir.graph.expression_nodes import Node, Op, bottom_up
from ...ir.graph.statements import Complementary, Proposition, Sos
from ...ir.linearization.distinct import require_distinct
from ...ir.linearization.margins import margin_of
from ...ir.linearization.products import linear
from ...ir.operators.logic import CONCAVE_FORM, clause, surpluses


def _require(builder: Builder, node: Node) -> None:
    if node.op == Op.AND:
        for part in node.args:
            _require(builder, part)
    elif node.op in Op.COUNTS and not builder.symbolic:
        for surplus in surpluses(builder, node, CONCAVE_FORM):
            builder.add_row(0, surplus, math.inf)
    elif node.op == Op.ALL_DIFFERENT and require_distinct(builder, node):
        pass
    elif builder.symbolic or any(part.op in Op.RELATIONS for part in bottom_up(node)):
        margin = margin_of(builder, node)
        builder.add_row(0, value := linear(builder, margin.expression), math.inf)
        builder.observed.append(
            Observed(builder.component, node, value, margin.gap, margin.expression, builder.guard)
        )
        builder.restate([(0, margin.expression, math.inf)])
    else:
        builder.add_row(1, total(clause(builder, node, CONCAVE_FORM)), math.inf)


def add_proposition(builder: Builder, proposition: Proposition) -> None:
    builder.restate([])
    _require(builder, proposition.condition)
    builder.rewritten.append(proposition)


def note_pairs(builder: Builder, condition: Complementary) -> list[list[Sum]]:
    """Returns the sides of each pair, which the caller is to keep complementary."""
    pairs = [[linear(builder, side) for side in pair] for pair in condition.pairs]
    builder.pairs.append((condition, pairs))
    builder.rewritten.append(condition)
    if condition.zero is not None:
        builder.add_row(0, linear(builder, condition.zero), 0)
    return pairs


def add_complementary(builder: Builder, condition: Complementary) -> None:
    for pair in note_pairs(builder, condition):
        choice = builder.add_choice(2)
        for disjunct, side in enumerate(pair):
            choice.require_unless((), 0, side, math.inf)
            choice.require(disjunct, -math.inf, side, 0)


def add_sos(builder: Builder, sos: Sos) -> None:
    """A disjunct for each run of neighbours, in which all other members are zero."""
    values, count = [*map(builder.expand, sos.members)], len(sos.members) - sos.level + 1
    if count > 1:
        builder.require_room(sos.origin, "Lower its level", coefficients=count * sos.level)
        builder.rewritten.append(sos)
        choice = builder.add_choice(count)
        for place, value in enumerate(values):
            runs = range(max(place - sos.level + 1, 0), min(place + 1, count))
            choice.require_unless(runs, 0, value, 0)
