"""Exact products, rewritten as expressions of terms so that their parameters stay mutable."""

import math
from collections.abc import Callable
from typing import Any

from pyomo.core.expr.numeric_expr import MonomialTermExpression

from ...ir.builder.expansion import Builder
from ...ir.graph.expression_nodes import Node, Op, apply, if_else, weighted
from ...ir.graph.statements import Row
from ..reading.inspecting import has_parts
from ..reading.walk import Walk

Switch = Callable[[Node, Node], Node | None]  # a factor that is no sum, times an expression


def _opened(walk: Walk, leaf: Node) -> Node:
    """A linear expression, as the sum or the multiple that it was written as."""
    if not has_parts(leaf.origin):
        return leaf
    is_multiple = leaf.origin.__class__ is MonomialTermExpression
    return apply(Op.PRODUCT if is_multiple else Op.SUM, *map(walk.node, leaf.origin.args))


def distributed(walk: Walk, factor: Node, other: Node | None, switched: Switch) -> Node | None:
    """factor · other, with a condition for each switch of the factor. None if it holds more."""
    if other is None:
        return None
    if factor.is_constant:
        return factor * other
    factor = _opened(walk, factor) if factor.op == Op.LINEAR else factor
    op, args = factor.op, factor.args
    if op == Op.NAMED:
        return distributed(walk, args[0], other, switched)
    if op == Op.PRODUCT:
        return distributed(walk, args[0], distributed(walk, args[1], other, switched), switched)
    if op == Op.QUOTIENT and args[1].is_constant:
        return distributed(walk, args[0], other / args[1], switched)
    if op == Op.IF:
        then, otherwise = (distributed(walk, branch, other, switched) for branch in args[1:])
        return then and otherwise and if_else(args[0], then, otherwise)
    if op != Op.SUM:
        return switched(factor, other)
    # For the smaller big-M, a small weight goes inside the condition, and a large one outside.
    weights = factor.data or [1.0] * len(args)
    parts: list[Any] = [
        distributed(walk, part, other * weight if abs(weight) < 1 else other, switched)
        for part, weight in zip(args, weights, strict=True)
    ]
    return None if None in parts else weighted(parts, [1.0 if abs(a) < 1 else a for a in weights])


def sign_condition(
    builder: Builder, row: Row, widest: float, is_linear: Callable[[Node], bool]
) -> Node | None:
    """For a row that compares a·b with zero: what is nonnegative just where the row holds.

    None for any other row, and where a variable's bounds let it pass `widest`.
    """
    ends, body = [end for end in (row.lower, row.upper) if math.isfinite(end)], row.body
    if row.is_half or not ends or any(ends) or any(side.holds for side in row.sides or ()):
        return None
    if body.op != Op.PRODUCT or any(factor.is_constant for factor in body.args):
        return None
    variables, keys = builder.variables, builder.source.keys_in(body)
    if any(max(-variables.lower[key], variables.upper[key]) > widest for key in keys):
        return None
    if not all(map(is_linear, body.args)):
        return None
    a, b = body.args[0], body.args[1] if row.lower == 0 else -body.args[1]
    if len(ends) == 2:
        return -apply(Op.MIN, abs(a), abs(b))
    return apply(Op.MAX, apply(Op.MIN, a, b), apply(Op.MIN, -a, -b))
