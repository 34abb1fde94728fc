"""Constraints."""

import math
from contextlib import suppress
from dataclasses import replace

from ...ir.builder.expansion import Builder
from ...ir.builder.program_builder import Filler, Refill
from ...ir.graph.algebra import FORMULATION_ERRORS, Sum
from ...ir.graph.expression_nodes import Op
from ...ir.graph.statements import Row
from ...ir.linearization.products import linear
from ...ir.linearization.ratios import multiplied_through, starts_with_ratio
from ...ir.linearization.tables import as_range
from .product_rows import without_products


def _add(builder: Builder, row: Row, value: Sum) -> int | None:
    """Returns the number of its row, if it has one to itself."""
    factor, level = None, row.lower
    key, way = (
        builder.settings.defining.get(row.origin, (None, 0))
        if builder.settings.defining
        else (None, 0)
    )
    if key is not None:
        is_floor = way * value.linear[key] > 0
        row = replace(row, upper=math.inf) if is_floor else replace(row, lower=-math.inf)
    if value.products:
        if (found := without_products(builder, row.lower, row.body, row.upper, value)) is None:
            return None
        value, factor = found
    elif builder.encodings.tables and (need := as_range(builder, row.lower, value, row.upper)):
        builder.auxiliaries.needs.append(need)
        return None
    if key is not None:  # the point that is checked and loaded meets the equation
        rest = Sum({key: 1.0}).minus(value.plus(-level).times(1 / value.linear[key]))
        rest.linear.pop(key, None)
        builder.fillers.append(Filler([key], [rest], list, Refill.ALWAYS))
    if (place := builder.add_row(row.lower, value, row.upper)) is not None:
        places = builder.second_rows if row.origin in builder.constraints else builder.constraints
        places[row.origin] = place
        if factor is not None:
            builder.row_factors[place] = factor
    return place


def _add_as_ratio(builder: Builder, row: Row, *, alone: bool) -> bool:
    """Returns whether it was one."""
    rows = multiplied_through(builder, row, alone=alone)
    for side, divisor in rows:
        if (place := _add(builder, side, builder.expand(side.body))) is not None:
            builder.row_divisors[place] = linear(builder, divisor)
        builder.restate([(side.lower, side.body, side.upper)])
        builder.has_ratio_rows = True
    return bool(rows)


def _add_any(builder: Builder, row: Row) -> bool:
    """Returns whether it was multiplied through."""
    if starts_with_ratio(row.body) and _add_as_ratio(builder, row, alone=True):
        return True
    try:
        value = builder.expand(row.body)
    except FORMULATION_ERRORS:
        builder.auxiliaries.needs.clear()
        with suppress(*FORMULATION_ERRORS):  # the first refusal is the one in the user's terms
            if _add_as_ratio(builder, row, alone=False):
                return True
        raise
    if not builder.is_exact(value) and _add_as_ratio(builder, row, alone=False):
        return True
    _add(builder, row, replace(value, error=value.error + row.error) if row.error else value)
    return False


def add_constraint(builder: Builder, row: Row) -> None:
    if row.body.op == Op.LINEAR and not (row.error or row.is_half or row.guard):  # the commonest
        _add(builder, row, builder.expand(row.body))
        return
    met, rewrites = builder.operators_met, builder.rewrites
    is_ratio = _add_any(builder, row)
    if row.is_half and not is_ratio:
        builder.restate([(row.lower, row.body, row.upper)])
    if is_ratio or row.is_half or builder.rewrites > rewrites or row.guard is not None:
        builder.rewritten.append(row)
    elif builder.operators_met > met:
        builder.verbatim.append(row)
