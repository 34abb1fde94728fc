"""Feasibility Jump (Luteberget and Sartor, 2023), on the violation of each nearest disjunct.

It needs no LP. A column jumps to the value that most lowers the weighted violations, and those that
no jump can mend gain weight. Columns that share no clause jump at once, so NumPy does the work.

A clause is a disjunction, or one side of a row. Its disjuncts are made of atoms, a'z <= b.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ...core.arrays import (
    Indices,
    Sparse,
    Vector,
    entry_ranges,
    entry_rows,
    members,
    owners,
    starts,
    with_entries,
    within,
)
from ...core.tolerances import PRIMAL
from ...engines.checked import WorkCounter
from ...forms.form import Form
from ..search.pacing import descent_delay
from ..search.worker import MILLISECOND, Routine, Steps, Task
from .polish import polish

_LONG_ROW = 12
_CANDIDATES = 12  # values for a column, in one step
_MOST_COLUMNS, _MOST_CELLS = 150, 15_000  # in one step
_LARGEST_TABLE = 3_000_000
_WORK_OF_A_STEP, _WORK_PER_CELL = 0.3 * MILLISECOND, 300
_DELAY = 30 * MILLISECOND


def _sides_without_slacks(form: Form) -> tuple[Sparse, Vector, Vector]:
    """A continuous column that only one row holds is its slack, and widens it."""
    lp, matrix = form.lp, form.lp.rows.matrix
    in_disjuncts = np.zeros(lp.all_lower.size, dtype=bool)
    in_disjuncts[form.disjunctions.variable] = True
    alone = (np.bincount(matrix.indices, minlength=lp.width) == 1) & ~form.integer
    rows = entry_rows(matrix)
    slack = (alone & ~in_disjuncts[: lp.width])[matrix.indices] & ~in_disjuncts[lp.width + rows]
    ends = entry_ranges(matrix.data[slack], matrix.indices[slack], lp.lower, lp.upper)
    least, most = (np.bincount(rows[slack], end, lp.rows.count) for end in ends)
    lower, upper = np.fmax(lp.rows.lower - most, -np.inf), np.fmin(lp.rows.upper - least, np.inf)
    return with_entries(matrix, ~slack), lower, upper


class _Clauses:
    def __init__(self, form: Form) -> None:
        leaders, lp = form.disjunctions, form.lp
        disjunct = members(
            leaders.disjunct_start, leaders.owner
        )  # each limit in each disjunct of its disjunction
        counts = np.diff(leaders.disjunct_start)[leaders.owner]
        limit = np.arange(leaders.owner.size).repeat(counts)
        value = leaders.default[limit]
        first = (
            starts(counts)[leaders.entry_limit]
            - leaders.disjunct_start[leaders.owner[leaders.entry_limit]]
        )
        value[first + leaders.entry_disjunct] = leaders.entry_value
        order = np.flatnonzero(value < np.inf)
        order = order[np.argsort(disjunct[order], kind="stable")]
        limit = limit[order]
        matrix, lower, upper = _sides_without_slacks(form)
        caps, floors = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
        in_disjuncts = sp.diags_array(leaders.way[limit]) @ lp.variables[leaders.variable[limit]]
        self.matrix = sp.vstack([in_disjuncts, matrix[caps], -matrix[floors]], format="csr")
        self.side = np.concatenate([value[order], upper[caps], -lower[floors]])
        rows = np.arange(caps.size + floors.size)
        self.disjunct = np.concatenate(
            [disjunct[order], leaders.disjunct_count + rows]
        )  # of each atom
        self.disjunct_start = np.append(leaders.disjunct_start, leaders.disjunct_count + 1 + rows)
        self.clause = owners(self.disjunct_start)[self.disjunct]
        self.count = self.disjunct_start.size - 1

    def violations(self, excess: Vector) -> Vector:
        disjuncts = np.bincount(self.disjunct, excess.clip(0), self.disjunct_start[-1])
        return np.minimum.reduceat(disjuncts, self.disjunct_start[:-1])


def _cost(violation: Vector) -> Vector:
    """Concave, so that mending one clause counts for more than easing several."""
    return np.sqrt(violation) + (violation > PRIMAL)


class _Jumps:
    def __init__(self, form: Form, clauses: _Clauses, z: Vector, seed: int) -> None:
        self._form, self._clauses, self._random = form, clauses, np.random.default_rng(seed)
        self.z = within(np.where(form.integer, np.round(z), z), form.lp.lower, form.lp.upper)
        self._weights, self.counter = np.ones(clauses.count), WorkCounter()
        self._atom_start = starts(np.bincount(clauses.clause, minlength=clauses.count))
        entries = clauses.matrix.tocoo()
        shape = form.lp.width, clauses.count
        self._pairs = sp.csr_array(
            (np.ones(entries.nnz), (entries.col, clauses.clause[entries.row])), shape
        )
        self._columns = self._pairs.T.tocsr()  # of each clause
        self.size = int(np.diff(self._atom_start)[self._pairs.indices].sum())

    def tabulate(self) -> None:
        """A cell for each column, and each atom of each clause that holds it."""
        pairs = self._pairs
        self._atom = members(self._atom_start, pairs.indices)
        column = entry_rows(pairs).repeat(np.diff(self._atom_start)[pairs.indices])
        self._slope = np.ravel(self._clauses.matrix[self._atom, column])
        self._cell_start = starts(np.bincount(column, minlength=pairs.shape[0]))

    def _some_columns(self, violated: Indices) -> Indices:
        random, start = self._random, self._columns.indptr
        clauses = random.choice(violated, min(4 * violated.size + 8, _MOST_COLUMNS))
        clauses = clauses[start[clauses + 1] > start[clauses]]
        columns = np.unique(
            self._columns.indices[random.integers(start[clauses], start[clauses + 1])]
        )
        columns = random.permutation(columns)
        cells = np.diff(self._cell_start)[columns]
        return columns[np.cumsum(cells) - cells < _MOST_CELLS]

    def _moves(self, columns: Indices, cells: Indices, excess: Vector, missed: Vector) -> Vector:
        """Each makes an atom tight; half of them, one of a violated clause. The first stays put."""
        lp, slope, atom = self._form.lp, self._slope[cells], self._atom[cells]
        first = starts(np.diff(self._cell_start)[columns])
        urgent = (missed[self._clauses.clause[atom]] > PRIMAL) & (excess[atom] > 0)
        picks = []
        for weights in (1.0 * (slope != 0), (slope != 0) * (urgent + 1e-6)):
            total = np.append(0.0, np.cumsum(weights))
            low, high = total[first[:-1], None], total[first[1:], None]
            drawn = low + self._random.random((columns.size, _CANDIDATES // 2)) * (high - low)
            picks.append(np.searchsorted(total, drawn, side="right").clip(1, slope.size) - 1)
        pick, now = np.hstack(picks), self.z[columns, None]
        target = now - np.nan_to_num(excess[atom[pick]] / slope[pick], posinf=0.0, neginf=0.0)
        rounded = np.where(slope[pick] > 0, np.floor(target + PRIMAL), np.ceil(target - PRIMAL))
        target = np.where(self._form.integer[columns, None], rounded, target)
        target = within(target, lp.lower[columns, None], lp.upper[columns, None])
        return np.hstack([0 * now, target - now])

    def step(self) -> bool:
        """Returns whether z meets every clause."""
        clauses, pairs = self._clauses, self._pairs
        excess = clauses.matrix @ self.z - clauses.side
        missed = clauses.violations(excess)
        self.counter.work += _WORK_OF_A_STEP + 5 * clauses.matrix.nnz
        if not (violated := np.flatnonzero(missed > PRIMAL)).size:
            return True
        if not (columns := self._some_columns(violated)).size:
            return False
        cells = members(self._cell_start, columns)
        moves, atom = self._moves(columns, cells, excess, missed), self._atom[cells]
        which = np.arange(columns.size).repeat(np.diff(self._cell_start)[columns])
        after = (excess[atom, None] + self._slope[cells, None] * moves[which]).clip(0)
        is_new = np.diff(which, prepend=-1) != 0
        disjuncts = np.flatnonzero(is_new | (np.diff(clauses.disjunct[atom], prepend=-1) != 0))
        leaders = np.flatnonzero(
            (is_new | (np.diff(clauses.clause[atom], prepend=-1) != 0))[disjuncts]
        )
        after = np.minimum.reduceat(np.add.reduceat(after, disjuncts), leaders)
        clause, column = clauses.clause[atom[disjuncts[leaders]]], which[disjuncts[leaders]]
        first = starts(np.diff(pairs.indptr)[columns])[:-1]
        costs = np.add.reduceat(_cost(after) * self._weights[clause, None], first)
        gains = costs[:, 0] - costs.min(axis=1)
        rank = np.argsort(np.argsort(gains, kind="stable"), kind="stable")
        best = np.full(clauses.count, -1)
        np.maximum.at(best, clause, rank[column])
        jumps = (np.maximum.reduceat(best[clause], first) == rank) & (gains > 1e-9)
        self.z[columns[jumps]] += moves[jumps, costs[jumps].argmin(axis=1)]
        stuck = clause[(gains[column] <= 1e-9) & (missed[clause] > PRIMAL)]
        self._weights[stuck] += 1.0
        self.counter.work += _WORK_PER_CELL * cells.size
        return False


class FeasibilityJump(Routine):
    name, finds_first_points = "jump", True

    @property
    def delay(self) -> float:
        """A jump in a dense model breaks more than it mends."""
        rows = self.search.form.lp.rows
        is_dense = rows.matrix.nnz > _LONG_ROW * rows.count
        return descent_delay(self.search, _DELAY * (20 if is_dense else 1))

    def can_run(self) -> bool:
        return not self.search.has_point and not self.slices_running

    def steps(self) -> Steps[None]:
        search, form = self.search, self.search.presolved
        leaders, z = form.disjunctions, search.relaxed
        if form.cones.size or np.diff(leaders.disjunct_start)[leaders.owner].sum() > _LARGEST_TABLE:
            return
        z = np.zeros(form.lp.width) if z is None else z
        search.offer_unsettled(z)
        clauses = _Clauses(form)
        jumps = _Jumps(form, clauses, z, search.options.seed)
        if not 0 < jumps.size <= _LARGEST_TABLE:
            return
        jumps.tabulate()
        step = partial(Task, jumps.step, jumps.counter, _WORK_OF_A_STEP, frees_interpreter=False)
        while not (yield step()):
            pass
        search.offer_unsettled(jumps.z)
        yield from polish(search, jumps.z)
