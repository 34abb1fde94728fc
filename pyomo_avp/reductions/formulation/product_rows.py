"""A row with products: against zero, convex, or linear in integers."""

import math
from itertools import product

from ...core.rounding import net
from ...ir.builder.expansion import Builder
from ...ir.builder.polynomials import factor_of, linear_part
from ...ir.graph.algebra import Sum, total
from ...ir.graph.expression_nodes import Node
from ...ir.linearization.products import linear, suits_milp
from ...ir.linearization.tables import least_partner
from ...ir.operators.norms import convex_form


def _two_factors(builder: Builder, body: Sum) -> tuple[Sum, Sum] | None:
    """a and b, if the body is a·b plus its constant."""
    products = body.products or {}
    for shared in next(iter(products), ()):
        if all(shared in keys for keys in products) and body.linear.keys() <= {shared}:
            others = [
                factor_of(builder, sum(keys) - shared).times(v) for keys, v in products.items()
            ]
            return factor_of(builder, shared), total(others).plus(body.linear.get(shared, 0.0))
    return None


def _require_signs(builder: Builder, a: Sum, b: Sum, nonnegative: bool, nonpositive: bool) -> None:
    choice = builder.add_choice(2)
    if nonnegative and nonpositive:
        choice.require(0, 0, a, 0)
        choice.require(1, 0, b, 0)
        return
    for disjunct, (lower, upper) in enumerate([(0, math.inf), (-math.inf, 0)]):
        choice.require(disjunct, lower, a, upper)
        choice.require(disjunct if nonnegative else 1 - disjunct, lower, b, upper)


def _divided(builder: Builder, excess: Sum, node: Node) -> tuple[Sum, Sum] | None:
    """c − n·x <= 0 as c / n − x <= 0, and the n that it was divided by. That table is convex."""
    if (factors := _two_factors(builder, excess)) is None or not excess.as_factor > 0:
        return None
    for (n, x), way in product((factors, factors[::-1]), (1, -1)):
        if (least := least_partner(builder, n.times(way), excess.constant, node)) is not None:
            return total([least, x.times(way)]), n.times(way)
    return None


def _curved(builder: Builder, excess: Sum, node: Node) -> tuple[Sum, Sum | None] | None:
    """None also where integers make it linear, if that is the quicker way."""
    has_square = any(first == second for first, second in excess.products or ())
    if suits_milp(builder, excess, as_squares=has_square):
        return None
    found = convex_form(builder, excess, node)
    return found or convex_form(builder, linear_part(builder, excess), node)


def without_products(
    builder: Builder, lower: float, body: Node, upper: float, value: Sum
) -> tuple[Sum, Sum | None] | None:
    """A linear body in its place, and the factor between the two. None if it became a choice."""
    ends = {lower, upper} - {-math.inf, math.inf}
    if linear_part(builder, value).products:
        at_zero = ends and all(abs(net(end, -value.constant)) <= value.error for end in ends)
        if at_zero and (factors := _two_factors(builder, value)):
            _require_signs(builder, *factors, lower > -math.inf, upper < math.inf)
            builder.has_product_rows = True
            return None
        if len(ends) == 1 and lower != upper:
            way, side = 1 if upper < math.inf else -1, ends.pop()
            excess = value.plus(-side).times(way)
            if found := _divided(builder, excess, body) or _curved(builder, excess, body):
                return found[0].times(way).plus(side), found[1]
    return linear(builder, body), None
