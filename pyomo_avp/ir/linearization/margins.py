"""Any condition as a margin g: it holds where g >= 0, and fails where g <= −gap."""

import math
from dataclasses import dataclass
from itertools import chain, pairwise

from ...core.tolerances import CANCELLED
from ..builder.expansion import Builder
from ..graph.expression_nodes import Node, Op, apply, as_node, bottom_up, extremum
from .distinct import as_pairs
from .gaps import above_grid, room_below_zero
from .grids import step_of
from .products import flat
from .ratios import cleared


@dataclass(frozen=True)
class Margin:
    expression: Node
    gap: float
    # The g at which the branches may meet, with no jump and no gap. That is at the user's
    # threshold, or at either end of a gap that holds no value anyway.
    thresholds: tuple[float, ...] = ()

    def __invert__(self) -> "Margin":
        turned = tuple(sorted((-level - self.gap for level in self.thresholds), reverse=True))
        return Margin(-self.expression - self.gap, self.gap, turned)

    def stretched(self, gap: float) -> "Margin":
        factor = gap / self.gap
        return Margin(self.expression * factor, gap, tuple(-gap * bool(a) for a in self.thresholds))


def _always(truth: bool) -> Margin:
    return Margin(as_node(0 if truth else -1), 1)


def _joined(builder: Builder, op: str, parts: list[Margin]) -> Margin:
    least = min(builder.strict_gap, 1)  # or a narrow gap would narrow those of the others
    parts = [part if part.gap >= least else part.stretched(least) for part in parts]
    gap = min(part.gap for part in parts)
    shared = tuple(a for a in parts[0].thresholds if all(a in part.thresholds for part in parts))
    return Margin(extremum(op, (part.expression for part in parts)), gap, shared)


def _nonnegative(builder: Builder, difference: Node) -> Margin:
    value, gap = flat(builder, builder.expand(difference)), builder.strict_gap
    if value.products:
        return Margin(difference, gap, (0,))
    if builder.is_parametric(difference):  # stretched, so that its gap holds no present value
        margin = Margin(difference, min(room_below_zero(builder, value), gap), (0,))
        return margin.stretched(gap) if margin.gap < gap else margin
    if builder.is_integral(value.plus(-value.constant)):
        return Margin(difference - above_grid(value, 1), 1, (0, -1))
    if (room := room_below_zero(builder, value)) >= gap:
        return Margin(difference, gap, (0,))
    if step := float(step_of(builder, value) or 0):
        return Margin(difference / step - above_grid(value, step), 1, (0, -1))
    margin = Margin(difference, room, (0, -room))
    return margin.stretched(gap) if builder.symbolic else margin


def _at_most(builder: Builder, low: Node, high: Node, strict: bool = False) -> Margin:
    if strict:
        return ~_at_most(builder, high, low)
    for end, absent in ((low, -math.inf), (high, math.inf)):
        if end.is_constant and math.isinf(builder.number(end)):
            return _always(builder.number(end) == absent)
    difference = high - low
    difference = ratio.above if (ratio := cleared(builder, difference)) else difference
    return _nonnegative(builder, difference)


def _distance(builder: Builder, first: Node, second: Node) -> Node:
    """That of a binary from zero or one needs no abs, so the binary itself selects."""
    for z, end in ((first, second), (second, first)):
        is_binary = z.key is not None and builder.is_switch(z.key)
        if is_binary and not end.holds and builder.number(end) in (0, 1):
            return 1 - z if builder.number(end) else z
    return abs(first - second)


def _has_a_tie(builder: Builder, node: Node) -> bool:
    """Whether it compares two numbers that are equal but for rounding."""
    relations = (part for part in bottom_up(node) if part.op in (Op.LESS, Op.EQUAL, Op.NOT_EQUAL))
    for low, high in chain.from_iterable(pairwise(relation.args) for relation in relations):
        if math.isfinite(builder.number(high) - builder.number(low)):
            apart = builder.expand(high - low)
            if 0 < abs(apart.constant) <= apart.error + CANCELLED * abs(builder.number(low)):
                return True
    return False


def margin_of(builder: Builder, node: Node) -> Margin:
    op, args = node.op, node.args
    if not node.holds or (node.is_constant and not (builder.symbolic or _has_a_tie(builder, node))):
        return _always(bool(builder.number(node)))
    if op == Op.LESS:
        parts = [_at_most(builder, *end) for end in zip(args, args[1:], node.data, strict=False)]
        return _joined(builder, Op.MIN, parts) if len(parts) > 1 else parts[0]
    if op in (Op.EQUAL, Op.NOT_EQUAL):
        equal = _at_most(builder, _distance(builder, *args), as_node(0))
        return equal if op == Op.EQUAL else ~equal
    if op == Op.ALL_DIFFERENT:
        return margin_of(builder, as_pairs(builder, node)) if len(args) > 1 else _always(True)
    if op == Op.NOT:
        return ~margin_of(builder, args[0])
    if op in (Op.AND, Op.OR) and args:
        parts = [margin_of(builder, part) for part in args]
        return _joined(builder, Op.MIN if op == Op.AND else Op.MAX, parts)
    if op == Op.IMPLIES:
        return _joined(builder, Op.MAX, [~margin_of(builder, args[0]), margin_of(builder, args[1])])
    if op == Op.BOOLEAN and builder.symbolic and args[0].origin is not node.origin:
        return Margin(args[0] - 1, 1, (0, -1))
    if op in Op.CONDITIONS:
        return Margin(apply(Op.COUNT, node) - 1, 1, (0, -1))
    # A number counts as true unless it is zero.
    is_binary = node.key is not None and builder.is_switch(node.key)
    return ~_at_most(builder, node if is_binary else abs(node), as_node(0))
