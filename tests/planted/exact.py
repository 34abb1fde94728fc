"""A Pyomo expression together with its exact value at the planted point."""

from dataclasses import dataclass
from fractions import Fraction

from pyomo_avp import maximum, minimum


def typed(number):
    """The double that Python makes of this decimal."""
    return int(number) if number.denominator == 1 and abs(number) < 1000 else float(number)


def lifted(value):
    if isinstance(value, Exact):
        return value
    return Exact(typed(number := Fraction(value)), number, abs(float(number)))


@dataclass(frozen=True, eq=False)
class Exact:
    written: object
    value: Fraction
    size: float  # about the largest that its terms can be, which is what rounding goes by

    def __add__(self, other):
        if not isinstance(other, Exact) and other == 0:
            return self
        other = lifted(other)
        return Exact(self.written + other.written, self.value + other.value, self.size + other.size)

    def __sub__(self, other):
        other = lifted(other)
        return Exact(self.written - other.written, self.value - other.value, self.size + other.size)

    def __mul__(self, other):
        other = lifted(other)
        size = self.size * (1 + abs(other.value)) + other.size * (1 + abs(self.value))
        if isinstance(other.written, int | float):
            return Exact(
                other.written * self.written, self.value * other.value, self.size * other.size
            )
        return Exact(self.written * other.written, self.value * other.value, 10 * size)

    def __truediv__(self, number):
        return Exact(self.written / typed(number), self.value / number, self.size / abs(number))

    def __neg__(self):
        return Exact(-self.written, -self.value, self.size)

    def __abs__(self):
        return Exact(abs(self.written), abs(self.value), self.size)

    __radd__, __rmul__ = __add__, __mul__

    def squared(self):
        return Exact(self.written**2, self.value**2, 20 * self.size * (1 + abs(self.value)))

    def shifted_to(self, value):
        """Plus the constant that gives it this value."""
        return self + (value - self.value)


def extremum(parts, largest):
    parts = list(map(lifted, parts))
    written = (maximum if largest else minimum)(part.written for part in parts)
    value = (max if largest else min)(part.value for part in parts)
    return Exact(written, value, max(part.size for part in parts))
