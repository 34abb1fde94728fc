"""What a smooth operator states, so that a model with it can be solved globally."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.interval_arithmetic import Derivatives, Enclosure, Jet
from .operator import Operator

# Times its value: the most that a term's rounding is magnified, as near a root's edge.
_STEEPEST = 1e3


class Smooth(Operator):
    """A function of its first argument. Any other argument is a number."""

    def derivatives(self, u: Enclosure, *numbers: Vector) -> Derivatives:
        raise NotImplementedError

    def written(self, arguments: Sequence[Any], library: Any) -> Any:
        """As an engine's expression. The library has `exp`, `log`, `sin` and `cos`."""
        raise NotImplementedError

    def domain(self, arguments: Vector) -> tuple[Mask, Mask]:
        """Whether the first argument must not be negative, and whether it must not be zero."""
        never = np.zeros(arguments.shape[1:], dtype=bool)
        return never, never

    def units(self, given: Vector, numbers: Vector) -> tuple[Vector, Vector]:
        """Those that its arguments may be measured in, given theirs; and then its own."""
        return np.ones(given.shape), np.ones(given.shape[1:])

    def enclosure(self, arguments: Enclosure) -> Enclosure:
        return self.derivatives(arguments[0], *arguments.lower[1:])[0]

    def preimage(self, u: Enclosure, value: Enclosure, *numbers: Vector) -> Enclosure:
        """Of the first argument, where the term is within `value`. It may be wider than u."""
        return u

    def jet(self, arguments: Jet) -> Jet:
        u = arguments[0]
        return u.inside(self.derivatives(u.value, *arguments.value.lower[1:]))

    def rates(self, arguments: Vector) -> Vector:
        """At a point: the slope in each argument, and then the second derivative that it is in."""
        found, u = np.zeros((2, *arguments.shape)), arguments[0]
        found[:, 0] = [a.lower for a in self.derivatives(Enclosure(u, u), *arguments[1:])[1:]]
        return found

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        with np.errstate(all="ignore"):
            found = self.enclosure(Enclosure(lower, upper))
        return found.lower, found.upper

    def size(self, arguments: Vector, sizes: Vector, value: Vector) -> Vector:
        passed_on = (np.abs(self.rates(arguments)[0]) * sizes).sum(axis=0)
        return np.abs(value) + np.fmin(passed_on, _STEEPEST * np.abs(value))

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        """It is known only along a ray that leaves its arguments as they are."""
        return self.value(arguments, gap), np.where(slopes.any(axis=0), np.nan, 0.0)
