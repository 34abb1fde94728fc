"""A dense simplex tableau on BLAS, for the thousands of small re-solves of a tree.

On an LP of a few hundred rows, GLPK and HiGHS spend a node on setting up and on a sparse
factorisation of what is a dense basis. A stored tableau needs neither: a pivot is one rank-one
update, and going back to a node is one copy. Its answers are checked like any engine's, and a
failure goes to GLPK and HiGHS.

Each row gets a variable of its own, so that `own = G₀ x` at the start. After any pivots,
`x[basic] = T x[nonbasic] + constant`, with the reduced costs as the last row of T.
"""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lu
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dgesv

from ..core.arrays import Indices, Mask, Vector
from ..core.clock import Clock
from ..engines.base import Claim, Engine, Outcome, Tolerances
from ..engines.choice import is_small
from ..forms.linear import LinearProgram, Rows

_PIVOT_TOL = 1e-9
_REFACTOR_AFTER = 1000  # pivots, before rounding builds up
_STORED_BYTES = 128 * 2**20  # for saved tableaux; an older basis is factorised again
_STALL = 50  # pivots without progress, after which the choice of pivot is randomised
_PRICED_ROWS = 48


def suits(lp: LinearProgram, many_solves: bool) -> bool:
    entries, cells = lp.rows.matrix.nnz, lp.rows.count * lp.width
    if lp.hessian is not None or not 0 < cells <= 2_000_000:
        return False
    if many_solves:
        return cells <= 100_000 or entries >= 0.01 * cells
    return not is_small(lp) and entries >= 0.2 * cells


def slack_columns(rows: Rows) -> tuple[Indices, Indices]:
    """Equality rows with a column that is in no other row, and that column."""
    matrix = rows.matrix
    alone = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
    entries = np.flatnonzero(alone[matrix.indices] & (np.abs(matrix.data) > 1e-3))[::-1]
    owners, first = np.unique(np.searchsorted(matrix.indptr, entries, "right") - 1, True)
    equal = rows.lower[owners] == rows.upper[owners]
    return owners[equal], matrix.indices[entries[first]][equal].astype(np.intp)


@dataclass(frozen=True, eq=False)
class _Basis:
    basic: Any
    nonbasic: Any
    at_upper: Mask


class TableauEngine(Engine):
    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        super().__init__(lp, clock, tolerances)
        rows, width, height = lp.rows, self._width, self._height
        matrix = rows.matrix.toarray()
        with_slack, slacks = slack_columns(rows)
        # Variables are the columns, then the activity of each row.
        self._own = width + np.arange(height)
        self._own[with_slack] = slacks
        self._rest = np.delete(np.arange(width), slacks)
        self._row_factor = np.ones(height)
        self._row_factor[with_slack] = -1 / matrix[with_slack, slacks]
        self._start = matrix[:, self._rest] * self._row_factor[:, None]
        self._start_constant = np.zeros(height)
        self._start_constant[with_slack] = -(rows.lower * self._row_factor)[with_slack]
        self._low = np.concatenate([lp.lower, rows.lower])
        self._high = np.concatenate([lp.upper, rows.upper])
        self._costs = np.concatenate([lp.cost, np.zeros(height)])
        self._stored: OrderedDict[_Basis, tuple[Vector, int]] = OrderedDict()
        self._random = np.random.default_rng(0)
        self._at_upper = np.zeros(width + height, dtype=bool)
        self._factorise(self._own)

    def _factorise(self, basic: Indices) -> None:
        """Build the tableau of a basis from the data; the starting basis if it is singular."""
        is_basic = np.zeros(self._low.size, dtype=bool)
        is_basic[basic] = True
        inside, tight = is_basic[self._rest], ~is_basic[self._own]
        # The tight rows are solved for the basic columns, and those substituted in the others.
        start = np.column_stack([self._start, self._start_constant])
        start[:, :-1][:, inside] = 0.0
        table = np.zeros((self._height + 1, start.shape[1]))
        table[:-1] = start
        if tight.any():
            right = -start[tight]
            right[np.arange(right.shape[0]), np.flatnonzero(inside)] = 1.0
            *_, solved, singular = dgesv(self._start[tight][:, inside], right)
            if singular or not np.abs(solved[:, :-1]).max() < 1e12:
                return self._factorise(self._own)
            table[:-1][tight] = solved
            table[:-1][~tight] += self._start[~tight][:, inside] @ solved
        self._basic, self._nonbasic = self._own.copy(), self._rest.copy()
        self._basic[tight], self._nonbasic[inside] = self._rest[inside], self._own[tight]
        self._table, self._age = table, 0
        return None

    def _cost_changed(self, columns: Indices) -> None:
        self._costs[: self._width] = self._cost

    def _bounds_changed(self, variables: Indices) -> None:
        self._low[:], self._high[:] = self._floor, self._ceiling

    def _price(self) -> None:
        table = self._table
        table[-1] = self._costs[self._basic] @ table[:-1]
        table[-1, :-1] += self._costs[self._nonbasic]

    def _place(self) -> None:
        """Put each nonbasic variable on a bound, the one its reduced cost asks for if it can."""
        self._price()
        nonbasic, reduced, tol = self._nonbasic, self._table[-1, :-1], self._tolerances.dual
        low, high = self._low[nonbasic], self._high[nonbasic]
        up = np.where(np.abs(reduced) > tol, reduced < 0, self._at_upper[nonbasic])
        up = (up | (low == -np.inf)) & (high < np.inf)
        self._free = (low == -np.inf) & ~up
        # The last column of the table is the constant: a variable fixed at one.
        self._resting = np.append(np.where(up, high, np.where(self._free, 0.0, low)), 1.0)
        self._way = np.append(np.where(up, -1.0, 1.0) * (low < high), 0.0)  # that it can move
        self._values = self._table @ self._resting  # of the basic variables, then the objective
        self._least = np.append(self._low[self._basic], -np.inf)
        self._most = np.append(self._high[self._basic], np.inf)
        self._any_free = bool(self._free.any())

    def _exchange(self, row: int, column: int) -> None:
        table = self._table
        pivot = table[row, column]
        new_row = table[row] / -pivot
        new_row[column] = 1 / pivot
        old_column = table[:, column].copy()
        table[:, column] = 0.0
        dger(1.0, new_row, old_column, a=table.T, overwrite_a=True)
        table[row] = new_row
        self._basic[row], self._nonbasic[column] = self._nonbasic[column], self._basic[row]
        self._age += 1
        self.pivots += 1

    def _pivot(self, row: int, column: int, to_floor: bool) -> None:
        """The basic variable of the row goes to a bound, and the column's takes its place."""
        low, high = self._least[row], self._most[row]
        target, entering = low if to_floor else high, self._nonbasic[column]
        step = (target - self._values[row]) / self._table[row, column]
        self._values += step * self._table[:, column]
        self._values[row] = self._resting[column] + step
        self._resting[column] = target
        self._way[column] = 0.0 if low == high else 1.0 if to_floor else -1.0
        self._free[column] = False
        self._least[row], self._most[row] = self._low[entering], self._high[entering]
        self._exchange(row, column)

    def _dual_simplex(self, cutoff: float, limit: int) -> tuple[Outcome, int]:
        """Pivot to primal feasibility. Returns the row that proves it impossible, if one does."""
        table, values, way = self._table, self._values, self._way
        floor, ceiling, reduced = self._least, self._most, table[-1]
        primal_tol, dual_tol = self._tolerances.primal, self._tolerances.dual
        best, stalled = -np.inf, 0
        for count in range(limit):
            miss = np.maximum(floor - values, values - ceiling)
            rows = (miss > primal_tol).nonzero()[0]
            if not rows.size:
                return Outcome.OPTIMAL, -1
            if values[-1] >= cutoff:
                return Outcome.CUTOFF, -1
            if count % 64 == 63:
                self._clock.check()
            best, stalled = (values[-1], 0) if values[-1] > best + 1e-11 else (best, stalled + 1)
            if rows.size > _PRICED_ROWS:
                rows = rows[miss[rows].argpartition(-_PRICED_ROWS)[-_PRICED_ROWS:]]
            # Steepest edge, with exact norms over the columns that can move.
            edges = table.take(rows, 0)
            edges *= edges
            merit = miss[rows] ** 2 / (edges @ (way * way) + 1.0)
            if stalled > _STALL:
                merit *= self._random.random(merit.size)
            row = rows[merit.argmax()]
            rising = values[row] < floor[row]
            if self._any_free:
                free = self._free.nonzero()[0]
                way[free] = np.copysign(1.0, table[row, free]) * (1 if rising else -1)
            slopes = table[row] * way
            columns = (slopes > _PIVOT_TOL if rising else slopes < -_PIVOT_TOL).nonzero()[0]
            if not columns.size:
                return Outcome.INFEASIBLE, row
            # Harris's ratio test: the largest pivot among the nearly smallest ratios.
            slopes, room = np.abs(slopes[columns]), (reduced * way)[columns]
            ratios = (room + dual_tol) / slopes
            reach = max(ratios[ratios.argmin()], 0.0)
            self._pivot(row, columns[(slopes * (room <= reach * slopes)).argmax()], rising)
        return Outcome.UNFINISHED, -1

    def _gains(self) -> Vector:
        """How fast the objective falls as each nonbasic variable leaves its bound."""
        reduced = self._table[-1]
        if self._any_free:
            free = self._free.nonzero()[0]
            self._way[free] = np.copysign(1.0, -reduced[free])
        return -reduced * self._way

    def _primal_simplex(self, limit: int) -> Outcome:
        table, values, way = self._table, self._values, self._way
        floor, ceiling = self._least, self._most
        best, stalled = np.inf, 0
        for count in range(limit):
            gains = self._gains()
            columns = (gains > self._tolerances.dual).nonzero()[0]
            if not columns.size:
                return Outcome.OPTIMAL
            if count % 64 == 63:
                self._clock.check()
            best, stalled = (values[-1], 0) if values[-1] < best - 1e-11 else (best, stalled + 1)
            if columns.size > _PRICED_ROWS:
                columns = columns[gains[columns].argpartition(-_PRICED_ROWS)[-_PRICED_ROWS:]]
            edges = table[:-1].take(columns, 1)
            merit = gains[columns] ** 2 / (np.einsum("ij,ij->j", edges, edges) + 1.0)
            if stalled > _STALL:
                merit *= self._random.random(merit.size)
            column = columns[merit.argmax()]
            change = table[:, column] * way[column]
            room = np.where(change > 0, ceiling - values, values - floor)
            rows = ((np.abs(change) > _PIVOT_TOL) & (room < np.inf)).nonzero()[0]
            slopes, room = np.abs(change[rows]), room[rows]
            reach = max(((room + 1e-2 * self._tolerances.primal) / slopes).min(initial=np.inf), 0.0)
            entering = self._nonbasic[column]
            span = self._high[entering] - self._low[entering]
            if span > reach:
                row = rows[(slopes * (room <= reach * slopes)).argmax()]
                self._pivot(row, column, change[row] < 0)
            elif span == np.inf:
                return Outcome.UNBOUNDED
            else:  # the variable crosses to its other bound
                values += span * change
                self._resting[column] = (self._high if way[column] > 0 else self._low)[entering]
                way[column] = -way[column]
        return Outcome.UNFINISHED

    def solve(self, cutoff: float = np.inf, pivot_limit: int | None = None) -> Claim:
        self._clock.check()
        if self._age > _REFACTOR_AFTER and pivot_limit is None:
            self._factorise(self._basic)
        limit = pivot_limit or 1000 + 10 * self._low.size
        self._place()
        wrong = self._gains() > 10 * self._tolerances.dual
        shifted = wrong.any()
        if shifted:  # reach feasibility under costs that suit the basis, then put them back
            self._table[-1, wrong] *= -1.0
            self._table[-1, :-1][self._free] = 0.0
        outcome, row = self._dual_simplex(np.inf if shifted else cutoff, limit)
        if outcome is Outcome.OPTIMAL:
            if shifted:
                self._price()
                self._values[-1] = self._table[-1] @ self._resting
            outcome = self._primal_simplex(limit)
        self._at_upper[self._nonbasic] = self._way[:-1] < 0
        if outcome is Outcome.INFEASIBLE:
            weights = np.zeros(self._low.size)
            weights[self._nonbasic], weights[self._basic[row]] = self._table[row, :-1], -1.0
            return Claim(outcome, y=weights[self._own] * self._row_factor)
        if outcome is Outcome.UNBOUNDED:
            return Claim(outcome)
        if outcome is Outcome.UNFINISHED:
            return Claim(outcome if pivot_limit else Outcome.FAILED, self._values[-1])
        point, reduced = np.zeros(self._low.size), np.zeros(self._low.size)
        point[self._nonbasic] = self._resting[:-1]
        point[self._basic] = self._table[:-1] @ self._resting
        reduced[self._nonbasic] = self._table[-1, :-1]
        y = (reduced[self._own] - self._costs[self._own]) * self._row_factor
        return Claim(outcome, self._values[-1], point[: self._width], y)

    def first_pivot_gains(self, variables: Indices, targets: Vector) -> Vector | None:
        position = np.full(self._low.size, -1)
        position[self._basic] = np.arange(self._height)
        rows = position[variables]
        distance = targets - self._values[rows]
        slopes = self._table[rows] * self._way * np.sign(distance)[:, None]
        if self._any_free:
            slopes[:, :-1][:, self._free] = np.abs(slopes[:, :-1][:, self._free])
        speed = (slopes / (np.abs(self._table[-1]) + 1e-12)).max(axis=1)
        return np.where(rows >= 0, np.abs(distance) / np.maximum(speed, 1e-30), 0.0)

    def basic_variables(self) -> Mask | None:
        return np.isin(np.arange(self._low.size), self._basic)

    def start_near(self, z: Vector) -> None:
        point = np.concatenate([z, np.zeros(self._height)])
        point[self._own] = self._start @ z[self._rest] + self._start_constant
        self._at_upper = self._high - point < 1e-7
        between = ~self._at_upper & (point - self._low >= 1e-7)
        inside, tight = np.flatnonzero(between[self._rest]), np.flatnonzero(~between[self._own])
        if inside.size and tight.size:
            # Row pivoting picks, for the columns off their bounds, tight rows that determine them.
            inside = inside[: tight.size]
            order = lu(self._start[tight][:, inside], p_indices=True, check_finite=False)[0]
            basic = self._own.copy()
            basic[tight[order < inside.size]] = self._rest[inside]
            self._factorise(basic)

    def save(self) -> Any:
        if self._age > _REFACTOR_AFTER:
            self._factorise(self._basic)
        basis = _Basis(
            self._basic.astype(np.int32), self._nonbasic.astype(np.int32), self._at_upper.copy()
        )
        self._stored[basis] = self._table.copy(), self._age
        while len(self._stored) > min(1000, _STORED_BYTES // self._table.nbytes):
            self._stored.popitem(last=False)
        return basis

    def restore(self, basis: Any) -> None:
        self._at_upper = basis.at_upper.copy()
        if basis in self._stored:
            self._table[:], self._age = self._stored[basis]
            self._basic[:], self._nonbasic[:] = basis.basic, basis.nonbasic
        else:
            self._factorise(basis.basic)

    def reset(self) -> None:
        self._factorise(self._basic if self._age else self._own)

    def close(self) -> None:
        self._stored.clear()
