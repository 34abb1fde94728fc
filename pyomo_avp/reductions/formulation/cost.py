"""The objective: linear in its terms, a convex quadratic, or one ratio."""

import math
from typing import Any

import numpy as np

from ...core.clock import Clock
from ...core.errors import ModelError
from ...ir.builder.expansion import Builder
from ...ir.builder.polynomials import factor_of, linear_part, rebased
from ...ir.builder.program_builder import Filler
from ...ir.builder.smooth_terms import holds_smooth_term
from ...ir.graph.algebra import Sum, total
from ...ir.graph.operator import Kind
from ...ir.graph.statements import Cost, Defined
from ...ir.linearization.domains import is_discrete_key
from ...ir.linearization.products import flat, suits_milp
from ...ir.linearization.ratios import cleared
from ..convex_objective import is_positive_semidefinite
from .assembly import hessian_of


def _with_switches_resolved(builder: Builder, cost: Sum) -> Sum:
    """Short tables suit a MILP. Another convex quadratic stays; in the rest, only squares do."""
    products = cost.products or {}
    is_switched = all(builder.is_switch(a) != builder.is_switch(b) for a, b in products)
    if is_switched and not (switched := linear_part(builder, cost)).products:
        return switched
    if suits_milp(builder, cost, as_squares=True):
        return flat(builder, cost)
    squares = {keys: v for keys, v in products.items() if keys[0] == keys[1] and v > 0}
    others = Sum(
        cost.linear,
        cost.constant,
        {k: v for k, v in products.items() if k not in squares},
        cost.error,
    )
    keys = {key for pair in others.products or () for key in pair}
    if not any(
        builder.is_switch(k) or is_discrete_key(builder, k)
        for key in keys
        for k in factor_of(builder, key).linear
    ):
        return cost
    if _is_convex(builder, cost):
        return cost
    return total([flat(builder, others), Sum(products=squares)])


def _is_convex(builder: Builder, cost: Sum) -> bool:
    count = len(builder.origins)
    hessian = hessian_of(rebased(builder, cost), np.arange(count), count)
    return hessian is None or is_positive_semidefinite(hessian, Clock())


def _is_convex_and_joint(builder: Builder, cost: Sum) -> bool:
    """Beside smooth terms, squares are functions of one expression. Other products would not be."""
    factors = [[factor_of(builder, key) for key in keys] for keys in cost.products or ()]
    return (
        any(a.linear.keys() != b.linear.keys() for a, b in factors)
        and not any(holds_smooth_term(builder, factor) for pair in factors for factor in pair)
        and _is_convex(builder, cost)
    )


def _name_integer(builder: Builder, factor: Sum, origin: Any) -> None:
    """In (x − y − 0.4)², branching on unbounded x and y never ends. On x − y it does."""
    if len(factor.linear) < 2 or factor.linear.keys() & (
        builder.terms.keys() | builder.auxiliary.keys()
    ):
        return
    steps = Sum(factor.linear).times(1 / min(map(abs, factor.linear.values())))
    stated = builder.variables
    if builder.is_integral(steps) and any(
        math.isinf(stated.upper[k] - stated.lower[k]) for k in steps.linear
    ):
        key = builder.add_auxiliary(origin, integer=True)
        builder.add_row(0, steps.minus(Sum({key: 1.0})), 0)
        builder.fillers.append(Filler([key], [steps], list))


def _squares_of_abs(builder: Builder, cost: Sum) -> Sum:
    """e² is |e|². Beside a negative multiple of |e|, that spelling relaxes to their envelope."""
    result = cost.linear_terms()
    linked = {key for keys in cost.products or () if keys[0] != keys[1] for key in keys}
    for (first, second), value in (cost.products or {}).items():
        if first in builder.terms and first not in linked and value > 0:
            signature, lead = factor_of(builder, first).signature()
            term, size = builder.shared.get((Kind.ABS, signature), (None, 1.0))
            if term is not None and cost.linear.get(term.key, 0.0) < 0:
                builder.product_nodes[term.key, term.key] = builder.product_nodes[first, second]
                first, second, value = term.key, term.key, value * (lead / size) ** 2
        result.add_product(first, second, value)
    return result


def add_defined(builder: Builder, statement: Defined) -> None:
    ratio = cleared(builder, statement.expression)
    builder.expand(ratio.above if ratio else statement.expression)


def add_cost(builder: Builder, objective: Cost) -> None:
    if builder.objective is not None:
        first, second = (builder.source.text(c.origin, 500) for c in (builder.objective, objective))
        raise ModelError(
            f"The model has two active objectives, '{first}' and '{second}'. Deactivate all but "
            "one, or take them by priority with pyomo_avp.solve_in_order."
        )
    builder.objective, expression = objective, objective.expression
    takes_smooth = builder.settings.takes_smooth
    if not (builder.symbolic or takes_smooth) and (
        ratio := cleared(builder, expression, open_sign=True)
    ):
        builder.ratio = parts = ratio.above * objective.sense, ratio.below
        builder.cost, builder.divisor = (flat(builder, builder.expand(part)) for part in parts)
        return
    cost = builder.expand(expression)
    cost = cost if objective.sense > 0 else cost.times(-1)
    if takes_smooth and not _is_convex_and_joint(builder, cost):
        cost = flat(builder, cost)
    if cost.products:
        cost = _squares_of_abs(builder, _with_switches_resolved(builder, cost))
    builder.cost = cost
    for key in sorted({key for keys in cost.products or () for key in keys}):
        _name_integer(builder, factor_of(builder, key), objective.origin)
