"""The one form that every method sees: an LP and its disjunctions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Indices, Mask, Vector, within
from ..core.rounding import raised, significant
from ..core.tolerances import JOINED
from ..ir.programs.disjunctions import Disjunctions
from ..ir.programs.linear import LinearProgram, Rows
from ..ir.programs.program import Program
from ..ir.programs.terms import Affine


@dataclass(frozen=True)
class Region:
    """A part of the search: the disjuncts that are still possible, and bounds on all variables."""

    alive: Mask
    lower: Vector
    upper: Vector


@dataclass(frozen=True)
class Form:
    """Minimise over the LP's points at which every disjunction holds and integers are integral.

    Each such point stands for a feasible x whose objective is no higher. Each feasible x has an
    exact point, at which every term has its true value, and no method may cut that one off.
    """

    lp: LinearProgram
    integer: Mask
    disjunctions: Disjunctions
    known_lower: Vector  # bounds that hold at exact points, whether or not the LP has them
    known_upper: Vector
    splits: Indices  # (count, 2): columns e⁺ and e⁻, of which an exact point has one at zero
    program: Program
    to_x: Affine  # x in the unscaled columns
    from_w: Callable[[Vector], Vector]  # the unscaled columns at w, before clipping to bounds
    units: Vector  # an unscaled variable is the LP's times this
    # Whether the first rows are the program's, and no derived bound can take their multipliers.
    has_duals: bool
    cones: Indices  # (count, 3): columns with u² <= s·t, which hold beside the LP
    error: (
        Vector  # in the bounds on each variable, its disjuncts' too, until `widened` allows for it
    )
    objective_error: float  # no point in doubles can be relied on to come nearer to a bound
    # What each of the program's rows has lost to its sides, if the lowering made no use of those.
    row_constants: Vector | None = None
    common_unit: float = 1.0  # in which the program was lowered
    # The variables that are zero at some value of a binary; that binary; and that value.
    switched: tuple[Indices, Indices, Indices] | None = None
    # If the program has smooth terms: those, and all that their arguments hold, as `to_x` has x.
    to_w: Affine | None = None

    @property
    def is_curved(self) -> bool:
        return self.lp.hessian is not None or self.cones.size > 0

    @property
    def root(self) -> Region:
        return Region(self.disjunctions.every_disjunct, self.lp.all_lower, self.lp.all_upper)

    @property
    def is_convex(self) -> bool:
        return not (self.disjunctions.count or self.integer.any())

    def point(self, z: Vector) -> Vector:
        """The user's x at z, which may go on with the columns of a relaxation."""
        z = z[: self.lp.width]
        z = np.where(np.abs(z) > 1e-14, z, 0.0)  # an engine's dust
        x = self.tidy(self.to_x.at(z * self.units[: z.size]))
        if self.switched is not None:
            variables, binaries, off = self.switched
            x[variables[x[binaries] == off]] = 0.0
        return x

    def tidy(self, x: Vector) -> Vector:
        """x within its bounds, with integers rounded and no negative zero."""
        program = self.program
        x = within(x, program.lower, program.upper)
        return np.where(program.integer, np.round(x), x) + 0.0

    def direction(self, ray: Vector) -> Vector:
        return self.to_x.matrix @ (ray * self.units[: ray.size])

    def columns(self, x: Vector) -> Vector:
        """The exact point of x."""
        z = self.from_w(self.program.extend(x)[0]) / self.units[: self.lp.width]
        return within(z, self.lp.lower, self.lp.upper)

    def multipliers(self, y: Vector) -> Vector:
        """The multipliers of the program's rows, from those of the LP."""
        count = self.program.rows.count
        return y[:count] / self.units[self.lp.width :][:count] + 0.0

    def faults(self, z: Vector) -> tuple[Mask, Mask]:
        """The variables whose bounds or integrality z misses, and the disjunctions that it does."""
        lp, disjunctions, v = self.lp, self.disjunctions, self.lp.extended(z)
        is_missed = ~(np.maximum(lp.all_lower - v, v - lp.all_upper) <= JOINED)
        is_missed[: lp.width] |= self.integer & (np.abs(z - z.round()) > JOINED)
        return is_missed, disjunctions.alive_counts(
            disjunctions.violations(disjunctions.levels(v)) <= JOINED
        ) == 0

    def is_met_by(self, z: Vector) -> bool:
        return not any(faults.any() for faults in self.faults(z))

    def narrowed(self, region: Region, alive: Mask) -> Region:
        return Region(alive, *self.disjunctions.imposed(alive, region.lower, region.upper))

    def pattern(self, z: Vector, alive: Mask | None = None) -> Region:
        """The region in which the disjuncts and the integers that are nearest to z are fixed."""
        return self.pattern_of(z, np.ones(self.disjunctions.count, dtype=bool), self.integer, alive)

    def pattern_of(
        self, z: Vector, chosen: Mask, columns: Mask, alive: Mask | None = None
    ) -> Region:
        """The same for the chosen disjunctions alone, and the integers among these columns."""
        disjunctions, lp = self.disjunctions, self.lp
        alive = disjunctions.every_disjunct if alive is None else alive
        disjuncts = disjunctions.nearest(disjunctions.levels(lp.extended(z)), alive)
        region = self.narrowed(self.root, disjuncts | ~chosen[disjunctions.disjunct_owner])
        integers = np.flatnonzero(self.integer & columns)
        fixed = within(np.round(z[integers]), lp.lower[integers], lp.upper[integers])
        region.lower[integers] = np.maximum(region.lower[integers], fixed)
        region.upper[integers] = np.minimum(region.upper[integers], fixed)
        return region

    def with_rows(self, rows: Rows) -> "Form":
        """With more rows, which must hold at every exact point."""
        return replace(
            self,
            lp=replace(self.lp, rows=self.lp.rows.joined(rows)),
            known_lower=np.concatenate([self.known_lower, rows.lower]),
            known_upper=np.concatenate([self.known_upper, rows.upper]),
            units=np.concatenate([self.units, np.ones(rows.count)]),
            error=np.concatenate([self.error, np.zeros(rows.count)]),
        )

    def widened(self) -> "Form":
        """With each bound moved outwards by its error, where that is significant in these units."""
        lp, error = self.lp, significant(self.error)
        if not error.any():
            return self
        return replace(
            self,
            lp=lp.bounded(0.0 - raised(-lp.all_lower, error), raised(lp.all_upper, error)),
            disjunctions=self.disjunctions.with_values(
                lambda values, at: raised(values, error[at])
            ),
            known_lower=0.0 - raised(-self.known_lower, error),
            known_upper=raised(self.known_upper, error),
            error=self.error - error,
        )
