"""A condition on one piece of a nonlinear program: its truth there, and rows that keep it so."""

import math

from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply, as_node, less
from .nonlinear_builder import Edge, NonlinearBuilder
from .program_builder import Observed

_INSIDE = 0.25  # of the gap: how far a point that has crossed an edge is from it


def _keep(builder: NonlinearBuilder, margin: Node, lower: float, upper: float) -> None:
    """As bounds if it can: Ipopt never steps over those, as it does over a row."""
    value = builder.expand(margin)
    if len(value.linear) == 1 and (key := next(iter(value.linear))) not in builder.terms:
        ends = sorted((end - value.constant) / value.linear[key] for end in (lower, upper))
        low, high = builder.closer.get(key, builder.bounds_of(key))
        if (low := max(low, ends[0])) <= (high := min(high, ends[1])):
            builder.closer[key] = low + 0.0, high + 0.0
            return
    builder.add_row(lower, value, upper)


def _observe(builder: NonlinearBuilder, node: Node, margin: Node, holds: bool) -> bool:
    gap = builder.strict_gap
    value = Sum(constant=0 if holds else -gap)
    builder.observed.append(Observed(builder.component, node, value, gap, margin))
    return holds


def _at_most(builder: NonlinearBuilder, low: Node, high: Node, strict: bool) -> bool:
    if strict:
        return not _at_most(builder, high, low, False)
    for end, absent in ((low, -math.inf), (high, math.inf)):
        if end.is_constant and math.isinf(builder.number(end)):
            return builder.number(end) == absent
    margin, gap = high - low, builder.strict_gap
    if holds := not builder.at_point(margin) < -gap / 2:
        _keep(builder, margin, 0, math.inf)
        builder.edges.append(
            Edge((low.identity, high.identity), margin, 0, (-(1 + _INSIDE) * gap,))
        )
    else:
        _keep(builder, margin, -math.inf, -gap)
        builder.edges.append(Edge((low.identity, high.identity), margin, -gap, (_INSIDE * gap,)))
    return _observe(builder, less(low, high), margin, holds)


def _equal(builder: NonlinearBuilder, first: Node, second: Node) -> bool:
    margin, gap, past = first - second, builder.strict_gap, (1 + _INSIDE) * builder.strict_gap
    if holds := not abs(level := builder.at_point(margin)) > gap / 2:
        _keep(builder, margin, 0, 0)
        builder.edges.append(Edge((first.identity, second.identity), margin, 0, (past, -past)))
    else:
        margin = margin if level > 0 else -margin
        _keep(builder, margin, gap, math.inf)
        builder.edges.append(Edge((first.identity, second.identity), margin, gap, (0, -past)))
    return _observe(builder, apply(Op.EQUAL, first, second), -abs(margin), holds)


def holds_on_piece(builder: NonlinearBuilder, node: Node) -> bool:
    op, args = node.op, node.args
    if node.is_constant:
        return bool(builder.number(node))
    if op == Op.LESS:
        return all(_at_most(builder, *end) for end in zip(args, args[1:], node.data, strict=False))
    if op in (Op.EQUAL, Op.NOT_EQUAL):
        return _equal(builder, *args) == (op == Op.EQUAL)
    if op not in Op.CONDITIONS:
        return not _equal(builder, node, as_node(0))
    if op in (Op.AND, Op.OR):
        return (all if op == Op.AND else any)(holds_on_piece(builder, part) for part in args)
    if not (op in Op.CONNECTIVES or (op in Op.COUNTS and args[0].is_constant)):
        builder.nonlinear(node)
    if op in Op.COUNTS:
        surplus = sum(holds_on_piece(builder, part) for part in args[1:]) - builder.number(args[0])
        return {Op.AT_LEAST: surplus >= 0, Op.AT_MOST: surplus <= 0}.get(op, surplus == 0)
    truths = [holds_on_piece(builder, part) for part in args]
    a, b = truths[0], truths[-1]
    return {Op.NOT: not a, Op.IMPLIES: b or not a, Op.XOR: a != b, Op.IFF: a == b}[op]
