"""Better multipliers for links and linking rows, by a cutting-plane step within a box.

A block's optimum is a concave function of its multipliers, and each point that is known for it
bounds that from above. One small LP finds the multipliers at which the sum of those bounds is
highest (Marsten, Hogan and Blankenship, 1975). It only proposes: the blocks are solved again at its
multipliers.

The multipliers are those of the copies of links, and then those of the linking rows.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Sparse, Vector, group_largest, members, owners, starts
from ...core.tolerances import SETTLED
from ...ir.programs.linear import LinearProgram, Rows
from ..order.adjacency import connected_parts
from .partition import Block, Partition
from .sizing import Solved

_TOLL = 0.003  # on a change of multiplier, so that one that gains nothing is not made


@dataclass(frozen=True)
class Step:
    """New multipliers for some blocks. They are taken or left together."""

    blocks: dict[int, Block]  # unsolved
    y: Vector | None  # None if the linking rows keep their multipliers
    keys: Indices  # the columns whose multipliers move; after them, the linking rows
    lengths: Vector  # of those moves, in radii
    gain: float  # at most


class Master:
    """Its columns are a rise and a fall of each multiplier, in radii, then each block's gain."""

    def __init__(
        self,
        partition: Partition,
        keys: Indices,
        incumbent: Vector | None,
        gaps: Vector,
        radii: Vector,
    ) -> None:
        """`keys` say which multipliers may move, as in a `Step`, and `gaps` are the blocks'."""
        self._partition, width = partition, partition.chain.form.lp.width
        self._copies = np.flatnonzero(np.isin(partition.column, keys))
        self._rows = keys[keys >= width] - width
        self._keys = np.append(partition.column[self._copies], width + self._rows)
        self._effect = self._effects()
        block_of, count = owners(partition.start), len(partition.blocks)
        key = np.unique(self._keys, return_inverse=True)[1]
        touched, price = block_of[self._effect.indices], owners(self._effect.indptr)
        groups = connected_parts(touched, count + key[price], count + key.size)
        self._blocks, self._block_group = np.unique(touched), groups[:count]
        self._price_group = groups[count + key]
        # Each group is measured in its own largest gap.
        self._units = group_largest(groups[:count], gaps, groups.size).clip(1e-12)
        guesses = np.append(self._link_guesses(), self._row_guesses(gaps.sum()))
        # Far higher multipliers would cancel, and leave their rounding in the costs of a merged
        # block.
        most = partition.chain.dearest / abs(self._effect).max(axis=1).toarray().ravel()
        self._radius = np.minimum(radii[self._keys] * guesses, most)
        self.lp = self._program(incumbent, key[: self._copies.size])

    def _effects(self) -> Sparse:
        """Of each multiplier on the cost of each copy. A column's first copy pays for rows."""
        column, count = self._partition.column, self._copies.size
        rows = self._partition.chain.linking_rows.matrix[self._rows]
        payers = np.unique(column, return_index=True)[1][rows.indices] if rows.nnz else rows.indices
        entries = np.append(np.ones(count), -rows.data), np.append(self._copies, payers)
        start = np.append(np.arange(count), count + rows.indptr)
        return sp.csr_array((*entries, start), shape=(self._keys.size, column.size))

    def _link_guesses(self) -> Vector:
        """A change of each multiplier that could make up for the gap, if nothing else moved."""
        partition, copies, size = self._partition, self._copies, self._partition.patchwork.size
        links, z, group = (
            partition.column[copies],
            partition.z[copies],
            self._price_group[: copies.size],
        )
        spread = (group_largest(links, z, size) + group_largest(links, -z, size))[links]
        is_disputed, counts = spread > SETTLED, np.bincount(links)[links]
        usual = spread[is_disputed].mean() if is_disputed.any() else 1.0
        disputed = np.bincount(group, is_disputed / counts)[group]
        guesses = self._units[group] / np.maximum(spread, usual) / np.sqrt(disputed.clip(1))
        mean = np.bincount(links, np.abs(partition.cost[copies]))[links] / counts
        return np.where(
            partition.is_linking[copies] & (mean > 0), np.minimum(guesses, mean), guesses
        )

    def _row_guesses(self, gap: float) -> Vector:
        partition = self._partition
        rows, z, y = (
            partition.chain.linking_rows,
            partition.patchwork,
            np.abs(partition.y[self._rows]),
        )
        misses = np.abs(np.array([rows.lower, rows.upper]) - rows.matrix @ z).min(axis=0)
        scale = np.nan_to_num(misses, posinf=0) + 0.02 * (abs(rows.matrix) @ np.abs(z))
        guesses = gap / scale[self._rows].clip(1e-6)
        return np.where(y > 0, np.minimum(guesses, y / 2 + guesses / 20), guesses)

    def _points(self, incumbent: Vector | None) -> tuple[Indices, Sparse]:
        """The block of each known point, and the points as rows over all copies."""
        partition, numbers, points = self._partition, [], []
        for number in self._blocks.tolist():
            points += (known := partition.blocks[number].known(incumbent))
            numbers += [number] * len(known)
        block = np.array(numbers)
        entries = np.concatenate(points), members(partition.start, block)
        start = starts(np.diff(partition.start)[block])
        return block, sp.csr_array((*entries, start), shape=(block.size, partition.column.size))

    def _program(self, incumbent: Vector | None, link: Indices) -> LinearProgram:
        partition, count = self._partition, self._blocks.size
        block, points = self._points(incumbent)
        values = points @ partition.cost
        excess = values + group_largest(block, -values, len(partition.blocks))[block]
        scaled = self._radius / self._units[self._price_group]
        slopes = points @ self._effect.T @ sp.diags_array(scaled)
        gains = sp.eye_array(count, format="csr")[np.searchsorted(self._blocks, block)]
        entries = np.ones(link.size), (link, np.arange(link.size))
        balance = sp.csr_array(entries, shape=(link.max(initial=-1) + 1, self._keys.size))
        matrix = sp.block_array([[-slopes, slopes, gains], [balance, -balance, None]], format="csr")
        zeros, most = np.zeros(balance.shape[0]), excess / self._units[self._block_group[block]]
        rows = Rows(matrix, np.append(np.full(block.size, -np.inf), zeros), np.append(most, zeros))
        (up, highest), (down, lowest) = self._earnings(1), self._earnings(-1)
        cost = np.concatenate([_TOLL - up * scaled, _TOLL - down * scaled, -np.ones(count)])
        lower = np.append(np.zeros(2 * scaled.size), np.full(count, -np.inf))
        upper = np.concatenate([highest, lowest, np.full(count, np.inf)])
        return LinearProgram(cost, rows, lower, upper)

    def _earnings(self, way: int) -> tuple[Vector, Vector]:
        """For a unit of each multiplier this way, and how far it may go.

        A row earns its lower side at a positive multiplier, and its upper one at a negative
        multiplier. So a step ends at zero, unless the two are the same.
        """
        of_rows, rows, count = self._rows, self._partition.chain.linking_rows, self._copies.size
        y, lower, upper = self._partition.y[of_rows], rows.lower[of_rows], rows.upper[of_rows]
        side = np.where(np.where(y == 0, way, y) > 0, lower, upper)
        most = np.where((way * y < 0) & (lower < upper), np.abs(y) / self._radius[count:], 1.0)
        earned = np.append(np.zeros(count), way * np.where(np.isinf(side), 0.0, side))
        return earned, np.append(np.ones(count), most.clip(max=1) * np.isfinite(side))

    def _changes(self, lengths: Vector) -> tuple[Vector, Vector]:
        """Of the multipliers, made exact whatever the LP's tolerance; and the rows' new ones."""
        partition, count, rows = (
            self._partition,
            self._copies.size,
            self._partition.chain.linking_rows,
        )
        changes, links, y = lengths * self._radius, self._keys[:count], partition.y.copy()
        # The changes of a link must cancel. The largest takes up the rest.
        order = np.lexsort((np.abs(changes[:count]), links))
        largest = order[np.diff(links[order], append=-1) != 0]
        changes[largest] -= np.bincount(links, changes[:count])[links[largest]]
        y[self._rows] += changes[count:]
        y[
            np.isinf(np.where(y > 0, rows.lower, rows.upper)) | (abs(y) < 1e-9 * abs(partition.y))
        ] = 0.0
        changes[count:] = (y - partition.y)[self._rows]
        return changes, y

    def steps(self, z: Vector) -> list[Step]:
        """From the LP's optimum. No two share a block, and only one moves linking rows."""
        partition, prices, count = self._partition, self._keys.size, self._copies.size
        lengths = z[:prices] - z[prices : 2 * prices]
        changes, y = self._changes(lengths * (np.abs(lengths) > 1e-6))
        groups = np.concatenate([*[self._price_group] * 2, self._block_group[self._blocks]])
        moved, name = np.flatnonzero(changes), np.arange(self._units.size)
        with_rows = self._price_group[moved[moved >= count]]
        name[with_rows] = with_rows[:1]
        gains = -np.bincount(name[groups], self.lp.cost * z * self._units[groups])
        moves, blocks = changes @ self._effect, defaultdict[int, dict[int, Block]](dict)
        for number in np.flatnonzero(partition.sums(np.abs(moves))).tolist():
            block, part = partition.blocks[number], slice(*partition.start[number : number + 2])
            window = replace(block.window, cost=block.window.cost + moves[part])
            blocks[name[self._block_group[number]]][number] = Block(window, Solved(), block.points)
        by_step = defaultdict[int, list[int]](list)
        for price, step in zip(
            moved.tolist(), name[self._price_group[moved]].tolist(), strict=True
        ):
            by_step[step].append(price)
        return [
            Step(
                blocks[k],
                y if part[-1] >= count else None,
                self._keys[part],
                lengths[part],
                gains[k],
            )
            for k, part in by_step.items()
            if blocks[k]
        ]
