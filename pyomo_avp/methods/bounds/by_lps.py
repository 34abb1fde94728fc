"""Bounds that the model implies, each proved by an LP."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...core.rounding import room
from ...engines.checked import CheckedLp
from ...forms import debug_solution
from ...forms.form import Form
from ...reductions.presolve.implied import derived_big_ms
from ..search.worker import Steps, solving


def largest(lp: CheckedLp, cost: Vector, lower: Vector, upper: Vector) -> Steps[float]:
    """A proved limit on `cost'z` within these bounds; −inf if they leave no point."""
    lp.set_cost(-cost)
    lp.set_bounds(lower, upper)
    verdict = yield solving(lp)
    limit = verdict.forgiven - verdict.bound
    return limit + room(abs(limit)) if np.isfinite(limit) else limit


def limited_by_lps(form: Form, lp: CheckedLp, wanted: Vector | float) -> Steps[Form]:
    """With better known bounds for the limits whose big-M exceeds what is wanted.

    A limit can be missed only in the disjuncts that loosen it, so those are imposed. A new bound
    can make another finite, as in nested terms, so this repeats while that happens.
    """
    disjunctions, lower, upper = (
        form.disjunctions,
        form.known_lower.copy(),
        form.known_upper.copy(),
    )
    form = replace(form, known_lower=lower, known_upper=upper)
    while True:
        unbounded = np.isinf(derived_big_ms(form)).sum()
        for limit in np.flatnonzero(derived_big_ms(form) > wanted).tolist():
            variable, way = disjunctions.variable[limit], disjunctions.way[limit]
            tight, entries = disjunctions.tightest[limit], disjunctions.entry_limit == limit
            loose = (disjunctions.disjunct_owner != disjunctions.owner[limit]) | (
                disjunctions.default[limit] > tight
            )
            loose[disjunctions.entry_disjunct[entries]] = disjunctions.entry_value[entries] > tight
            row = way * form.lp.variables[[variable]].toarray().ravel()
            most = yield from largest(lp, row, *disjunctions.imposed(loose, lower, upper))
            level = max(tight, most)
            if way > 0:
                upper[variable] = min(upper[variable], level)
            else:
                lower[variable] = max(lower[variable], -level)
        if np.isinf(derived_big_ms(form)).sum() in (0, unbounded):
            return debug_solution.in_form("bounds by LPs", form)
