"""The same form with fewer rows and arms. Its columns stay as they are."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Indices, Mask, Vector
from .directions import directions
from .disjunctions import Disjunctions, uncrossed
from .form import Form


def _stand_ins(form: Form, fixed_rows: int) -> tuple[Indices, Vector]:
    """Each variable as a multiple of another: a row of its only column, or of a parallel row."""
    lp, matrix = form.lp, form.lp.rows.matrix
    target, slope = np.arange(lp.floor.size), np.ones(lp.floor.size)
    counts = np.where(np.arange(lp.rows.count) < fixed_rows, 0, np.diff(matrix.indptr))
    single = np.flatnonzero(counts == 1)
    target[lp.width + single] = matrix.indices[matrix.indptr[single]]
    slope[lp.width + single] = matrix.data[matrix.indptr[single]]
    # Only arms make parallel rows common, as in x − y >= 2 or y − x >= 3.
    if (form.disjunctions.variable >= lp.width).any():
        longer = np.flatnonzero((counts > 1) & (lp.rows.lower < lp.rows.upper))
        first, slope[lp.width + longer] = directions(matrix[longer])
        target[lp.width + longer] = lp.width + longer[first]
    wild = ~((np.abs(slope) > 1e-100) & (np.abs(slope) < 1e100))
    return np.where(wild, np.arange(target.size), target), np.where(wild, 1.0, slope)


def _gathered(floor: Vector, ceiling: Vector, target: Indices, slope: Vector) -> list[Vector]:
    ends = np.where(slope > 0, [floor, ceiling], [ceiling, floor]) / slope
    floor, ceiling = np.full(floor.size, -np.inf), np.full(floor.size, np.inf)
    np.maximum.at(floor, target, ends[0])
    np.minimum.at(ceiling, target, ends[1])
    return [floor, ceiling]


def whole_below(bound: Vector) -> Vector:
    """An upper bound such as 0.3 / 0.1 means the whole number next to it."""
    return np.floor(bound + 1e-12 * np.maximum(np.abs(bound), 1.0))


def _rounded(disjunctions: Disjunctions, whole: Mask) -> Disjunctions:
    whole, default, listed = (
        whole[disjunctions.variable],
        disjunctions.default,
        disjunctions.entry_value,
    )
    return replace(
        disjunctions,
        default=np.where(whole, whole_below(default), default),
        entry_value=np.where(whole[disjunctions.entry_limit], whole_below(listed), listed),
    )


def _undecided(
    disjunctions: Disjunctions, floor: Vector, ceiling: Vector, known: list[Vector]
) -> tuple[Disjunctions, Vector, Vector]:
    """Without the arms that the known bounds rule out, and the disjunctions that are settled."""
    alive = ~disjunctions.breaks(disjunctions.least_levels(*known))
    alive |= (disjunctions.alive_counts(alive) == 0)[disjunctions.arm_owner]  # for an LP to prove
    floor, ceiling = disjunctions.imposed(alive, floor, ceiling)
    most = disjunctions.most_levels(floor, ceiling)
    certain = disjunctions.alive_counts(alive & ~disjunctions.breaks(most))
    arms = alive & ((disjunctions.alive_counts(alive) > 1) & (certain == 0))[disjunctions.arm_owner]
    return disjunctions.kept(arms, disjunctions.tightest < most), floor, ceiling


@np.errstate(all="ignore")
def simplified(form: Form, *, keep_duals: bool) -> Form:
    """With `keep_duals` the program's rows stay, and no derived bound is used."""
    lp, fixed_rows = form.lp, form.program.rows.count if keep_duals else 0
    target, slope = _stand_ins(form, fixed_rows)
    floor, ceiling = _gathered(lp.floor, lp.ceiling, target, slope)
    known = _gathered(form.known_floor, form.known_ceiling, target, slope)
    disjunctions = form.disjunctions.on(target, slope)
    if form.integer.any():
        whole = np.concatenate([form.integer, np.zeros(lp.rows.count, dtype=bool)])
        floor = np.where(whole, 0.0 - whole_below(-floor), floor)
        ceiling = np.where(whole, whole_below(ceiling), ceiling)
        disjunctions = _rounded(disjunctions, whole)
    floor, ceiling = uncrossed(floor, ceiling)
    if disjunctions.count:
        usable = (
            [floor, ceiling]
            if keep_duals
            else [np.fmax(floor, known[0]), np.fmin(ceiling, known[1])]
        )
        disjunctions, floor, ceiling = _undecided(disjunctions.merged(), floor, ceiling, usable)
    kept = (floor > -np.inf) | (ceiling < np.inf)
    kept[: lp.width + fixed_rows] = kept[disjunctions.variable] = True
    if not kept.all():
        lp = replace(lp, rows=lp.rows.selected(kept[lp.width :]))
    return replace(
        form,
        lp=lp.bounded(floor[kept], ceiling[kept]),
        disjunctions=replace(disjunctions, variable=(np.cumsum(kept) - 1)[disjunctions.variable]),
        known_floor=np.fmax(floor, known[0])[kept],
        known_ceiling=np.fmin(ceiling, known[1])[kept],
        units=form.units[kept],
        has_duals=form.has_duals and keep_duals,
    )
