"""A point that is changed one window at a time, while the rest of it stays."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Indices, Mask, Vector, within
from ...forms import witness
from ...forms.form import Form, Region
from ...forms.linear import Rows
from ..search.search import Search
from .chain import Chain, Window
from .solving import Effort, Solved, solve_window


class WorkingPoint:
    """The frame is open in every window. A disjunction that spans the horizon keeps its arm."""

    def __init__(self, search: Search, chain: Chain, z: Vector) -> None:
        form, order = chain.form, chain.order
        self._search, self._chain, self.z, self._region = search, chain, z.copy(), form.root
        if (is_wide := order.disjunction_place < 0).any():
            self._region = form.pattern_of(z, is_wide, np.zeros_like(form.integer))
        self._frame = chain.window(0, order.frame).columns
        self._spanning = chain.spanning_rows.matrix.tocsc()
        self._activity = self._spanning @ z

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
        own = chain.disjunctions(window.start, window.end)
        return np.append(chain.disjunctions(0, chain.order.frame), own)

    def form(self, window: Window, no_lower: Mask, no_higher: Mask) -> Form:
        """Of a window `with_frame`, in which these columns may not fall, and these not rise."""
        chain, columns, region = self._chain, window.columns, self._region
        rows = np.append(chain.rows(0, chain.order.frame), chain.rows(window.start, window.end))
        form = chain.part(columns, rows := np.sort(rows), self._disjunctions(window))
        variables = np.append(columns, chain.form.lp.width + rows)
        floor, ceiling = region.floor[variables], region.ceiling[variables]
        z = within(self.z[columns], floor[: columns.size], ceiling[: columns.size])
        z = np.where(form.integer, z.round(), z)
        floor[: z.size][no_lower], ceiling[: z.size][no_higher] = z[no_lower], z[no_higher]
        form = replace(form, lp=form.lp.with_cost(window.cost))
        return _within(form, Region(form.disjunctions.every_arm, floor, ceiling))

    def open_only(self, form: Form, window: Window, start: int, end: int) -> Form:
        """The choices outside these places and the frame stay as they are."""
        order = self._chain.order
        places = order.disjunction_place[self._disjunctions(window)], order.first[window.columns]
        stay = ((own >= order.frame) & ((own < start) | (own >= end)) for own in places)
        return _within(form, form.pattern_of(self.z[window.columns], *stay))

    def with_spanning_rows(self, form: Form, window: Window) -> Form:
        if not self._activity.size:
            return form
        chain, matrix = self._chain, self._spanning[:, window.columns].tocsr()
        rest, own = (
            self._activity - matrix @ self.z[window.columns],
            chain.form.lp.width + chain.spanning,
        )
        rows = Rows(matrix, self._region.floor[own] - rest, self._region.ceiling[own] - rest)
        return form.with_rows(rows.selected(np.diff(matrix.indptr) > 0))

    def solve(self, form: Form, window: Window, effort: Effort, *, is_known: bool) -> Solved:
        """`is_known` says that the point is feasible there already."""
        z = self.z[window.columns]
        with witness.left_out():
            return solve_window(self._search, form, z, z if is_known else None, effort)

    def put(self, columns: Indices, values: Vector) -> None:
        if self._activity.size:
            self._activity += self._spanning[:, columns] @ (values - self.z[columns])
        self.z[columns] = values


def _within(form: Form, region: Region) -> Form:
    floor, ceiling = region.floor, np.maximum(region.floor, region.ceiling)
    return replace(
        form,
        lp=form.lp.bounded(floor, ceiling),
        known_floor=within(form.known_floor, floor, ceiling),
        known_ceiling=within(form.known_ceiling, floor, ceiling),
    )
