"""The arrays of a search.

A node is one row of `bounds`, `flags` and `facts`. Row 0 is the node in hand, row 1 keeps it during
a trial, and the open nodes are stacked from row 2. Beside the LP's ends, a node has a domain: the
ends that are known to hold at its exact points below the cutoff.

The choices are the disjunctions, and then the integers. Each has sides: its disjuncts, or down and
up.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Indices, Mask, Vector, starts
from ...core.tolerances import SETTLED
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import LinearProgram
from ..lp.lp_state import Lp, ends_of, new_lp, table_rows
from ..lp.packing import packed

HAND, KEPT, BOTTOM = range(3)  # rows
PAUSED, EMPTY, POINT, FAILED, FULL = range(5)  # why a search returns
MOST_CHILDREN = 4  # a longer disjunction is cut in two
STACK_BYTES = SNAPSHOT_BYTES = 32 * 2**20
_MOST_SNAPSHOTS = 64

FACTS = np.dtype(
    [
        ("bound", np.float64),  # proved
        ("estimate", np.float64),
        ("parent", np.float64),  # the parent's optimum
        ("distance", np.float64),  # of that point from this node; zero once the gain is learnt
        ("share", np.float64),  # of the whole tree, if all children counted alike
        ("choice", np.int64),  # that was branched on; −1 for a node from outside
        ("side", np.int64),
        ("stamp", np.int64),  # of the snapshot of the parent's tableau; 0 for none
        ("snapshot", np.int64),
        ("troubles", np.int64),  # proofs that failed, and points that were refused
        ("offered", np.int64),
        ("passes", np.int64),
    ]
)
_STATUS = np.dtype(
    [(name, np.float64) for name in ("cutoff", "closed", "done", "gains", "distances")]
    + [
        (name, np.int64)
        for name in (
            "top", "in_hand", "nodes", "node_limit", "stamp", "snapshots", "head", "waiting",
            "uses_cutoff", "longest_row", "deductions", "reliable", "trial_work",
            "has_tableau", "is_given",
        )
    ]
)  # fmt: skip


class Rules(NamedTuple):
    """What never changes."""

    side_start: Indices  # of each choice
    limit_start: Indices  # of each disjunction
    limit_end: Indices
    default: Vector
    tightest: Vector
    entry_start: Indices  # of each limit
    entry_disjunct: Indices
    entry_value: Vector
    sole_entry: Indices  # of a disjunct that is one bound: that entry and its limit; or −1
    integers: Indices
    whole: Any  # for each variable
    # What to look at again when a variable's domain shrinks: rows, and disjunctions after them.
    watch_start: Indices
    watchers: Indices
    watcher_lengths: Indices  # rising; zero for a disjunction
    addresses: Indices


class Tree(NamedTuple):
    bounds: Vector
    flags: Any
    facts: Any
    domain: Vector  # these two are views of the node in hand
    alive: Any
    saved_numbers: Vector  # snapshots of the tableau
    saved_indices: Indices  # each followed by its stamp and its age
    history: Vector  # for each side: the sums of gains and of distances, and their number
    queue: Indices
    queued: Any
    # Room to work in:
    sides: Vector  # for each side: its distance, its expected gain, and two more
    scores: Vector  # for each choice
    columns: Vector  # four numbers for each column
    status: Any
    addresses: Indices


def rules_of(lp: LinearProgram, disjunctions: Disjunctions, integer: Mask) -> Rules:
    """The limits must be in the order of their disjunctions."""
    integers = np.flatnonzero(integer)
    size, height, matrix = lp.all_lower.size + 1, lp.rows.count + 1, lp.rows.matrix
    order = np.argsort(disjunctions.entry_limit, kind="stable")
    limits, disjuncts = disjunctions.entry_limit[order], disjunctions.entry_disjunct[order]
    sole = np.full((disjunctions.disjunct_count + 2 * integers.size, 2), -1)
    plain = np.bincount(disjunctions.owner, disjunctions.default < np.inf, disjunctions.count) == 0
    single = (np.bincount(disjuncts, minlength=disjunctions.disjunct_count) == 1)[
        disjuncts
    ] & plain[disjunctions.owner[limits]]
    sole[disjuncts[single]] = np.column_stack([np.flatnonzero(single), limits[single]])
    priced = np.flatnonzero(lp.cost)
    watched = np.concatenate(
        [matrix.indices, priced, np.arange(lp.width, size), disjunctions.variable]
    )
    rows = np.arange(height - 1).repeat(np.diff(matrix.indptr)), np.full(priced.size, height - 1)
    watchers = np.concatenate([*rows, np.arange(height), height + disjunctions.owner])
    lengths = np.concatenate(
        [np.diff(matrix.indptr), [priced.size], np.zeros(disjunctions.count, int)]
    )
    watchers = watchers[np.lexsort((lengths[watchers], watched))].astype(np.intp)
    return packed(
        Rules,
        np.append(
            disjunctions.disjunct_start,
            disjunctions.disjunct_count + 2 * np.arange(1, integers.size + 1),
        ),
        np.searchsorted(disjunctions.owner, np.arange(disjunctions.count + 1)),
        (2 * disjunctions.variable + (disjunctions.way > 0)).astype(np.intp),
        disjunctions.default.astype(float),
        disjunctions.tightest.astype(float),
        np.searchsorted(limits, np.arange(disjunctions.owner.size + 1)),
        disjuncts.astype(np.intp),
        disjunctions.entry_value[order].astype(float),
        sole,
        integers.copy(),
        np.append(integer, np.zeros(height, dtype=bool)),
        starts(np.bincount(watched, minlength=size)),
        watchers,
        lengths[watchers].astype(np.intp),
    )


def new_search(
    program: LinearProgram, rules: Rules, known: tuple[Vector, Vector], has_tableau: bool
) -> tuple[Lp, Tree]:
    """With the root in row 0, and no node open."""
    size, sides, choices = (
        program.all_lower.size + 1,
        rules.side_start[-1],
        rules.side_start.size - 1,
    )
    rows = int(max(min(STACK_BYTES // (33 * size + sides), 3 * choices + 200), 24))
    bounds, flags = np.empty((rows, 4 * size)), np.empty((rows, sides + size), dtype=np.int8)
    in_table = table_rows(program) if has_tableau else 0
    lp = new_lp(program, SETTLED, in_table, bounds[HAND, : 2 * size], flags[HAND, sides:])
    domain, alive = bounds[HAND, 2 * size :], flags[HAND, :sides]
    domain[:], alive[:] = np.fmin(ends_of(*known), lp.ends), 1
    snapshots = min(SNAPSHOT_BYTES // lp.numbers.nbytes, _MOST_SNAPSHOTS) * has_tableau
    status, facts = np.zeros(1, _STATUS)[0], np.zeros(rows, FACTS)
    status["cutoff"], status["closed"], status["top"] = np.inf, np.inf, BOTTOM
    status["has_tableau"] = has_tableau
    facts[HAND]["bound"], facts[HAND]["choice"], facts[HAND]["share"] = -np.inf, -1, 1.0
    watchers = program.rows.count + rules.limit_start.size
    return lp, packed(
        Tree,
        bounds,
        flags,
        facts,
        domain,
        alive,
        np.empty((snapshots, lp.numbers.size)),
        np.zeros((snapshots, lp.indices.size + 2), dtype=np.intp),
        np.zeros((sides, 3)),
        np.zeros(watchers, dtype=np.intp),
        np.zeros(watchers, dtype=bool),
        np.zeros((4, sides)),
        np.zeros(choices),
        np.zeros((4, program.width)),
        status,
    )
