"""Interval arithmetic on arrays, rounded outwards (Moore, 1966), and with two derivatives.

An end that is exactly zero stays so, as a domain or a pole often begins there.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .tolerances import EPSILON

_ULPS = 4 * EPSILON  # NumPy's functions are off by less
_LARGEST = 1e300  # what an overflow is known to be above


@dataclass(frozen=True, slots=True)
class Enclosure:
    """Each entry holds all the values that its expression can take."""

    lower: Any
    upper: Any

    @classmethod
    def around(cls, lower: Any, upper: Any, share: float = _ULPS) -> "Enclosure":
        """From ends that may be off by this share. NaN is no bound."""
        lower = np.fmax(np.minimum(lower * (1 - share * np.sign(lower)), _LARGEST), -np.inf)
        upper = np.fmin(np.maximum(upper * (1 + share * np.sign(upper)), -_LARGEST), np.inf)
        return cls(lower, upper)

    def __getitem__(self, index: Any) -> "Enclosure":
        return Enclosure(self.lower[index], self.upper[index])

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.upper, -self.lower)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure.around(self.lower + other.lower, self.upper + other.upper)

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        corners = np.array(
            [a * b for a in (self.lower, self.upper) for b in (other.lower, other.upper)]
        )
        corners[np.isnan(corners)] = 0.0  # an infinite end is never reached
        return Enclosure.around(corners.min(axis=0), corners.max(axis=0))

    def times(self, factor: Any) -> "Enclosure":
        return self * Enclosure(factor, factor)

    def plus(self, number: Any) -> "Enclosure":
        return self + Enclosure(number, number)

    def where(self, is_kept: Any, other: "Enclosure") -> "Enclosure":
        return Enclosure(
            np.where(is_kept, self.lower, other.lower), np.where(is_kept, self.upper, other.upper)
        )

    def hull(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def nonnegative(self) -> "Enclosure":
        """Of max(u, 0)."""
        return Enclosure(np.maximum(self.lower, 0.0) + 0.0, np.maximum(self.upper, 0.0) + 0.0)

    def rising(self, function: Any) -> "Enclosure":
        return Enclosure.around(function(self.lower), function(self.upper))

    def power(self, p: Any) -> "Enclosure":
        """Unless p is an integer, the base must not be negative."""
        is_integer = p % 1 == 0
        lower, upper = self.lower + 0.0, np.where(is_integer, -(0.0 - self.upper), self.upper + 0.0)
        ends = np.power(lower, p), np.power(upper, p)  # a zero end takes the sign of the inside
        least, most = np.minimum(*ends), np.maximum(*ends)
        has_zero, is_even = (lower < 0) & (upper > 0), p % 2 == 0
        least = np.where(has_zero & is_even & (p > 0), 0.0, least)
        least = np.where(has_zero & ~is_even & (p < 0), -np.inf, least)
        return Enclosure.around(least, np.where(has_zero & (p < 0), np.inf, most))

    def sine(self, quarters: int = 0) -> "Enclosure":
        """Of u plus so many quarter turns, so one for the cosine."""
        function, sign = (np.sin, np.cos)[quarters % 2], 1 - quarters // 2 % 2 * 2
        ends = sign * function(self.lower), sign * function(self.upper)
        turns = Enclosure.around(self.lower / (2 * np.pi), self.upper / (2 * np.pi))

        def passes(phase: float) -> Any:
            start, end = (part + quarters / 4 - phase for part in (turns.lower, turns.upper))
            return np.floor(end + _ULPS) >= np.ceil(start - _ULPS)

        found = Enclosure.around(np.minimum(*ends), np.maximum(*ends))
        return Enclosure(
            np.where(passes(0.75), -1.0, np.maximum(found.lower, -1.0)),
            np.where(passes(0.25), 1.0, np.minimum(found.upper, 1.0)),
        )


ZERO, ANY, EMPTY = Enclosure(0.0, 0.0), Enclosure(-np.inf, np.inf), Enclosure(np.inf, -np.inf)
Derivatives = tuple[Enclosure, Enclosure, Enclosure]  # f, f′ and f″


@dataclass(frozen=True, slots=True)
class Jet:
    """A function of one number on an interval. At a kink, its curvature is infinite."""

    value: Enclosure
    slope: Enclosure
    curvature: Enclosure

    def __getitem__(self, index: Any) -> "Jet":
        return Jet(self.value[index], self.slope[index], self.curvature[index])

    def __neg__(self) -> "Jet":
        return Jet(-self.value, -self.slope, -self.curvature)

    def __mul__(self, other: "Jet") -> "Jet":
        crossed = (self.slope * other.slope).times(2.0)
        return Jet(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            self.curvature * other.value + crossed + self.value * other.curvature,
        )

    def inside(self, outer: Derivatives) -> "Jet":
        """The chain rule."""
        value, slope, curvature = outer
        bent = curvature * self.slope.power(np.float64(2)) + slope * self.curvature
        return Jet(value, slope * self.slope, bent)


def continued(derivatives: Derivatives, is_outside: Any) -> Derivatives:
    """Those of f(max(u, 0)), which goes on flat outside the domain of f."""
    value, slope, curvature = derivatives
    return value, slope.hull(ZERO).where(is_outside, slope), ANY.where(is_outside, curvature)
