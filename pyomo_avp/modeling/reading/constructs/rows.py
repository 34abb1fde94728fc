"""Constraints."""

import math
from contextlib import suppress
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core.expr.numeric_expr import NPV_SumExpression
from pyomo.core.expr.relational_expr import RangedExpression

from ..algebra import Sum
from ..reader import Reader, Row
from ..walking import READING_ERRORS, is_settled, number
from .integer_functions import as_range
from .product_rows import without_products
from .products import linear
from .ratios import multiplied_through, starts_with_ratio

_PLAIN = {float, int, type(None)}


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


def _ends(row: Row) -> tuple[float, float]:
    return -math.inf if row[0] is None else row[0], math.inf if row[2] is None else row[2]


def _add(reader: Reader, constraint: Any, row: Row, value: Sum) -> int | None:
    """Its sides are numbers. Returns the number of its row, if it has one of its own."""
    (lower, upper), factor = _ends(row), None
    if value.products:
        if (found := without_products(reader, lower, row[1], upper, value)) is None:
            return None
        value, factor = found
    elif reader.axes.tables and (need := as_range(reader, lower, value, upper)):
        reader.needs.append(need)
        return None
    if (place := reader.add_row(lower, value, upper)) is not None:
        places = reader.second_rows if constraint in reader.constraints else reader.constraints
        places[constraint] = place
        if factor is not None:
            reader.row_factors[place] = factor
    return place


def _add_as_ratio(reader: Reader, constraint: Any, written: Row | None, *, alone: bool) -> bool:
    """Returns whether it was one."""
    rows = multiplied_through(reader, written or constraint.to_bounded_expression(), alone=alone)
    for row, divisor in rows:
        if (place := _add(reader, constraint, row, reader.read(row[1]))) is not None:
            reader.row_divisors[place] = linear(reader, divisor)
        reader.restate([row])
        reader.has_ratio_rows = True
    return bool(rows)


def _add_any(reader: Reader, constraint: Any, row: Row, written: Row | None, error: float) -> bool:
    """Returns whether it was multiplied through. `written` is None for the constraint's own row."""
    if starts_with_ratio(row[1]) and _add_as_ratio(reader, constraint, written, alone=True):
        return True
    try:
        value = reader.read(row[1])
    except READING_ERRORS:
        reader.needs.clear()
        with suppress(*READING_ERRORS):  # the first refusal is the one in the user's own terms
            if _add_as_ratio(reader, constraint, written, alone=False):
                return True
        raise
    if not reader.is_exact(value) and _add_as_ratio(reader, constraint, written, alone=False):
        return True
    value.error += error
    _add(reader, constraint, row, value)
    return False


def _read_two_rows(reader: Reader, constraint: Any, rows: list[Row]) -> None:
    for row in rows:
        if not _add_any(reader, constraint, row, row, 0.0):
            reader.restate([row])
        lower, upper = _ends(row)
        reader.expect(lower, row[1], upper)


def read_constraint(reader: Reader, constraint: Any) -> None:
    try:
        lower, body, upper, error = _bounded(reader, constraint)
    except (ValueError, PyomoException):  # the second if an end holds a Boolean
        if (rows := variable_ends(constraint)) is None:
            raise
        return _read_two_rows(reader, constraint, rows)
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise ValueError(f"its bounds are ({lower}, {upper}). Use finite numbers, or None")
    if body is None:
        return None
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    met, rewrites = reader.constructs_met, reader.rewrites
    is_ratio = _add_any(reader, constraint, (lower, body, upper), None, error)
    if is_ratio or reader.rewrites > rewrites or reader.guard is not None:
        reader.expect(lower, body, upper)
    elif reader.constructs_met > met:
        reader.verbatim.append((constraint, None, lower, body, upper))
    return None
