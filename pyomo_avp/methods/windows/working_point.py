"""A point that is changed one window at a time, while the rest of it stays."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Indices, Mask, Vector, within
from ...forms import witness
from ...forms.form import Form
from ...forms.linear import Rows
from ..search.search import Search
from .chain import Chain, Window
from .solving import Effort, Solved, solve_window


class WorkingPoint:
    """The frame is open in every window. A disjunction that spans the horizon keeps its arm."""

    def __init__(self, chain: Chain, z: Vector) -> None:
        form, own, order = chain.form, chain.form.disjunctions, chain.order
        self.chain, self.z, self._region = chain, z.copy(), form.root
        if (is_wide := order.disjunction_place < 0).any():
            nearest = own.nearest(own.levels(form.lp.extended(z)), own.every_arm)
            self._region = form.narrowed(form.root, nearest | ~is_wide[own.arm_owner])
        self._frame = chain.window(0, order.frame).columns
        self._spanning = chain.spanning_rows.matrix.tocsc()
        self._activity = self._spanning @ z

    def columns(self, window: Window) -> Indices:
        return np.union1d(self._frame, window.columns) if self._frame.size else window.columns

    def solve(
        self,
        search: Search,
        window: Window,
        cost: Vector,
        ends: tuple[Vector, Vector],
        known: Vector | None,
        effort: Effort,
        *,
        has_spanning_rows: bool = True,
    ) -> Solved:
        """Over `columns(window)`, which keep within the `ends`."""
        columns = self.columns(window)
        form = self._form(window, columns, cost, ends)
        if has_spanning_rows and self._activity.size:
            form = form.with_rows(self._spanning_rows(columns))
        with witness.left_out():  # it claims no bound
            return solve_window(search, form, self.z[columns], known, effort)

    def pinned(self, columns: Indices, fixed: Mask) -> tuple[Vector, Vector]:
        """Ends that hold these columns where they are."""
        floor, ceiling = self._region.floor[columns], self._region.ceiling[columns]
        z = within(self.z[columns], floor, ceiling)
        z = np.where(self.chain.form.integer[columns], z.round(), z)
        return np.where(fixed, z, floor), np.where(fixed, z, ceiling)

    def put(self, columns: Indices, values: Vector) -> None:
        if self._activity.size:
            self._activity += self._spanning[:, columns] @ (values - self.z[columns])
        self.z[columns] = values

    def _form(
        self, window: Window, columns: Indices, cost: Vector, ends: tuple[Vector, Vector]
    ) -> Form:
        chain, region, width = self.chain, self._region, self.chain.form.lp.width
        runs = (0, chain.order.frame), (window.start, window.end)
        rows = np.sort(np.concatenate([chain.rows(*run) for run in runs]))
        form = chain.part(columns, rows, np.concatenate([chain.disjunctions(*run) for run in runs]))
        floor = np.append(ends[0], region.floor[width + rows])
        ceiling = np.append(ends[1], region.ceiling[width + rows])
        return replace(
            form,
            lp=form.lp.with_cost(cost).bounded(floor, ceiling),
            known_floor=within(form.known_floor, floor, ceiling),
            known_ceiling=within(form.known_ceiling, floor, ceiling),
        )

    def _spanning_rows(self, columns: Indices) -> Rows:
        matrix = self._spanning[:, columns].tocsr()
        rest, own = (
            self._activity - matrix @ self.z[columns],
            self.chain.form.lp.width + self.chain.spanning,
        )
        rows = Rows(matrix, self._region.floor[own] - rest, self._region.ceiling[own] - rest)
        return rows.selected(np.diff(matrix.indptr) > 0)
