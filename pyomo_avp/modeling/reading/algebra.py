"""An expression once it is read: a polynomial in keys, which stand for variables and terms."""

import math
from dataclasses import dataclass, field
from typing import Any

from ...core.arrays import CANCELLED


def combined(first: float, second: float) -> float:
    """The sum of two coefficients. 0.1x + 0.2x − 0.3x has no slope."""
    total = first + second
    return 0.0 if abs(total) < CANCELLED * abs(second) else total


@dataclass(slots=True)
class Sum:
    """`Σ linear[k] · k + Σ products[j, k] · j · k + constant`. A shared Sum never changes."""

    linear: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0
    products: dict[tuple[int, int], float] | None = None  # each with j <= k

    @property
    def is_constant(self) -> bool:
        return not (self.linear or self.products)

    def add(self, other: "Sum", factor: float = 1.0) -> None:
        linear = self.linear
        for key, value in other.linear.items():
            value *= factor
            linear[key] = combined(linear[key], value) if key in linear else value
        self.constant += factor * other.constant
        for (first, second), value in other.products.items() if other.products else ():
            self.add_product(first, second, factor * value)

    def add_product(self, first: int, second: int, value: float) -> None:
        if self.products is None:
            self.products = {}
        keys = (first, second) if first <= second else (second, first)
        self.products[keys] = combined(self.products.get(keys, 0.0), value)

    def times(self, factor: float) -> "Sum":
        products = self.products and {keys: factor * v for keys, v in self.products.items()}
        linear = {key: factor * value for key, value in self.linear.items()}
        return Sum(linear, factor * self.constant + 0.0, products)

    def minus(self, other: "Sum") -> "Sum":
        result = self.times(1.0)
        result.add(other, -1.0)
        return result.tidied()

    def plus(self, number: float) -> "Sum":
        return Sum(self.linear, self.constant + number, self.products)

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
        keys = sorted(self.linear)
        lead = self.linear[keys[0]]
        ratios = [self.linear[key] / lead for key in keys]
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
    result = Sum(dict(first.times(second.constant).linear), 0.0)
    result.add(second, first.constant)
    for j, a in first.linear.items():
        for k, b in second.linear.items():
            result.add_product(j, k, a * b)
    return result


def not_finite(found: object) -> ValueError:
    return ValueError(
        f"a finite number is needed where it has: {found}. Check its coefficients, and that its "
        "parameters and fixed variables have values"
    )
