"""`all_different`. Integers of few values get a row for each value, which only one may take."""

import math
from collections import defaultdict
from itertools import combinations
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import NotEqualExpression

from ..helpers.definitions import Need
from ..helpers.values import Value, combined, lifted
from ..reader import Reader
from ..refusals import require_room
from .integer_functions import short_table
from .products import operand

_VALUES_FOR_EACH, _FEW_VALUES = 8, 64  # beyond these, a choice for each pair takes fewer binaries
_REMEDY = "Split it into smaller groups, or write it as an assignment with binaries"


def as_pairs(node: Any) -> Any:
    """The same, as a condition that may stand anywhere."""
    require_room(node, _REMEDY, auxiliaries=math.comb(node.nargs(), 2))
    return pyo.land(NotEqualExpression(pair) for pair in combinations(node.args, 2))


def require_distinct(reader: Reader, node: Any) -> bool:
    """Returns whether it could be done by values."""
    longest = max(_VALUES_FOR_EACH * len(node.args), _FEW_VALUES)
    parts, count = [operand(reader, part) for part in node.args], 0
    tables = []
    for part in parts:
        if (table := short_table(reader, part.read, node, longest)) is None:
            return False
        tables.append(table)
        require_room(node, _REMEDY, auxiliaries=(count := count + table.values.size))
    if any(map(reader.is_parametric, node.args)):
        return False
    takers = defaultdict[float, list[Value]](list)
    for table in tables:
        switches = reader.axes.cells(table)[0] if table.axes else [lifted(1)]
        for cell, switch in zip(table.defined, switches, strict=True):
            value = float(table.values[cell])  # 0.1 · 3 and 0.3 are one value
            takers[float(f"{value:.15g}") if value % 1 else value].append(switch)
    # With no value to spare, each is taken.
    least = 1 if len(takers) == len(parts) else -math.inf
    reader.needs += [Need(least, combined(own), 1) for own in takers.values()]
    return True
