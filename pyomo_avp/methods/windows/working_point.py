"""A point that is changed one window at a time, while the rest of it stays."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Vector, entry_rows, group_largest, within
from ...forms import debug_solution
from ...forms.form import Form, Region
from ...ir.programs.linear import LinearProgram, Rows
from ..order.chain import Chain, Window
from ..search.search import Search
from .sizing import Effort, Solved, solve_window

_INTEREST = 3.0  # times the dearest column


class WorkingPoint:
    """The frame is open in every window. A disjunction over all the horizon keeps its disjunct."""

    def __init__(self, search: Search, chain: Chain, z: Vector) -> None:
        form, order = chain.form, chain.order
        self._search, self._chain, self.z, self._region = search, chain, z.copy(), form.root
        if (is_wide := order.disjunction_place < 0).any():
            self._region = form.pattern_of(z, is_wide, np.zeros_like(form.integer))
        self._frame = chain.window(0, order.frame).columns
        self._linking_matrix = chain.linking_rows.matrix.tocsc()
        self._activity, rows = self._linking_matrix @ z, chain.linking_rows.matrix
        self._row_ends = group_largest(entry_rows(rows), order.first[rows.indices], rows.shape[0])

    def with_frame(self, window: Window) -> Window:
        """Its columns come at their priced costs."""
        if not self._frame.size:
            return window
        columns = np.union1d(self._frame, window.columns)
        cost = self._chain.priced_cost[columns]
        cost[np.searchsorted(columns, window.columns)] = window.cost
        return replace(window, columns=columns, cost=cost)

    def _disjunctions(self, window: Window) -> Indices:
        chain = self._chain
        inside = chain.disjunctions(window.start, window.end)
        return np.append(chain.disjunctions(0, chain.order.frame), inside)

    def form(self, window: Window, no_lower: Mask, no_higher: Mask) -> Form:
        """Of a window `with_frame`, in which these columns may not fall, and these not rise."""
        chain, columns, region = self._chain, window.columns, self._region
        rows = np.append(chain.rows(0, chain.order.frame), chain.rows(window.start, window.end))
        form = chain.part(columns, rows := np.sort(rows), self._disjunctions(window))
        variables = np.append(columns, chain.form.lp.width + rows)
        lower, upper = region.lower[variables], region.upper[variables]
        z = within(self.z[columns], lower[: columns.size], upper[: columns.size])
        z = np.where(form.integer, z.round(), z)
        lower[: z.size][no_lower], upper[: z.size][no_higher] = z[no_lower], z[no_higher]
        form = replace(form, lp=form.lp.with_cost(window.cost))
        return _within(form, Region(form.disjunctions.every_disjunct, lower, upper))

    def open_only(self, form: Form, window: Window, start: int, end: int) -> Form:
        """The choices outside these places and the frame stay as they are."""
        order = self._chain.order
        places = order.disjunction_place[self._disjunctions(window)], order.first[window.columns]
        stay = ((place >= order.frame) & ((place < start) | (place >= end)) for place in places)
        return _within(form, form.pattern_of(self.z[window.columns], *stay))

    def _linking_rows(self, columns: Indices) -> tuple[Rows, Mask]:
        """With the other columns where they are. Also returns which have any of these."""
        matrix, variables = (
            self._linking_matrix[:, columns].tocsr(),
            self._chain.form.lp.width + self._chain.linking_numbers,
        )
        rest, is_met = self._activity - matrix @ self.z[columns], np.diff(matrix.indptr) > 0
        rows = Rows(
            matrix, self._region.lower[variables] - rest, self._region.upper[variables] - rest
        )
        return rows.selected(is_met), is_met

    def with_linking_rows(self, form: Form, window: Window) -> Form:
        return (
            form.with_rows(self._linking_rows(window.columns)[0]) if self._activity.size else form
        )

    def with_loans(self, form: Form, window: Window) -> Form:
        """At a high cost, a linking row that goes on can be missed, for later windows to mend."""
        if not self._activity.size:
            return form
        rows, is_met = self._linking_rows(window.columns)
        going_on = np.flatnonzero(self._row_ends[is_met] >= window.end)
        sizes = group_largest(entry_rows(rows.matrix), np.abs(rows.matrix.data), rows.count)
        dear = _INTEREST * (np.abs(form.lp.cost).max() or 1.0) / sizes[going_on]
        return _with_slacks(form.with_rows(rows), form.lp.rows.count + going_on, dear)

    def solve(self, form: Form, window: Window, effort: Effort, *, is_known: bool) -> Solved:
        """`is_known` says that the point is feasible there already."""
        count = window.columns.size
        z = np.append(self.z[window.columns], np.zeros(form.lp.width - count))
        with debug_solution.left_out():
            solved = solve_window(self._search, form, z, z if is_known else None, effort)
        return solved if solved.z is None else replace(solved, z=solved.z[:count])

    def put(self, columns: Indices, values: Vector) -> None:
        if self._activity.size:
            self._activity += self._linking_matrix[:, columns] @ (values - self.z[columns])
        self.z[columns] = values


def _within(form: Form, region: Region) -> Form:
    lower, upper = region.lower, np.maximum(region.lower, region.upper)
    return replace(
        form,
        lp=form.lp.bounded(lower, upper),
        known_lower=within(form.known_lower, lower, upper),
        known_upper=within(form.known_upper, lower, upper),
    )


def _with_slacks(form: Form, rows: Indices, cost: Vector) -> Form:
    """Two last columns for each of these rows, to miss it either way at a cost."""
    lp, disjunctions, count = form.lp, form.disjunctions, 2 * rows.size
    entries = np.repeat([1.0, -1.0], rows.size), (np.tile(rows, 2), np.arange(count))
    matrix = sp.hstack([lp.rows.matrix, sp.csr_array(entries, (lp.rows.count, count))], "csr")

    def longer(values: Any, added: Any) -> Any:
        return np.insert(values, np.full(count, lp.width), added)

    return replace(
        form,
        lp=LinearProgram(
            longer(lp.cost, np.tile(cost, 2)),
            replace(lp.rows, matrix=matrix),
            longer(lp.lower, 0.0),
            longer(lp.upper, np.inf),
        ),
        integer=longer(form.integer, False),
        disjunctions=replace(
            disjunctions,
            variable=disjunctions.variable + count * (disjunctions.variable >= lp.width),
        ),
        known_lower=longer(form.known_lower, 0.0),
        known_upper=longer(form.known_upper, np.inf),
        units=longer(form.units, 1.0),
        error=longer(form.error, 0.0),
    )
