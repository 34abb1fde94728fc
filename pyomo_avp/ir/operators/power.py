"""Powers. A square is a product, the root of squares is a norm, and any other is a table."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..graph.algebra import FORMULATION_ERRORS, Sum, not_finite
from ..graph.expression_nodes import Node, Op
from ..graph.operator import BOTH, INCREASING, RESTRICTED, Operator
from ..linearization.products import product
from ..linearization.tables import tabulated
from .absolute import nonlinear_absolute
from .norms import norm_of


def as_table(builder: Builder, node: Node, function: Callable[[Any], Any] | None = None) -> Sum:
    found = tabulated(builder, node, [*map(builder.expand, node.args)], function)
    return builder.nonlinear(node) if found is None else found


def constant_of(builder: Builder, node: Node, function: Callable[[Any], Any], *at: float) -> Sum:
    try:
        return Sum(constant=float(function(at)))
    except FORMULATION_ERRORS as cause:
        raise not_finite(f"{builder.source.text(node)} ({cause})") from None


def base_of_square(builder: Builder, node: Node) -> Node | None:
    """e, if the node is e²."""
    if node.op != Op.POWER or builder.is_parametric(node.args[1]):
        return None
    return node.args[0] if builder.expand(node.args[1]) == Sum(constant=2.0) else None


def square_root(builder: Builder, node: Node) -> Sum:
    """Of its first argument. √(e²) is |e|."""
    if (base := base_of_square(builder, node.args[0])) is not None:
        return builder.same_as(node, abs(base))
    square = builder.expand(node.args[0])
    if square.is_constant:
        return Sum(constant=math.sqrt(square.constant))
    norm = norm_of(builder, square, node) if square.products else None
    return as_table(builder, node) if norm is None or node in builder.settings.as_tables else norm


class Power(Operator):
    name = Op.POWER

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return numbers[0] ** numbers[1]

    def formulate(self, builder: Builder, node: Node) -> Sum:
        base, exponent = node.args[0], builder.expand(node.args[1])
        if not exponent.is_constant:
            return as_table(builder, node)
        if exponent.constant == 0:
            builder.skip(base)
            return Sum(constant=1.0)
        if exponent.constant == 2:
            inner = builder.expand(base.args[0] if base.op == Op.ABS else base)
            return product(builder, inner, inner, node)
        if exponent.constant == 0.5:
            return square_root(builder, node)
        if (inner := builder.expand(base)).is_constant:
            return constant_of(builder, node, self.of_numbers, inner.constant, exponent.constant)
        return inner if exponent.constant == 1 else as_table(builder, node)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        base, exponent = node.args[0], builder.expand(node.args[1])
        power = exponent.constant if exponent.is_constant else None
        if power == 0.5 and (squared := base_of_square(builder, base)) is not None:
            return nonlinear_absolute(builder, builder.expand(squared), node)
        if power is not None and power % 2 == 0 and base.op == Op.ABS:
            base = base.args[0]  # an even power has no kink
        inner = builder.expand(base)
        if power is not None and (inner.is_constant or power == 0):
            return constant_of(builder, node, self.of_numbers, inner.constant, power)
        return inner if power == 1 else builder.term(self.name, node, inner, exponent)

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return np.power(arguments[0], arguments[1])

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        rises = (lower[0] >= 0) & (lower[1] == upper[1]) & (lower[1] > 0)
        return np.where([rises, rises], INCREASING, BOTH | RESTRICTED)
