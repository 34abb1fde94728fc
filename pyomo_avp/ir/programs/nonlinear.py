"""A nonlinear problem as the user stated it. Its terms have one or two arguments."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Indices, Mask, Vector
from ...core.residual import Check, domain_miss, measure
from ..graph.expression_nodes import Op
from ..graph.operator import INCREASING
from ..operators.extrema import HINGE
from ..operators.table import OPERATORS
from .convexity import ranges_of, spread, spread_inwards, spread_limits
from .linear import Rows
from .terms import Affine, Terms

KINKS = [OPERATORS[name].kind for name in (Op.ABS, HINGE, Op.MAX)]


@dataclass(frozen=True)
class NonlinearProgram:
    """Minimise the cost over the rows and bounds, with 0 <= a ⊥ b >= 0 for each pair of sides."""

    lower: Vector
    upper: Vector
    terms: Terms
    cost: Affine  # one expression
    rows: Rows
    sides: Affine  # a, b, a, b, ...

    @property
    def n(self) -> int:
        return self.lower.size

    @property
    def width(self) -> int:
        return self.n + self.terms.count

    @property
    def integer(self) -> Mask:
        return np.zeros(self.n, dtype=bool)

    def extend(self, x: Vector) -> Vector:
        """w. A term outside its domain is NaN or infinite."""
        return self.terms.extend(x)

    def monotonicity(self) -> Indices:
        """In each entry of w, whatever the bounds of x."""
        ways, free = np.zeros(self.width, dtype=np.intp), np.full(self.n, np.inf)
        ranges, rows, zeros = ranges_of(self.terms, -free, free), self.rows, 0 * self.sides.constant
        for source, lower, upper in (
            (Affine(rows.matrix, np.zeros(rows.count)), rows.lower, rows.upper),
            (self.sides, zeros, zeros),
        ):
            spread_limits(ways, source, lower, upper, ranges)
        spread(ways, self.cost.matrix.indices, self.cost.matrix.data, np.array(INCREASING))
        spread_inwards(ways, self.terms, ranges)
        return ways

    def misses(self, w: Vector) -> tuple[Vector, Vector]:
        """How far each row and then each pair is from holding, and the size of its terms."""
        rows, activity = self.rows, self.rows.matrix @ w
        nearer = self.sides.at(w).reshape(-1, 2).min(axis=1)
        sizes = (abs(self.sides.matrix) @ np.abs(w)).reshape(-1, 2).max(axis=1)
        return (
            np.r_[np.maximum(rows.lower - activity, activity - rows.upper), np.abs(nearer)],
            np.r_[abs(rows.matrix) @ np.abs(w), sizes],
        )

    def check(self, x: Vector) -> Check:
        w = self.extend(x)
        if not np.isfinite(w).all():
            return Check(np.inf, np.inf, np.inf)
        bounds = domain_miss(x, self.lower, self.upper, self.integer)
        return measure(self.cost.at(w)[0], self.misses(w), bounds)
