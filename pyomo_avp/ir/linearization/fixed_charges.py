"""A condition that only says whether e is zero, between branches that jump by a constant there.

Then `Expr_if(e > 0, fee + rate·e, 0)` is fee·z + rate·e, for a binary z that says that e is not 0.
"""

from collections.abc import Sequence

from ..builder.expansion import Builder
from ..builder.values import Value
from ..graph.algebra import Sum, total
from ..graph.expression_nodes import Node, Op
from .grids import step_of
from .ratios import starts_with_ratio
from .switches import is_nonzero
from .tables import has_discrete_keys


def _is_zero(node: Node) -> bool:
    return node.op == Op.LINEAR and not node.holds and node.data.constant == 0


def _difference(high: Node, low: Node) -> Node:
    return high if _is_zero(low) else high - low


def _zero_test(builder: Builder, condition: Node) -> tuple[Node, bool] | None:
    """e and the condition's truth where e is not zero, if it has the other truth where e is."""
    op, args = condition.op, condition.args
    if op == Op.NOT:
        return (found := _zero_test(builder, args[0])) and (found[0], not found[1])
    if op not in (Op.LESS, Op.EQUAL, Op.NOT_EQUAL) or len(args) != 2:
        return None
    truth = condition.data[0] if op == Op.LESS else op == Op.NOT_EQUAL
    e = _difference(*(args[::-1] if truth and op == Op.LESS else args))  # e > 0, or e <= 0
    if starts_with_ratio(e) or (value := builder.expand(e)).products or not builder.is_exact(value):
        return None
    if has_discrete_keys(builder, value) and not step_of(builder, value):
        return None  # its values may come nearer to zero than a row can tell
    if op != Op.LESS:  # an integer's values are compared one by one, and share a table
        return None if builder.is_integral(value) and value.constant else (e, truth)
    if not truth and builder.is_integral(value) and builder.intervals(value)[1] == 1:
        return 1 - e, True  # 1 <= n
    return (e, truth) if builder.intervals.side(value) > 0 else None


def _vanishes_with(builder: Builder, rest: Sum, e: Sum) -> bool:
    """Whether it is a multiple of e, or made of parts of e that cannot cancel each other."""
    if not rest.linear:
        return True
    if e.constant or not rest.linear.keys() <= e.linear.keys():
        return False
    if rest.signature()[0] == e.signature()[0]:
        return True
    sides = {builder.intervals.side(Sum({key: slope})) for key, slope in e.linear.items()}
    return sides in ({1}, {-1})


def fixed_charge(
    builder: Builder, condition: Node, branches: Sequence[Node], values: Sequence[Sum], node: Node
) -> Sum | None:
    """None if it is anything else. `values` are those of the two branches."""
    if not builder.takes_auxiliaries or builder.auxiliaries.is_defining:
        return None
    if builder.is_parametric(condition) or not all(map(builder.is_exact, values)):
        return None
    is_plain = all(branch.is_constant for branch in branches)
    if builder.is_parametric(node) and not is_plain:
        return None
    if (test := _zero_test(builder, condition)) is None:
        return None
    e, truth = test
    on, off = (0, 1) if truth else (1, 0)
    jump = values[on].minus(values[off])
    fee, rest = jump.as_factor, Sum(jump.linear)
    if not (fee and _vanishes_with(builder, rest, builder.expand(e))):
        return None
    z = is_nonzero(builder, e, node)
    value = total([values[off], rest, z.sum.times(fee), Sum(error=jump.error)])
    if z.node is None:
        return value
    if is_plain:
        written = branches[off] + (branches[on] - branches[off]) * z.node
    else:
        written = branches[on] - fee * (1 - z.node)
    return builder.auxiliaries.result(node, Value(value, written))
