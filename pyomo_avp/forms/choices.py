"""What a search must decide, numbered together: the disjunctions, then the integers.

Each choice is made between two sides: two sets of a disjunction's disjuncts, or rounding down and
up.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Indices, Mask, Vector, within
from ..core.tolerances import NOISE, SETTLED
from .form import Form, Region


class Choices:
    def __init__(self, form: Form) -> None:
        self.form, self.disjunctions = form, form.disjunctions
        self.integers = np.flatnonzero(form.integer)
        self.count = self.disjunctions.count + self.integers.size

    def values(self, z: Vector, region: Region) -> Vector:
        """All variables at z, within the bounds that an engine may miss by its tolerance."""
        return within(self.form.lp.extended(z), region.lower, region.upper)

    def distances(self, v: Vector, region: Region, weights: Vector | float = 1.0) -> Vector:
        """For each choice, how far v is from its two nearest disjuncts, or integers."""
        disjunctions, alive = self.disjunctions, region.alive
        missed = disjunctions.violations(disjunctions.levels(v), weights)
        nearest = disjunctions.cheapest(missed, alive)
        disjuncts = [
            np.flatnonzero(taken)
            for taken in (nearest, disjunctions.cheapest(missed, alive & ~nearest))
        ]
        ends = missed[np.sort(np.column_stack(disjuncts), axis=1)]
        ends[disjunctions.alive_counts(alive) < 2] = 0.0
        fraction = v[self.integers] - np.floor(v[self.integers])
        return np.concatenate([ends, np.column_stack([fraction, 1 - fraction])])

    def violated(self, v: Vector, region: Region, tolerance: float = SETTLED) -> Indices:
        disjunctions, values = self.disjunctions, v[self.integers]
        misses = np.abs(values - np.round(values))
        if disjunctions.count:
            levels = disjunctions.levels(v)
            open_ = disjunctions.alive_counts(region.alive) > 1
            missed = disjunctions.misses(levels, disjunctions.nearest(levels, region.alive))
            misses = np.concatenate([missed * open_, misses])
        return (misses > tolerance).nonzero()[0]

    def along(self, v: Vector, ray: Vector) -> Vector:
        """The level of each limit at the worst of v + t * ray, for all t >= 0."""
        disjunctions, variables = self.disjunctions, self.form.lp.variables
        noise = NOISE * (abs(variables) @ np.abs(ray))[disjunctions.variable]
        return np.where(disjunctions.levels(variables @ ray) > noise, 1e300, disjunctions.levels(v))

    def crossed_by_ray(self, v: Vector, ray: Vector, region: Region) -> Indices:
        """The disjunctions with no disjunct that holds all along the ray."""
        disjunctions = self.disjunctions
        holds = disjunctions.violations(self.along(v, ray), most=1.0) <= SETTLED
        none = disjunctions.alive_counts(region.alive & holds) == 0
        return (none & (disjunctions.alive_counts(region.alive) > 1)).nonzero()[0]

    def undecided(self, region: Region) -> Indices:
        return (self.disjunctions.alive_counts(region.alive) > 1).nonzero()[0]

    def sides(self, choice: int, v: Vector, region: Region) -> list[tuple[Region, float]]:
        """The two sides, each with how far v is from it."""
        if choice >= self.disjunctions.count:
            column = self.integers[choice - self.disjunctions.count]
            lower, upper = region.lower.copy(), region.upper.copy()
            lower[column], upper[column] = np.ceil(v[column]), np.floor(v[column])
            return [
                (replace(region, upper=upper), v[column] - upper[column]),
                (replace(region, lower=lower), lower[column] - v[column]),
            ]
        first, end = self.disjunctions.disjunct_start[choice : choice + 2]
        disjuncts, levels = (
            first + region.alive[first:end].nonzero()[0],
            self.disjunctions.levels(v),
        )

        def halves(cut: int) -> list[tuple[Mask, float]]:
            sets = [region.alive.copy(), region.alive.copy()]
            sets[0][disjuncts[cut:]] = sets[1][disjuncts[:cut]] = False
            return [(alive, self.disjunctions.misses(levels, alive)[choice]) for alive in sets]

        # The later the cut, the nearer the first half and the farther the second: find the balance.
        low, high, best = 1, disjuncts.size - 1, None
        while low <= high:
            cut = (low + high) // 2
            found = halves(cut)
            left, right = found[0][1], found[1][1]
            if best is None or min(left, right) > min(best[0][1], best[1][1]):
                best = found
            if left == right:
                break
            low, high = (cut + 1, high) if left > right else (low, cut - 1)
        assert best is not None
        return [(self.form.narrowed(region, alive), miss) for alive, miss in best]
