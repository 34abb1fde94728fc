"""The form that a search starts from."""

from dataclasses import replace

import numpy as np

from ...forms.form import Form
from ...forms.simplify import simplified
from .bounds import propagated
from .coefficients import with_tight_coefficients
from .curvature import tighter_hessian
from .envelopes import envelope_rows


def strengthened(form: Form) -> Form:
    """With the bounds, envelopes and curvature that the disjunctions and the integers imply."""
    form = simplified(propagated(form), keep_duals=False)
    lp, width = form.lp, form.lp.width
    lower, upper = form.known_floor[:width], form.known_ceiling[:width]
    lp = replace(
        lp,
        hessian=tighter_hessian(form),
        lower=np.where(form.integer, lower, lp.lower),
        upper=np.where(form.integer, upper, lp.upper),
    )
    form = with_tight_coefficients(replace(form, lp=lp))
    return form.with_rows(envelope_rows(form)) if form.disjunctions.count else form
