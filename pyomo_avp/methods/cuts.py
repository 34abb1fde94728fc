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
_CELLS_PER_ROUND = 4_000_000  # cuts times variables, which are dense while they are built
_LEAST_OVERLAP = 1e-4
_LEAST_VIOLATION = 1e-5  # of a cut whose largest coefficient is one
_SMALLEST_COEFFICIENT = 1e-6
_LARGEST_SIDE = 1e6
_STALL = 0.03  # rounds end when they close less of the remaining gap than this
_WORTHWHILE = 0.4  # share of the gap that the cuts must close, to repay a slower LP


def _intersection_cuts(lp: LinearProgram, basic: Mask, z: Vector, pairs: Indices) -> Rows | None:
    matrix, width = lp.rows.matrix, lp.width
    inside, tight = np.flatnonzero(basic[:width]), np.flatnonzero(~basic[width:])
    pairs = pairs[basic[pairs].all(axis=1)][: max(1, _CELLS_PER_ROUND // (2 * basic.size))]
    if not len(pairs) or inside.size != tight.size:
        return None
    try:
        factor = splu(matrix[tight][:, inside].tocsc())
    except RuntimeError:  # a singular basis
        return None
    # y'G z = y'(row activities) holds for any y. These y leave one basic column on the left.
    picked = np.zeros((inside.size, pairs.size))
    picked[np.searchsorted(inside, pairs.ravel()), np.arange(pairs.size)] = 1 / z[pairs.ravel()]
    y = np.zeros((pairs.size, lp.rows.count))
    y[:, tight] = factor.solve(picked, trans="T").T
    y[np.abs(y) < 1e-13 * np.abs(y).max(axis=1, keepdims=True)] = 0.0

    values = np.concatenate([z, matrix @ z])
    low, high = np.concatenate([lp.lower, lp.rows.lower]), np.concatenate([lp.upper, lp.rows.upper])
    way = np.where(values - low <= high - values, 1.0, -1.0) * (~basic & (low < high))
    slopes = np.hstack([y @ matrix, -y]) * way
    weights = np.maximum(slopes[::2], slopes[1::2]) * way
    cuts = weights[:, :width] + weights[:, width:] @ matrix

    certifier, kept, sides = Certifier(lp.rows), [], []
    for number, (cut, pair) in enumerate(zip(cuts, pairs, strict=True)):
        size = np.abs(cut).max()
        if not size > 0:
            continue
        cut /= size
        cut[np.abs(cut) < 1e-13] = 0.0
        # A tiny coefficient is raised, or dropped, towards the side on which its column has a bound.
        tiny = (cut != 0) & (np.abs(cut) < _SMALLEST_COEFFICIENT)
        pull = np.where(lp.lower > -np.inf, 1.0, -1.0)
        cut[tiny] = (_SMALLEST_COEFFICIENT * pull * (cut * pull > 0))[tiny]
        wanted, side = cut @ z + _LEAST_VIOLATION, np.inf
        for column, row in zip(pair, y[2 * number :], strict=False):
            upper = lp.upper.copy()
            upper[column] = 0.0
            branch = LinearProgram(cut, lp.rows, lp.lower, upper)
            multipliers = (weights[number, width:] + row) / size
            side = min(side, certifier.bound(branch, multipliers, z, wanted).bound)
        if wanted <= side and abs(side) <= _LARGEST_SIDE:
            kept.append(number)
            sides.append(side - 1e-11 * (1 + abs(side)))
    return (
        Rows(as_sparse(cuts[kept]), np.array(sides), np.full(len(kept), np.inf)) if kept else None
    )


def with_cuts(
    search: Search, base: LinearProgram, z: Vector | None
) -> tuple[LinearProgram, Vector] | None:
    """The LP with rounds of cuts, and its optimum; None if they are not worth their rows."""
    form, lp, best = search.form, base, None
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
        overlap = form.overlap(z)
        violated = np.argsort(-overlap, kind="stable")[: (overlap > _LEAST_OVERLAP).sum()]
        if (cuts := _intersection_cuts(lp, basic, z, form.pairs[violated])) is None:
            break
        lp = replace(lp, rows=lp.rows.joined(cuts))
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
