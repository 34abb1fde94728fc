"""Better prices for links and spanning rows, by a cutting-plane step within a box.

A tile's optimum is a concave function of its prices, and each point that is known for it bounds
that from above. One small LP finds the prices at which the sum of those bounds is highest (Marsten,
Hogan and Blankenship, 1975). It only proposes: the tiles are solved again at its prices.

The prices are those of the copies of links, and then those of the spanning rows.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Sparse, Vector, group_largest, members, owners, starts
from ...core.tolerances import SETTLED
from ...ir.programs.linear import LinearProgram, Rows
from ..order.adjacency import connected_parts
from .partition import Tile, Tiling
from .sizing import Solved

_TOLL = 0.003  # on a change of price, so that one that gains nothing is not made


@dataclass(frozen=True)
class Step:
    """New prices for some tiles. They are taken or left together."""

    tiles: dict[int, Tile]  # unsolved
    y: Vector | None  # None if the spanning rows keep their prices
    keys: Indices  # the columns whose prices move; after them, the spanning rows
    lengths: Vector  # of those moves, in radii
    gain: float  # at most


class Master:
    """Its columns are a rise and a fall of each price, in radii, and then the gain of each tile."""

    def __init__(
        self, tiling: Tiling, keys: Indices, incumbent: Vector | None, gaps: Vector, radii: Vector
    ) -> None:
        """`keys` say which prices may move, as in a `Step`, and `gaps` are the tiles'."""
        self._tiling, width = tiling, tiling.chain.form.lp.width
        self._copies = np.flatnonzero(np.isin(tiling.column, keys))
        self._rows = keys[keys >= width] - width
        self._keys = np.append(tiling.column[self._copies], width + self._rows)
        self._effect = self._effects()
        tile_of, count = owners(tiling.start), len(tiling.tiles)
        key = np.unique(self._keys, return_inverse=True)[1]
        touched, price = tile_of[self._effect.indices], owners(self._effect.indptr)
        groups = connected_parts(touched, count + key[price], count + key.size)
        self._tiles, self._tile_group = np.unique(touched), groups[:count]
        self._price_group = groups[count + key]
        # Each group is measured in its own largest gap.
        self._units = group_largest(groups[:count], gaps, groups.size).clip(1e-12)
        guesses = np.append(self._link_guesses(), self._row_guesses(gaps.sum()))
        # Far higher prices would cancel, and leave their rounding in the costs of a merged tile.
        most = tiling.chain.dearest / abs(self._effect).max(axis=1).toarray().ravel()
        self._reach = np.minimum(radii[self._keys] * guesses, most)
        self.lp = self._program(incumbent, key[: self._copies.size])

    def _effects(self) -> Sparse:
        """Of a unit of each price on the cost of each copy. A column's first copy pays for rows."""
        column, count = self._tiling.column, self._copies.size
        rows = self._tiling.chain.spanning_rows.matrix[self._rows]
        payers = np.unique(column, return_index=True)[1][rows.indices] if rows.nnz else rows.indices
        entries = np.append(np.ones(count), -rows.data), np.append(self._copies, payers)
        start = np.append(np.arange(count), count + rows.indptr)
        return sp.csr_array((*entries, start), shape=(self._keys.size, column.size))

    def _link_guesses(self) -> Vector:
        """A change of each price that could make up for the gap, if nothing else moved."""
        tiling, copies, size = self._tiling, self._copies, self._tiling.patchwork.size
        links, z, group = tiling.column[copies], tiling.z[copies], self._price_group[: copies.size]
        spread = (group_largest(links, z, size) + group_largest(links, -z, size))[links]
        is_disputed, counts = spread > SETTLED, np.bincount(links)[links]
        usual = spread[is_disputed].mean() if is_disputed.any() else 1.0
        disputed = np.bincount(group, is_disputed / counts)[group]
        guesses = self._units[group] / np.maximum(spread, usual) / np.sqrt(disputed.clip(1))
        mean = np.bincount(links, np.abs(tiling.cost[copies]))[links] / counts
        return np.where(tiling.is_hub[copies] & (mean > 0), np.minimum(guesses, mean), guesses)

    def _row_guesses(self, gap: float) -> Vector:
        tiling = self._tiling
        rows, z, y = tiling.chain.spanning_rows, tiling.patchwork, np.abs(tiling.y[self._rows])
        misses = np.abs(np.array([rows.lower, rows.upper]) - rows.matrix @ z).min(axis=0)
        scale = np.nan_to_num(misses, posinf=0) + 0.02 * (abs(rows.matrix) @ np.abs(z))
        guesses = gap / scale[self._rows].clip(1e-6)
        return np.where(y > 0, np.minimum(guesses, y / 2 + guesses / 20), guesses)

    def _points(self, incumbent: Vector | None) -> tuple[Indices, Sparse]:
        """The tile of each known point, and the points as rows over all copies."""
        tiling, numbers, points = self._tiling, [], []
        for number in self._tiles.tolist():
            points += (known := tiling.tiles[number].known(incumbent))
            numbers += [number] * len(known)
        tile = np.array(numbers)
        entries = np.concatenate(points), members(tiling.start, tile)
        start = starts(np.diff(tiling.start)[tile])
        return tile, sp.csr_array((*entries, start), shape=(tile.size, tiling.column.size))

    def _program(self, incumbent: Vector | None, link: Indices) -> LinearProgram:
        tiling, count = self._tiling, self._tiles.size
        tile, points = self._points(incumbent)
        values = points @ tiling.cost
        excess = values + group_largest(tile, -values, len(tiling.tiles))[tile]
        scaled = self._reach / self._units[self._price_group]
        slopes = points @ self._effect.T @ sp.diags_array(scaled)
        gains = sp.eye_array(count, format="csr")[np.searchsorted(self._tiles, tile)]
        entries = np.ones(link.size), (link, np.arange(link.size))
        balance = sp.csr_array(entries, shape=(link.max(initial=-1) + 1, self._keys.size))
        matrix = sp.block_array([[-slopes, slopes, gains], [balance, -balance, None]], format="csr")
        zeros, most = np.zeros(balance.shape[0]), excess / self._units[self._tile_group[tile]]
        rows = Rows(matrix, np.append(np.full(tile.size, -np.inf), zeros), np.append(most, zeros))
        (up, highest), (down, lowest) = self._earnings(1), self._earnings(-1)
        cost = np.concatenate([_TOLL - up * scaled, _TOLL - down * scaled, -np.ones(count)])
        lower = np.append(np.zeros(2 * scaled.size), np.full(count, -np.inf))
        upper = np.concatenate([highest, lowest, np.full(count, np.inf)])
        return LinearProgram(cost, rows, lower, upper)

    def _earnings(self, way: int) -> tuple[Vector, Vector]:
        """For a unit of each price this way, and how far it may go.

        A row earns its lower side at a positive price, and its upper one at a negative price. So a
        step ends at zero, unless the two are the same.
        """
        of_rows, rows, count = self._rows, self._tiling.chain.spanning_rows, self._copies.size
        y, lower, upper = self._tiling.y[of_rows], rows.lower[of_rows], rows.upper[of_rows]
        side = np.where(np.where(y == 0, way, y) > 0, lower, upper)
        most = np.where((way * y < 0) & (lower < upper), np.abs(y) / self._reach[count:], 1.0)
        earned = np.append(np.zeros(count), way * np.where(np.isinf(side), 0.0, side))
        return earned, np.append(np.ones(count), most.clip(max=1) * np.isfinite(side))

    def _changes(self, lengths: Vector) -> tuple[Vector, Vector]:
        """Of the prices, made exact whatever the LP's tolerance; and the rows' new prices."""
        tiling, count, rows = self._tiling, self._copies.size, self._tiling.chain.spanning_rows
        changes, links, y = lengths * self._reach, self._keys[:count], tiling.y.copy()
        # The changes of a link must cancel. The largest takes up the rest.
        order = np.lexsort((np.abs(changes[:count]), links))
        largest = order[np.diff(links[order], append=-1) != 0]
        changes[largest] -= np.bincount(links, changes[:count])[links[largest]]
        y[self._rows] += changes[count:]
        y[np.isinf(np.where(y > 0, rows.lower, rows.upper)) | (abs(y) < 1e-9 * abs(tiling.y))] = 0.0
        changes[count:] = (y - tiling.y)[self._rows]
        return changes, y

    def steps(self, z: Vector) -> list[Step]:
        """From the LP's optimum. No two share a tile, and only one moves spanning rows."""
        tiling, prices, count = self._tiling, self._keys.size, self._copies.size
        lengths = z[:prices] - z[prices : 2 * prices]
        changes, y = self._changes(lengths * (np.abs(lengths) > 1e-6))
        groups = np.concatenate([*[self._price_group] * 2, self._tile_group[self._tiles]])
        moved, name = np.flatnonzero(changes), np.arange(self._units.size)
        with_rows = self._price_group[moved[moved >= count]]
        name[with_rows] = with_rows[:1]
        gains = -np.bincount(name[groups], self.lp.cost * z * self._units[groups])
        moves, tiles = changes @ self._effect, defaultdict[int, dict[int, Tile]](dict)
        for number in np.flatnonzero(tiling.sums(np.abs(moves))).tolist():
            tile, part = tiling.tiles[number], slice(*tiling.start[number : number + 2])
            window = replace(tile.window, cost=tile.window.cost + moves[part])
            tiles[name[self._tile_group[number]]][number] = Tile(window, Solved(), tile.points)
        by_step = defaultdict[int, list[int]](list)
        for price, step in zip(
            moved.tolist(), name[self._price_group[moved]].tolist(), strict=True
        ):
            by_step[step].append(price)
        return [
            Step(
                tiles[k],
                y if part[-1] >= count else None,
                self._keys[part],
                lengths[part],
                gains[k],
            )
            for k, part in by_step.items()
            if tiles[k]
        ]
