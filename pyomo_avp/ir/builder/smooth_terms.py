"""The terms that no linear formulation takes: products, powers and functions."""

import math

import numpy as np

from ...core.rounding import net
from ..graph.algebra import Sum, total
from ..graph.expression_nodes import Node, Op
from ..graph.operator import Kind
from ..graph.smooth_operator import Smooth
from .auxiliaries import Need
from .expansion import Builder
from .program_builder import Refill
from .values import Value, key_of

ENTROPY = "entropy"


def _term(builder: Builder, name: str, node: Node, *arguments: Sum) -> Sum:
    """Equal terms become one, however often they are written."""
    signature = tuple((a.constant, frozenset(a.linear.items())) for a in arguments)
    kind = builder.operators[name].kind
    value = builder.add_term(kind, [*arguments], node, signature)
    builder.smooth.setdefault(next(iter(value.linear)), (builder.component, node))
    return value


def _within_domain(
    builder: Builder, e: Sum, node: Node, *, nonnegative: bool, nonzero: bool
) -> Sum:
    """The argument to use for e. A term has a value everywhere, even where it is not evaluated.

    So in a branch or a disjunct it gets a copy of e, which equals e only where that is taken.
    """
    auxiliaries, (least, most) = builder.auxiliaries, builder.intervals.outer(e)
    if not ((nonnegative and least < 0) or (nonzero and least <= 0 <= most)):
        return e
    if builder.guard is None and not auxiliaries.may_be_skipped:
        if nonnegative and builder.intervals(e)[0] < 0:
            auxiliaries.needs.append(Need(0, Value(e), math.inf))
        return e
    least = max(least, 0.0) if nonnegative else least
    inside = most if 0 < most < math.inf else 1.0
    copy = auxiliaries.new(node, least, max(most, inside))

    def nearest(at: list[float]) -> list[float]:
        return [at[0] if at[0] >= least and (at[0] or not nonzero) else inside]

    auxiliaries.fill([copy], [Value(e)], nearest, Refill.ALWAYS)
    auxiliaries.needs.append(Need(0, copy - Value(e), 0))
    builder.caches["copies"][key_of(copy)] = e
    return copy.sum


def smooth_function(builder: Builder, name: str, node: Node, e: Sum, *numbers: float) -> Sum:
    operator = builder.operators[name]
    assert isinstance(operator, Smooth)
    if e.is_constant:  # its variables have cancelled
        return Sum(constant=operator.of_numbers([e.constant, *numbers])).tidied()
    nonnegative, nonzero = map(bool, operator.domain(np.array([0.0, *numbers])))
    e = _within_domain(builder, e, node, nonnegative=nonnegative, nonzero=nonzero)
    return _term(builder, name, node, e, *(Sum(constant=number) for number in numbers))


def _logarithm_of(builder: Builder, e: Sum, factor: Sum) -> tuple[int, Sum] | None:
    """A key in the factor that is log(u), for a multiple u of e; and u."""
    for key in factor.linear:
        term = builder.terms.get(key)
        is_log = term is not None and term.kind == builder.operators["log"].kind
        if term and is_log and term.arguments[0].signature()[0] == e.signature()[0]:
            return key, term.arguments[0]
    return None


def _by_copy(builder: Builder, e: Sum, factor: Sum) -> Sum:
    """e, in the copy of it that the factor's smooth terms hold. They are equal where it counts."""
    copies, pending = builder.caches["copies"], list(factor.linear)
    while copies and pending:
        if (key := pending.pop()) in builder.smooth:
            pending += [inner for part in builder.terms[key].arguments for inner in part.linear]
        elif (u := copies.get(key)) is not None:
            (name, lead), (other, its_lead) = Sum(e.linear).signature(), Sum(u.linear).signature()
            if name == other:
                ratio = lead / its_lead
                return Sum({key: ratio}, net(e.constant, -ratio * u.constant), error=e.error)
    return e


def smooth_product(builder: Builder, first: Sum, second: Sum, node: Node) -> Sum:
    """Of two linear expressions. Apart, u and log(u) would have no bound near zero."""
    if first.is_constant or second.is_constant:
        return second.times(first.constant) if first.is_constant else first.times(second.constant)
    first, second = _by_copy(builder, first, second), _by_copy(builder, second, first)
    if first == second:
        return _term(builder, Op.POWER, node, first, Sum(constant=2.0))
    for e, factor in ((first, second), (second, first)):
        if found := _logarithm_of(builder, e, factor):
            key, u = found
            weight = factor.linear[key] * e.signature()[1] / u.signature()[1]
            rest = smooth_product(builder, e, factor.minus(Sum({key: factor.linear[key]})), node)
            return total([_term(builder, ENTROPY, node, u).times(weight), rest])
    return _term(builder, Op.PRODUCT, node, first, second)


def _keys_within(builder: Builder, expression: Sum) -> set[int]:
    """Its own, and all that its terms hold."""
    found = set[int]()
    for key in builder.inner_first(expression, found):
        found.add(key)
    return found


def holds_smooth_term(builder: Builder, expression: Sum) -> bool:
    return not builder.smooth.keys().isdisjoint(_keys_within(builder, expression))


def may_be_one_curve(builder: Builder, first: Sum, second: Sum) -> bool:
    """Whether two factors have the same variables, as e and log(e) do. Those must stay together."""
    if not builder.smooth or first.products or second.products:
        return False
    a, b = (_keys_within(builder, factor) for factor in (first, second))
    terms, is_smooth = builder.terms, not builder.smooth.keys().isdisjoint(a | b)
    has_jump = any(key in terms and terms[key].kind == Kind.SELECT for key in a | b)
    return is_smooth and not has_jump and all(key in terms for key in a ^ b)
