"""Equations that define states from inputs, as s' = min(max(s + u, 0), 5) does, in their order."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Sparse, Vector, entry_rows, members, stack_rows, starts
from ..graph.operator import Kind, Operator
from ..operators.table import OPERATORS
from .program import Program


def feedback_of(program: Program) -> int:
    """At most how many times a term's value can come back into a term. It is quick to find."""
    rows, terms, n = program.rows, program.terms, program.n
    in_equations = np.zeros(program.cost.size, dtype=bool)
    in_equations[rows.matrix[rows.lower == rows.upper].indices] = True
    feeds = in_equations & (np.arange(in_equations.size) >= n)
    for level in reversed(terms.levels):
        feeds[level.entry_column[feeds[level.columns][level.owner[level.entry_argument]]]] = True
    return len(terms.levels) + int((feeds & in_equations)[:n].sum())


def _defined_variables(program: Program) -> dict[int, int]:
    """The row that defines each. A row takes a variable that no earlier one holds, if it can,
    and of those the one with the widest bounds. Rows with terms choose first."""
    rows, n, width = program.rows, program.n, (program.upper - program.lower).tolist()
    matrix, is_real = rows.matrix, (~program.integer).tolist()
    has_term = np.bincount(entry_rows(matrix), matrix.indices >= n, rows.count) > 0
    equations = np.flatnonzero(rows.lower == rows.upper)
    start, columns, defined, seen = matrix.indptr.tolist(), matrix.indices.tolist(), {}, set[int]()
    for row in equations[np.argsort(~has_term[equations], kind="stable")].tolist():
        held = [j for j in columns[start[row] : start[row + 1]] if j < n and is_real[j]]
        if free := [j for j in held if j not in defined]:
            defined[max(free, key=lambda j: (j not in seen, width[j]))] = row
        seen.update(held)
    return defined


def _depths(inputs: Sparse, owner: Indices, count: int) -> Indices | None:
    """Of each entry of w, given the entries that each expression of its owner holds."""
    holders, needs = owner[entry_rows(inputs)].tolist(), {j: list[int]() for j in owner.tolist()}
    for holder, entry in zip(holders, inputs.indices.tolist(), strict=True):
        needs[holder].append(entry)
    depth = [0] * count
    try:
        for entry in TopologicalSorter(needs).static_order():
            if entry in needs:
                depth[entry] = 1 + max(map(depth.__getitem__, needs[entry]), default=0)
    except CycleError:
        return None
    return np.array(depth)


@dataclass(frozen=True)
class _Stage:
    """Entries of w that have one operator and one depth."""

    operator: Operator
    entries: Indices
    gap: Vector
    columns: Indices  # of its arguments, where the last stands for a constant one
    values: Vector
    start: Indices


@dataclass(frozen=True)
class Recurrence:
    stages: list[_Stage]
    width: int

    def extend(self, x: Vector) -> Vector:
        """w for each column of x, with the states that follow from its inputs."""
        w = np.ones((self.width + 1, x.shape[1]))
        w[: len(x)] = x
        for stage in self.stages:
            arguments = np.add.reduceat(stage.values * w[stage.columns], stage.start)
            by_place = arguments.reshape(stage.entries.size, -1, x.shape[1]).swapaxes(0, 1)
            w[stage.entries] = stage.operator.value(by_place, stage.gap)
        return w[:-1]


def recurrence_of(program: Program) -> Recurrence | None:
    """None if the equations run in a circle. A state counts as a term that is its one argument."""
    terms, n, width = program.terms, program.n, program.cost.size
    states, rows = np.array([*_defined_variables(program).items()], np.intp).reshape(-1, 2).T
    equations = program.rows.matrix[rows].tocoo()
    is_state = equations.col == states[equations.row]
    pivots = np.bincount(equations.row, equations.data * is_state, states.size)
    row, column = equations.row[~is_state], equations.col[~is_state]
    solved = sp.csr_array(
        (-equations.data[~is_state] / pivots[row], (row, column)), equations.shape
    )
    inputs = stack_rows([solved, terms.arguments.matrix])
    constant = np.append(program.rows.lower[rows] / pivots, terms.arguments.constant)

    entries = np.append(states, n + np.arange(terms.count))
    counts = np.append(np.ones(states.size, np.intp), np.diff(terms.start))
    if (depths := _depths(inputs, entries.repeat(counts), width)) is None:
        return None
    kind = np.append(np.full(states.size, Kind.FACTOR), terms.kind)
    gap, keys = (
        np.append(np.zeros(states.size), terms.gap),
        np.array([counts, kind, depths[entries]]),
    )
    order = np.lexsort(keys)
    arguments, first = members(starts(counts), order), starts(counts[order])
    ones = sp.csr_array(
        (np.ones(constant.size), np.zeros(constant.size, np.intp), np.arange(constant.size + 1)),
        (constant.size, 1),
    )
    matrix = sp.hstack([inputs, ones], format="csr")[arguments]
    matrix.data[matrix.indices == width] = constant[arguments]
    ends = np.flatnonzero(np.diff(keys[:, order], prepend=-1, append=-1).any(axis=0))

    def stage(begin: int, end: int) -> _Stage:
        start, items = matrix.indptr[first[begin] : first[end] + 1], order[begin:end]
        stored = slice(start[0], start[-1])
        return _Stage(
            OPERATORS[int(kind[items[0]])],
            entries[items],
            gap[items, None],
            matrix.indices[stored],
            matrix.data[stored, None],
            start[:-1] - start[0],
        )

    return Recurrence([stage(*pair) for pair in pairwise(ends.tolist())], width)
