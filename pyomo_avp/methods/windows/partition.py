"""Solved windows that cover a chain, end to end. The sum of their bounds is a bound."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Indices, Mask, Vector, owners, starts
from ...core.tolerances import EPSILON, SETTLED
from ..order.chain import Chain, Window
from ..order.order import crossings
from ..search.worker import Task
from .sizing import Solved

_MOST_POINTS = 12


@dataclass(frozen=True)
class Tile:
    window: Window  # at its present prices
    solved: Solved
    points: tuple[Vector, ...] = ()  # its best ones, at earlier prices and now

    def known(self, incumbent: Vector | None) -> list[Vector]:
        return [*([] if incumbent is None else [incumbent[self.window.columns]]), *self.points]

    def with_point(self, z: Vector | None) -> "Tile":
        if z is None or any(z is point for point in self.points):
            return self
        return replace(self, points=(*self.points[1 - _MOST_POINTS :], z))


@dataclass(frozen=True)
class Job:
    """A tile to solve. The bound that it comes with holds already."""

    tile: Tile
    expected: float
    most_work: float


# It yields a task and gets its result, or yields jobs and gets their tiles.
Round = Generator[Task | list[Job], Any, "Tiling"]


class Tiling:
    """`y` are the prices of the spanning rows. The flat arrays have an entry for each copy."""

    def __init__(self, chain: Chain, tiles: list[Tile], y: Vector) -> None:
        self.chain, self.tiles, self.y = chain, tiles, y
        windows, solved = [tile.window for tile in tiles], [tile.solved for tile in tiles]
        self.cuts = np.array([0, *(window.end for window in windows)])
        self.start = starts([window.columns.size for window in windows])
        self.column = np.concatenate([window.columns for window in windows])
        self.cost = np.concatenate([window.cost for window in windows])
        self.z = np.concatenate(
            [
                w.cost + np.nan if result.z is None else result.z
                for w, result in zip(windows, solved, strict=True)
            ]
        )
        self.bounds, self.values, self.works = np.array(
            [(result.bound, result.value, result.work) for result in solved]
        ).T

    def paid_sides(self, y: Vector) -> Vector:
        rows = self.chain.spanning_rows
        return y * np.where(y > 0, rows.lower, np.where(y < 0, rows.upper, 0.0))

    @cached_property
    def bound(self) -> float:
        """The relaxation's, and what the tiles add to it, less the rounding of these sums."""
        chain = self.chain
        if (self.bounds == np.inf).any():
            return np.inf
        sides = self.paid_sides(self.y), -self.paid_sides(chain.y[chain.spanning])
        terms = np.concatenate([[chain.root_bound], self.bounds, -chain.bound_shares, *sides])
        size = np.abs(terms).sum() + np.nansum(np.abs(self.cost * self.z))
        return float(terms.sum() - 4 * EPSILON * size)

    def gaps(self, incumbent: Vector) -> Vector:
        """Of each tile. They add up to the whole gap, but for the slack in spanning rows."""
        return (self.sums(self.cost * incumbent[self.column]) - self.bounds).clip(0)

    def sums(self, of_copies: Vector) -> Vector:
        return np.bincount(owners(self.start), of_copies, len(self.tiles))

    def tiles_at(self, places: Indices) -> Indices:
        return np.searchsorted(self.cuts, places, "right") - 1

    @cached_property
    def patchwork(self) -> Vector:
        """Each column at its last copy; and a hub at the one that pays most for it."""
        z, hubs = np.empty(self.chain.form.lp.width), np.flatnonzero(self.is_hub)
        hubs = hubs[np.argsort(np.abs(self.cost[hubs]), kind="stable")]
        z[self.column], z[self.column[hubs]] = self.z, self.z[hubs]
        return z

    @property
    def mean_of_copies(self) -> Vector:
        return np.bincount(self.column, self.z) / np.bincount(self.column)

    @cached_property
    def is_hub(self) -> Mask:
        return self.chain.order.is_hub[self.column]

    @cached_property
    def open_seams(self) -> Mask:
        """Whether each tile and the next differ on a link, hubs aside."""
        differs = ~(np.abs(self.z - self.patchwork[self.column]) <= SETTLED)
        order, links = self.chain.order, self.column[differs & ~self.is_hub]
        return crossings(order.first[links], order.last[links], order.length)[self.cuts[1:-1]] > 0
