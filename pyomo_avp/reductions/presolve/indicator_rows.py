"""A disjunction that binaries decide becomes their rows, if its big-Ms are safe once it is scaled.

The form is then the MILP that a modeller would write, and every method treats it as one.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Mask, Vector, stack_rows
from ...core.rounding import rounded_up
from ...forms import debug_solution
from ...forms.form import Form
from ...forms.parallel_rows import directions
from ...forms.simplify import simplified
from ...ir.programs.linear import Rows
from ...ir.programs.terms import Affine
from .envelopes import SMALLEST_BIG_M, indicators, linking_rows
from .implied import SAFE_BIG_M, derived_big_ms, propagated

_AS_STATED = 1e-3  # a derived bound that saves a smaller share of a big-M is not used


def _big_ms(form: Form) -> tuple[Vector, Mask]:
    """Of each limit; and whether it is the one that the LP's own bound gives."""
    disjunctions, lp = form.disjunctions, form.lp
    stated = disjunctions.most_levels(lp.all_lower, lp.all_upper) - disjunctions.tightest
    derived = derived_big_ms(form)
    big_ms = np.where(derived < stated * (1 - _AS_STATED), rounded_up(derived, 0.0), stated)
    big_ms = np.maximum(big_ms, SMALLEST_BIG_M)
    return big_ms, big_ms <= stated


def _without_bounds(form: Form, limits: Mask) -> Form:
    """Without the side of each row that one of these limits is on. Its link implies that."""
    disjunctions, lp = form.disjunctions, form.lp
    limits = limits & (disjunctions.variable >= lp.width)
    lower, upper = lp.all_lower.copy(), lp.all_upper.copy()
    lower[disjunctions.variable[limits & (disjunctions.way < 0)]] = -np.inf
    upper[disjunctions.variable[limits & (disjunctions.way > 0)]] = np.inf
    return replace(form, lp=lp.bounded(lower, upper))


def _exactly_one(form: Form, taken: Affine, wanted: Mask) -> Rows:
    """Σ taken = 1 for these disjunctions, unless one binary or a row of the model sees to that."""
    disjunctions, rows = form.disjunctions, form.lp.rows
    count = disjunctions.disjunct_count
    sums = sp.csr_array((np.ones(count), np.arange(count), disjunctions.disjunct_start))[wanted]
    matrix, side = (sums @ taken.matrix).tocsr(), 1 - sums @ taken.constant
    matrix.eliminate_zeros()
    if not matrix.nnz:
        return Rows(matrix[:0], side[:0], side[:0])
    equations = rows.selected(rows.lower == rows.upper)
    first, factor = directions(stack_rows([equations.matrix, matrix]))
    first, factor = first[equations.count :], factor[equations.count :]
    is_stated = np.append(equations.lower, np.full(side.size + 1, np.nan))[first] * factor == side
    return Rows(matrix, side, side).selected((first >= 0) & ~is_stated)


@np.errstate(all="ignore")
def with_indicator_rows(given: Form) -> Form:
    if not (given.disjunctions.count and given.integer.any() and indicators(given)[1].any()):
        return given
    form = simplified(propagated(given), keep_duals=False).widened()
    disjunctions, (taken, is_linked) = form.disjunctions, indicators(form)
    big_ms, is_implied = _big_ms(form)
    is_linked &= np.bincount(disjunctions.owner, ~(big_ms <= SAFE_BIG_M), disjunctions.count) == 0
    if not is_linked.any():
        return given
    limits = is_linked[disjunctions.owner]
    rows = linking_rows(form, taken, limits, big_ms)
    rows.matrix.eliminate_zeros()  # the limit of a binary on itself leaves an empty row
    rows = rows.selected((np.diff(rows.matrix.indptr) > 0) | (rows.upper < 0))
    rows = rows.joined(_exactly_one(form, taken, is_linked))
    is_equation = (form.lp.all_lower == form.lp.all_upper)[disjunctions.variable]
    form = _without_bounds(form, limits & is_implied & ~is_equation).with_rows(rows)
    left = disjunctions.kept(~is_linked[disjunctions.disjunct_owner], ~limits)
    form = simplified(replace(form, disjunctions=left), keep_duals=False).widened()
    return debug_solution.in_form("indicator rows", form)
