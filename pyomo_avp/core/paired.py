"""The one form that every method sees: an LP and a list of pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Indices, Mask, Vector
from .linear import LinearProgram
from .program import Affine, Program


@dataclass(frozen=True)
class PairedProgram:
    """An LP in z, in which at most one column of each pair is positive.

    Its first rows are the program's own. No column belongs to two pairs.
    """

    lp: LinearProgram
    integer: Mask
    splits: Indices  # (count, 2): the columns e⁺ and e⁻ of every term and complementarity
    pairs: Indices  # the splits that are not convex, and so need enforcing
    pair_origin: Indices  # each pair's term; complementarities are numbered after the terms
    program: Program
    to_x: Affine  # x in the unscaled columns
    from_w: Callable[[Vector], Vector]  # the unscaled columns at w, before clipping to bounds
    row_scale: Vector  # a row of the LP is the program's row times this
    column_scale: Vector  # an unscaled column is z times this

    def point(self, z: Vector) -> Vector:
        """The user's x at z."""
        z = np.where(np.abs(z) > 1e-14, z, 0.0)  # an engine's dust
        return self.tidy(self.to_x.matrix @ (z * self.column_scale) + self.to_x.constant)

    def tidy(self, x: Vector) -> Vector:
        """x within its bounds, with integers rounded and no negative zero."""
        program = self.program
        x = np.minimum(np.maximum(x, program.lower), program.upper)
        return np.where(program.integer, np.round(x), x) + 0.0

    def direction(self, ray: Vector) -> Vector:
        return self.to_x.matrix @ (ray * self.column_scale)

    def columns(self, x: Vector) -> Vector:
        """The complementary z that stands for x."""
        w = self.program.extend(x)[0]
        z = self.from_w(w) / self.column_scale
        return np.minimum(np.maximum(z, self.lp.lower), self.lp.upper)

    def overlap(self, z: Vector) -> Vector:
        """min(e⁺, e⁻) of each pair: zero where the pair holds."""
        return np.minimum(z[self.pairs[:, 0]], z[self.pairs[:, 1]])

    def smaller_sides(self, z: Vector) -> Indices:
        """The column of each pair that the sign pattern nearest to z sets to zero."""
        plus, minus = self.pairs.T
        return np.where(z[plus] < z[minus], plus, minus)

    def pattern_bounds(self, z: Vector) -> tuple[Vector, Vector]:
        """Bounds that fix the sign pattern and the integers nearest to z."""
        lower, upper = self.lp.lower.copy(), self.lp.upper.copy()
        upper[self.smaller_sides(z)] = 0.0
        whole = self.integer
        lower[whole] = upper[whole] = np.clip(np.round(z[whole]), lower[whole], upper[whole])
        return lower, upper

    def multipliers(self, y: Vector) -> Vector:
        """The multipliers of the program's own rows, from those of the LP."""
        count = self.program.row_lower.size
        return y[:count] * self.row_scale[:count] + 0.0
