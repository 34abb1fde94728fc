"""`Expr_if`, and any condition as a margin g: it holds where g >= 0, and fails where g <= −gap."""

import math
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numeric_expr import Expr_if
from pyomo.core.expr.numvalue import native_types

from ....core.tolerances import CANCELLED, NEGLIGIBLE, ROUNDING
from ....ir.programs.program import Kind
from ...expressions import maximum, minimum
from ..algebra import Sum
from ..helpers.grids import step_of
from ..reader import Observed, Reader
from ..walking import binary_of, inner_first, is_settled, number
from .distinct import as_pairs
from .extrema import largest
from .gaps import above_grid, room_below_zero
from .products import flat, operand
from .ratios import cleared


@dataclass(frozen=True)
class Margin:
    expression: Any
    gap: float
    # The g at which the branches may meet, with no jump and no gap. That is at the user's own
    # threshold, or at either end of a gap that holds no value anyway.
    thresholds: tuple[float, ...] = ()

    def __invert__(self) -> "Margin":
        turned = tuple(sorted((-level - self.gap for level in self.thresholds), reverse=True))
        return Margin(-self.expression - self.gap, self.gap, turned)

    def stretched(self, gap: float) -> "Margin":
        factor = gap / self.gap
        return Margin(self.expression * factor, gap, tuple(-gap * bool(a) for a in self.thresholds))


def _joined(reader: Reader, extremum: Any, parts: list[Margin]) -> Margin:
    least = min(reader.strict_gap, 1)  # or a narrow gap would narrow those of the others
    parts = [part if part.gap >= least else part.stretched(least) for part in parts]
    gap = min(part.gap for part in parts)
    shared = tuple(a for a in parts[0].thresholds if all(a in part.thresholds for part in parts))
    return Margin(extremum(part.expression for part in parts), gap, shared)


def _nonnegative(reader: Reader, difference: Any) -> Margin:
    value, gap = flat(reader, reader.read(difference)), reader.strict_gap
    if value.products:
        return Margin(difference, gap, (0,))
    if reader.is_parametric(difference):  # stretched, so that its gap holds no present value
        margin = Margin(difference, min(room_below_zero(reader, value), gap), (0,))
        return margin.stretched(gap) if margin.gap < gap else margin
    if reader.is_whole(value.plus(-value.constant)):
        return Margin(difference - above_grid(value, 1), 1, (0, -1))
    if (room := room_below_zero(reader, value)) >= gap:
        return Margin(difference, gap, (0,))
    if step := float(step_of(reader, value) or 0):
        return Margin(difference / step - above_grid(value, step), 1, (0, -1))
    margin = Margin(difference, room, (0, -room))
    return margin.stretched(gap) if reader.symbolic else margin


def _at_most(reader: Reader, low: Any, high: Any, strict: bool = False) -> Margin:
    if strict:
        return ~_at_most(reader, high, low)
    for end, absent in ((low, -math.inf), (high, math.inf)):
        if end is None or (is_settled(end) and math.isinf(number(end))):
            return Margin(0 if end is None or number(end) == absent else -1, 1)
    difference = high - low
    difference = ratio.above if (ratio := cleared(reader, difference)) else difference
    return _nonnegative(reader, difference)


def _has_a_tie(reader: Reader, node: Any) -> bool:
    """Whether it compares two numbers that are equal but for rounding."""
    relations = (
        part for part in inner_first(node, {}) if isinstance(part, relational.RelationalExpression)
    )
    for low, high in chain.from_iterable(pairwise(relation.args) for relation in relations):
        if low is not None and high is not None and math.isfinite(number(high) - number(low)):
            apart = reader.read(high - low)
            if 0 < abs(apart.constant) <= apart.error + CANCELLED * abs(number(low)):
                return True
    return False


def margin_of(reader: Reader, node: Any) -> Margin:
    if node.__class__ in native_types:
        return Margin(0 if number(node) else -1, 1)
    if is_settled(node) and not (reader.symbolic or _has_a_tie(reader, node)):
        return Margin(0 if reader.settled(node).constant else -1, 1)
    if isinstance(node, relational.InequalityExpression):
        return _at_most(reader, node.args[0], node.args[1], node.strict)
    if isinstance(node, relational.RangedExpression):
        ends = zip(node.args[:2], node.args[1:], node.strict, strict=True)
        return _joined(reader, minimum, [_at_most(reader, *end) for end in ends])
    if isinstance(node, relational.EqualityExpression | relational.NotEqualExpression):
        equal = _at_most(reader, abs(node.args[0] - node.args[1]), 0)
        return equal if isinstance(node, relational.EqualityExpression) else ~equal
    if isinstance(node, logical.AllDifferentExpression):
        return margin_of(reader, as_pairs(node) if node.nargs() > 1 else True)
    if isinstance(node, logical.NotExpression):
        return ~margin_of(reader, node.args[0])
    if isinstance(node, logical.AndExpression | logical.OrExpression) and node.args:
        extremum = minimum if isinstance(node, logical.AndExpression) else maximum
        return _joined(reader, extremum, [margin_of(reader, part) for part in node.args])
    if isinstance(node, logical.ImplicationExpression):
        return _joined(
            reader, maximum, [~margin_of(reader, node.args[0]), margin_of(reader, node.args[1])]
        )
    if not node.is_numeric_type():
        if reader.symbolic and node.is_variable_type() and binary_of(node) is not node:
            return Margin(binary_of(node) - 1, 1, (0, -1))
        return Margin(logical.CountIfExpression([node]) - 1, 1, (0, -1))
    # A number counts as true unless it is zero.
    binary = node.is_variable_type() and node.is_binary()
    return ~_at_most(reader, node if binary else abs(node), 0)


def _jump_factor(margin: Sum, jump: Sum) -> float | None:
    """k, if the two branches differ by k times the margin, and so meet where it is zero."""
    if not margin.linear or jump.linear.keys() != margin.linear.keys():
        return None
    key, slope = next(iter(margin.linear.items()))
    factor = jump.linear[key] / slope
    pairs = [(jump.constant, margin.constant, jump.error + abs(factor) * margin.error)]
    pairs += [(jump.linear[key], slope, 0.0) for key, slope in margin.linear.items()]
    meet = all(
        abs(own - factor * other) <= NEGLIGIBLE * ROUNDING * abs(own) + error
        for own, other, error in pairs
    )
    return factor if meet else None


def select(reader: Reader, condition: Any, branches: tuple[Any, Any], node: Any) -> Sum:
    """The first branch where the condition holds, and the second where it does not."""
    if not reader.takes_jumps:
        return reader.nonlinear(node)
    margin = margin_of(reader, condition)
    parts, needs = [flat(reader, reader.read(margin.expression))], []
    for branch, truth in zip(branches, (True, False), strict=True):
        with reader.needs_apart() as own:
            parts.append(flat(reader, reader.read(branch)))
        needs += [need.within(condition, truth) for need in own]
    if any(part.products for part in parts):
        return reader.nonlinear(node)
    g, then, otherwise = parts
    if not reader.is_parametric(node):
        if g.is_constant:
            return reader.same_as(node, branches[g.constant < -margin.gap / 2])
        # Where the branches meet there is no jump and no gap, and the term may be convex.
        for level in () if needs else margin.thresholds:
            if factor := _jump_factor(g.plus(-level), then.minus(otherwise)):
                if reader.symbolic:
                    return reader.same_as(node, (maximum if factor > 0 else minimum)(*branches))
                way = math.copysign(1, factor)
                return largest(reader, [then.times(way), otherwise.times(way)], node).times(way)
    reader.needs += needs
    reader.observed.append(Observed(reader.component, condition, g, margin.gap, margin.expression))
    reader.operands[id(node)] = [margin.expression, *branches]
    return reader.add_term(Kind.SELECT, parts, node, id(node), gap=margin.gap)


def read_if(reader: Reader, node: Any) -> Sum:
    condition, then, otherwise = node.args
    if not is_settled(condition):
        return select(reader, condition, (then, otherwise), node)
    taken, other = (then, otherwise) if reader.settled(condition).constant else (otherwise, then)
    reader.pass_over(other)
    return reader.read(taken)


def meet_needs(reader: Reader) -> None:
    """Those of the component that has just been read, in its disjunct and in their branches."""
    needs, reader.needs = dict.fromkeys(reader.needs), []
    guards = reader.guard.chain if reader.guard else []
    for need in needs:
        if not (need.branches or reader.symbolic):
            reader.add_row(need.lower, need.value.read, need.upper)
            continue
        with reader.needs_apart():  # a condition's own are among those above
            taken = [Expr_if(condition, 1 * on, 1 - on) for condition, on in need.branches]
            switches = [operand(reader, own) for own in taken + [g.indicator for g in guards]]
        reader.helpers.meet(need, switches, reader.component)
