"""Objectives and constraints."""

import math
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import NPV_SumExpression

from ....core.clock import Clock
from ....core.errors import ModelError
from ....core.rounding import net
from ....forms.program import Kind
from ....forms.quadratic.hessians import is_positive_semidefinite
from ..algebra import Sum, total
from ..assembly import hessian_of
from ..program_builder import Filler
from ..reader import Reader
from ..walking import number
from .products import factor_of, linear, linear_part, rebased
from .squares import convex_form

_PLAIN = {float, int, type(None)}


def _with_switches_resolved(reader: Reader, cost: Sum) -> Sum:
    """A convex quadratic stays as it is. In any other, only the squares do."""
    products, count = cost.products or {}, len(reader.origins)
    squares = {keys: v for keys, v in products.items() if keys[0] == keys[1] and v > 0}
    others = Sum(
        cost.linear,
        cost.constant,
        {k: v for k, v in products.items() if k not in squares},
        cost.error,
    )
    keys = {key for pair in others.products or () for key in pair}
    if not any(reader.is_switch(k) for key in keys for k in factor_of(reader, key).linear):
        return cost
    hessian = hessian_of(rebased(reader, cost), np.arange(count), count)
    if hessian is None or is_positive_semidefinite(hessian, Clock()):
        return cost
    return total([linear_part(reader, others), Sum(products=squares)])


def _give_own_integer(reader: Reader, factor: Sum, origin: Any) -> None:
    """In (x − y − 0.4)², branching on unbounded x and y never ends. On x − y it does."""
    if len(factor.linear) < 2 or factor.linear.keys() & (
        reader.terms.keys() | reader.hidden.keys()
    ):
        return
    steps = Sum(factor.linear).times(1 / min(map(abs, factor.linear.values())))
    if reader.is_whole(steps) and any(None in reader.origins[key].bounds for key in steps.linear):
        own = reader.add_hidden(origin, integer=True)
        reader.add_row(0, steps.minus(Sum({own: 1.0})), 0)
        reader.fillers.append(Filler([own], [steps], list))


def _on_own_abs(reader: Reader, cost: Sum) -> Sum:
    """e² is |e|². Beside a negative multiple of |e|, that spelling relaxes to their envelope."""
    result = cost.linear_terms()
    linked = {key for keys in cost.products or () if keys[0] != keys[1] for key in keys}
    for (first, second), value in (cost.products or {}).items():
        if first in reader.terms and first not in linked and value > 0:
            signature, lead = factor_of(reader, first).signature()
            term, size = reader.shared.get((Kind.ABS, signature), (None, 1.0))
            if term is not None and cost.linear.get(term.key, 0.0) < 0:
                reader.product_nodes[term.key, term.key] = reader.product_nodes[first, second]
                first, second, value = term.key, term.key, value * (lead / size) ** 2
        result.add_product(first, second, value)
    return result


def read_objective(reader: Reader, objective: Any) -> None:
    if reader.guard is not None:
        raise ValueError("it stands inside a disjunct. Move it to the model itself")
    if reader.objective is not None:
        raise ModelError(
            f"The model has two active objectives, '{reader.objective.name}' and "
            f"'{objective.name}'. Deactivate all but one."
        )
    if objective.expr is None:
        raise ValueError("it has no expression")
    reader.objective, cost = objective, reader.read(objective.expr)
    cost = cost if int(objective.sense) > 0 else cost.times(-1)
    reader.cost = (
        _on_own_abs(reader, _with_switches_resolved(reader, cost)) if cost.products else cost
    )
    for key in sorted({key for keys in reader.cost.products or () for key in keys}):
        _give_own_integer(reader, factor_of(reader, key), objective)


def _two_factors(reader: Reader, body: Sum) -> tuple[Sum, Sum] | None:
    """a and b, if the body is a·b plus its constant."""
    products = body.products or {}
    for shared in next(iter(products), ()):
        if all(shared in keys for keys in products) and body.linear.keys() <= {shared}:
            others = [
                factor_of(reader, sum(keys) - shared).times(v) for keys, v in products.items()
            ]
            return factor_of(reader, shared), total(others).plus(body.linear.get(shared, 0.0))
    return None


def _require_signs(reader: Reader, a: Sum, b: Sum, nonnegative: bool, nonpositive: bool) -> None:
    choice = reader.add_choice(2)
    if nonnegative and nonpositive:
        choice.require(0, 0, a, 0)
        choice.require(1, 0, b, 0)
        return
    for arm, (lower, upper) in enumerate([(0, math.inf), (-math.inf, 0)]):
        choice.require(arm, lower, a, upper)
        choice.require(arm if nonnegative else 1 - arm, lower, b, upper)


def _curved(reader: Reader, excess: Sum, node: Any) -> tuple[Sum, Sum | None] | None:
    found = convex_form(reader, excess, node)
    return found or convex_form(reader, linear_part(reader, excess), node)


def _bounded(reader: Reader, constraint: Any) -> tuple[Any, Any, Any, float]:
    """Its sides around its body, and their error: p − q hides the rounding of its parameters."""
    lower, body, upper = constraint.to_bounded_expression()
    if lower.__class__ in _PLAIN and upper.__class__ in _PLAIN:
        return lower, body, upper, 0.0
    sums = [side for side in (lower, upper) if side.__class__ is NPV_SumExpression]
    errors = [reader.read(side).error for side in sums if math.isfinite(number(side))]
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    return lower, body, upper, max(errors, default=0.0)


def read_constraint(reader: Reader, constraint: Any) -> None:
    lower, body, upper, error = _bounded(reader, constraint)
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise ValueError(f"its bounds are ({lower}, {upper}). Use finite numbers, or None")
    if body is None:
        return
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    met, rewrites = reader.constructs_met, reader.rewrites
    value, factor = reader.read(body), None
    value.error += error
    if reader.rewrites > rewrites or reader.guard is not None:
        reader.expect(lower, body, upper)
    elif reader.constructs_met > met:
        reader.verbatim.append((constraint, None, lower, body, upper))
    if value.products:
        factors, ends = _two_factors(reader, value), {lower, upper} - {-math.inf, math.inf}
        at_zero = ends and all(abs(net(end, -value.constant)) <= value.error for end in ends)
        if factors and at_zero and linear_part(reader, value).products:
            _require_signs(reader, *factors, lower > -math.inf, upper < math.inf)
            reader.has_product_rows = True
            return
        if linear_part(reader, value).products and len(ends) == 1 and lower != upper:
            way, side = 1 if upper < math.inf else -1, ends.pop()
            if found := _curved(reader, value.plus(-side).times(way), body):
                value, factor = found[0].times(way).plus(side), found[1]
        if value.products:
            value = linear(reader, body)
    if (row := reader.add_row(lower, value, upper)) is not None:
        reader.constraints[constraint] = row
        if factor is not None:
            reader.row_factors[row] = factor
