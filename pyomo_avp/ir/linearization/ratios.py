"""Quotients with one denominator b, multiplied through by |b|. b = 0 is no solution.

Sums, multiples, `abs`, `maximum` and `minimum` all let a positive factor pass. So |a/b − 0.5| is
|a − 0.5b| over |b|, and a row or a condition that holds it is linear again.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ...core.rounding import without_dust
from ..builder.auxiliaries import Need
from ..builder.expansion import Builder
from ..builder.polynomials import linear_part
from ..graph.algebra import Sum
from ..graph.expression_nodes import VARIABLE, Node, Op, apply, if_else, less
from ..graph.statements import Row
from .gaps import room_below_zero
from .products import flat, operand

_KINKS = Op.ABS, Op.MAX, Op.MIN
_PASSING = Op.SUM, Op.NAMED, *_KINKS
_DEEPEST = 12


@dataclass(frozen=True)
class Cleared:
    """An expression as above / below."""

    above: Node
    below: Node  # positive, unless its sign was to be left open


def _passing(node: Node) -> Sequence[int]:
    """The places of the arguments through which a positive factor passes."""
    if node.op in _PASSING:
        return range(len(node.args))
    if node.op == Op.QUOTIENT:
        return [0] if node.args[1].is_constant else []
    if node.op == Op.PRODUCT:
        fixed = [place for place in (1, 0) if node.args[1 - place].is_constant]
        return (fixed or [place for place in (0, 1) if _is_quotient(node.args[place])])[:1]
    return []


def _leaves(node: Node, depth: int = 0) -> Iterator[tuple[Node, bool]]:
    """What such a factor would reach, other than constants; and whether through a kink."""
    places = _passing(node) if depth < _DEEPEST else []
    for place in places:
        for leaf, is_kinked in _leaves(node.args[place], depth + 1):
            yield leaf, is_kinked or node.op in _KINKS
    if not places and not node.is_constant:
        yield node, False


def _divides(node: Node) -> bool:
    return node.op == Op.QUOTIENT and not node.args[1].is_constant


def _is_quotient(node: Node) -> bool:
    return any(map(_divides, node.args[1:])) if node.op == Op.IF else _divides(node)


def _parts(builder: Builder, node: Node) -> Sequence[Node]:
    """Above and below. A quotient in a branch has the denominator one in the other."""
    if _divides(node):
        return node.args
    if node not in (guarded := builder.caches["guarded ratios"]):
        condition, *branches = node.args
        pairs = (branch.args if _divides(branch) else (branch, 1) for branch in branches)
        guarded[node] = [if_else(condition, *pair) for pair in zip(*pairs, strict=True)]
    return guarded[node]


def starts_with_ratio(node: Node) -> bool:
    """Whether its first part that is no number leads to one. Every row is asked, so it is quick."""
    for _ in range(_DEEPEST):
        if node.op in (Op.QUOTIENT, Op.IF) and _is_quotient(node):
            return True
        for part in () if node.op == Op.LOOKUP else node.args:
            if part.holds & VARIABLE:
                node = part
                break
        else:
            break
    return False


def _multiple(builder: Builder, denominator: Node, first: Node) -> float | None:
    """m, if the denominator is m times the first."""
    this, other = builder.expand(denominator), builder.expand(first)
    if builder.is_parametric(denominator) or builder.is_parametric(first):
        texts = {builder.source.text(node, sys.maxsize) for node in (denominator, first)}
        return 1.0 if this == other and len(texts) == 1 else None
    if this == other or this.products or other.products or this.is_constant:
        return 1.0 if this == other else None
    (name, lead), (other_name, other_lead) = this.signature(), other.signature()
    return lead / other_lead if name == other_name else None


def least_size(builder: Builder, below: Sum) -> float:
    """How near to zero a denominator may come."""
    if below.products:
        return builder.strict_gap
    # On each side of zero: by its bounds, and by the room between its values.
    (least, most), errors, sizes = builder.intervals(below), builder.intervals.end_errors(below), []
    for way, near, error in ((-1, least, errors[0]), (1, -most, errors[1])):
        sizes.append(room_below_zero(builder, below.times(way)))
        if near > 100 * error and without_dust(near):
            return near - error if near < sizes[-1] else sizes[-1]
    return min(sizes)


def _rewritten(
    builder: Builder,
    node: Node,
    first: Node,
    side: Callable[[Node], Node],
    size: Node,
    depth: int = 0,
) -> Node:
    if _is_quotient(node):
        above, below = _parts(builder, node)
        if (multiple := _multiple(builder, below, first)) is not None:
            return side(above) / multiple
    if not (places := _passing(node) if depth < _DEEPEST else []) or node.is_constant:
        return node * size
    parts = [
        _rewritten(builder, part, first, side, size, depth + 1) if place in places else part
        for place, part in enumerate(node.args)
    ]
    return parts[0] if node.op == Op.NAMED else apply(node.op, *parts, data=node.data)


def cleared(
    builder: Builder, expression: Node, *, alone: bool = True, open_sign: bool = False
) -> Cleared | None:
    """None if it holds no quotient; or, if it must stand `alone`, anything else but constants.

    With `open_sign` the caller deals with the denominator's sign, and with its zero.
    """
    quotients, is_kinked = [], False
    for leaf, through_kink in _leaves(expression) if builder.takes_auxiliaries else ():
        if _is_quotient(leaf):
            quotients.append(_parts(builder, leaf)[1])
            is_kinked |= through_kink
        elif alone:
            return None
    if not quotients or (below := linear_part(builder, builder.expand(quotients[0]))).is_constant:
        return None
    first = quotients[0]
    if alone and any(_multiple(builder, other, first) is None for other in quotients[1:]):
        return None
    if open_sign and not is_kinked:
        return Cleared(_rewritten(builder, expression, first, lambda a: a, first), first)
    if (below := flat(builder, below)).products or not builder.is_exact(below):
        return None
    way, gap = builder.intervals.side(below), least_size(builder, below)
    builder.intervals.wants_bounds |= not way
    size = first * way if way else abs(first)
    if not open_sign and max(builder.intervals(below)[0], -builder.intervals(below)[1]) < gap:
        builder.auxiliaries.needs.append(Need(gap, operand(builder, size), math.inf))

    def side(a: Node) -> Node:
        # The jump lies where the denominator cannot be.
        return a * way if way else if_else(less(0, first), a, -a)

    return Cleared(_rewritten(builder, expression, first, side, size), size)


def multiplied_through(builder: Builder, row: Row, *, alone: bool) -> list[tuple[Row, Node]]:
    """For a row that holds a ratio: one for each side, and what that was multiplied by."""
    (lower, upper), found = row.sides or (row.lower, row.upper), []
    is_equation = lower is upper if row.sides else lower == upper
    sides = [(lower, row.lower, 0.0, math.inf), (upper, row.upper, -math.inf, 0.0)]
    with builder.auxiliaries.needs_apart(may_be_skipped=False) as needs:
        for end, value, least, most in [(upper, row.upper, 0.0, 0.0)] if is_equation else sides:
            if math.isfinite(value):
                ratio = cleared(builder, row.body - end, alone=alone)
                if ratio is None or not builder.is_exact(builder.expand(ratio.above)):
                    return []
                found.append((Row(row.origin, row.guard, least, ratio.above, most), ratio.below))
    builder.auxiliaries.needs += needs
    return found
