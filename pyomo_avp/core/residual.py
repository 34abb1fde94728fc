"""The residual check. It sees a point and the user's data, and nothing that a method made."""

from dataclasses import dataclass

import numpy as np

from .arrays import Mask, Vector

# Share of the size of a row's terms that is put down to rounding: about 450 units in the last
# place. A row with terms of 1e9 may miss by 1e-4, and a miss of 1 still shows up to 1e13.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Check:
    """A point, measured against the original problem."""

    objective: float
    violation: float  # the largest miss of a row, a bound or integrality
    excess: float  # the same, less the allowance for rounding

    def passes(self, feasibility_tol: float) -> bool:
        return bool(self.excess <= feasibility_tol and np.isfinite(self.objective))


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
