"""What an operator states about itself. The operators are in `ir/operators/`."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.interval_arithmetic import Jet
from .algebra import Sum
from .expression_nodes import Node

# Monotonicity, as bits: of a term in one of its arguments, or of a model in one of its terms. A
# model is increasing in a term if its objective, or a row's violation, can grow with that term. It
# would gain from too low a value, so the term needs its epigraph. If decreasing, its hypograph.
INCREASING, DECREASING, BOTH = 1, 2, 3
RESTRICTED = 4  # the operator is undefined for some values, so the argument must be exact

AFFINE, CONVEX, NONCONVEX = range(3)  # curvature


class Kind(IntEnum):
    """The operators of a `Program` that are lowered to a form. The smooth ones come after them."""

    ABS = 0
    MAX = 1
    FACTOR = 2
    SELECT = 3
    SQUARES = 4  # a model must not be decreasing in any of these three
    NORM = 5
    CONE = 6


class Operator:
    """A subclass with a `name` is an operator. The least that it has besides is a `definition`.

    The rules on arrays are for an operator that stays a term of a program. Their arrays have a row
    for each argument, and a column for each term.
    """

    name: str
    kind: int = -1  # its number in a program's arrays

    def of_numbers(self, numbers: Sequence[float]) -> float:
        """Its value, as the user's model computes it."""
        raise NotImplementedError

    def definition(self, builder: Any, node: Node) -> Node | None:
        """The same by other operators, if it can be written so."""
        return None

    def formulate(self, builder: Any, node: Node) -> Sum:
        """In the variables and terms of a `Program`, which the builder may be given more of."""
        if (definition := self.definition(builder, node)) is not None:
            return builder.same_as(node, definition)
        return Sum(constant=builder.number(node)) if node.is_constant else builder.nonlinear(node)

    def formulate_nonlinear(self, builder: Any, node: Node) -> Sum:
        """The same for a `NonlinearProgram`."""
        return Operator.formulate(self, builder, node)

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        raise NotImplementedError

    def size(self, arguments: Vector, sizes: Vector, value: Vector) -> Vector:
        """Of the numbers that went into the value: only an argument that is taken passes its on."""
        return np.where(arguments == value, sizes, 0).max(axis=0)

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        """The line that it comes to far along a ray, from those of its arguments."""
        raise NotImplementedError

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return np.full(lower.shape[1:], -np.inf), np.full(lower.shape[1:], np.inf)

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        """In each argument, within these bounds."""
        return np.full(lower.shape, BOTH | RESTRICTED)

    def jet(self, arguments: Jet) -> Jet:
        """Where its arguments are functions of one number. A smooth term may then hold it."""
        raise NotImplementedError

    def curvature(self, lower: Vector, upper: Vector) -> Indices:
        return np.full(lower.shape[1:], NONCONVEX)


def passed_on(outer: Any, inner: Any) -> Any:
    """The chain rule: a model's monotonicity in an argument, from that in the term. Arrays too."""
    turned = (outer & INCREASING) << 1 | (outer & DECREASING) >> 1
    through = outer * (inner & INCREASING) | turned * (inner >> 1 & 1)
    return through & BOTH | BOTH * (inner >> 2)
