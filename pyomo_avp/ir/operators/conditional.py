"""`Expr_if`. In a `Program` it is a term that selects by the margin of its condition."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.tolerances import NEGLIGIBLE, ROUNDING
from ..builder.branches import holds_on_piece
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..builder.program_builder import Observed
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply
from ..graph.operator import BOTH, INCREASING, RESTRICTED, Kind, Operator
from ..linearization.fixed_charges import fixed_charge
from ..linearization.margins import margin_of
from ..linearization.products import flat
from .extrema import largest


def _jump_factor(margin: Sum, jump: Sum) -> float | None:
    """k, if the two branches differ by k times the margin, and so meet where it is zero."""
    if not margin.linear or jump.linear.keys() != margin.linear.keys():
        return None
    key, slope = next(iter(margin.linear.items()))
    factor = jump.linear[key] / slope
    pairs = [(jump.constant, margin.constant, jump.error + abs(factor) * margin.error)]
    pairs += [(jump.linear[key], slope, 0.0) for key, slope in margin.linear.items()]
    meet = all(
        abs(of_jump - factor * of_margin) <= NEGLIGIBLE * ROUNDING * abs(of_jump) + error
        for of_jump, of_margin, error in pairs
    )
    return factor if meet else None


def select(builder: Builder, condition: Node, branches: Sequence[Node], node: Node) -> Sum:
    """The first branch where the condition holds, and the second where it does not."""
    if not builder.takes_jumps:
        return builder.nonlinear(node)
    parts, needs = [], []
    for branch, truth in zip(branches, (True, False), strict=True):
        with builder.auxiliaries.needs_apart() as of_branch:
            parts.append(flat(builder, builder.expand(branch)))
        needs += [need.within(condition, truth) for need in of_branch]
    if not needs and (charge := fixed_charge(builder, condition, branches, parts, node)):
        return charge
    margin = margin_of(builder, condition)
    parts.insert(0, flat(builder, builder.expand(margin.expression)))
    if any(part.products for part in parts):
        return builder.nonlinear(node)
    g, then, otherwise = parts
    if not builder.is_parametric(node):
        if g.is_constant:
            return builder.same_as(node, branches[g.constant < -margin.gap / 2])
        # Where the branches meet there is no jump and no gap, and the term may be convex.
        for level in () if needs else margin.thresholds:
            if factor := _jump_factor(g.plus(-level), then.minus(otherwise)):
                if builder.symbolic:
                    return builder.same_as(node, apply(Op.MAX if factor > 0 else Op.MIN, *branches))
                way = math.copysign(1, factor)
                return largest(builder, [then.times(way), otherwise.times(way)], node).times(way)
    builder.auxiliaries.needs += needs
    seen = Observed(builder.component, condition, g, margin.gap, margin.expression)
    builder.observed.append(seen)
    if builder.symbolic:
        builder.caches["operands"][node] = [margin.expression, *branches]
    return builder.add_term(Kind.SELECT, parts, node, node, gap=margin.gap)


class Conditional(Operator):
    """As a term of (g, a, b): a where g >= 0, and b where g <= −gap."""

    name, kind = Op.IF, Kind.SELECT

    def formulate(self, builder: Builder, node: Node) -> Sum:
        condition, *branches = node.args
        if not condition.is_constant:
            return select(builder, condition, branches, node)
        taken, other = branches if builder.number(condition) else branches[::-1]
        builder.skip(other)
        return builder.expand(taken)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        return builder.expand(node.args[1 if holds_on_piece(builder, node.args[0]) else 2])

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return np.where(arguments[0] < -gap / 2, arguments[2], arguments[1])

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        fails = np.where(slopes[0] == 0, arguments[0] < -gap / 2, slopes[0] < 0)
        return np.where(fails, arguments[2], arguments[1]), np.where(fails, slopes[2], slopes[1])

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return np.minimum(lower[1], lower[2]), np.maximum(upper[1], upper[2])

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        ways = np.full(lower.shape, INCREASING)
        ways[0] = BOTH | RESTRICTED  # g must keep out of the gap
        return ways
