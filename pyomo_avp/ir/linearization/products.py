"""Products. One with a bounded integer in it is linear in that integer's values, or its digits."""

import math
from itertools import product as pairs

from ...core.tolerances import ROUNDING
from ..builder.encodings import Expansion
from ..builder.expansion import Builder
from ..builder.intervals import NeedsBounds
from ..builder.mccormick import shared_out
from ..builder.polynomials import NAME_THE_FACTORS, factor_of, linear_part, multiplied
from ..builder.program_builder import Refill
from ..builder.smooth_terms import may_be_one_curve, smooth_product
from ..builder.values import Value, combined, key_of
from ..graph.algebra import Sum, total
from ..graph.expression_nodes import Node
from .domains import is_discrete_key, is_tabled
from .grids import on_grid
from .tables import common_tables, short_product, tabulated

_MOST_SWITCHES = 20  # of one factor, where a product could also be a cone
_LONGEST_FACTOR = 8  # terms of a partial product, beyond which it gets a variable


def _pieces(builder: Builder, factor: Sum) -> list[tuple[float, Sum]] | None:
    """Its multiples of tables' values and of integer expressions, if it is nothing else."""
    tabled = [key for key in factor.linear if is_tabled(builder, key)]
    rest = Sum({key: a for key, a in factor.linear.items() if key not in tabled})
    pieces = [(factor.linear[key], Sum({key: 1.0})) for key in tabled]
    apart = [(a, Sum({key: 1.0})) for key, a in rest.linear.items()]
    if len(apart) > 2 and (grid := on_grid(builder, rest)) is not None:
        together = [(float(grid[1]), grid[0])]
        return pieces + min(together, apart, key=lambda way: _size(builder, way))
    return pieces + apart if all(builder.is_integral(piece) for _, piece in apart) else None


def _size(builder: Builder, pieces: list[tuple[float, Sum]]) -> float:
    """About how many switches they take."""
    size = 0.0
    for _, piece in pieces:
        table, (least, most) = (
            builder.encodings.tables.get(next(iter(piece.linear))),
            builder.intervals(piece),
        )
        size += table.values.size if table else math.log2(1 + max(most - least, 0))
    return size


def _shares(builder: Builder, expansion: Expansion, value: Value, node: Node) -> list[Value]:
    """Each switch times the value."""
    name = *map(key_of, expansion.switches), frozenset(value.sum.linear.items()), value.sum.constant
    if name not in (known := builder.caches["shares"]):
        if expansion.is_one_hot:
            known[name] = shared_out(builder.auxiliaries, expansion.switches, value, node)
        else:
            known[name] = [
                builder.switch_times(switch, value, node) for switch in expansion.switches
            ]
    return known[name]


def _by_switches(builder: Builder, first: Sum, second: Sum, node: Node) -> Sum | None:
    ways = [
        (pieces, factor, other)
        for factor, other in ((first, second), (second, first))
        if (pieces := _pieces(builder, factor)) is not None
    ]
    if not ways:
        return None
    pieces, factor, other = min(ways, key=lambda way: _size(builder, way[0]))
    count = _size(builder, pieces)
    if count < math.inf:  # or else it is refused for its bounds
        builder.require_room(
            node, NAME_THE_FACTORS, auxiliaries=count, coefficients=count * len(other.linear)
        )
    parts = [other.times(factor.constant)]
    for slope, piece in pieces:
        expansion = builder.encodings.expansion(Value(piece), node)
        shares = _shares(builder, expansion, Value(other), node)
        parts += [
            other.times(slope * expansion.offset),
            (combined(shares, expansion.weights) * slope).sum,
        ]
    return total(parts)


def suits_milp(builder: Builder, expression: Sum, *, as_squares: bool) -> bool:
    """Whether `flat` leaves no product; and `as_squares`, whether each is a short table."""
    for keys in expression.products or ():
        a, b = (factor_of(builder, key) for key in keys)
        if as_squares:
            if common_tables(builder, a, b, builder.product_nodes[keys]) is None:
                return False
        elif not any(
            (pieces := _pieces(builder, f)) and _size(builder, pieces) <= _MOST_SWITCHES
            for f in (a, b)
        ):
            return False
    return builder.takes_auxiliaries


def flat(builder: Builder, expression: Sum) -> Sum:
    """With each product made linear that can be. If smooth terms are taken, the rest are those."""
    if not (expression := linear_part(builder, expression)).products:
        return expression
    result, takes_smooth = expression.linear_terms(), builder.settings.takes_smooth
    for keys, value in expression.products.items():
        (a, b), node = (factor_of(builder, key) for key in keys), builder.product_nodes[keys]
        try:
            found = short_product(builder, a, b, node) or _by_switches(builder, a, b, node)
        except NeedsBounds as cause:
            found = builder.without_bounds(node, cause) if not takes_smooth else None
            builder.intervals.wants_bounds = True
        if found is None and takes_smooth:
            found = smooth_product(builder, a, b, node)
        result.add(found or Sum(products={keys: 1.0}), value)
    return result.tidied()


def linear(builder: Builder, expression: Node) -> Sum:
    body = flat(builder, builder.expand(expression))
    if body.products:
        return builder.nonlinear(builder.product_nodes[next(iter(body.products))])
    return body


def operand(builder: Builder, expression: Node) -> Value:
    return builder.value(linear(builder, expression), expression)


def _times_quadratic(builder: Builder, factor: Sum, quadratic: Sum, node: Node) -> Sum | None:
    """For a switch z, z·a·b is (z·a)(z·b). So a square with a positive weight stays convex."""
    if factor.products or (pieces := _pieces(builder, factor)) is None:
        return None
    if (count := _size(builder, pieces) * len(quadratic.products or ())) < math.inf:
        builder.require_room(node, NAME_THE_FACTORS, auxiliaries=count)
    plain = Sum(products=quadratic.products)
    parts = [multiplied(builder, factor, quadratic.linear_terms(), node)]
    offset = factor.constant
    for slope, piece in pieces:
        expansion = builder.encodings.expansion(Value(piece), node)
        offset += slope * expansion.offset
        for keys, value in (quadratic.products or {}).items():
            a, b = (
                _shares(builder, expansion, Value(factor_of(builder, key)), node) for key in keys
            )
            for weight, first, second in zip(expansion.weights, a, b, strict=True):
                parts.append(
                    multiplied(builder, first.sum, second.sum, node).times(slope * weight * value)
                )
    return total([*parts, plain.times(offset)])


def _range(builder: Builder, polynomial: Sum) -> tuple[float, float]:
    least, most = builder.intervals.outer(polynomial.linear_terms())
    for keys, value in (polynomial.products or {}).items():
        ends = (builder.intervals.outer(factor_of(builder, key)) for key in keys)
        corners = [a and b and value * a * b for a, b in pairs(*ends)]
        room = ROUNDING * max(map(abs, corners))
        least, most = least + min(corners) - room, most + max(corners) + room
    return least, most


def _named(builder: Builder, given: Sum, expanded: Sum, node: Node) -> Sum:
    named = builder.auxiliaries.new(
        node, *_range(builder, given), implied_integer=builder.is_integral(expanded)
    )
    builder.auxiliaries.fill([named], [Value(expanded)], list, Refill.ALWAYS)
    builder.auxiliaries.require(0, named - Value(expanded), 0)
    return named.sum


def _kept_short(
    builder: Builder, given: tuple[Sum, Sum], first: Sum, second: Sum, node: Node
) -> tuple[Sum, Sum]:
    """In a chain of discrete factors, each would multiply the length of the expansion so far."""
    for product, long, other in (given[0], first, second), (given[1], second, first):
        is_long = len(long.linear) > max(len(other.linear), _LONGEST_FACTOR)
        if product.products and is_long and all(_is_discrete(builder, key) for key in other.linear):
            return _named(builder, product, long, node), other
    return first, second


def _is_discrete(builder: Builder, key: int) -> bool:
    return builder.is_switch(key) or is_discrete_key(builder, key)


def product(builder: Builder, first: Sum, second: Sum, node: Node) -> Sum:
    if not (first.is_constant or second.is_constant):
        if builder.symbolic:
            return builder.nonlinear(node)
        if may_be_one_curve(builder, first, second):
            return smooth_product(builder, first, second, node)
        given = first, second
        first, second = linear_part(builder, first), linear_part(builder, second)
        if first.products or second.products:
            if (found := tabulated(builder, node, [first, second], math.prod, 1)) is not None:
                return found
            first, second = flat(builder, first), flat(builder, second)
        if first.products or second.products:
            found = _times_quadratic(
                builder, *((second, first) if first.products else (first, second)), node
            )
            return builder.nonlinear(node) if found is None else found
        if builder.takes_auxiliaries:
            first, second = _kept_short(builder, given, first, second, node)
    return multiplied(builder, first, second, node)
