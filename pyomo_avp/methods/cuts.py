"""Disjunctive cuts at the root (Balas's intersection cuts).

Let s >= 0 be the distances of the nonbasic variables from their bounds. The rows of the tableau
turn the two sides of a violated pair into g⁺'s >= 1 and g⁻'s >= 1, so every feasible point has
max(g⁺, g⁻)'s >= 1, and the vertex does not. That only proposes the cut's coefficients: its right
side is the lower of two proved bounds, one for each side of the pair.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from ..core.arrays import Indices, Mask, Vector, as_sparse
from ..core.certificates import Certifier
from ..core.linear import LinearProgram, Rows
from ..engines.base import Outcome
from .search import Search

_ROUNDS = 40
_MOST_CUTS = 2000  # in a round
_CELLS = 2_000_000  # cuts times variables that are built together, as dense arrays
_LEAST_OVERLAP = 1e-4
_LEAST_VIOLATION = 1e-5  # of a cut whose largest coefficient is one
_SMALLEST_COEFFICIENT = 1e-6
_LARGEST_SIDE = 1e6
_STALL = 0.03  # rounds end when they close less of the remaining gap than this
_WORTHWHILE = 0.4  # share of the gap that the cuts must close, to repay a slower LP


class _Separator:
    """Cuts off one vertex of one LP."""

    def __init__(self, lp: LinearProgram, basic: Mask, z: Vector) -> None:
        self._lp, self._z, self._certifier = lp, z, Certifier(lp.rows)
        self._inside = np.flatnonzero(basic[: lp.width])
        self._tight = np.flatnonzero(~basic[lp.width :])
        self._factor = splu(lp.rows.matrix[self._tight][:, self._inside].tocsc())
        values = np.concatenate([z, lp.rows.matrix @ z])
        low = np.concatenate([lp.lower, lp.rows.lower])
        high = np.concatenate([lp.upper, lp.rows.upper])
        self._way = np.where(values - low <= high - values, 1.0, -1.0) * (~basic & (low < high))
        self._bounded_side = np.where(lp.lower > -np.inf, 1.0, -1.0)

    def cuts(self, pairs: Indices) -> Rows:
        matrix, width, columns = self._lp.rows.matrix, self._lp.width, pairs.ravel()
        # y'G z = y'(row activities) holds for any y. These y leave one basic column on the left.
        picked = np.zeros((self._inside.size, columns.size))
        picked[np.searchsorted(self._inside, columns), np.arange(columns.size)] = (
            1 / self._z[columns]
        )
        y = np.zeros((columns.size, matrix.shape[0]))
        y[:, self._tight] = self._factor.solve(picked, trans="T").T
        y[np.abs(y) < 1e-13 * np.abs(y).max(axis=1, keepdims=True)] = 0.0
        slopes = np.hstack([y @ matrix, -y]) * self._way
        weights = np.maximum(slopes[::2], slopes[1::2]) * self._way
        cuts = weights[:, :width] + weights[:, width:] @ matrix

        size = np.abs(cuts).max(axis=1, keepdims=True).clip(1e-100)
        cuts = cuts / size
        multipliers = (weights[:, None, width:] + y.reshape(len(pairs), 2, -1)) / size[:, None]
        # A tiny coefficient moves to zero or to the threshold: the way that its bound allows.
        raised = _SMALLEST_COEFFICIENT * self._bounded_side * (cuts * self._bounded_side > 1e-13)
        cuts = np.where(np.abs(cuts) < _SMALLEST_COEFFICIENT, raised, cuts)
        sides = np.array(list(map(self._proved_side, cuts, pairs, multipliers)))
        kept = (sides >= cuts @ self._z + _LEAST_VIOLATION) & (np.abs(sides) <= _LARGEST_SIDE)
        sides = sides[kept] - 1e-11 * (1 + np.abs(sides[kept]))
        return Rows(as_sparse(cuts[kept]), sides, np.full(sides.size, np.inf))

    def _proved_side(self, cut: Vector, pair: Indices, multipliers: Vector) -> float:
        lp, bounds = self._lp, []
        for column, y in zip(pair, multipliers, strict=True):
            upper = lp.upper.copy()
            upper[column] = 0.0
            branch = LinearProgram(cut, lp.rows, lp.lower, upper)
            bounds.append(self._certifier.bound(branch, y, self._z, float(cut @ self._z)).bound)
        return min(bounds)


def _with_round(search: Search, lp: LinearProgram, basic: Mask, z: Vector) -> LinearProgram:
    """The LP with a cut for each pair that z violates."""
    form, rows = search.form, lp.rows
    overlap = form.overlap(z) * basic[form.pairs].all(axis=1)
    count = min(_MOST_CUTS, (overlap > _LEAST_OVERLAP).sum())
    pairs = form.pairs[np.argsort(-overlap, kind="stable")[:count]]
    if not count or basic.sum() != rows.count:
        return lp
    try:
        separator = _Separator(lp, basic, z)
    except RuntimeError:  # a singular basis
        return lp
    step = max(1, _CELLS // (2 * basic.size))
    for first in range(0, count, step):
        search.clock.check()
        rows = rows.joined(separator.cuts(pairs[first : first + step]))
    return replace(lp, rows=rows)


def with_cuts(
    search: Search, base: LinearProgram, z: Vector | None
) -> tuple[LinearProgram, Vector] | None:
    """The LP with rounds of cuts, and its optimum; None if they are not worth their rows."""
    lp, best = base, None
    bounds: list[float] = []
    for _ in range(_ROUNDS):
        checked = search.open(lp, many_solves=True)
        if z is not None:
            checked.start_near(z)
        verdict = checked.solve()
        search.raise_bound(verdict.bound)
        z, basic = verdict.z, checked.basic_variables()
        if verdict.outcome is not Outcome.OPTIMAL or z is None or basic is None:
            break
        slack_cuts = basic[lp.width :] & (np.arange(lp.rows.count) >= base.rows.count)
        lp = replace(lp, rows=lp.rows.selected(~slack_cuts))
        basic = np.delete(basic, lp.width + np.flatnonzero(slack_cuts))
        best = lp, z
        bounds.append(verdict.bound)
        if search.proved or _stalled(bounds, search.objective):
            break
        lp = _with_round(search, lp, basic, z)
        if lp.rows.count == best[0].rows.count:
            break
    if best is None or not bounds[-1] - bounds[0] > _WORTHWHILE * _gap(bounds[0], search.objective):
        return None
    return best


def _gap(bound: float, objective: float) -> float:
    """What is left to close. With no incumbent yet, a guess that only steers the effort."""
    return objective - bound if objective < np.inf else 0.3 * abs(bound)


def _stalled(bounds: list[float], objective: float) -> bool:
    if len(bounds) == 3 and bounds[-1] - bounds[0] <= _WORTHWHILE / 2 * _gap(bounds[0], objective):
        return True
    return len(bounds) > 3 and bounds[-1] - bounds[-4] <= 3 * _STALL * _gap(bounds[-1], objective)
