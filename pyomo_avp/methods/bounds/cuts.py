"""Disjunctive cuts at the root (Balas's intersection cuts).

Let s >= 0 be the distances of the nonbasic variables from their bounds. The rows of the tableau
turn the bound that each disjunct of a disjunction misses most into gₖ's >= 1, so every feasible
point has (maxₖ gₖ)'s >= 1, and the vertex does not. That only proposes the cut's coefficients: its
right side is the lowest of some proved bounds, one for each disjunct.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...core.arrays import Indices, Mask, Vector, as_sparse
from ...core.tolerances import LEAST_ROOM, NEGLIGIBLE, ROUNDING
from ...engines.certificates import Certifier
from ...forms.form import Form
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import LinearProgram, Rows

_MOST_CUTS, _BATCH = 2000, 50  # in a round, and in one step
_CELLS = 2_000_000  # cuts times variables that are built together, as dense arrays
_LEAST_MISS = 1e-4
_MOST_DISJUNCTS = 4
_LEAST_VIOLATION = 1e-5  # of a cut whose largest coefficient is one
_SMALLEST_COEFFICIENT = 1e-6
_LARGEST_SIDE = 1e6


@dataclass(frozen=True)
class _Missed:
    """The bound that each disjunct misses most, for disjunctions of one size."""

    variable: Indices  # each of these is (disjunctions, disjuncts)
    way: Vector
    value: Vector

    def part(self, first: int, end: int) -> "_Missed":
        return _Missed(self.variable[first:end], self.way[first:end], self.value[first:end])


class _Separator:
    """Cuts off one vertex of one LP."""

    def __init__(self, lp: LinearProgram, basic: Mask, z: Vector) -> None:
        self._lp = lp
        self._inside = np.flatnonzero(basic[: lp.width])
        self._tight = np.flatnonzero(~basic[lp.width :])
        self._factor = splu(lp.rows.matrix[self._tight][:, self._inside].tocsc())
        self._v = v = lp.extended(z)
        moves = ~basic & (
            lp.all_lower + _LEAST_VIOLATION < lp.all_upper
        )  # a widened equality does not
        self._way = np.where(v - lp.all_lower <= lp.all_upper - v, 1.0, -1.0) * moves

    def cuts(self, missed: _Missed) -> Rows:
        """They are built on the rows and columns that they touch, which may be few."""
        lp, variables, ways = self._lp, missed.variable.ravel(), missed.way.ravel()
        rates = ways / (ways * self._v[variables] - missed.value.ravel())
        # Each disjunct needs a'z to fall by one. These y leave no basic column in a − y'G.
        needs = lp.variables[variables][:, self._inside].toarray()
        tight = self._factor.solve(needs.T, trans="T").T
        tight[np.abs(tight) < 1e-13 * np.abs(tight).max(axis=1, keepdims=True)] = 0.0
        used, kept = tight.any(axis=0), np.zeros(self._v.size, dtype=bool)
        kept[variables] = kept[lp.width + self._tight[used]] = True
        kept[lp.rows.matrix[kept[lp.width :]].indices] = True
        part, place, columns = lp.restricted(kept), np.cumsum(kept) - 1, kept[: lp.width]
        y = np.zeros((variables.size, part.rows.count))
        y[:, place[lp.width + self._tight[used]] - part.width] = tight[:, used] * rates[:, None]
        missed = replace(missed, variable=place[missed.variable])
        cuts, multipliers = _combined(part, missed, rates, y, self._way[kept])
        rows = _proved(part, missed, cuts, multipliers, self._v[: lp.width][columns])
        entries = rows.matrix.data, np.flatnonzero(columns)[rows.matrix.indices], rows.matrix.indptr
        return replace(rows, matrix=sp.csr_array(entries, shape=(rows.count, lp.width)))


def _combined(
    lp: LinearProgram, missed: _Missed, rates: Vector, y: Vector, way: Vector
) -> tuple[Vector, Vector]:
    """The cuts' coefficients, and the multipliers that bound each in each disjunct."""
    matrix, width, shape = lp.rows.matrix, lp.width, missed.variable.shape
    variables = missed.variable.ravel()
    needs = lp.variables[variables].toarray() * rates[:, None]
    slopes = np.hstack([y @ matrix - needs, -y]) * way
    weights = slopes.reshape(*shape, -1).max(axis=1) * way
    cuts = weights[:, :width] + weights[:, width:] @ matrix

    size = np.abs(cuts).max(axis=1, keepdims=True).clip(1e-100)
    cuts, on_rows = cuts / size, np.flatnonzero(variables >= width)
    y[on_rows, variables[on_rows] - width] -= rates[on_rows]
    multipliers = (weights[:, None, width:] + y.reshape(*shape, -1)) / size[:, None]
    # A tiny coefficient moves to zero or to the threshold: the way that its bound allows.
    bounded_side = np.where(lp.lower > -np.inf, 1.0, -1.0)
    raised = _SMALLEST_COEFFICIENT * bounded_side * (cuts * bounded_side > 1e-13)
    return np.where(np.abs(cuts) < _SMALLEST_COEFFICIENT, raised, cuts), multipliers


def _proved(
    lp: LinearProgram, missed: _Missed, cuts: Vector, multipliers: Vector, z: Vector
) -> Rows:
    """The cuts that z violates, each with the lowest of its disjuncts' bounds as its side."""
    certifier = Certifier(lp.rows.matrix)

    def side(cut: Vector, *disjuncts: Vector) -> float:
        bounds = []
        for variable, way, value, y in zip(*disjuncts, strict=True):
            lower, upper = lp.all_lower.copy(), lp.all_upper.copy()
            (upper if way > 0 else lower)[variable] = way * value
            disjunct = lp.with_cost(cut).bounded(lower, upper)
            proof = certifier.bound(disjunct, y, z, float(cut @ z))
            spare = NEGLIGIBLE * (ROUNDING * proof.size + LEAST_ROOM * proof.weight)
            bounds.append(proof.bound - max(spare, proof.forgiven))
        return min(bounds)

    sides = np.array(list(map(side, cuts, missed.variable, missed.way, missed.value, multipliers)))
    kept = (sides >= cuts @ z + _LEAST_VIOLATION) & (np.abs(sides) <= _LARGEST_SIDE)
    sides = sides[kept] - 1e-11 * (1 + np.abs(sides[kept]))
    return Rows(as_sparse(cuts[kept]), sides, np.full(sides.size, np.inf))


def _most_missed(disjunctions: Disjunctions, v: Vector, basic: Mask) -> Iterator[_Missed]:
    """For the short disjunctions in which every disjunct misses a bound of a basic variable."""
    levels, counts = disjunctions.levels(v), np.diff(disjunctions.disjunct_start)
    position = (
        np.arange(disjunctions.disjunct_count)
        - disjunctions.disjunct_start[disjunctions.disjunct_owner]
    )
    limit, value, miss = np.zeros((3, disjunctions.count, _MOST_DISJUNCTS))
    for disjunct in range(min(_MOST_DISJUNCTS, counts.max())):
        values = disjunctions.values(position == disjunct)
        of_limits = np.where(
            basic[disjunctions.variable] & np.isfinite(values), levels - values, 0.0
        )
        order = np.argsort(of_limits, kind="stable")  # the largest is written last
        for table, entries in ((limit, order), (value, values[order]), (miss, of_limits[order])):
            table[disjunctions.owner[order], disjunct] = entries
    for count in range(2, _MOST_DISJUNCTS + 1):
        least = miss[:, :count].min(axis=1) * (counts == count)
        best = np.argsort(-least, kind="stable")[: min(_MOST_CUTS, (least > _LEAST_MISS).sum())]
        limits = limit[best, :count].astype(np.intp)
        yield _Missed(disjunctions.variable[limits], disjunctions.way[limits], value[best, :count])


def batches_of_cuts(form: Form, basic: Mask, z: Vector) -> Iterator[tuple[int, Callable[[], Rows]]]:
    """A cut for each disjunction that the vertex z violates. Each batch comes with its size."""
    lp = form.lp
    if basic.sum() != lp.rows.count or basic[lp.width :].all():
        return
    try:
        separator = _Separator(lp, basic, z)
    except RuntimeError:  # a singular basis
        return
    step = min(max(1, _CELLS // (_MOST_DISJUNCTS * basic.size)), _BATCH)
    for missed in _most_missed(form.disjunctions, lp.extended(z), basic):
        for first in range(0, len(missed.variable), step):
            batch = missed.part(first, first + step)
            yield len(batch.variable), partial(separator.cuts, batch)
