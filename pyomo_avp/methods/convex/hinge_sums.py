"""A tall LP, with many rows and few unknowns, as a sum of hinges.

Apart from columns that only take up a row's residual, it is

    min c'x + Σ max over lowᵢ <= yᵢ <= highᵢ of yᵢ (bᵢ − aᵢ'x).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector, identity, stack_rows
from ...ir.programs.linear import LinearProgram

_FEWEST_ROWS, _ROWS_PER_UNKNOWN = 400, 4


def _residual_entries(lp: LinearProgram) -> Indices:
    """Of the columns from zero up that are alone in a row with one side, or in an equality."""
    matrix, rows = lp.rows.matrix, lp.rows
    alone = (np.bincount(matrix.indices, minlength=lp.width) == 1) & (lp.lower == 0)
    entries = np.flatnonzero((alone & (lp.upper == np.inf))[matrix.indices])
    owner = np.searchsorted(matrix.indptr, entries, "right") - 1
    ranged = np.isfinite(rows.lower) & np.isfinite(rows.upper) & (rows.lower < rows.upper)
    return entries[~ranged[owner] & (np.isfinite(rows.lower) | np.isfinite(rows.upper))[owner]]


def is_tall(lp: LinearProgram) -> bool:
    if lp.hessian is not None or lp.rows.count < _FEWEST_ROWS:
        return False
    return 0 < _ROWS_PER_UNKNOWN * (lp.width - _residual_entries(lp).size) <= lp.rows.count


@dataclass(frozen=True)
class Hinges:
    matrix: Any  # dense if the rows are
    side: Vector
    low: Vector
    high: Vector

    def part(self, rows: Indices, weights: Any = 1.0) -> "Hinges":
        low, high = self.low[rows] * weights, self.high[rows] * weights
        return Hinges(self.matrix[rows], self.side[rows], low, high)


def _opposites(lp: LinearProgram, core: Indices) -> tuple[Indices, Indices]:
    """Pairs of columns from zero up, such as β⁺ and β⁻, of which one is minus the other."""
    columns = core[(lp.lower[core] == 0) & (lp.upper[core] == np.inf)]
    sums = (np.random.default_rng(0).random(lp.rows.count) @ lp.rows.matrix)[columns]
    values, first = np.unique(sums, return_index=True)
    _, plus, minus = np.intersect1d(values[values > 0], -values, return_indices=True)
    return columns[first[values > 0][plus]], columns[first[minus]]


class HingeView:
    """The hinges are the LP's rows, the bounds of x, and then the upper sides of ranges."""

    def __init__(self, lp: LinearProgram) -> None:
        self._lp, matrix, entries = lp, lp.rows.matrix, _residual_entries(lp)
        self._owner = owner = np.searchsorted(matrix.indptr, entries, "right") - 1
        self._columns, self._slopes = matrix.indices[entries], matrix.data[entries]
        core = np.delete(np.arange(lp.width), self._columns)
        self._plus, self._minus = _opposites(lp, core)
        self._core = core = np.setdiff1d(core, self._minus)
        paired = lp.rows.count + np.searchsorted(core, self._plus)
        self.cost = np.where(np.isin(core, self._plus), 0.0, lp.cost[core])
        lower = np.append(lp.rows.lower, lp.lower[core])
        upper = np.append(lp.rows.upper, lp.upper[core])
        low, high = np.where(upper < np.inf, -np.inf, 0.0), np.where(lower > -np.inf, np.inf, 0.0)
        low[paired], high[paired] = -lp.cost[self._plus], lp.cost[self._minus]
        # A residual column s needs aₛ y <= cₛ.
        prices, rising = lp.cost[self._columns] / self._slopes, self._slopes > 0
        np.minimum.at(high, owner[rising], prices[rising])
        np.maximum.at(low, owner[~rising], prices[~rising])
        self._cheapest = np.where(rising, high[owner], low[owner]) == prices
        self._ranged = ranged = np.flatnonzero(np.isfinite(upper - lower) & (lower < upper))
        low[ranged] = 0.0
        rows: Any = stack_rows([matrix[:, core], identity(core.size)])
        rows = stack_rows([rows, rows[ranged]])
        side = np.where(lower > -np.inf, lower, np.where(upper < np.inf, upper, 0.0))
        self.hinges = Hinges(
            rows.toarray() if rows.nnz > 0.2 * np.prod(rows.shape) else rows,
            np.append(side, upper[ranged]),
            np.append(low, np.full(ranged.size, -np.inf)),
            np.append(high, np.zeros(ranged.size)),
        )
        self.of_bounds = np.arange(self.hinges.side.size) >= lp.rows.count
        self.is_sound = bool((low <= high).all())  # or else the LP has no optimum

    def solution(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """The LP's columns and multipliers. A residual goes to its cheapest column."""
        lp, z = self._lp, np.zeros(self._lp.width)
        z[self._core] = x
        z[self._minus] = -z[self._plus]
        z = np.clip(z, lp.lower, lp.upper)
        y[self._ranged] += y[y.size - self._ranged.size :]
        amounts = (self.hinges.side[: lp.rows.count] - lp.rows.matrix @ z)[
            self._owner
        ] / self._slopes
        takes = np.flatnonzero(self._cheapest & (amounts > 0))
        takes = takes[np.unique(self._owner[takes], return_index=True)[1]]
        z[self._columns[takes]] = amounts[takes]
        return z, y[: lp.rows.count]
