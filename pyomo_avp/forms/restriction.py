"""Some rows and disjunctions of a form, as a form of their own."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Indices, members, starts
from ..ir.programs.disjunctions import Disjunctions
from ..ir.programs.linear import LinearProgram, Rows
from .form import Form


def _counts(start: Indices, groups: Indices) -> Indices:
    return start[groups + 1] - start[groups]


class Restrictor:
    """It indexes the form once. A part then takes time in proportion to its own size."""

    def __init__(self, form: Form) -> None:
        self._form, own = form, form.disjunctions
        self._limit_start = np.searchsorted(own.owner, np.arange(own.count + 1))
        self._entries = np.argsort(own.entry_limit, kind="stable")
        self._entry_start = starts(np.bincount(own.entry_limit, minlength=own.owner.size))

    def part(self, columns: Indices, rows: Indices, disjunctions: Indices) -> Form:
        """The columns and the rows must be sorted, and must cover all that the part uses."""
        form, lp, whole = self._form, self._form.lp, self._form.lp.rows.matrix
        variables, entries = np.append(columns, lp.width + rows), members(whole.indptr, rows)
        indices = np.searchsorted(columns, whole.indices[entries])
        data = whole.data[entries], indices, starts(_counts(whole.indptr, rows))
        matrix = sp.csr_array(data, shape=(rows.size, columns.size))
        own_rows = Rows(matrix, lp.rows.lower[rows], lp.rows.upper[rows])
        return replace(
            form,
            lp=LinearProgram(lp.cost[columns], own_rows, lp.lower[columns], lp.upper[columns]),
            integer=form.integer[columns],
            disjunctions=self._disjunctions(disjunctions, variables),
            known_floor=form.known_floor[variables],
            known_ceiling=form.known_ceiling[variables],
            splits=form.splits[:0],
            from_w=lambda w: form.from_w(w)[columns],
            units=form.units[variables],
            error=form.error[variables],
            objective_error=0.0,
        )

    def _disjunctions(self, chosen: Indices, variables: Indices) -> Disjunctions:
        own, limits = self._form.disjunctions, members(self._limit_start, chosen)
        entries = self._entries[members(self._entry_start, limits)]
        arm_start = starts(_counts(own.arm_start, chosen))
        owner = np.arange(chosen.size).repeat(_counts(self._limit_start, chosen))
        limit = np.arange(limits.size).repeat(_counts(self._entry_start, limits))
        moved = (arm_start[:-1] - own.arm_start[chosen])[owner[limit]]
        return Disjunctions(
            arm_start,
            owner,
            np.searchsorted(variables, own.variable[limits]),
            own.way[limits],
            own.default[limits],
            limit,
            own.entry_arm[entries] + moved,
            own.entry_value[entries],
        )
