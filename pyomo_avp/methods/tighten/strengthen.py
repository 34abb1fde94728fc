"""The form that a search starts from."""

from dataclasses import replace

import numpy as np

from ...core.arrays import entry_rows
from ...forms import witness
from ...forms.convexity import analyse
from ...forms.form import Form
from ...forms.graphs.families import families_of
from ...forms.program import Program
from ...forms.simplify import simplified
from ..search import Search
from .bounds import limited_by_lps, propagated
from .coefficients import with_tight_coefficients
from .curvature import tighter_hessian
from .envelopes import envelope_rows

_MOST_LIMITS = 600


def _with_envelopes(form: Form) -> Form:
    return witness.in_form("envelopes", form.with_rows(envelope_rows(form)))


def strengthened(form: Form) -> Form:
    """With the bounds, envelopes and curvature that the disjunctions and the integers imply."""
    form = simplified(propagated(form), keep_duals=False).widened()
    lp, width = form.lp, form.lp.width
    lower, upper = form.known_floor[:width], form.known_ceiling[:width]
    lp = replace(
        lp,
        hessian=tighter_hessian(form),
        lower=np.where(form.integer, lower, lp.lower),
        upper=np.where(form.integer, upper, lp.upper),
    )
    form = with_tight_coefficients(replace(form, lp=lp))
    return _with_envelopes(form) if form.disjunctions.count else form


def has_layers(program: Program) -> bool:
    """Whether a nonconvex term holds terms of other expressions, as in a neural network."""
    terms, matrix = program.terms, program.terms.arguments.matrix
    holders = entry_rows(matrix)[matrix.indices >= program.n]
    if not holders.size:
        return False
    holders = holders[~families_of(program).nests[holders]]
    return bool(analyse(program).nonconvex[terms.owner[holders]].any())


def with_bounds_by_lps(search: Search, form: Form) -> Form:
    """For nested terms, whose intervals widen with each layer: the envelopes again, on LP bounds.

    A second pass has the first one's envelopes.
    """
    if form.disjunctions.owner.size > _MOST_LIMITS:
        return form
    bare = simplified(propagated(search.form), keep_duals=False).widened()
    tighter, size = _with_envelopes(bare), bare.lp.floor.size
    for _ in range(2):
        lp = search.open(tighter.lp.with_cost(np.zeros(form.lp.width)), many_solves=True)
        tighter = limited_by_lps(tighter, lp, 0.0)
        floor, ceiling = tighter.known_floor[:size], tighter.known_ceiling[:size]
        tighter = replace(bare, known_floor=floor, known_ceiling=ceiling)
        tighter = _with_envelopes(tighter)
    search.raise_bound(search.open(tighter.lp, many_solves=True).solve().bound, "bounds by LPs")
    return tighter
