"""`maximum`, and `minimum` as −max(−a, −b)."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.interval_arithmetic import EMPTY, Enclosure, Jet
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op
from ..graph.operator import AFFINE, CONVEX, INCREASING, Kind, Operator
from ..linearization.products import flat

_MANY, _MOST_SHARED = 2, 1000  # arguments; a longer maximum is not looked for twice
HINGE = "hinge"


def largest(builder: Builder, arguments: list[Sum], node: Node) -> Sum:
    if any([argument.products for argument in arguments]):  # noqa: C419  (a list is quicker)
        arguments = [flat(builder, argument) for argument in arguments]
        if any(argument.products for argument in arguments):
            return builder.nonlinear(node)
    if builder.is_parametric(node):
        return builder.add_term(Kind.MAX, arguments, node, node)
    if not arguments[0].linear and all(argument.is_constant for argument in arguments):
        return Sum(constant=max(argument.constant for argument in arguments))
    if len(arguments) > _MOST_SHARED:
        return builder.add_term(Kind.MAX, arguments, node, object())
    signature = frozenset([(frozenset(a.linear.items()), a.constant) for a in arguments])
    return builder.add_term(Kind.MAX, arguments, node, signature)


def _operands(builder: Builder, node: Node) -> Iterator[Node]:
    """max(max(a, b), c) has three, unless the inner maximum is met elsewhere too."""
    pending, flattened = list(reversed(node.args)), builder.caches["flattened"]
    while pending:
        part = pending.pop()
        if part.op == node.op and not (
            part in builder.known or part in flattened or builder.symbolic
        ):
            flattened[part] = True
            pending.extend(reversed(part.args))
        else:
            yield part


def _sides(builder: Builder, argument: Sum) -> list[Sum]:
    """Inside a maximum, |e| needs no term: it is the two arguments e and −e."""
    if len(argument.linear) == 1 and not argument.products:
        ((key, factor),) = argument.linear.items()
        if factor > 0 and key in builder.terms and builder.terms[key].kind == Kind.ABS:
            inner = builder.terms[key].arguments[0]
            return [inner.times(way * factor).plus(argument.constant) for way in (1, -1)]
    return [argument]


class _Extremum(Operator):
    way: float

    def formulate(self, builder: Builder, node: Node) -> Sum:
        is_nested = node.op in [argument.op for argument in node.args]
        arguments = [*map(builder.expand, _operands(builder, node) if is_nested else node.args)]
        arguments = arguments if self.way > 0 else [argument.times(-1) for argument in arguments]
        if len(arguments) > _MANY and not builder.symbolic:
            arguments = [side for argument in arguments for side in _sides(builder, argument)]
        value = largest(builder, arguments * (1 + (len(arguments) == 1)), node)
        return value if self.way > 0 else value.times(-1)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        """A balanced tree of pairs. With a number c it is c + max(· − c, 0), so never below c."""
        arguments = [builder.expand(argument).times(self.way) for argument in node.args]
        least = max((a.constant for a in arguments if a.is_constant), default=None)
        level = [argument for argument in arguments if not argument.is_constant]
        while len(level) > 1:
            pairs, odd = zip(level[::2], level[1::2], strict=False), level[len(level) // 2 * 2 :]
            level = [builder.term(Op.MAX, node, *pair) for pair in pairs] + odd
        if least is not None:
            above = builder.term(HINGE, node, level[0].plus(-least)) if level else Sum()
            level = [above.plus(least)]
        return level[0].times(self.way)


class Minimum(_Extremum):
    name, way = Op.MIN, -1.0


class Maximum(_Extremum):
    name, kind, way = Op.MAX, Kind.MAX, 1.0

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return arguments.max(axis=0)

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        """The slope decides, and then the level."""
        steepest = slopes.max(axis=0)
        return np.where(slopes == steepest, arguments, -np.inf).max(axis=0), steepest

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return lower.max(axis=0), upper.max(axis=0)

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        """It does not depend on an argument that another one is never below."""
        least = lower.max(axis=0)
        best = np.where(lower == least, upper, -np.inf).argmax(axis=0)
        return INCREASING * (~(upper <= least) | np.equal.outer(np.arange(len(lower)), best))

    def jet(self, arguments: Jet) -> Jet:
        values = arguments.value
        is_idle = values.upper < values.lower.max(axis=0)

        def of_the_rest(part: Enclosure) -> Enclosure:
            part = EMPTY.where(is_idle, part)
            return Enclosure(part.lower.min(axis=0), part.upper.max(axis=0))

        bend, has_kink = of_the_rest(arguments.curvature), (~is_idle).sum(axis=0) > 1
        return Jet(
            Enclosure(*self.interval(values.lower, values.upper)),
            of_the_rest(arguments.slope),
            Enclosure(bend.lower, np.where(has_kink, np.inf, bend.upper)),
        )

    def curvature(self, lower: Vector, upper: Vector) -> Indices:
        return np.where(np.count_nonzero(self.monotonicity(lower, upper), 0) > 1, CONVEX, AFFINE)


class Hinge(Operator):
    """max(e, 0) in a nonlinear program, where it takes one variable less than a maximum."""

    name = HINGE

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return np.maximum(arguments[0], 0.0)

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return np.maximum(lower[0], 0.0), np.maximum(upper[0], 0.0)

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        return np.full(lower.shape, INCREASING)
