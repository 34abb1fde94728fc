"""The order in which the constructs are lowered. Each takes the terms that are still left."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Mask, Vector
from ...core.clock import checkpoint
from ...forms import debug_solution
from ...forms.form import Form
from ...forms.piecewise.families import Families, families_of
from ...forms.simplify import simplified
from ...ir.graph.operator import Kind
from ...ir.programs.convexity import Analysis, analyse
from ...ir.programs.implied_bounds import implied_ranges, with_implied_bounds
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from ..common_unit import common_unit, in_unit
from ..switches.off_states import exact_zeros, scaled_by_switch
from ..switches.perspective import strengthened
from .constructs import (
    lower_choices,
    lower_cones,
    lower_factors,
    lower_maxima,
    lower_selects,
    lower_squares,
)
from .form_builder import FormBuilder
from .hinges import Hinges, hinges_of, lower_hinges, shared_kinks
from .hulls import lower_hulls
from .lone_terms import lower_caps, lower_thresholds

_FAR = 1e5


def _centres(program: Program) -> Vector:
    """For an entry of w that stays far from zero, as a timestamp does: an integer next to it.

    Measured from there, its rows keep their digits in an engine.
    """
    numbers = program.lower, program.upper, program.rows.lower, program.rows.upper
    sizes = np.abs(np.concatenate([*numbers, program.terms.arguments.constant]))
    if not (np.isfinite(sizes) & (sizes >= _FAR)).any():
        return np.zeros(program.cost.size)
    low, high = implied_ranges(program)
    centres = np.round(np.where(low > 0, low, np.minimum(high, 0)))
    fits = (np.abs(centres) >= _FAR) & np.isfinite(centres)
    fits[program.n :] &= np.isin(program.terms.kind, (Kind.MAX, Kind.SELECT))
    if program.hessian is not None:  # its products would cancel instead
        fits &= np.diff(program.hessian.indptr) == 0
    return np.where(fits, centres, 0.0)


def _needs_hull(
    program: Program, analysis: Analysis, families: Families, hinges: Hinges, is_switched: Mask
) -> Mask:
    """The terms of each family that is switched; or is nonconvex, and more than one kink."""
    name, size = families.of_term, program.terms.arguments.count + 1  # the last is for "none"
    simple = np.flatnonzero(hinges.is_hinge & ~families.nests[hinges.argument] & (name >= 0))
    kink_counts = np.ones(name.size)
    kink_counts[np.setdiff1d(np.arange(name.size), simple)] = 2
    kink_counts[simple] = shared_kinks(program, hinges, simple)[0] == np.arange(simple.size)
    barred = name < 0
    if program.hessian is not None:  # a product needs its terms one by one
        barred |= np.diff(program.hessian.indptr)[program.n :] > 0
    kinks, nonconvex, switched, bars = (
        np.bincount(name % size, part, size)[name]
        for part in (kink_counts, analysis.nonconvex, is_switched, barred)
    )
    return ((kinks > 1) & (nonconvex > 0) | (switched > 0)) & (bars == 0)


def _is_standard(program: Program) -> bool:
    """Whether every term is the abs of a variable of its own, as in the paper."""
    columns = program.terms.arguments.matrix.indices
    alone = columns.size == program.terms.count == np.unique(columns[columns < program.n]).size
    return alone and bool((program.terms.kind == Kind.ABS).all())


@np.errstate(all="ignore")
def lower(program: Program, *, tight: bool = True) -> Form:
    """The form of a program. Unless `tight`, each term stands alone and each row keeps its dual."""
    analysis = analyse(program)
    is_searched = analysis.nonconvex.any() or program.integer.any() or program.choices.count
    if not (tight and is_searched) or (unit := common_unit(program)) == 1:
        return _lowered(program, analysis, tight)
    scaled, units = in_unit(program, unit)
    with debug_solution.mapped(lambda x: x / units):
        debug_solution.in_program("common unit", scaled)
        form = _lowered(scaled, analyse(scaled), tight)
    to_x, from_w = form.to_x, form.from_w
    return replace(
        form,
        program=program,
        to_x=Affine((sp.diags_array(units) @ to_x.matrix).tocsr(), units * to_x.constant),
        from_w=lambda w: from_w(scaled.terms.extend(w[: program.n] / units)),
        has_duals=False,
        row_constants=None,
        common_unit=unit,
    )


def _lowered(stated: Program, analysis: Analysis, tight: bool) -> Form:
    program, off = strengthened(stated) if tight else (stated, None)
    analysis = analysis if program is stated else analyse(program)
    hinges, is_switched = hinges_of(program), scaled_by_switch(program, off)
    checkpoint()
    centres = _centres(program) if tight else np.zeros(program.cost.size)
    is_searched = tight and bool(analysis.nonconvex.any() or program.integer.any())
    tight = tight and bool(analysis.nonconvex.any())
    related = (tight and not _is_standard(program)) or is_switched.any()
    if related:
        bounded = with_implied_bounds(program)
        if (bounded.lower != program.lower).any() or (bounded.upper != program.upper).any():
            debug_solution.in_program("implied bounds", program := bounded)
            analysis = analyse(program)
    builder = FormBuilder(program, analysis, centres, tight=tight)
    builder.has_duals = program is stated
    if related:
        families = families_of(program)
        name = families.of_term
        alone = (name < 0) | (np.bincount(name + 1)[name + 1] == 1)
        lower_thresholds(builder, alone)
        lower_caps(builder, alone)
        wanted = _needs_hull(program, analysis, families, hinges, is_switched)
        lower_hulls(builder, families, builder.pending & wanted, off)
    elif tight:
        lower_thresholds(builder, builder.pending)
    if is_searched and not related:
        lower_caps(builder, builder.pending)
    lower_hinges(builder, hinges)
    lower_maxima(builder)
    lower_selects(builder)
    lower_factors(builder)
    lower_squares(builder)
    lower_cones(builder)
    lower_choices(builder)
    checkpoint()
    form = replace(builder.finish(stated), switched=exact_zeros(program, off) if off else None)
    return simplified(debug_solution.in_form("lowering", form), keep_duals=True)
