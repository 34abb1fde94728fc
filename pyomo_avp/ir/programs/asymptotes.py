"""What each term comes to far along a ray x + t·d: a line in t, or something steeper.

It is worked out from the terms themselves, so it holds beyond the last kink, however far that is.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Sparse, Vector
from ...core.rounding import without_noise
from .program import Program


@dataclass(frozen=True)
class Asymptotes:
    """w is `level + t · slope` for all large t. A sum of squares that grows has the slope inf."""

    level: Vector
    slope: Vector

    def slope_of(self, cost: Vector, hessian: Sparse | None = None) -> float:
        """Of cost'w + w'hessian w / 2. It is zero where its terms cancel, and NaN if unknown."""
        used, slope = cost != 0, self.slope
        parts = cost[used] * slope[used]
        if hessian is not None:
            moved, sizes = hessian @ slope, abs(hessian) @ np.abs(slope)
            moved = without_noise(moved, sizes)
            if curvature := without_noise(slope @ moved, np.abs(slope) @ np.abs(moved)):
                return float(curvature * np.inf)
            parts = np.append(parts, moved * self.level)
        return float(without_noise(parts.sum(), np.abs(parts).sum()))


@np.errstate(all="ignore")
def asymptotes(program: Program, x: Vector, direction: Vector) -> Asymptotes:
    terms = program.terms
    w, slopes = (np.append(part, np.zeros(terms.count)) for part in (x, direction))
    for level in terms.levels:
        value = level.at(w)
        parts = level.entry_value * slopes[level.entry_column]
        slope = without_noise(level.total(parts), level.total(np.abs(parts)))
        for group in level.groups:
            line = value[group.arguments], slope[group.arguments]
            w[group.columns], slopes[group.columns] = group.operator.asymptote(*line, group.gap)
    return Asymptotes(w, slopes)
