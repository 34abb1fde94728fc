"""Bounds that the model implies: by interval propagation. None is guessed."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import LEAST_ROOM, ROUNDING
from ...forms import debug_solution
from ...forms.form import Form
from ...ir.programs.implied_bounds import propagate
from ...ir.programs.linear import Rows
from ...ir.programs.terms import Affine

# With HiGHS's integrality tolerance at 1e-7, a bound can leak 1e-3 at most, which the check sees.
SAFE_BIG_M = 1e4


@np.errstate(all="ignore")
def propagated(form: Form) -> Form:
    """With the known bounds that the rows imply."""
    lp, all_lower, all_upper = form.lp, form.known_lower, form.known_upper
    width, matrix = lp.width, lp.rows.matrix
    rows = Rows(matrix, all_lower[width:], all_upper[width:])
    magnitudes = abs(matrix)
    error = LEAST_ROOM * (1 + magnitudes @ ~form.integer)  # in the row, and in its columns' bounds
    lower, upper = propagate(
        rows, all_lower[:width], all_upper[:width], form.integer, error, form.splits
    )
    least, most = Affine(matrix, np.zeros(rows.count)).ranges(lower, upper)
    sizes = np.where(np.isfinite(ends := np.array([lower, upper])), np.abs(ends), 0).max(axis=0)
    rounding = ROUNDING * (magnitudes @ sizes) + error
    form = replace(
        form,
        known_lower=np.concatenate([lower, np.fmax(rows.lower, least - rounding)]),
        known_upper=np.concatenate([upper, np.fmin(rows.upper, most + rounding)]),
    )
    return debug_solution.in_form("propagation", form)


def derived_big_ms(form: Form) -> Vector:
    """How far each limit can be missed."""
    disjunctions = form.disjunctions
    return disjunctions.most_levels(form.known_lower, form.known_upper) - disjunctions.tightest
