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
class Block:
    window: Window  # at its present multipliers
    solved: Solved
    points: tuple[Vector, ...] = ()  # its best ones, at earlier multipliers and now

    def known(self, incumbent: Vector | None) -> list[Vector]:
        return [*([] if incumbent is None else [incumbent[self.window.columns]]), *self.points]

    def with_point(self, z: Vector | None) -> "Block":
        if z is None or any(z is point for point in self.points):
            return self
        return replace(self, points=(*self.points[1 - _MOST_POINTS :], z))


@dataclass(frozen=True)
class Job:
    """A block to solve. The bound that it comes with holds already."""

    block: Block
    expected: float
    most_work: float


# It yields a task and gets its result, or yields jobs and gets their blocks.
Round = Generator[Task | list[Job], Any, "Partition"]


class Partition:
    """`y` are the multipliers of the linking rows. The flat arrays have an entry for each copy."""

    def __init__(self, chain: Chain, blocks: list[Block], y: Vector) -> None:
        self.chain, self.blocks, self.y = chain, blocks, y
        windows, solved = [block.window for block in blocks], [block.solved for block in blocks]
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
        rows = self.chain.linking_rows
        return y * np.where(y > 0, rows.lower, np.where(y < 0, rows.upper, 0.0))

    @cached_property
    def bound(self) -> float:
        """The relaxation's, and what the blocks add to it, less the rounding of these sums."""
        chain = self.chain
        if (self.bounds == np.inf).any():
            return np.inf
        sides = self.paid_sides(self.y), -self.paid_sides(chain.y[chain.linking_numbers])
        terms = np.concatenate([[chain.root_bound], self.bounds, -chain.bound_shares, *sides])
        size = np.abs(terms).sum() + np.nansum(np.abs(self.cost * self.z))
        return float(terms.sum() - 4 * EPSILON * size)

    def gaps(self, incumbent: Vector) -> Vector:
        """Of each block. They add up to the whole gap, but for the slack in linking rows."""
        return (self.sums(self.cost * incumbent[self.column]) - self.bounds).clip(0)

    def sums(self, of_copies: Vector) -> Vector:
        return np.bincount(owners(self.start), of_copies, len(self.blocks))

    def blocks_at(self, places: Indices) -> Indices:
        return np.searchsorted(self.cuts, places, "right") - 1

    @cached_property
    def patchwork(self) -> Vector:
        """Each column at its last copy; and a linking variable at the one that pays most for it."""
        z, linking = np.empty(self.chain.form.lp.width), np.flatnonzero(self.is_linking)
        linking = linking[np.argsort(np.abs(self.cost[linking]), kind="stable")]
        z[self.column], z[self.column[linking]] = self.z, self.z[linking]
        return z

    @property
    def mean_of_copies(self) -> Vector:
        return np.bincount(self.column, self.z) / np.bincount(self.column)

    @cached_property
    def is_linking(self) -> Mask:
        return self.chain.order.is_linking[self.column]

    @cached_property
    def open_boundaries(self) -> Mask:
        """Whether each block and the next differ on a link, linking variables aside."""
        differs = ~(np.abs(self.z - self.patchwork[self.column]) <= SETTLED)
        order, links = self.chain.order, self.column[differs & ~self.is_linking]
        return crossings(order.first[links], order.last[links], order.length)[self.cuts[1:-1]] > 0
