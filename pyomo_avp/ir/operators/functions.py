"""Functions of one argument. Of integers, each is the table of its values."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Indices, Mask, Vector
from ...core.interval_arithmetic import Derivatives, Enclosure, continued
from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..builder.smooth_terms import smooth_function
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply
from ..graph.operator import BOTH, INCREASING, RESTRICTED, Operator
from ..graph.smooth_operator import Smooth
from ..linearization.products import linear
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


def _exp(u: Enclosure) -> Derivatives:
    return (value := u.rising(np.exp)), value, value


def _log(u: Enclosure) -> Derivatives:
    inside = u.nonnegative()
    rates = inside.power(np.float64(-1)), -inside.power(np.float64(-2))
    return continued((inside.rising(np.log), *rates), u.lower < 0)


def _tanh(u: Enclosure) -> Derivatives:
    value = u.rising(np.tanh)
    slope = (-value.power(np.float64(2))).plus(1.0).nonnegative()
    return value, slope, (value * slope).times(-2.0)


# Those that may be terms of a `Program`, and those that are written by others there.
_DERIVATIVES: dict[str, Callable[[Enclosure], Derivatives]] = {
    "exp": _exp,
    "log": _log,
    "sin": lambda u: (u.sine(), u.sine(1), u.sine(2)),
    "cos": lambda u: (u.sine(1), u.sine(2), u.sine(3)),
    "tanh": _tanh,
}
_DEFINITIONS: dict[str, Callable[[Node], Node]] = {
    "log10": lambda e: apply("log", e) * (1 / math.log(10)),
    "tan": lambda e: apply("sin", e) / apply("cos", e),
    "sinh": lambda e: (apply("exp", e) - apply("exp", -e)) * 0.5,
    "cosh": lambda e: (apply("exp", e) + apply("exp", -e)) * 0.5,
}


class Function(Operator):
    """Any other. The node's data computes it from a list of one number."""

    name = Op.FUNCTION

    def formulate(self, builder: Builder, node: Node) -> Sum:
        if node.is_constant:
            return Sum(constant=builder.number(node))
        return as_table(builder, node, node.data)


class SmoothFunction(Smooth):
    def __init__(self, name: str) -> None:
        self.name = name
        self._of_arrays, self._rises_from = SMOOTH_FUNCTIONS[name]

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return getattr(math, self.name)(*numbers)

    def formulate(self, builder: Builder, node: Node) -> Sum:
        if node.is_constant:
            return Sum(constant=builder.number(node))
        if self.name == "sqrt":
            return square_root(builder, node)
        has_bounds = self.name in _DEFINITIONS or self.name in _DERIVATIVES
        as_terms = partial(self._by_smooth_terms, builder, node) if has_bounds else None
        return as_table(builder, node, node.data, as_terms)

    def _by_smooth_terms(self, builder: Builder, node: Node) -> Sum:
        if self.name in _DEFINITIONS:
            return builder.expand(_DEFINITIONS[self.name](node.args[0]))
        return smooth_function(builder, self.name, node, linear(builder, node.args[0]))

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        if self.name == "sqrt" and (base := base_of_square(builder, node.args[0])) is not None:
            return nonlinear_absolute(builder, builder.expand(base), node)
        if (inner := builder.expand(node.args[0])).is_constant:
            return constant_of(builder, node, self.of_numbers, inner.constant)
        return builder.term(self.name, node, inner)

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return self._of_arrays(arguments[0])

    def domain(self, arguments: Vector) -> tuple[Mask, Mask]:
        is_log = np.full(arguments.shape[1:], self.name == "log")
        return is_log, is_log

    def derivatives(self, u: Enclosure, *numbers: Vector) -> Derivatives:
        return _DERIVATIVES[self.name](u)

    def preimage(self, u: Enclosure, value: Enclosure, *numbers: Vector) -> Enclosure:
        if self.name == "exp":
            return value.nonnegative().rising(np.log).where(value.upper > 0, u)
        return value.rising(np.exp) if self.name == "log" else u

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return (Smooth if self.name in _DERIVATIVES else Operator).interval(self, lower, upper)

    def written(self, arguments: Sequence[Any], library: Any) -> Any:
        if self.name == "tanh":
            return 1 - 2 * (library.exp(2 * arguments[0]) + 1) ** -1
        return getattr(library, self.name)(arguments[0])

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        return np.where(lower >= self._rises_from, INCREASING, BOTH | RESTRICTED)
