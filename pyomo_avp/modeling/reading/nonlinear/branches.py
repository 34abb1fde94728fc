"""`Expr_if` on one piece. Only the branch that the point takes is read, and rows keep it taken."""

import math
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import relational_expr as relational

from ..algebra import Sum
from ..reader import Observed
from ..walking import is_settled, number
from .reader import Edge, NonlinearReader

_INSIDE = 0.25  # of the gap: how far a point that has crossed an edge is from it


def _keep(reader: NonlinearReader, margin: Any, lower: float, upper: float) -> None:
    """As bounds if it can: Ipopt never steps over those, as it does over a row."""
    value = reader.read(margin)
    if len(value.linear) == 1 and (key := next(iter(value.linear))) not in reader.nodes:
        ends = sorted((end - value.constant) / value.linear[key] for end in (lower, upper))
        low, high = reader.closer.get(key, reader.bounds_of(key))
        if (low := max(low, ends[0])) <= (high := min(high, ends[1])):
            reader.closer[key] = low + 0.0, high + 0.0
            return
    reader.add_row(lower, value, upper)


def _observe(reader: NonlinearReader, node: Any, margin: Any, holds: bool) -> bool:
    gap = reader.strict_gap
    reader.observed.append(
        Observed(reader.component, node, Sum(constant=0 if holds else -gap), gap, margin)
    )
    return holds


def _at_most(reader: NonlinearReader, low: Any, high: Any, strict: bool) -> bool:
    if strict:
        return not _at_most(reader, high, low, False)
    for end, absent in ((low, -math.inf), (high, math.inf)):
        if end is None or (is_settled(end) and math.isinf(number(end))):
            return end is None or number(end) == absent
    margin, gap = high - low, reader.strict_gap
    if holds := not reader.at_point(margin) < -gap / 2:
        _keep(reader, margin, 0, math.inf)
        reader.edges.append(Edge((id(low), id(high)), margin, 0, (-(1 + _INSIDE) * gap,)))
    else:
        _keep(reader, margin, -math.inf, -gap)
        reader.edges.append(Edge((id(low), id(high)), margin, -gap, (_INSIDE * gap,)))
    return _observe(reader, relational.InequalityExpression((low, high), False), margin, holds)


def _equal(reader: NonlinearReader, first: Any, second: Any) -> bool:
    margin, gap, past = first - second, reader.strict_gap, (1 + _INSIDE) * reader.strict_gap
    if holds := not abs(level := reader.at_point(margin)) > gap / 2:
        _keep(reader, margin, 0, 0)
        reader.edges.append(Edge((id(first), id(second)), margin, 0, (past, -past)))
    else:
        margin = margin if level > 0 else -margin
        _keep(reader, margin, gap, math.inf)
        reader.edges.append(Edge((id(first), id(second)), margin, gap, (0, -past)))
    return _observe(reader, relational.EqualityExpression((first, second)), -abs(margin), holds)


def _holds(reader: NonlinearReader, node: Any) -> bool:
    if is_settled(node):
        return bool(number(node))
    if isinstance(node, relational.InequalityExpression):
        return _at_most(reader, node.args[0], node.args[1], node.strict)
    if isinstance(node, relational.RangedExpression):
        ends = zip(node.args[:2], node.args[1:], node.strict, strict=True)
        return all(_at_most(reader, *end) for end in ends)
    if isinstance(node, relational.EqualityExpression | relational.NotEqualExpression):
        return _equal(reader, *node.args) == isinstance(node, relational.EqualityExpression)
    if node.is_numeric_type():
        return not _equal(reader, node, 0)
    if isinstance(node, logical.AndExpression | logical.OrExpression):
        joined = all if isinstance(node, logical.AndExpression) else any
        return joined(_holds(reader, part) for part in node.args)
    if not node.is_expression_type() or isinstance(node, logical.AllDifferentExpression):
        reader.nonlinear(node)
    is_count = isinstance(
        node, logical.AtLeastExpression | logical.AtMostExpression | logical.ExactlyExpression
    )
    if is_count and not is_settled(node.args[0]):
        reader.nonlinear(node)
    parts = [number(node.args[0])] if is_count else []
    return bool(
        node._apply_operation(parts + [_holds(reader, own) for own in node.args[is_count:]])
    )


def read_if(reader: NonlinearReader, node: Any) -> Sum:
    condition, then, otherwise = node.args
    taken, other = (then, otherwise) if _holds(reader, condition) else (otherwise, then)
    reader.pass_over(condition)
    reader.pass_over(other)
    return reader.read(taken)
