"""The residual check. It sees a point and the user's data, and nothing that a method made."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from .arrays import Mask, Matrix, Vector, as_sparse, entry_rows
from .rounding import is_rough
from .tolerances import CANCELLED, DUST, ROUNDING

# The weight of an integer or a constant in a size, beside one for a continuous variable.
GIVEN = CANCELLED / ROUNDING
_LARGE_TERM = 100 * DUST / CANCELLED  # from which a row is summed again, without rounding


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
    """What the user's model says of a point."""

    x: Vector  # the point that was offered, or one a few digits from it
    objective: float
    fault: str = ""  # what it breaks, if anything
    dispute: str = ""  # why its objective is not the program's, if it is not


class SolutionChecker(Protocol):
    """Has the last word on a point that has passed the residual check."""

    sees_every_point: bool  # or else only the one that a run ends on

    def __call__(self, x: Vector, objective: float, tolerance: float) -> Ruling: ...


class Names:
    """For messages. A model has its own."""

    def term(self, number: int) -> str:
        return f"Term {number}"

    def variable(self, column: int) -> str:
        return f"x[{column}]"


def measure(objective: float, *groups: tuple[Vector, Vector]) -> Check:
    """Combine groups of (miss, size of the terms). An overflow counts as a violation."""
    miss = np.concatenate([group[0] for group in groups])
    size = np.concatenate([group[1] for group in groups])
    if np.isnan(miss).any() or not np.isfinite(size).all():
        return Check(float(objective), np.inf, np.inf)
    excess = miss - ROUNDING * size
    return Check(float(objective), float(miss.max(initial=0.0)), float(excess.max(initial=0.0)))


def sizes_of(x: Vector, integer: Mask) -> Vector:
    """Of the rounding that each variable brings to a row, in shares of `ROUNDING`."""
    return np.abs(x) * np.where(integer, GIVEN, 1.0)


def row_misses(
    activity: Vector,
    sides: tuple[Vector, Vector],
    sizes: Vector,
    blocks: tuple[Matrix, ...],
    w: Vector,
    integer: Mask,
) -> tuple[Vector, Vector]:
    """How far each row is missed at w, and what is left of its size once exact terms are out.

    A whole coefficient times a binary has no rounding. So a big-M earns its row no allowance, and
    must not drown the other terms in the sum either. The matrix is the `blocks` side by side, and
    `integer` covers the first entries of w.
    """
    lower, upper = sides
    miss = np.maximum(lower - activity, activity - upper)
    close = np.flatnonzero((sizes > GIVEN * _LARGE_TERM) & (miss > -ROUNDING * sizes))
    if not (close.size and integer.any() and np.isfinite(sizes).all()):
        return miss, sizes
    rows = sp.hstack([as_sparse(block[close]) for block in blocks], format="csr")
    sizes = sizes.copy()
    at, ends = w[rows.indices], rows.indptr.tolist()
    terms = rows.data * at
    is_exact = np.append(integer, np.zeros(w.size - integer.size, dtype=bool))[rows.indices]
    is_exact &= ~is_rough(rows.data) & (np.abs(at) <= 1)
    exact = np.bincount(entry_rows(rows), is_exact * np.abs(terms), close.size)
    for place in np.flatnonzero(exact > _LARGE_TERM).tolist():
        row, parts = close[place], terms[ends[place] : ends[place + 1]].tolist()
        miss[row], side = max(
            (way * math.fsum([*parts, -side]), side)
            for way, side in ((-1, lower[row]), (1, upper[row]))
        )
        typed = GIVEN * abs(side) * is_rough(side)
        sizes[row] = max(sizes[row] - GIVEN * exact[place], 0.0) + typed
    return miss, sizes


def domain_miss(x: Vector, lower: Vector, upper: Vector, integer: Mask) -> tuple[Vector, Vector]:
    """How far each variable is from its bounds and from an integer, with no allowance."""
    fraction = np.where(integer, np.abs(x - np.round(x)), 0.0)
    return np.maximum(np.maximum(lower - x, x - upper), fraction), np.zeros_like(x)
