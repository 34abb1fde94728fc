"""A form in its order, with the multipliers of its relaxation. Windows are cut from it.

A window is a run of places. It has their rows and disjunctions, and a copy of each column that they
use. A column that two windows share is a link, and its cost is split between them. For any split,
the sum of the windows' optima is a bound (Guignard and Kim, 1987). The first split comes from the
relaxation's multipliers y: each row takes its yᵢaᵢ, and the reduced costs are shared evenly. Rows
that span the horizon are in no window, and are paid for at their y.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Indices, Mask, Vector, within
from ...core.rounding import uncrossed
from ...core.tolerances import ROUNDING
from ...engines.checked import Verdict
from ...forms.form import Form
from ...forms.restriction import Restrictor
from ...ir.programs.linear import LinearProgram
from .order import Order
from .ruler import Ruler


@dataclass(frozen=True)
class Window:
    start: int
    end: int
    columns: Indices
    cost: Vector


class _Grouped:
    """Things by their place."""

    def __init__(self, places: Indices, length: int) -> None:
        self.sorted = np.argsort(places, kind="stable")
        self.start = np.cumsum(np.bincount(places + 1, minlength=length + 1))

    def between(self, start: int, end: int) -> Indices:
        return self.sorted[self.start[start] : self.start[end]]


class Chain:
    """It never changes, so that tasks can read it."""

    def __init__(self, form: Form, order: Order, root: Verdict) -> None:
        assert root.z is not None and root.y is not None and root.reduced is not None
        lp, length = form.lp, order.length
        self.form, self.order, self.length = form, order, length
        self.relaxed, self.root_bound, self.y = root.z, root.bound, root.y
        row_place = order.variable_place[lp.width :]
        self.linking_numbers = np.flatnonzero(row_place < 0)
        self.linking_rows = lp.rows.selected(row_place < 0)
        self.has_linking_parts = bool(
            self.linking_numbers.size or (order.disjunction_place < 0).any()
        )
        self._rows = _Grouped(row_place, length)
        self._disjunctions = _Grouped(order.disjunction_place, length)
        self.part, self.ruler = Restrictor(form).part, Ruler(form, order, root.z, root.reduced)
        self.priced_cost = lp.cost - root.y[self.linking_numbers] @ self.linking_rows.matrix
        self._split_costs(root.y * (row_place >= 0), root.reduced)

    def _split_costs(self, y: Vector, proved_reduced: Vector) -> None:
        """Each use of a column takes a part of its cost, and of the relaxation's bound."""
        lp, disjunctions, order = self.form.lp, self.form.disjunctions, self.order
        matrix, direct = lp.variables, disjunctions.variable < lp.width
        lengths, nothing = np.diff(matrix.indptr), np.zeros(lp.width)
        places = np.append(
            order.variable_place.repeat(lengths),
            order.disjunction_place[disjunctions.owner[direct]],
        )
        self._uses = uses = _Grouped(places, self.length)
        kept = uses.between(0, self.length)
        uses.start = uses.start - uses.start[0]
        self._column = column = np.append(matrix.indices, disjunctions.variable[direct])[kept]
        paid = np.append(nothing, y).repeat(lengths) * matrix.data
        paid = np.append(paid, np.zeros(direct.sum()))[kept]
        reduced = self.priced_cost - np.bincount(column, paid, lp.width)
        share = (reduced / np.bincount(column, minlength=lp.width))[column]
        self._cost = paid + share
        self.dearest = float(max(np.abs(self._cost).max(), np.abs(lp.cost).max()))
        at = np.where(proved_reduced > 0, lp.lower, lp.upper)
        at = np.where(proved_reduced == 0, within(self.relaxed, lp.lower, lp.upper), at)
        sides = y * np.where(y > 0, lp.rows.lower, np.where(y < 0, lp.rows.upper, 0.0))
        self.bound_shares = np.bincount(places[kept], share * at[column], self.length)
        self.bound_shares += np.bincount(
            order.variable_place[lp.width :].clip(0), sides, self.length
        )

    def is_link(self, start: int, end: int, columns: Indices) -> Mask:
        return (self.order.first[columns] < start) | (self.order.last[columns] >= end)

    def window(self, start: int, end: int) -> Window:
        """At the relaxation's multipliers."""
        uses = slice(self._uses.start[start], self._uses.start[end])
        window = self._summed(start, end, self._column[uses], self._cost[uses])
        is_whole = ~self.is_link(start, end, window.columns)
        window.cost[is_whole] = self.priced_cost[window.columns[is_whole]]
        return window

    def joined(self, left: Window, right: Window) -> Window:
        columns, costs = np.append(left.columns, right.columns), np.append(left.cost, right.cost)
        return self._summed(left.start, right.end, columns, costs)

    @staticmethod
    def _summed(start: int, end: int, columns: Indices, costs: Vector) -> Window:
        columns, at = np.unique(columns, return_inverse=True)
        cost = np.bincount(at, costs)
        cost[np.abs(cost) < ROUNDING * np.bincount(at, np.abs(costs))] = 0.0
        return Window(start, end, columns, cost)

    def row_counts(self, cuts: Indices) -> Indices:
        return np.diff(self._rows.start[cuts])

    def rows(self, start: int, end: int) -> Indices:
        return np.sort(self._rows.between(start, end))

    def disjunctions(self, start: int, end: int) -> Indices:
        return self._disjunctions.between(start, end)

    def priced(self, window: Window) -> Form:
        """Its links keep within what is known of them, or a multiplier could make it unbounded."""
        start, end, columns = window.start, window.end, window.columns
        form = self.part(columns, self.rows(start, end), self.disjunctions(start, end))
        lp, is_link = form.lp, self.is_link(start, end, columns)
        lower = np.where(is_link, np.fmax(lp.lower, form.known_lower[: lp.width]), lp.lower)
        upper = np.where(is_link, np.fmin(lp.upper, form.known_upper[: lp.width]), lp.upper)
        return replace(form, lp=LinearProgram(window.cost, lp.rows, *uncrossed(lower, upper)))
