"""Products of two linear expressions.

A product keeps its factors as terms. Multiplied out, (x − 1e9)² would lose every digit near its
minimum. Where a product must be linear, a switch in it makes it so: z·e is e or zero.
"""

import math
from collections import defaultdict
from contextlib import suppress

from ...core.clock import checkpoint
from ..graph.algebra import Sum, multiplied_out, total
from ..graph.expression_nodes import Node
from ..graph.operator import Kind
from .basis import ONE, in_common_basis
from .program_builder import ProgramBuilder, TooLarge

_FAR = 1e4
NAME_THE_FACTORS = "Give each long factor a variable of its own, with a row that defines it"


def _factor(builder: ProgramBuilder, expression: Sum, node: Node) -> Sum:
    if len(expression.linear) == 1 and not expression.constant:
        return expression
    signature, lead = expression.signature()
    return builder.add_term(Kind.FACTOR, [expression], node, signature, lead)


def factor_of(builder: ProgramBuilder, key: int) -> Sum:
    term = builder.terms.get(key)
    return term.arguments[0] if term and term.kind == Kind.FACTOR else Sum({key: 1.0})


def multiplied(builder: ProgramBuilder, first: Sum, second: Sum, node: Node) -> Sum:
    for scale, other in ((first, second), (second, first)):
        if scale.is_constant:
            return other.times(scale.as_factor)
    if first.constant or second.constant or min(len(first.linear), len(second.linear)) > 1:
        first, second = _factor(builder, first, node), _factor(builder, second, node)
    result = multiplied_out(first, second)
    for keys in result.products or ():
        builder.product_nodes.setdefault(keys, node)
    return result


def rebased(builder: ProgramBuilder, expression: Sum) -> Sum:
    """The same polynomial in independent factors, so that what cancels does.

    Its linear part may hold factors too. `with_plain_factors` puts them back.
    """
    weights = defaultdict[int, float](float)
    for keys, value in (expression.products or {}).items():
        for key in keys:
            weights[key] = max(weights[key], abs(value))
    factors = {key: factor_of(builder, key) for key in weights}
    meanings = in_common_basis(
        (
            weights[key] * sum(a * a for a in factor.linear.values()),
            key,
            factor.linear | {ONE: factor.constant},
        )
        for key, factor in factors.items()
    )
    sums = {key: Sum(parts, parts.pop(ONE, 0.0)) for key, parts in meanings.items()}
    count, longest = 0, None
    for keys in expression.products or ():
        if (size := math.prod(len(sums[key].linear) if key in sums else 1 for key in keys)) > 1:
            count, longest = count + size, keys if size > count else longest
    builder.require_room(
        builder.product_nodes.get(longest or (0, 0)), NAME_THE_FACTORS, coefficients=count
    )
    result = Sum(constant=expression.constant, error=expression.error)
    for key, value in expression.linear.items():
        result.add(sums.get(key) or Sum({key: 1.0}), value)
    for keys, value in (expression.products or {}).items():
        parts = multiplied_out(*(sums.get(key) or Sum({key: 1.0}) for key in keys))
        result.add(parts, value)
        for pair in parts.products or ():
            builder.product_nodes.setdefault(pair, builder.product_nodes[keys])
    return result.tidied()


def with_plain_factors(builder: ProgramBuilder, expression: Sum) -> Sum:
    """Its linear part, with each factor's expression in place of it."""
    result = Sum(constant=expression.constant, error=expression.error)
    for key, value in expression.linear.items():
        result.add(factor_of(builder, key), value)
    return result.tidied()


def switched(builder: ProgramBuilder, switch: int, expression: Sum) -> Sum:
    """A switch times a linear expression, as a term that selects."""
    checkpoint()
    term, node = builder.terms.get(switch), builder.origins[switch]
    alone = expression.linear.get(switch, 0.0) if term is None else 0.0  # z·z is z
    rest = expression.minus(Sum({switch: alone})) if alone else expression
    # Without the constant, more products share a term. But z·t − T·z would cancel.
    if rest.is_constant or abs(rest.constant) <= _FAR * max(map(abs, rest.linear.values())):
        alone, rest = alone + rest.constant, Sum(rest.linear, error=rest.error)
    if rest.is_constant:
        return Sum({switch: alone}, error=rest.error)
    if term is None:
        arguments, gap = [Sum({switch: 1.0}, -1.0), rest, Sum()], 1.0
    else:
        gap, arguments = (
            term.gap,
            [term.arguments[0]]
            + [
                total(
                    [rest.times(branch.constant)]
                    + [switched(builder, key, rest.times(a)) for key, a in branch.linear.items()]
                )
                for branch in term.arguments[1:]
            ],
        )
    signature, lead = rest.signature()
    selected = builder.add_term(Kind.SELECT, arguments, node, (switch, signature), lead, gap=gap)
    return total([Sum({switch: alone}), selected])


def _split(builder: ProgramBuilder, factor: Sum) -> tuple[dict[int, float], Sum]:
    """Its switches, and the rest."""
    switches = {key: a for key, a in factor.linear.items() if builder.is_switch(key)}
    rest = {key: a for key, a in factor.linear.items() if key not in switches}
    return switches, Sum(rest, factor.constant, None, factor.error)


def linear_part(builder: ProgramBuilder, expression: Sum) -> Sum:
    """With each product that has a switch in it made a term. Any other stays, unless all cancel."""
    if not expression.products:
        return expression
    result, partners = expression.linear_terms(), defaultdict[int, Sum](Sum)
    for keys, value in expression.products.items():
        first, second = (factor_of(builder, key) for key in keys)
        (ours, rest), (others, other_rest) = _split(builder, first), _split(builder, second)
        for switches, partner in ((ours, second), (others, rest)):
            count = len(switches) * len(partner.linear)
            builder.require_room(builder.product_nodes[keys], NAME_THE_FACTORS, coefficients=count)
            for switch, slope in switches.items():
                checkpoint()
                partners[switch].add(partner, slope * value)
        if ours or others:
            result.add(multiplied(builder, rest, other_rest, builder.product_nodes[keys]), value)
        else:
            result.add_product(*keys, value)
    for switch, partner in partners.items():
        result.add(switched(builder, switch, partner.tidied()))
    signs = {
        (j == k) * math.copysign(1, v) for (j, k), v in (result.tidied().products or {}).items()
    }
    if signs and signs not in ({1}, {-1}):
        with suppress(TooLarge):
            if not (other := rebased(builder, result)).products:
                return with_plain_factors(builder, other)
    return result
