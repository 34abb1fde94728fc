"""Bounds that the model implies: by interval propagation, then by LPs. None is guessed."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...core.rounding import LEAST_ROOM, ROUNDING, room
from ...engines.checked import CheckedLp
from ...forms import witness
from ...forms.form import Form
from ...forms.linear import Rows
from ...forms.program import Affine
from ...forms.propagation import propagate


@np.errstate(all="ignore")
def propagated(form: Form) -> Form:
    """With the known bounds that the rows imply."""
    lp, floor, ceiling = form.lp, form.known_floor, form.known_ceiling
    width, matrix = lp.width, lp.rows.matrix
    rows = Rows(matrix, floor[width:], ceiling[width:])
    magnitudes = abs(matrix)
    error = LEAST_ROOM * (1 + magnitudes @ ~form.integer)  # in the row, and in its columns' bounds
    lower, upper = propagate(rows, floor[:width], ceiling[:width], form.integer, error, form.splits)
    least, most = Affine(matrix, np.zeros(rows.count)).ranges(lower, upper)
    sizes = np.where(np.isfinite(ends := np.array([lower, upper])), np.abs(ends), 0).max(axis=0)
    rounding = ROUNDING * (magnitudes @ sizes) + error
    form = replace(
        form,
        known_floor=np.concatenate([lower, np.fmax(rows.lower, least - rounding)]),
        known_ceiling=np.concatenate([upper, np.fmin(rows.upper, most + rounding)]),
    )
    return witness.in_form("propagation", form)


def reaches(form: Form) -> Vector:
    """How far each limit can be missed."""
    disjunctions = form.disjunctions
    return disjunctions.most_levels(form.known_floor, form.known_ceiling) - disjunctions.tightest


def largest(lp: CheckedLp, cost: Vector, floor: Vector, ceiling: Vector) -> float:
    """A proved limit on `cost'z` within these bounds; −inf if they leave no point."""
    lp.set_cost(-cost)
    lp.set_bounds(floor, ceiling)
    verdict = lp.solve()
    limit = verdict.forgiven - verdict.bound
    return limit + room(abs(limit)) if np.isfinite(limit) else limit


def limited_by_lps(form: Form, lp: CheckedLp, wanted: Vector | float) -> Form:
    """With better known bounds for the limits whose reach exceeds what is wanted.

    A limit can be missed only in the arms that loosen it, so those are imposed. A new bound can
    make another finite, as in nested terms, so this repeats while that happens.
    """
    disjunctions, floor, ceiling = (
        form.disjunctions,
        form.known_floor.copy(),
        form.known_ceiling.copy(),
    )
    form = replace(form, known_floor=floor, known_ceiling=ceiling)
    while True:
        unbounded = np.isinf(reaches(form)).sum()
        for limit in np.flatnonzero(reaches(form) > wanted).tolist():
            variable, way = disjunctions.variable[limit], disjunctions.way[limit]
            tight, own = disjunctions.tightest[limit], disjunctions.entry_limit == limit
            loose = (disjunctions.arm_owner != disjunctions.owner[limit]) | (
                disjunctions.default[limit] > tight
            )
            loose[disjunctions.entry_arm[own]] = disjunctions.entry_value[own] > tight
            row = way * form.lp.variables[[variable]].toarray().ravel()
            level = max(tight, largest(lp, row, *disjunctions.imposed(loose, floor, ceiling)))
            if way > 0:
                ceiling[variable] = min(ceiling[variable], level)
            else:
                floor[variable] = max(floor[variable], -level)
        if np.isinf(reaches(form)).sum() in (0, unbounded):
            return witness.in_form("bounds by LPs", form)
