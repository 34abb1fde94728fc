"""Solved windows that cover a chain, end to end. The sum of their bounds is a bound."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Indices, Vector, starts
from ...core.rounding import EPSILON
from ..search.search import Search
from .chain import Chain, Window
from .solving import SETUP, Solved, solve_window

_AGREEMENT = 1e-9
_MOST_POINTS = 12


@dataclass(frozen=True)
class Tile:
    window: Window  # at its present prices
    solved: Solved
    points: tuple[Vector, ...] = ()  # its optima at earlier prices, and now
    merge_work: float = 0.0  # that was not enough to merge it with the next

    def known(self, incumbent: Vector | None) -> list[Vector]:
        return [*([] if incumbent is None else [incumbent[self.window.columns]]), *self.points]

    def with_point(self, z: Vector | None) -> "Tile":
        if z is None or any(z is own for own in self.points):
            return self
        return replace(self, points=(*self.points[1 - _MOST_POINTS :], z))


def solved_tile(
    search: Search, chain: Chain, tile: Tile, incumbent: Vector | None, gap: float, work: float
) -> Tile:
    """`gap` is for the whole chain. The best of the known points is the one to beat."""
    window = tile.window
    best = min(tile.known(incumbent), key=window.cost.dot, default=None)
    near = chain.relaxed[window.columns]
    gap *= chain.size(window.start, window.end) / chain.sizes[-1]
    solved = solve_window(search, chain.priced(window), near, best, gap, work)
    solved = replace(solved, bound=max(solved.bound, tile.solved.bound))
    return replace(tile, solved=solved).with_point(solved.z)


def unsolved(bound: float = -np.inf) -> Solved:
    return Solved(bound, None, np.inf, SETUP, is_over=False)


def first_tile(chain: Chain, start: int, end: int) -> Tile:
    """At the relaxation's prices, its part of the relaxation is its own relaxation's optimum."""
    window, floor = chain.window(start, end), float(chain.floors[start:end].sum())
    tile = Tile(window, unsolved(floor))
    if not chain.is_calm(start, end):
        return tile
    z = chain.relaxed[window.columns]
    return replace(tile, solved=Solved(floor, z, floor, SETUP, is_over=True), points=(z,))


class Tiling:
    """`y` are the prices of the rows that span the horizon. Arrays have one entry for each copy."""

    def __init__(self, chain: Chain, tiles: list[Tile], y: Vector) -> None:
        self.chain, self.tiles, self.y = chain, tiles, y

    @cached_property
    def start(self) -> Indices:
        return starts([tile.window.columns.size for tile in self.tiles])

    @cached_property
    def column(self) -> Indices:
        return np.concatenate([tile.window.columns for tile in self.tiles])

    @cached_property
    def cost(self) -> Vector:
        return np.concatenate([tile.window.cost for tile in self.tiles])

    @cached_property
    def z(self) -> Vector:
        """NaN in a tile that has no point."""
        return np.concatenate(
            [t.window.cost + np.nan if t.solved.z is None else t.solved.z for t in self.tiles]
        )

    @cached_property
    def bounds(self) -> Vector:
        return np.array([tile.solved.bound for tile in self.tiles])

    def _paid_sides(self, y: Vector) -> Vector:
        rows = self.chain.spanning_rows
        return y * np.where(y > 0, rows.lower, np.where(y < 0, rows.upper, 0.0))

    @cached_property
    def bound(self) -> float:
        """The relaxation's, and what the tiles add to it, less the rounding of these sums."""
        chain = self.chain
        if (self.bounds == np.inf).any():
            return np.inf
        sides = self._paid_sides(self.y), -self._paid_sides(chain.y[chain.spanning])
        terms = np.concatenate([[chain.root_bound], self.bounds, -chain.floors, *sides])
        size = np.abs(terms).sum() + np.nansum(np.abs(self.cost * self.z))
        return float(terms.sum() - 4 * EPSILON * size)

    def gaps(self, incumbent: Vector) -> Vector:
        """Of each tile. They add up to the whole gap, but for the slack in spanning rows."""
        values = np.add.reduceat(self.cost * incumbent[self.column], self.start[:-1])
        return (values - self.bounds).clip(0)

    @cached_property
    def patchwork(self) -> Vector:
        """Each column at its last copy."""
        z = np.empty(self.chain.form.lp.width)
        z[self.column] = self.z
        return z

    @cached_property
    def disputed(self) -> Indices:
        """The columns whose copies differ."""
        differs = ~(np.abs(self.z - self.patchwork[self.column]) <= _AGREEMENT)
        return np.unique(self.column[differs])
