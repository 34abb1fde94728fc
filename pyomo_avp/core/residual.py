"""The residual check. It sees a point and the user's data, and nothing that a method made."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Mask, Vector
from .rounding import ROUNDING


@dataclass(frozen=True)
class Check:
    """A point, measured against the original problem."""

    objective: float
    violation: float  # the largest miss of a row, a bound or integrality
    excess: float  # the same, less the allowance for rounding

    def passes(self, feasibility_tol: float) -> bool:
        return bool(self.excess <= feasibility_tol and np.isfinite(self.objective))


@dataclass(frozen=True)
class Ruling:
    """What the user's own model says of a point."""

    x: Vector  # the point that was offered, or one a few digits from it
    objective: float
    fault: str = ""  # what it breaks, if anything
    dispute: str = ""  # why its objective is not the program's, if it is not


class Referee(Protocol):
    """Has the last word on a point that has passed the residual check."""

    sees_every_point: bool  # or else only the one that a run ends on

    def __call__(self, x: Vector, objective: float, tolerance: float) -> Ruling: ...


def measure(objective: float, *groups: tuple[Vector, Vector]) -> Check:
    """Combine groups of (miss, size of the terms). An overflow counts as a violation."""
    miss = np.concatenate([group[0] for group in groups])
    size = np.concatenate([group[1] for group in groups])
    if np.isnan(miss).any() or not np.isfinite(size).all():
        return Check(float(objective), np.inf, np.inf)
    excess = miss - ROUNDING * size
    return Check(float(objective), float(miss.max(initial=0.0)), float(excess.max(initial=0.0)))


def domain_miss(x: Vector, lower: Vector, upper: Vector, integer: Mask) -> tuple[Vector, Vector]:
    """How far each variable is from its bounds and from a whole number, with no allowance."""
    fraction = np.where(integer, np.abs(x - np.round(x)), 0.0)
    return np.maximum(np.maximum(lower - x, x - upper), fraction), np.zeros_like(x)
