"""An expression as it is read, and for a transformation also as it must be written."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..algebra import Sum


@dataclass(frozen=True, slots=True, eq=False)
class Value:
    read: Sum
    written: Any = None  # a Pyomo expression, whose parameters stay mutable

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


def lifted(value: "Value | float") -> Value:
    return value if isinstance(value, Value) else Value(Sum(constant=float(value)), value)


def combined(values: Sequence[Value], weights: Sequence[float] | None = None) -> Value:
    """Their sum, or their weighted sum."""
    pairs, total = list(zip(values, weights or [1.0] * len(values), strict=True)), Sum()
    for value, weight in pairs:
        total.add(value.read, weight)
    if any(value.written is None for value in values):
        return Value(total.tidied())
    return Value(total.tidied(), sum(weight * value.written for value, weight in pairs if weight))


def key_of(helper: Value) -> int:
    (key,) = helper.read.linear
    return key
