"""An expanded expression: a polynomial in keys, which stand for variables and terms."""

import math
from dataclasses import dataclass, field
from typing import Any

from ...core.clock import checkpoint
from ...core.rounding import hidden_error, net_slope

FORMULATION_ERRORS = ValueError, TypeError, ArithmeticError, RecursionError, KeyError


@dataclass(slots=True)
class Sum:
    """`Σ linear[k] · k + Σ products[j, k] · j · k + constant`. A shared Sum never changes."""

    linear: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0
    products: dict[tuple[int, int], float] | None = None  # each with j <= k
    error: float = field(default=0.0, compare=False)  # rounding that the constant does not show

    @property
    def is_constant(self) -> bool:
        return not (self.linear or self.products)

    @property
    def as_factor(self) -> float:
        """Its constant, or zero if that is all rounding. Times a variable it would be a slope."""
        return self.constant if abs(self.constant) > self.error else 0.0

    def add(self, other: "Sum", factor: float = 1.0) -> None:
        linear = self.linear
        for key, value in other.linear.items():
            value *= factor
            linear[key] = net_slope(linear[key], value) if key in linear else value
        if other.constant or other.error:
            self.add_constant(factor * other.constant, abs(factor) * other.error)
        for (first, second), value in other.products.items() if other.products else ():
            self.add_product(first, second, factor * value)

    def add_constant(self, value: float, error: float = 0.0) -> None:
        if error or self.constant:
            self.error += error + hidden_error(self.constant, value)
        self.constant += value

    def add_product(self, first: int, second: int, value: float) -> None:
        if self.products is None:
            self.products = {}
        keys = (first, second) if first <= second else (second, first)
        known = self.products.get(keys)
        self.products[keys] = value if known is None else net_slope(known, value)

    def times(self, factor: float) -> "Sum":
        products = self.products and {keys: factor * v for keys, v in self.products.items()}
        linear = {key: factor * value for key, value in self.linear.items()}
        return Sum(linear, factor * self.constant + 0.0, products, abs(factor) * self.error)

    def minus(self, other: "Sum") -> "Sum":
        result = self.times(1.0)
        result.add(other, -1.0)
        return result.tidied()

    def plus(self, number: float) -> "Sum":
        result = Sum(self.linear, self.constant, self.products, self.error)
        result.add_constant(number)
        return result

    def linear_terms(self) -> "Sum":
        """Without the products."""
        return Sum(dict(self.linear), self.constant, None, self.error)

    def tidied(self) -> "Sum":
        """Without the entries that are zero. Raises ValueError if a number is not finite."""
        values, products = self.linear.values(), self.products
        if products or not math.isfinite(sum(values, self.constant)):
            for number in (self.constant, *values, *(products or {}).values()):
                if not math.isfinite(number):
                    raise not_finite(number)
            self.products = {keys: v for keys, v in (products or {}).items() if v} or None
        if 0.0 in values:
            self.linear = {key: value for key, value in self.linear.items() if value}
        return self

    def signature(self) -> tuple[Any, float]:
        """What all multiples of this linear expression share, and its leading coefficient."""
        keys = sorted(linear := self.linear)
        lead, ratios = linear[keys[0]], []
        for key in keys[1:]:
            ratios.append(linear[key] / lead)
        if self.constant:
            ratios.append(self.constant / lead)
        if 0.0 in ratios or not math.isfinite(sum(ratios)):  # a ratio has under- or overflowed
            return object(), lead
        return (*keys, None, *ratios), lead


def total(parts: list[Sum]) -> Sum:
    result = Sum()
    for part in parts:
        result.add(part)
    return result.tidied()


def multiplied_out(first: Sum, second: Sum) -> Sum:
    """The product of two linear expressions."""
    result = Sum(first.times(second.constant).linear) if second.constant else Sum()
    if first.constant:
        result.add(second, first.constant)
    for j, a in first.linear.items():
        checkpoint()
        for k, b in second.linear.items():
            result.add_product(j, k, a * b)
    return result


def not_finite(found: object) -> ValueError:
    return ValueError(
        f"a finite number is needed where it has: {found}. Check its coefficients, and that its "
        "parameters and fixed variables have values"
    )
