"""Powers. A square is a product, and the root of squares is a norm.

Any other is a table if its arguments are integers, and otherwise a smooth term.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Indices, Mask, Vector
from ...core.interval_arithmetic import ANY, EMPTY, Derivatives, Enclosure, continued
from ..builder.expansion import Builder
from ..builder.intervals import NeedsBounds
from ..builder.nonlinear_builder import NonlinearBuilder
from ..builder.smooth_terms import smooth_function
from ..graph.algebra import FORMULATION_ERRORS, Sum, not_finite
from ..graph.expression_nodes import Node, Op, apply
from ..graph.operator import BOTH, INCREASING, RESTRICTED
from ..graph.smooth_operator import Smooth
from ..linearization.products import linear, product
from ..linearization.tables import tabulated
from .absolute import nonlinear_absolute
from .norms import norm_of

_ROUNDED_EXPONENT = 2e-13  # the last digit of p − 1, times the logarithm of any double


def as_table(
    builder: Builder,
    node: Node,
    function: Callable[[Any], Any] | None = None,
    otherwise: Callable[[], Sum] | None = None,
) -> Sum:
    """`otherwise` gives it by smooth terms."""
    otherwise = otherwise if builder.settings.takes_smooth else None
    try:
        found = tabulated(builder, node, [*map(builder.expand, node.args)], function)
    except NeedsBounds:
        if otherwise is None:
            raise
        found = None
    if found is not None:
        return found
    return builder.nonlinear(node) if otherwise is None else otherwise()


def _power(builder: Builder, node: Node, exponent: float) -> Sum:
    def as_term() -> Sum:
        return smooth_function(builder, Op.POWER, node, linear(builder, node.args[0]), exponent)

    return as_table(builder, node, otherwise=as_term)


def _exponential(builder: Builder, node: Node) -> Sum:
    """aᵇ is exp(b·log a), where a is positive."""
    base, exponent = node.args
    if not builder.intervals(linear(builder, base))[0] > 0:
        raise NeedsBounds(
            f"{builder.source.text(node)} has a variable exponent, so its base must be positive. "
            "Give the base a lower bound above zero"
        )
    rate = math.log(builder.number(base)) if base.is_constant else apply("log", base)
    return smooth_function(builder, "exp", node, linear(builder, exponent * rate))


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
    return (
        _power(builder, node, 0.5) if norm is None or node in builder.settings.as_tables else norm
    )


class Power(Smooth):
    name = Op.POWER

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return numbers[0] ** numbers[1]

    def formulate(self, builder: Builder, node: Node) -> Sum:
        base, exponent = node.args[0], builder.expand(node.args[1])
        if not exponent.is_constant:
            return as_table(builder, node, otherwise=partial(_exponential, builder, node))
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
        return inner if exponent.constant == 1 else _power(builder, node, exponent.constant)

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

    def domain(self, arguments: Vector) -> tuple[Mask, Mask]:
        return arguments[1] % 1 != 0, arguments[1] < 0

    def units(self, given: Vector, numbers: Vector) -> tuple[Vector, Vector]:
        return np.array([given[0], np.ones(given.shape[1:])]), given[0] ** numbers[1]

    def enclosure(self, arguments: Enclosure) -> Enclosure:
        """In a nonlinear program the exponent may vary."""
        u, p = arguments[0], arguments.lower[1]
        return u.where(p % 1 == 0, u.nonnegative()).power(p).where(p == arguments.upper[1], ANY)

    def derivatives(self, u: Enclosure, *numbers: Vector) -> Derivatives:
        (p,) = numbers
        is_outside = (p % 1 != 0) & (u.lower < 0)
        u = u.nonnegative().where(is_outside, u)
        rates = u.power(p - 1).times(p), u.power(p - 2).times(p * (p - 1))
        slope, bend = (Enclosure.around(a.lower, a.upper, _ROUNDED_EXPONENT) for a in rates)
        has_pole = (p < 0) & (u.lower < 0) & (u.upper > 0)
        rates = ANY.where(has_pole, slope), ANY.where(has_pole, bend)
        return continued((u.power(p), *rates), is_outside)

    def preimage(self, u: Enclosure, value: Enclosure, *numbers: Vector) -> Enclosure:
        (p,) = numbers

        def sizes(of: Enclosure, within: Enclosure) -> Enclosure:
            root = of.nonnegative().power(1 / p)
            root = Enclosure.around(root.lower, root.upper, _ROUNDED_EXPONENT)
            found = Enclosure(
                np.maximum(root.lower, within.lower), np.minimum(root.upper, within.upper)
            )
            return found.where((of.upper >= 0) & (found.lower <= found.upper), EMPTY)

        negative = -sizes(value.where(p % 2 == 0, -value), -u)
        found = sizes(value, u).hull(negative.where(p % 1 == 0, EMPTY))
        return found.where(found.lower <= found.upper, u)

    def rates(self, arguments: Vector) -> Vector:
        u, p = arguments
        return np.array([[p * u ** (p - 1), 0 * p], [p * (p - 1) * u ** (p - 2), 0 * p]])

    def written(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[0] ** arguments[1]

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        rises = (lower[0] >= 0) & (lower[1] == upper[1]) & (lower[1] > 0)
        return np.where([rises, rises], INCREASING, BOTH | RESTRICTED)
