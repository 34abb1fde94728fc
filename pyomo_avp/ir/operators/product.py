"""Products. `linearization/products.py` makes them linear where it can."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.interval_arithmetic import Enclosure, Jet
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op
from ..graph.operator import AFFINE, INCREASING, Kind, Operator
from ..graph.smooth_operator import Smooth
from ..linearization.products import product


class Product(Smooth):
    name = Op.PRODUCT

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return numbers[0] * numbers[1]

    def formulate(self, builder: Builder, node: Node) -> Sum:
        for first, second in (node.args, node.args[::-1]):
            # A variable that is fixed at zero switches off whatever it multiplies.
            if first.op == Op.LINEAR and first.is_constant and first.data.constant == 0:
                builder.skip(second)
                return Sum()
        return product(builder, builder.expand(node.args[0]), builder.expand(node.args[1]), node)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        a, b = map(builder.expand, node.args)
        if a.is_constant or b.is_constant:
            return b.times(a.constant) if a.is_constant else a.times(b.constant)
        return builder.term(self.name, node, a, b)

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return arguments[0] * arguments[1]

    def units(self, given: Vector, numbers: Vector) -> tuple[Vector, Vector]:
        return given, given[0] * given[1]

    def enclosure(self, arguments: Enclosure) -> Enclosure:
        return arguments[0] * arguments[1]

    def jet(self, arguments: Jet) -> Jet:
        return arguments[0] * arguments[1]

    def rates(self, arguments: Vector) -> Vector:
        return np.array([arguments[::-1], np.ones(arguments.shape)])

    def written(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[0] * arguments[1]


class Factor(Operator):
    """Its one argument, which a product of a quadratic objective keeps in one piece."""

    name, kind = "factor", Kind.FACTOR

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return arguments[0]

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        return arguments[0], slopes[0]

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return lower[0], upper[0]

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        return np.full(lower.shape, INCREASING)

    def curvature(self, lower: Vector, upper: Vector) -> Indices:
        return np.full(lower.shape[1:], AFFINE)
