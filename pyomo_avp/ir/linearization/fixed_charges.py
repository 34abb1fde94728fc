"""A condition that only says whether e is zero, between branches that jump by a constant there.

Then `Expr_if(e > 0, fee + rate·e, 0)` is fee·z + rate·e, for a binary z that says that e is not 0.
"""

import math
from collections.abc import Sequence

from ..builder.expansion import Builder
from ..builder.values import Value
from ..graph.algebra import Sum, total
from ..graph.expression_nodes import Node, Op
from .grids import step_of
from .ratios import starts_with_ratio
from .switches import has_one_sign, is_continuous, is_nonzero, side_of
from .tables import has_discrete_keys


def _is_literal(node: Node) -> bool:
    return node.op == Op.LINEAR and not node.holds


def _zero_test(builder: Builder, condition: Node) -> tuple[Node, bool] | None:
    """e and the condition's truth where e is not zero, if it has the other truth where e is."""
    op, args = condition.op, condition.args
    if op == Op.NOT:
        return (found := _zero_test(builder, args[0])) and (found[0], not found[1])
    if op not in (Op.LESS, Op.EQUAL, Op.NOT_EQUAL) or len(args) != 2:
        return None
    if any(end.is_constant and math.isinf(builder.number(end)) for end in args):
        return None
    truth = condition.data[0] if op == Op.LESS else op == Op.NOT_EQUAL
    high, low = args[::-1] if truth and op == Op.LESS else args  # e > 0, or e <= 0
    e = high if _is_literal(low) and not low.data.constant else high - low
    if starts_with_ratio(e) or not _suits_switch(builder, value := builder.expand(e)):
        return None
    if op != Op.LESS:  # an integer's values are compared one by one, and share a table
        return None if value.constant and builder.is_integral(value) else (e, truth)
    if not truth and builder.is_integral(value) and builder.intervals(value)[1] == 1:
        return 1 - e, True  # 1 <= n
    return (e, truth) if side_of(builder, value) > 0 else None


def _suits_switch(builder: Builder, value: Sum) -> bool:
    """Discrete values on no grid may come nearer to zero than a row can tell."""
    if value.products or not value.linear or not builder.is_exact(value):
        return False
    is_discrete = not is_continuous(builder, value) and has_discrete_keys(builder, value)
    return not is_discrete or bool(step_of(builder, value))


def _vanishes_with(builder: Builder, rest: Sum, e: Sum) -> bool:
    """Whether it is a multiple of e, or made of parts of e that cannot cancel each other."""
    if not rest.linear:
        return True
    if e.constant or not rest.linear.keys() <= e.linear.keys():
        return False
    return has_one_sign(builder, e) or rest.signature()[0] == e.signature()[0]


def fixed_charge(
    builder: Builder, condition: Node, branches: Sequence[Node], values: Sequence[Sum], node: Node
) -> Sum | None:
    """None if it is anything else. `values` are those of the two branches."""
    if not builder.takes_auxiliaries or builder.auxiliaries.is_defining:
        return None
    is_plain = all(branch.is_constant for branch in branches)
    if builder.is_parametric(condition if is_plain else node):
        return None
    if any(value.products or not builder.is_exact(value) for value in values):
        return None
    if not values[0].minus(values[1]).as_factor or not (test := _zero_test(builder, condition)):
        return None
    e, truth = test
    on, off = (0, 1) if truth else (1, 0)
    jump = values[on].minus(values[off])
    fee, rest = jump.constant, Sum(jump.linear, error=jump.error)
    if not _vanishes_with(builder, rest, builder.expand(e)):
        return None
    z = is_nonzero(builder, e, node)
    value = total([values[off], rest, z.sum.times(fee)])
    if not builder.symbolic:
        return value
    if is_plain:
        written = branches[off] + (branches[on] - branches[off]) * z.node
    else:
        written = branches[on] - fee * (1 - z.node)
    return builder.auxiliaries.result(node, Value(value, written))
