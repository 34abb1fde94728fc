"""What each term comes to far along a ray x + t·d: a line in t, or something steeper.

It is worked out from the terms themselves, so it holds beyond the last kink, however far that is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Sparse, Vector
from ...core.tolerances import NOISE
from .program import Kind, Level, Program


def _net(total: Any, size: Any) -> Any:
    return np.where(np.isfinite(total) & (np.abs(total) <= NOISE * size), 0.0, total)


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
            moved = _net(moved, sizes)
            if curvature := _net(slope @ moved, np.abs(slope) @ np.abs(moved)):
                return float(curvature * np.inf)
            parts = np.append(parts, moved * self.level)
        return float(_net(parts.sum(), np.abs(parts).sum()))


def _of_terms(level: Level, gap: Vector, value: Vector, slope: Vector) -> tuple[Vector, Vector]:
    """From the asymptotes of their arguments. The slope decides, and then the level."""
    steepest = level.largest(slope)
    top = level.largest(np.where(slope == steepest[level.owner], value, -np.inf))
    if level.selects.size:
        g, then = level.first[level.selects], level.first[level.selects] + 1
        fails = np.where(slope[g] == 0, value[g] < -gap[level.selects] / 2, slope[g] < 0)
        top[level.selects], steepest[level.selects] = value[then + fails], slope[then + fails]
    is_abs = level.kind == Kind.ABS
    top = np.where(is_abs, np.where(steepest == 0, np.abs(top), np.sign(steepest) * top), top)
    steepest = np.where(is_abs, np.abs(steepest), steepest)
    if (is_curved := level.kind >= Kind.SQUARES).any():
        (legs, height), (rates, rise) = level.as_norms(value), level.as_norms(slope)
        speed = np.sqrt(np.add.reduceat(rates**2, level.first))
        ahead = np.add.reduceat(rates * legs, level.first) / speed - height
        top = np.where(is_curved & (speed > 0), ahead, level.curved(value, top))
        grows = (level.kind == Kind.SQUARES) & (speed > 0)
        steepest = np.where(is_curved, np.where(grows, np.inf, _net(speed - rise, speed)), steepest)
    return top, steepest


@np.errstate(all="ignore")
def asymptotes(program: Program, x: Vector, direction: Vector) -> Asymptotes:
    terms = program.terms
    w, slopes = (np.append(part, np.zeros(terms.count)) for part in (x, direction))
    for level in terms.levels:
        value = level.total(level.entry_value * w[level.entry_column]) + level.constant
        parts = level.entry_value * slopes[level.entry_column]
        slope = _net(level.total(parts), level.total(np.abs(parts)))
        w[level.columns], slopes[level.columns] = _of_terms(
            level, terms.gap[level.terms], value, slope
        )
    return Asymptotes(w, slopes)
