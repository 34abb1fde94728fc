"""An expanded expression, and for a transformation also the node that is to be written out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..graph.algebra import Sum
from ..graph.expression_nodes import as_node, weighted


@dataclass(frozen=True, slots=True, eq=False)
class Value:
    sum: Sum
    node: Any = None  # in which the parameters are still mutable

    def __add__(self, other: "Value | float") -> "Value":
        return combined([self, lifted(other)])

    def __sub__(self, other: "Value | float") -> "Value":
        return combined([self, lifted(other)], [1.0, -1.0])

    def __rsub__(self, other: float) -> "Value":
        return lifted(other) - self

    def __mul__(self, factor: float) -> "Value":
        return combined([self], [factor])

    def __neg__(self) -> "Value":
        return self * -1.0

    def times(self, parameter: "Value") -> "Value":
        product = self.sum.times(parameter.sum.constant)
        product.error += parameter.sum.error
        return Value(product, None if self.node is None else parameter.node * self.node)


def lifted(value: "Value | float") -> Value:
    if isinstance(value, Value):
        return value
    return Value((node := as_node(value)).data, node)


def combined(values: Sequence[Value], weights: Sequence[float] | None = None) -> Value:
    """Their sum, or their weighted sum."""
    pairs, result = list(zip(values, weights or [1.0] * len(values), strict=True)), Sum()
    for value, weight in pairs:
        result.add(value.sum, weight)
    if any(value.node is None for value in values):
        return Value(result.tidied())
    nodes, weights = [value.node for value, a in pairs if a], [float(a) for _, a in pairs if a]
    return Value(result.tidied(), weighted(nodes, weights))


def key_of(auxiliary: Value) -> int:
    (key,) = auxiliary.sum.linear
    return key
