"""Boolean variables and `count_if`. A truth value is an expression that is zero or one.

On such values `a or b` is both min(1, a + b), which is concave, and max(a, b), which is convex.
Each connective takes the shape that suits its use, so logic needs rows and no search.
"""

from ..builder.expansion import Builder
from ..graph.algebra import Sum, total
from ..graph.expression_nodes import Node, Op, as_node
from ..graph.operator import Kind, Operator
from ..linearization.gaps import above_grid, room_below_zero
from ..linearization.products import linear
from .conditional import select
from .extrema import largest

CONCAVE_FORM, CONVEX_FORM = 1, -1  # for a value that is bounded from below, and from above


def _negated(value: Sum) -> Sum:
    return value.times(-1).plus(1)


def _any(builder: Builder, values: list[Sum], shape: int, node: Node) -> Sum:
    if len(values) < 2:
        return total(values)
    if shape == CONVEX_FORM:
        return largest(builder, values, node)
    return largest(builder, [Sum(constant=-1), total(values).times(-1)], node).times(-1)


def _all(builder: Builder, values: list[Sum], shape: int, node: Node) -> Sum:
    return _negated(_any(builder, list(map(_negated, values)), -shape, node))


def clause(builder: Builder, node: Node, shape: int) -> list[Sum]:
    """Values of which at least one is true just where the node is."""
    if node.op == Op.OR:
        return [value for part in node.args for value in clause(builder, part, shape)]
    if node.op == Op.IMPLIES:
        premise = truth(builder, node.args[0], -shape)
        return [_negated(premise), *clause(builder, node.args[1], shape)]
    return [truth(builder, node, shape)]


def surpluses(builder: Builder, node: Node, shape: int) -> list[Sum]:
    """Expressions that are all nonnegative just where a count is met."""
    wanted, parts = linear(builder, node.args[0]), node.args[1:]
    sides = []
    if node.op != Op.AT_MOST:
        sides.append(total([truth(builder, part, shape) for part in parts]).minus(wanted))
    if node.op != Op.AT_LEAST:
        sides.append(wanted.minus(total([truth(builder, part, -shape) for part in parts])))
    return sides


def _is_nonnegative(builder: Builder, value: Sum, node: Node) -> Sum:
    is_integral = builder.is_integral(value.plus(-value.constant))
    margin = value.plus(-above_grid(value, 1)) if is_integral else value
    if margin.is_constant:
        return Sum(constant=float(margin.constant >= -margin.error))
    arguments = [margin, Sum(constant=1), Sum()]
    gap = 1 if is_integral else room_below_zero(builder, value)
    return builder.add_term(Kind.SELECT, arguments, node, object(), gap=gap)


def _connective(builder: Builder, node: Node, shape: int) -> Sum:
    op = node.op
    if op in (Op.BOOLEAN, Op.BOOLEAN_LOOKUP, Op.LOOKUP) or node.key is not None:
        return builder.expand(node)
    if op in Op.RELATIONS:
        return select(builder, node, (as_node(1), as_node(0)), node)
    if op == Op.NOT:
        return _negated(truth(builder, node.args[0], -shape))
    if op == Op.AND:
        return _all(builder, [truth(builder, part, shape) for part in node.args], shape, node)
    if op in (Op.OR, Op.IMPLIES):
        return _any(builder, clause(builder, node, shape), shape, node)
    if op in (Op.XOR, Op.IFF):
        shapes = CONCAVE_FORM, CONVEX_FORM
        a, b = ([truth(builder, part, form) for form in shapes] for part in node.args)
        # a xor b is max(a − b, b − a), and min(a + b, 2 − a − b).
        if (shape == CONVEX_FORM) == (op == Op.XOR):
            differ = largest(builder, [a[1].minus(b[0]), b[1].minus(a[0])], node)
        else:
            ends = [total([a[0], b[0]]).times(-1), total([a[1], b[1]]).plus(-2)]
            differ = largest(builder, ends, node).times(-1)
        return differ if op == Op.XOR else _negated(differ)
    if op in Op.COUNTS:
        met = [_is_nonnegative(builder, side, node) for side in surpluses(builder, node, shape)]
        return _all(builder, met, shape, node)
    raise ValueError(
        f"{builder.source.text(node)} is not supported. Write it with land, lor, ~ and counts"
    )


def truth(builder: Builder, node: Node, shape: int) -> Sum:
    if node.is_number:
        return Sum(constant=float(bool(builder.number(node))))
    if (node, shape) not in (known := builder.caches["truths"]):
        with builder.auxiliaries.needs_apart() as needs:
            known[node, shape] = _connective(builder, node, shape), needs
    value, needs = known[node, shape]
    builder.auxiliaries.needs += needs
    return value


class Count(Operator):
    name = Op.COUNT

    def formulate(self, builder: Builder, node: Node) -> Sum:
        if builder.symbolic:
            return builder.nonlinear(node)
        return total([truth(builder, part, CONCAVE_FORM) for part in node.args])


class Boolean(Operator):
    """A Boolean variable and the binary that stands for it have one value."""

    name = Op.BOOLEAN

    def formulate(self, builder: Builder, node: Node) -> Sum:
        value = builder.expand(node.args[0])
        if node.is_constant:
            fixed = builder.number(node)
            if not (value.is_constant and round(value.constant) == fixed):
                with builder.within(None):
                    builder.add_row(fixed, value, fixed)
        return value

    formulate_nonlinear = formulate
