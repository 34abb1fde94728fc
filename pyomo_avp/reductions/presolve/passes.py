"""The form that a search starts from."""

from dataclasses import replace

import numpy as np

from ...forms import debug_solution
from ...forms.form import Form
from ...forms.simplify import simplified
from .coefficients import with_tight_coefficients
from .curvature import tighter_hessian
from .envelopes import envelope_rows
from .implied import propagated


def with_envelopes(form: Form) -> Form:
    if not form.disjunctions.count:
        return form
    return debug_solution.in_form("envelopes", form.with_rows(envelope_rows(form)))


def presolved(form: Form) -> Form:
    """With the bounds and the curvature that the disjunctions and the integers imply."""
    form = simplified(propagated(form), keep_duals=False).widened()
    lp, width = form.lp, form.lp.width
    lower, upper = form.known_lower[:width], form.known_upper[:width]
    lp = replace(
        lp,
        hessian=tighter_hessian(form),
        lower=np.where(form.integer, lower, lp.lower),
        upper=np.where(form.integer, upper, lp.upper),
    )
    return with_tight_coefficients(replace(form, lp=lp))
