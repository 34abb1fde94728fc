"""A form in its order, with the prices of its relaxation. Windows are cut from it.

A window is a run of places. It has their rows and disjunctions, and a copy of each column that they
use. A column that two windows share is a link, and its cost is split between them. For any split,
the sum of the windows' optima is a bound (Guignard and Kim, 1987). The first split comes from the
relaxation's multipliers y: each row takes its yᵢaᵢ, and the reduced costs are shared evenly. Rows
that span the horizon are in no window, and are paid for at their y.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, members, starts, within
from ...core.rounding import ROUNDING
from ...engines.checked import Verdict
from ...forms.disjunctions import Disjunctions
from ...forms.form import Form
from ...forms.linear import LinearProgram, Rows
from ..search.choices import Choices
from .order import Order, crossings

_CALM_CHOICE, _PLACE = 0.3, 0.02  # in the size of a window, where a violated choice counts one
_NEARBY = 3.0  # that size, within which violated choices count against a cut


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
        lp, own, length = form.lp, form.disjunctions, order.length
        self.form, self.order, self.length = form, order, length
        self.relaxed, self.root_bound, self.y = root.z, root.bound, root.y
        row_place = order.variable_place[lp.width :]
        self.spanning = np.flatnonzero(row_place < 0)
        self.spanning_rows = lp.rows.selected(row_place < 0)
        self.has_spanning_parts = bool(self.spanning.size or (order.disjunction_place < 0).any())
        self._rows = _Grouped(row_place, length)
        self._disjunctions = _Grouped(order.disjunction_place, length)
        self._limit_start = np.searchsorted(own.owner, np.arange(own.count + 1))
        self._entries = _Grouped(own.entry_limit, own.owner.size)
        self.priced_cost = lp.cost - root.y[self.spanning] @ self.spanning_rows.matrix
        self._split_costs(root.y * (row_place >= 0), root.reduced)
        self._measure(root.reduced)

    def _split_costs(self, y: Vector, proved_reduced: Vector) -> None:
        """Each use of a column takes a part of its cost, and of the relaxation's bound."""
        lp, own, order = self.form.lp, self.form.disjunctions, self.order
        matrix, direct = lp.variables, own.variable < lp.width
        lengths, nothing = np.diff(matrix.indptr), np.zeros(lp.width)
        places = np.append(
            order.variable_place.repeat(lengths), order.disjunction_place[own.owner[direct]]
        )
        self._uses = uses = _Grouped(places, self.length)
        kept = uses.between(0, self.length)
        uses.start = uses.start - uses.start[0]
        self._column = column = np.append(matrix.indices, own.variable[direct])[kept]
        self._place = places[kept]
        paid = np.append(nothing, y).repeat(lengths) * matrix.data
        paid = np.append(paid, np.zeros(direct.sum()))[kept]
        reduced = self.priced_cost - np.bincount(column, paid, lp.width)
        share = (reduced / np.bincount(column, minlength=lp.width))[column]
        self._cost = paid + share
        at = np.where(proved_reduced > 0, lp.lower, lp.upper)
        at = np.where(proved_reduced == 0, within(self.relaxed, lp.lower, lp.upper), at)
        sides = y * np.where(y > 0, lp.rows.lower, np.where(y < 0, lp.rows.upper, 0.0))
        self.floors = np.bincount(self._place, share * at[column], self.length)
        self.floors += np.bincount(order.variable_place[lp.width :].clip(0), sides, self.length)

    def _measure(self, reduced: Vector) -> None:
        """How hard each stretch is, and how much a cut at each place would lose."""
        form, order, choices = self.form, self.order, Choices(self.form)
        places = np.append(order.disjunction_place, order.first[choices.integers])
        violated = places[choices.violated(choices.values(self.relaxed, form.root), form.root)]
        all_, broken = (
            np.bincount(own + 1, minlength=self.length + 1)[1:] for own in (places, violated)
        )
        self._broken = starts(broken)
        self.sizes = np.append(0.0, np.cumsum(_PLACE + _CALM_CHOICE * (all_ - broken) + broken))
        # A link that the relaxation presses against a bound is likely to stay there in both windows.
        ranges = (form.known_ceiling - form.known_floor)[: form.lp.width]
        pressure = np.abs(reduced) * ranges.clip(0, 1e6)
        usual = np.median(pressure[pressure > 0]) if pressure.any() else 1.0
        weights = (ranges > 1e-9) * (0.2 + 0.8 * usual / (usual + 4 * pressure))
        self._loss = crossings(order.first, order.last, self.length, weights)
        for reach in (_NEARBY, 2 * _NEARBY):
            ends = np.searchsorted(self.sizes, self.sizes + [[-reach], [reach]]).clip(
                max=self.length
            )
            self._loss += 0.4 / reach * (self._broken[ends[1]] - self._broken[ends[0]])

    def size(self, start: int, end: int) -> float:
        return float(self.sizes[end] - self.sizes[start])

    def is_calm(self, start: int, end: int) -> bool:
        """Whether the relaxation keeps to its arms there."""
        return bool(self._broken[start] == self._broken[end])

    def best_cut(self, start: int, size: float, leeway: float = 0.35) -> int:
        """About this far on from a place; or back, for a negative size."""
        near = self.sizes[start] + size + leeway * abs(size) * np.array([-1, 1])
        low, high = np.searchsorted(self.sizes, near).tolist()
        if high > self.length or high == 0 or (low == 0 and size < 0):
            return self.length * (size > 0)
        low, high = (max(low, start + 1), high) if size > 0 else (low, min(high, start - 1))
        return low + int(self._loss[low : max(high, low) + 1].argmin())

    def is_link(self, start: int, end: int, columns: Indices) -> Mask:
        return (self.order.first[columns] < start) | (self.order.last[columns] >= end)

    def window(self, start: int, end: int) -> Window:
        """At the relaxation's prices."""
        uses = slice(self._uses.start[start], self._uses.start[end])
        window = self._summed(start, end, self._column[uses], self._cost[uses])
        is_link = self.is_link(start, end, window.columns)
        return replace(
            window, cost=np.where(is_link, window.cost, self.priced_cost[window.columns])
        )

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
        """Its links keep within what is known of them, or a price could make it unbounded."""
        start, end, columns = window.start, window.end, window.columns
        form = self.part(columns, self.rows(start, end), self.disjunctions(start, end))
        lp, is_link = form.lp, self.is_link(start, end, columns)
        lower = np.where(is_link, np.fmax(lp.lower, form.known_floor[: lp.width]), lp.lower)
        upper = np.where(is_link, np.fmin(lp.upper, form.known_ceiling[: lp.width]), lp.upper)
        return replace(form, lp=LinearProgram(window.cost, lp.rows, lower, upper))

    def part(self, columns: Indices, rows: Indices, disjunctions: Indices) -> Form:
        """In time that does not grow with the horizon. Columns and rows must be sorted."""
        form, lp = self.form, self.form.lp
        whole, variables = lp.rows.matrix, np.append(columns, lp.width + rows)
        entries, start = (
            members(whole.indptr, rows),
            starts(whole.indptr[rows + 1] - whole.indptr[rows]),
        )
        data = whole.data[entries], np.searchsorted(columns, whole.indices[entries]), start
        matrix: Sparse = sp.csr_array(data, shape=(rows.size, columns.size))
        own_rows = Rows(matrix, lp.rows.lower[rows], lp.rows.upper[rows])
        return replace(
            form,
            lp=LinearProgram(lp.cost[columns], own_rows, lp.lower[columns], lp.upper[columns]),
            integer=form.integer[columns],
            disjunctions=self._own_disjunctions(disjunctions, variables),
            known_floor=form.known_floor[variables],
            known_ceiling=form.known_ceiling[variables],
            from_w=lambda w: form.from_w(w)[columns],
            units=form.units[variables],
            error=form.error[variables],
            objective_error=0.0,
        )

    def _own_disjunctions(self, chosen: Indices, variables: Indices) -> Disjunctions:
        own, limit_start, entry_start = (
            self.form.disjunctions,
            self._limit_start,
            self._entries.start,
        )
        limits = members(limit_start, chosen)
        entries = self._entries.sorted[members(entry_start, limits)]
        arm_start = starts(own.arm_start[chosen + 1] - own.arm_start[chosen])
        owner = np.arange(chosen.size).repeat(limit_start[chosen + 1] - limit_start[chosen])
        limit = np.arange(limits.size).repeat(entry_start[limits + 1] - entry_start[limits])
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
