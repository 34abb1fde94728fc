"""Functions of one argument. In a `Program`, each is the table of its values at integers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op
from ..graph.operator import BOTH, INCREASING, RESTRICTED, Operator
from .absolute import nonlinear_absolute
from .power import as_table, base_of_square, constant_of, square_root

# By Pyomo's name, which is CasADi's too: NumPy's function, and from where on it rises.
SMOOTH_FUNCTIONS: dict[str, tuple[Any, float]] = {
    "exp": (np.exp, -np.inf), "log": (np.log, 0), "log10": (np.log10, 0), "sqrt": (np.sqrt, 0),
    "sin": (np.sin, np.inf), "cos": (np.cos, np.inf), "tan": (np.tan, np.inf),
    "asin": (np.arcsin, np.inf), "acos": (np.arccos, np.inf), "atan": (np.arctan, -np.inf),
    "sinh": (np.sinh, -np.inf), "cosh": (np.cosh, 0), "tanh": (np.tanh, -np.inf),
    "asinh": (np.arcsinh, -np.inf), "acosh": (np.arccosh, np.inf), "atanh": (np.arctanh, np.inf),
}  # fmt: skip


class Function(Operator):
    """Any other. The node's data computes it from a list of one number."""

    name = Op.FUNCTION

    def formulate(self, builder: Builder, node: Node) -> Sum:
        if node.is_constant:
            return Sum(constant=builder.number(node))
        return as_table(builder, node, node.data)


class SmoothFunction(Function):
    def __init__(self, name: str) -> None:
        self.name = name
        self._of_arrays, self._rises_from = SMOOTH_FUNCTIONS[name]

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return getattr(math, self.name)(*numbers)

    def formulate(self, builder: Builder, node: Node) -> Sum:
        is_root = self.name == "sqrt" and not node.is_constant
        return square_root(builder, node) if is_root else super().formulate(builder, node)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        if self.name == "sqrt" and (base := base_of_square(builder, node.args[0])) is not None:
            return nonlinear_absolute(builder, builder.expand(base), node)
        if (inner := builder.expand(node.args[0])).is_constant:
            return constant_of(builder, node, self.of_numbers, inner.constant)
        return builder.term(self.name, node, inner)

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return self._of_arrays(arguments[0])

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        return np.where(lower >= self._rises_from, INCREASING, BOTH | RESTRICTED)
