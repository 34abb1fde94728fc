"""The same form with fewer rows and disjuncts. Its columns stay as they are."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Indices, Mask, Vector, group_largest
from ..core.rounding import integer_below, significant, uncrossed
from ..core.tolerances import LEAST_ROOM, ROUNDING, TOUCHING
from ..ir.programs.disjunctions import Disjunctions
from . import debug_solution
from .form import Form
from .parallel_rows import directions


def _stand_ins(form: Form, fixed_rows: int) -> tuple[Indices, Vector]:
    """Each variable as a multiple of another: a row of its only column, or of a parallel row."""
    lp, matrix = form.lp, form.lp.rows.matrix
    target, slope = np.arange(lp.all_lower.size), np.ones(lp.all_lower.size)
    counts = np.where(np.arange(lp.rows.count) < fixed_rows, 0, np.diff(matrix.indptr))
    single = np.flatnonzero(counts == 1)
    target[lp.width + single] = matrix.indices[matrix.indptr[single]]
    slope[lp.width + single] = matrix.data[matrix.indptr[single]]
    # Only disjuncts make parallel rows common, as in x − y >= 2 or y − x >= 3.
    if (form.disjunctions.variable >= lp.width).any():
        longer = np.flatnonzero((counts > 1) & (lp.rows.lower < lp.rows.upper))
        first, slope[lp.width + longer] = directions(matrix[longer])
        target[lp.width + longer] = lp.width + longer[first]
    wild = ~((np.abs(slope) > 1e-100) & (np.abs(slope) < 1e100))
    wild |= significant(form.error / np.abs(slope)) > 0  # it would widen the other's bounds
    return np.where(wild, np.arange(target.size), target), np.where(wild, 1.0, slope)


def _gathered(lower: Vector, upper: Vector, target: Indices, slope: Vector) -> list[Vector]:
    ends = np.where(slope > 0, [lower, upper], [upper, lower]) / slope
    lower, upper = np.full(lower.size, -np.inf), np.full(lower.size, np.inf)
    np.maximum.at(lower, target, ends[0])
    np.minimum.at(upper, target, ends[1])
    return [lower, upper]


def _undecided(
    disjunctions: Disjunctions, lower: Vector, upper: Vector, known: list[Vector], error: Vector
) -> tuple[Disjunctions, Vector, Vector]:
    """Without the disjuncts that the known bounds rule out, or the settled disjunctions."""

    def broken(levels: Vector, share: float) -> Mask:
        return disjunctions.breaks(levels - share * np.abs(levels).clip(max=1e300) - room)

    room = error[disjunctions.variable]
    # Even before scaling, a bound of 0.1 + 0.2 − 0.3 does not rule out a disjunct at zero.
    alive = ~broken(disjunctions.least_levels(*known) - (LEAST_ROOM - room).clip(0), TOUCHING)
    alive |= (disjunctions.alive_counts(alive) == 0)[
        disjunctions.disjunct_owner
    ]  # for an LP to prove
    lower, upper = disjunctions.imposed(alive, lower, upper, error)
    most = disjunctions.most_levels(lower, upper)
    certain = disjunctions.alive_counts(alive & ~broken(most, ROUNDING))
    disjuncts = (
        alive
        & ((disjunctions.alive_counts(alive) > 1) & (certain == 0))[disjunctions.disjunct_owner]
    )
    return disjunctions.kept(disjuncts, disjunctions.tightest < most), lower, upper


@np.errstate(all="ignore")
def simplified(form: Form, *, keep_duals: bool) -> Form:
    """With `keep_duals` the program's rows stay, and no derived bound is used.

    Without it, the form must be scaled.
    """
    lp, fixed_rows = form.lp, form.program.rows.count if keep_duals else 0
    target, slope = _stand_ins(form, fixed_rows)
    lower, upper = _gathered(lp.all_lower, lp.all_upper, target, slope)
    known = _gathered(form.known_lower, form.known_upper, target, slope)
    disjunctions = form.disjunctions.on(target, slope)
    error, room = (
        group_largest(target, allowed / np.abs(slope), target.size).clip(0)
        for allowed in (form.error, 2 * form.error + LEAST_ROOM * (not keep_duals))  # in two bounds
    )
    if form.integer.any():
        is_integer = np.concatenate([form.integer, np.zeros(lp.rows.count, dtype=bool)])

        def lowered(bounds: Vector, at: Any = slice(None)) -> Vector:
            error = room[at] + TOUCHING * np.abs(bounds).clip(max=1e3)
            return np.where(is_integer[at], integer_below(bounds, error), bounds)

        lower, upper = 0.0 - lowered(-lower), lowered(upper)
        known = [0.0 - lowered(-known[0]), lowered(known[1])]
        disjunctions = disjunctions.with_values(lowered)
        error, room = error * ~is_integer, room * ~is_integer
    lower, upper = uncrossed(lower, upper, room)
    if disjunctions.count:
        usable = (
            [lower, upper] if keep_duals else [np.fmax(lower, known[0]), np.fmin(upper, known[1])]
        )
        disjunctions, lower, upper = _undecided(disjunctions.merged(), lower, upper, usable, room)
    kept = (lower > -np.inf) | (upper < np.inf)
    kept[: lp.width + fixed_rows] = kept[disjunctions.variable] = True
    if not kept.all():
        lp = replace(lp, rows=lp.rows.selected(kept[lp.width :]))
    known_lower, known_upper = uncrossed(np.fmax(lower, known[0]), np.fmin(upper, known[1]), room)
    form = replace(
        form,
        lp=lp.bounded(lower[kept], upper[kept]),
        disjunctions=replace(disjunctions, variable=(np.cumsum(kept) - 1)[disjunctions.variable]),
        known_lower=known_lower[kept],
        known_upper=known_upper[kept],
        units=form.units[kept],
        error=error[kept],
        has_duals=form.has_duals and keep_duals,
    )
    return debug_solution.in_form("simplifying", form)
