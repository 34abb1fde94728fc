"""Pairs and integers as two-way choices, numbered together: pairs first.

Side 0 of a pair sets e⁺ = 0 and side 1 sets e⁻ = 0. Side 0 of an integer rounds down, side 1 up.
"""

import numpy as np

from ..core.arrays import Indices, Vector
from ..core.paired import PairedProgram
from .search import SETTLED


class Disjunctions:
    def __init__(self, form: PairedProgram) -> None:
        self.pair_count = len(form.pairs)
        self._integers = np.flatnonzero(form.integer)
        self.columns = np.concatenate([form.pairs, np.column_stack([self._integers] * 2)])
        self.count = len(self.columns)

    def targets(self, z: Vector) -> Vector:
        """The value that each side forces on its column."""
        targets = np.zeros((self.count, 2))
        if self._integers.size:
            targets[self.pair_count :, 0] = np.floor(z[self._integers])
            targets[self.pair_count :, 1] = np.ceil(z[self._integers])
        return targets

    def distances(self, z: Vector) -> Vector:
        """How far each side moves its column."""
        return np.abs(z[self.columns] - self.targets(z))

    def violated(self, z: Vector, tolerance: float = SETTLED) -> Indices:
        """The choices that z has not made. z must be within its bounds."""
        distances = self.distances(z)
        return (np.minimum(distances[:, 0], distances[:, 1]) > tolerance).nonzero()[0]

    def crossed_by_ray(self, z: Vector, ray: Vector) -> Indices:
        """The pairs that z + t * ray violates for large t."""
        positive = (z > SETTLED) | (ray > 0)
        return positive[self.columns[: self.pair_count]].all(axis=1).nonzero()[0]

    def open_pairs(self, upper: Vector) -> Indices:
        return (upper[self.columns[: self.pair_count]] > 0).all(axis=1).nonzero()[0]

    def take(
        self, choice: int, side: int, z: Vector, lower: Vector, upper: Vector
    ) -> tuple[Vector, Vector]:
        """New bounds, with one side of a choice taken."""
        column = self.columns[choice, side]
        if choice >= self.pair_count and side == 1:
            lower = lower.copy()
            lower[column] = np.ceil(z[column])
        else:
            upper = upper.copy()
            upper[column] = 0.0 if choice < self.pair_count else np.floor(z[column])
        return lower, upper


def within(z: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.minimum(np.maximum(z, lower), upper)
