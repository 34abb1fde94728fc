"""`abs`."""

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.interval_arithmetic import Enclosure, Jet
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op
from ..graph.operator import AFFINE, BOTH, CONVEX, DECREASING, INCREASING, Kind, Operator
from ..linearization.products import flat
from ..linearization.ratios import starts_with_ratio
from ..linearization.switches import is_nonzero


def absolute(builder: Builder, argument: Sum, node: Node) -> Sum:
    if argument.products and (argument := flat(builder, argument)).products:
        return builder.nonlinear(node)
    if builder.is_parametric(node):
        return builder.add_term(Kind.ABS, [argument], node, node)
    if not argument.linear:
        return Sum(constant=abs(argument.constant))
    signature, lead = argument.signature()  # abs(2x) and abs(−x) are one term
    return builder.add_term(Kind.ABS, [argument], node, signature, abs(lead))


def nonlinear_absolute(builder: NonlinearBuilder, argument: Sum, node: Node) -> Sum:
    if argument.is_constant:
        return Sum(constant=abs(argument.constant))
    way = 1.0 if argument.linear[min(argument.linear)] > 0 else -1.0  # so that |−e| is |e|
    return builder.term(Op.ABS, node, argument.times(way))


class Absolute(Operator):
    name, kind = Op.ABS, Kind.ABS

    def formulate(self, builder: Builder, node: Node) -> Sum:
        (argument,) = node.args
        is_sign = argument.op == "sign" and not argument.is_constant
        if is_sign and builder.takes_auxiliaries and not starts_with_ratio(argument.args[0]):
            builder.rewrites += 1
            return builder.auxiliaries.result(node, is_nonzero(builder, argument.args[0], node))
        return absolute(builder, builder.expand(argument), node)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        return nonlinear_absolute(builder, builder.expand(node.args[0]), node)

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return np.abs(arguments[0])

    def size(self, arguments: Vector, sizes: Vector, value: Vector) -> Vector:
        return sizes[0]

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        level, slope = arguments[0], slopes[0]
        return np.where(slope == 0, np.abs(level), np.sign(slope) * level), np.abs(slope)

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return np.maximum(np.maximum(lower[0], -upper[0]), 0), np.maximum(-lower[0], upper[0])

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        return np.where(upper <= 0, DECREASING, np.where(lower >= 0, INCREASING, BOTH))

    def jet(self, arguments: Jet) -> Jet:
        u = arguments[0]
        least, most = u.value.lower, u.value.upper
        sign = Enclosure(
            np.where(least >= 0, 1.0, -1.0), np.where((most <= 0) & (least < 0), -1.0, 1.0)
        )
        bend = Enclosure(0.0 * sign.lower, np.where(sign.lower < sign.upper, np.inf, 0.0))
        return u.inside((Enclosure(*self.interval(least[None], most[None])), sign, bend))

    def curvature(self, lower: Vector, upper: Vector) -> Indices:
        return np.where((lower[0] >= 0) | (upper[0] <= 0), AFFINE, CONVEX)
