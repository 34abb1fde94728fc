"""Constraints."""

import math
from contextlib import suppress
from itertools import product
from typing import Any

from pyomo.core.expr.numeric_expr import NPV_SumExpression
from pyomo.core.expr.relational_expr import RangedExpression

from ....core.rounding import net
from ..algebra import Sum, total
from ..polynomials import factor_of, linear_part
from ..reader import Reader
from ..walking import READING_ERRORS, is_settled, number
from .products import linear, suits_milp
from .ratios import cleared, starts_with_ratio
from .squares import convex_form
from .tables import as_range, least_partner

_PLAIN = {float, int, type(None)}
Row = tuple[Any, Any, Any]  # lower, body and upper as Pyomo has them, with None for no side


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


def _divided(reader: Reader, excess: Sum, node: Any) -> tuple[Sum, Sum] | None:
    """c − n·x <= 0 as c / n − x <= 0, and the n that it was divided by. That table is convex."""
    if (factors := _two_factors(reader, excess)) is None or not excess.as_factor > 0:
        return None
    for (n, x), way in product((factors, factors[::-1]), (1, -1)):
        if (least := least_partner(reader, n.times(way), excess.constant, node)) is not None:
            return total([least, x.times(way)]), n.times(way)
    return None


def _curved(reader: Reader, excess: Sum, node: Any) -> tuple[Sum, Sum | None] | None:
    """None also where integers make it linear, if that is the quicker way."""
    has_square = any(first == second for first, second in excess.products or ())
    if suits_milp(reader, excess, as_squares=has_square):
        return None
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


def variable_ends(constraint: Any) -> list[Row] | None:
    """Two rows, if it is a <= x <= b with a variable in a or b."""
    relation = constraint.expr
    if relation.__class__ is not RangedExpression or all(map(is_settled, relation.args[::2])):
        return None
    low, body, high = relation.args
    sides = [(low, (0, body - low, None)), (high, (None, body - high, 0))]
    return [row for end, row in sides if not (is_settled(end) and math.isinf(number(end)))]


def _multiplied_through(reader: Reader, row: Row, *, alone: bool) -> list[tuple[Row, Any]] | None:
    """For a row that holds a ratio: one for each side, and what that was multiplied by."""
    lower, body, upper = row
    has_side = [end is not None and math.isfinite(number(end)) for end in (lower, upper)]
    sides = [(upper, 0, 0)] if lower is upper else [(lower, 0, None), (upper, None, 0)]
    found = []
    for (end, *ends), is_there in zip(sides, has_side, strict=False):
        if is_there:
            if (ratio := cleared(reader, body - end, alone=alone)) is None:
                return None
            found.append(((ends[0], ratio.above, ends[1]), ratio.below))
    return found or None


def _ends(lower: Any, upper: Any) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _add(
    reader: Reader, constraint: Any, lower: float, body: Any, upper: float, value: Sum
) -> int | None:
    """Returns the number of its row, if it has one of its own."""
    factor = None
    if (
        len(value.linear) == 1
        and not value.products
        and (need := as_range(reader, lower, value, upper))
    ):
        reader.needs.append(need)
        return None
    if value.products:
        factors, ends = _two_factors(reader, value), {lower, upper} - {-math.inf, math.inf}
        at_zero = ends and all(abs(net(end, -value.constant)) <= value.error for end in ends)
        if factors and at_zero and linear_part(reader, value).products:
            _require_signs(reader, *factors, lower > -math.inf, upper < math.inf)
            reader.has_product_rows = True
            return None
        if linear_part(reader, value).products and len(ends) == 1 and lower != upper:
            way, side = 1 if upper < math.inf else -1, ends.pop()
            excess = value.plus(-side).times(way)
            if found := _divided(reader, excess, body) or _curved(reader, excess, body):
                value, factor = found[0].times(way).plus(side), found[1]
        if value.products:
            value = linear(reader, body)
    if (row := reader.add_row(lower, value, upper)) is not None:
        (reader.second_rows if constraint in reader.constraints else reader.constraints)[
            constraint
        ] = row
        if factor is not None:
            reader.row_factors[row] = factor
    return row


def _add_as_ratio(reader: Reader, constraint: Any, row: Row, *, alone: bool) -> bool:
    """Returns whether it was one."""
    with reader.needs_apart() as needs:
        rows = _multiplied_through(reader, row, alone=alone)
        if rows is None or not all(reader.is_exact(reader.read(own[1])) for own, _ in rows):
            return False
    reader.needs += needs
    for (lower, body, upper), divisor in rows:
        ends = _ends(lower, upper)
        if (
            place := _add(reader, constraint, ends[0], body, ends[1], reader.read(body))
        ) is not None:
            reader.row_divisors[place] = linear(reader, divisor)
    reader.restate([own for own, _ in rows])
    reader.has_ratio_rows = True
    return True


def _add_any(
    reader: Reader,
    constraint: Any,
    row: Row | None,
    lower: float,
    body: Any,
    upper: float,
    error: float,
) -> bool:
    """Returns whether it was multiplied through. `row` has its sides as they were written."""

    def as_ratio(alone: bool) -> bool:
        return _add_as_ratio(
            reader, constraint, row or constraint.to_bounded_expression(), alone=alone
        )

    if starts_with_ratio(body) and as_ratio(True):
        return True
    try:
        value = reader.read(body)
    except READING_ERRORS:
        reader.needs.clear()
        with suppress(*READING_ERRORS):  # the first refusal is the one in the user's own terms
            if as_ratio(False):
                return True
        raise
    if reader.symbolic and not reader.is_exact(value) and as_ratio(False):
        return True
    value.error += error
    _add(reader, constraint, lower, body, upper, value)
    return False


def _read_two_rows(reader: Reader, constraint: Any, rows: list[Row]) -> None:
    for row in rows:
        (lower, upper), body = _ends(*row[::2]), row[1]
        if not _add_any(reader, constraint, row, lower, body, upper, 0.0):
            reader.restate([row])
        reader.expect(lower, body, upper)


def read_constraint(reader: Reader, constraint: Any) -> None:
    try:
        lower, body, upper, error = _bounded(reader, constraint)
    except ValueError:
        if (rows := variable_ends(constraint)) is None:
            raise
        return _read_two_rows(reader, constraint, rows)
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise ValueError(f"its bounds are ({lower}, {upper}). Use finite numbers, or None")
    if body is None:
        return None
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    met, rewrites = reader.constructs_met, reader.rewrites
    is_ratio = _add_any(reader, constraint, None, lower, body, upper, error)
    if is_ratio or reader.rewrites > rewrites or reader.guard is not None:
        reader.expect(lower, body, upper)
    elif reader.constructs_met > met:
        reader.verbatim.append((constraint, None, lower, body, upper))
    return None
