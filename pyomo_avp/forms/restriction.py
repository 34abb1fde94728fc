"""The one way to cut a smaller form out of a form: some of its columns, rows and disjunctions."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Indices, Mask, Vector, members, starts
from ..core.rounding import room
from ..core.tolerances import PRIMAL
from ..ir.programs.disjunctions import Disjunctions
from ..ir.programs.linear import LinearProgram, Rows
from ..ir.programs.terms import Affine
from . import debug_solution
from .form import Form, Region


def _counts(start: Indices, groups: Indices) -> Indices:
    return start[groups + 1] - start[groups]


class Restrictor:
    """It indexes the form once. A part then takes time in proportion to its own size."""

    def __init__(self, form: Form) -> None:
        self._form, disjunctions = form, form.disjunctions
        self._limit_start = np.searchsorted(disjunctions.owner, np.arange(disjunctions.count + 1))
        self._entries = np.argsort(disjunctions.entry_limit, kind="stable")
        self._entry_start = starts(
            np.bincount(disjunctions.entry_limit, minlength=disjunctions.owner.size)
        )

    def part(self, columns: Indices, rows: Indices, disjunctions: Indices) -> Form:
        """The columns and the rows must be sorted. Any other column counts as zero."""
        form, lp, whole = self._form, self._form.lp, self._form.lp.rows.matrix
        variables, entries = np.append(columns, lp.width + rows), members(whole.indptr, rows)
        indices = np.searchsorted(columns, whole.indices[entries])
        is_inside = np.append(columns, -1)[indices] == whole.indices[entries]
        start = starts(is_inside)[starts(_counts(whole.indptr, rows))]
        data = whole.data[entries[is_inside]], indices[is_inside], start
        matrix = sp.csr_array(data, shape=(rows.size, columns.size))
        part_rows = Rows(matrix, lp.rows.lower[rows], lp.rows.upper[rows])
        return replace(
            form,
            lp=LinearProgram(lp.cost[columns], part_rows, lp.lower[columns], lp.upper[columns]),
            integer=form.integer[columns],
            disjunctions=self._disjunctions(disjunctions, variables),
            known_lower=form.known_lower[variables],
            known_upper=form.known_upper[variables],
            splits=form.splits[:0],
            from_w=lambda w: form.from_w(w)[columns],
            units=form.units[variables],
            error=form.error[variables],
            objective_error=0.0,
        )

    def _disjunctions(self, chosen: Indices, variables: Indices) -> Disjunctions:
        disjunctions, limits = self._form.disjunctions, members(self._limit_start, chosen)
        entries = self._entries[members(self._entry_start, limits)]
        disjunct_start = starts(_counts(disjunctions.disjunct_start, chosen))
        owner = np.arange(chosen.size).repeat(_counts(self._limit_start, chosen))
        limit = np.arange(limits.size).repeat(_counts(self._entry_start, limits))
        moved = (disjunct_start[:-1] - disjunctions.disjunct_start[chosen])[owner[limit]]
        return Disjunctions(
            disjunct_start,
            owner,
            np.searchsorted(variables, disjunctions.variable[limits]),
            disjunctions.way[limits],
            disjunctions.default[limits],
            limit,
            disjunctions.entry_disjunct[entries] + moved,
            disjunctions.entry_value[entries],
        )


def cut_out(form: Form, region: Region, free: Mask, z: Vector) -> tuple[Form, Mask]:
    """The region's points at which only the `free` columns differ from z. The rest cost nothing.

    Rows and disjunctions that the free columns cannot affect, or cannot break, are left out. Also
    returns which variables are kept.
    """
    lp, disjunctions, width = form.lp, form.disjunctions, form.lp.width
    matrix, rest = lp.rows.matrix[:, free], np.where(free, 0.0, z)
    moved = lp.extended(rest)
    moves = np.concatenate([free, np.diff(matrix.indptr) > 0])
    held = np.where(moves[disjunctions.variable], -np.inf, disjunctions.levels(moved) - PRIMAL)
    alive = region.alive & ~disjunctions.breaks(held)
    alive |= region.alive & (disjunctions.alive_counts(alive) == 0)[disjunctions.disjunct_owner]
    lower, upper = region.lower, region.upper
    if (alive != region.alive).any():
        is_changed = disjunctions.alive_counts(alive != region.alive) > 0
        lower, upper = disjunctions.imposed(
            alive | ~is_changed[disjunctions.disjunct_owner], lower, upper
        )
    limits = moves[disjunctions.variable] & (
        disjunctions.tightest < disjunctions.most_levels(lower, upper)
    )
    is_open = (disjunctions.alive_counts(alive) > 1) & (
        np.bincount(disjunctions.owner, limits, disjunctions.count) > 0
    )
    disjunctions = disjunctions.kept(alive & is_open[disjunctions.disjunct_owner], limits)

    activity = Affine(matrix, moved[width:])
    least, most = activity.ranges(lower[:width][free], upper[:width][free])
    kept = moves & np.concatenate([free, (least < lower[width:]) | (most > upper[width:])])
    kept[disjunctions.variable] = True
    outwards = room(abs(lp.rows.matrix) @ np.abs(rest)) if rest.any() else np.zeros(lp.rows.count)
    outwards = np.concatenate([np.zeros(width), outwards]) * (moved != 0)
    lower, upper = lower - moved, upper - moved
    shifted = replace(
        form,
        lp=lp.bounded(lower, upper),
        disjunctions=disjunctions.on(np.arange(moved.size), 1, moved),
        known_lower=np.fmax(form.known_lower - moved - outwards, lower),
        known_upper=np.fmin(form.known_upper - moved + outwards, upper),
    )
    part = Restrictor(shifted).part(
        free.nonzero()[0], kept[width:].nonzero()[0], np.arange(disjunctions.count)
    )
    return debug_solution.in_form("subproblem", part, whole=False), kept
