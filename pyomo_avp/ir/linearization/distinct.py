"""`all_different`. Integers of few values get a row for each value, which only one may take."""

import math
from collections import defaultdict
from itertools import combinations

from ..builder.auxiliaries import Need
from ..builder.expansion import Builder
from ..builder.values import Value, combined, lifted
from ..graph.expression_nodes import Node, Op, apply
from .products import operand
from .tables import short_table

_VALUES_FOR_EACH, _FEW_VALUES = 8, 64  # beyond these, a choice for each pair takes fewer binaries
_REMEDY = "Split it into smaller groups, or write it as an assignment with binaries"


def as_pairs(builder: Builder, node: Node) -> Node:
    """The same, as a condition that may stand anywhere."""
    builder.require_room(node, _REMEDY, auxiliaries=math.comb(len(node.args), 2))
    return apply(Op.AND, *(apply(Op.NOT_EQUAL, *pair) for pair in combinations(node.args, 2)))


def require_distinct(builder: Builder, node: Node) -> bool:
    """Returns whether it could be done by values."""
    longest = max(_VALUES_FOR_EACH * len(node.args), _FEW_VALUES)
    parts, count = [operand(builder, part) for part in node.args], 0
    tables = []
    for part in parts:
        if (table := short_table(builder, part.sum, node, longest)) is None:
            return False
        tables.append(table)
        builder.require_room(node, _REMEDY, auxiliaries=(count := count + table.values.size))
    if any(map(builder.is_parametric, node.args)):
        return False
    takers = defaultdict[float, list[Value]](list)
    for table in tables:
        switches = builder.encodings.cells(table)[0] if table.encodings else [lifted(1)]
        for cell, switch in zip(table.defined, switches, strict=True):
            value = float(table.values[cell])  # 0.1 · 3 and 0.3 are one value
            takers[float(f"{value:.15g}") if value % 1 else value].append(switch)
    # With no value to spare, each is taken.
    least = 1 if len(takers) == len(parts) else -math.inf
    builder.auxiliaries.needs += [
        Need(least, combined(switches), 1) for switches in takers.values()
    ]
    return True
