"""Products. One with a bounded integer in it is linear in that integer's values, or its digits."""

import math
from itertools import product as pairs
from typing import Any

from ....core.tolerances import ROUNDING
from ..algebra import Sum, total
from ..helpers.axes import Expansion
from ..helpers.grids import on_grid
from ..helpers.mccormick import shared_out
from ..helpers.spans import NeedsBounds
from ..helpers.values import Value, combined, key_of
from ..polynomials import NAME_THE_FACTORS, factor_of, linear_part, multiplied
from ..program_builder import Refill
from ..reader import Reader
from ..refusals import require_room
from ..walking import number
from .domains import is_discrete_key, is_tabled
from .integer_functions import common_tables, short_product, tabulated

_MOST_SWITCHES = 20  # of one factor, where a product could also be a cone
_LONGEST_FACTOR = 8  # terms of a partial product, beyond which it gets a variable of its own


def _pieces(reader: Reader, factor: Sum) -> list[tuple[float, Sum]] | None:
    """Its multiples of tables' values and of whole expressions, if it is nothing else."""
    tabled = [key for key in factor.linear if is_tabled(reader, key)]
    rest = Sum({key: a for key, a in factor.linear.items() if key not in tabled})
    pieces = [(factor.linear[key], Sum({key: 1.0})) for key in tabled]
    apart = [(a, Sum({key: 1.0})) for key, a in rest.linear.items()]
    if len(apart) > 2 and (grid := on_grid(reader, rest)) is not None:
        together = [(float(grid[1]), grid[0])]
        return pieces + min(together, apart, key=lambda way: _size(reader, way))
    return pieces + apart if all(reader.is_whole(piece) for _, piece in apart) else None


def _size(reader: Reader, pieces: list[tuple[float, Sum]]) -> float:
    """About how many switches they take."""
    size = 0.0
    for _, piece in pieces:
        table, (least, most) = reader.axes.tables.get(next(iter(piece.linear))), reader.spans(piece)
        size += table.values.size if table else math.log2(1 + max(most - least, 0))
    return size


def _shares(reader: Reader, own: Expansion, value: Value, node: Any) -> list[Value]:
    """Each switch times the value."""
    name = *map(key_of, own.switches), frozenset(value.read.linear.items()), value.read.constant
    if name not in (known := reader.notes["shares"]):
        if own.is_one_hot:
            known[name] = shared_out(reader, own.switches, value, node)
        else:
            known[name] = [reader.helpers.times(switch, value, node) for switch in own.switches]
    return known[name]


def _by_switches(reader: Reader, first: Sum, second: Sum, node: Any) -> Sum | None:
    ways = [
        (pieces, factor, other)
        for factor, other in ((first, second), (second, first))
        if (pieces := _pieces(reader, factor)) is not None
    ]
    if not ways:
        return None
    pieces, factor, other = min(ways, key=lambda way: _size(reader, way[0]))
    count = _size(reader, pieces)
    if count < math.inf:  # or else it is refused for its bounds
        require_room(
            node, NAME_THE_FACTORS, auxiliaries=count, coefficients=count * len(other.linear)
        )
    parts = [other.times(factor.constant)]
    for slope, piece in pieces:
        own = reader.axes.expansion(Value(piece), node)
        shares = _shares(reader, own, Value(other), node)
        parts += [other.times(slope * own.offset), (combined(shares, own.weights) * slope).read]
    return total(parts)


def suits_milp(reader: Reader, expression: Sum, *, as_squares: bool) -> bool:
    """Whether `flat` leaves no product; and `as_squares`, whether each is a short table."""
    for keys in expression.products or ():
        a, b = (factor_of(reader, key) for key in keys)
        if as_squares:
            if common_tables(reader, a, b, reader.product_nodes[keys]) is None:
                return False
        elif not any(
            (own := _pieces(reader, f)) and _size(reader, own) <= _MOST_SWITCHES for f in (a, b)
        ):
            return False
    return reader.takes_helpers


def flat(reader: Reader, expression: Sum) -> Sum:
    """With each product made linear that can be."""
    if not (expression := linear_part(reader, expression)).products:
        return expression
    result = expression.linear_terms()
    for keys, value in expression.products.items():
        (a, b), node = (factor_of(reader, key) for key in keys), reader.product_nodes[keys]
        try:
            found = short_product(reader, a, b, node) or _by_switches(reader, a, b, node)
        except NeedsBounds as cause:
            found = reader.without_bounds(node, cause)
        result.add(found or Sum(products={keys: 1.0}), value)
    return result.tidied()


def linear(reader: Reader, expression: Any) -> Sum:
    body = flat(reader, reader.read(expression))
    if body.products:
        return reader.nonlinear(reader.product_nodes[next(iter(body.products))])
    return body


def operand(reader: Reader, expression: Any) -> Value:
    return reader.value(linear(reader, expression), expression)


def _times_quadratic(reader: Reader, factor: Sum, quadratic: Sum, node: Any) -> Sum | None:
    """For a switch z, z·a·b is (z·a)(z·b). So a square with a positive weight stays convex."""
    if factor.products or (pieces := _pieces(reader, factor)) is None:
        return None
    if (count := _size(reader, pieces) * len(quadratic.products or ())) < math.inf:
        require_room(node, NAME_THE_FACTORS, auxiliaries=count)
    plain = Sum(products=quadratic.products)
    parts = [multiplied(reader, factor, quadratic.linear_terms(), node)]
    offset = factor.constant
    for slope, piece in pieces:
        own = reader.axes.expansion(Value(piece), node)
        offset += slope * own.offset
        for keys, value in (quadratic.products or {}).items():
            a, b = (_shares(reader, own, Value(factor_of(reader, key)), node) for key in keys)
            for weight, first, second in zip(own.weights, a, b, strict=True):
                parts.append(
                    multiplied(reader, first.read, second.read, node).times(slope * weight * value)
                )
    return total([*parts, plain.times(offset)])


def _range(reader: Reader, polynomial: Sum) -> tuple[float, float]:
    least, most = reader.spans.outer(polynomial.linear_terms())
    for keys, value in (polynomial.products or {}).items():
        ends = (reader.spans.outer(factor_of(reader, key)) for key in keys)
        corners = [a and b and value * a * b for a, b in pairs(*ends)]
        room = ROUNDING * max(map(abs, corners))
        least, most = least + min(corners) - room, most + max(corners) + room
    return least, most


def _named(reader: Reader, given: Sum, expanded: Sum, node: Any) -> Sum:
    named = reader.helpers.new(node, *_range(reader, given), whole=reader.is_whole(expanded))
    reader.helpers.fill([named], [Value(expanded)], list, Refill.ALWAYS)
    reader.helpers.require(0, named - Value(expanded), 0)
    return named.read


def _kept_short(
    reader: Reader, given: tuple[Sum, Sum], first: Sum, second: Sum, node: Any
) -> tuple[Sum, Sum]:
    """In a chain of discrete factors, each would multiply the length of the expansion so far."""
    for product, long, other in (given[0], first, second), (given[1], second, first):
        is_long = len(long.linear) > max(len(other.linear), _LONGEST_FACTOR)
        if product.products and is_long and all(_is_discrete(reader, key) for key in other.linear):
            return _named(reader, product, long, node), other
    return first, second


def _is_discrete(reader: Reader, key: int) -> bool:
    return reader.is_switch(key) or is_discrete_key(reader, key)


def product(reader: Reader, first: Sum, second: Sum, node: Any) -> Sum:
    if not (first.is_constant or second.is_constant):
        if reader.symbolic:
            return reader.nonlinear(node)
        given = first, second
        first, second = linear_part(reader, first), linear_part(reader, second)
        if first.products or second.products:
            if (found := tabulated(reader, node, [first, second], math.prod, 1)) is not None:
                return found
            first, second = flat(reader, first), flat(reader, second)
        if first.products or second.products:
            found = _times_quadratic(
                reader, *((second, first) if first.products else (first, second)), node
            )
            return reader.nonlinear(node) if found is None else found
        if reader.takes_helpers:
            first, second = _kept_short(reader, given, first, second, node)
    return multiplied(reader, first, second, node)


def read_product(reader: Reader, node: Any) -> Sum:
    for first, second in (node.args, node.args[::-1]):
        # A variable that is fixed at zero switches off whatever it multiplies.
        if not first.is_expression_type() and first.is_fixed() and number(first) == 0:
            reader.pass_over(second)
            return Sum()
    return product(reader, reader.read(node.args[0]), reader.read(node.args[1]), node)
