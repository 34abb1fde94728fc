"""The form of a convex program, from that of one whose rows differ only in their sides."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.rounding import hidden_error, significant
from ...forms import debug_solution
from ...forms.form import Form
from ...ir.programs.convexity import ranges_of, spread_limits
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine


def _is_same_but_for_sides(old: Program, new: Program) -> bool:
    shared = "cost", "hessian", "lower", "upper", "integer", "terms", "choices", "expressions"
    same = all(getattr(old, name) is getattr(new, name) for name in shared)
    return same and old.rows.matrix is new.rows.matrix and old.offset == new.offset


def _has_same_monotonicity(program: Program, rows: Indices, before: Vector, after: Vector) -> bool:
    """A side counts unless the ranges keep to it."""
    ranges = ranges_of(program.terms, program.lower, program.upper)
    activities = Affine(program.rows.matrix[rows], np.zeros(rows.size))
    ways = np.zeros(program.cost.size, dtype=np.intp)
    old, new = (spread_limits(ways, activities, low, high, ranges) for low, high in (before, after))
    return bool((old == new).all())


@np.errstate(all="ignore")
def with_other_sides(form: Form, program: Program) -> Form | None:
    """None unless nothing in the lowering has depended on the sides that differ."""
    old, lost, width = form.program, form.row_constants, form.lp.width
    if lost is None or not _is_same_but_for_sides(old, program):
        return None
    before, after = (
        np.array([variables.rows.lower, variables.rows.upper]) for variables in (old, program)
    )
    errors = np.zeros(program.rows.count) + program.row_error
    rows = np.flatnonzero((before != after).any(axis=0) | (errors > old.row_error))
    ends = np.array([form.lp.all_lower, form.lp.all_upper])
    variables, lost, units = width + rows, lost[rows], form.units[width + rows]
    error = (errors[rows] + hidden_error(after[:, rows], -lost).max(axis=0)) / units
    is_as_stated = (ends[:, variables] == (before[:, rows] - lost) / units).all()
    if not is_as_stated or significant(error + form.error[variables]).any():
        return None
    start, columns = program.rows.matrix.indptr, program.rows.matrix.indices
    holds_terms = any(columns[start[i] : start[i + 1]].max(initial=0) >= program.n for i in rows)
    if (after[0, rows] > after[1, rows]).any() or (
        holds_terms and not _has_same_monotonicity(program, rows, before[:, rows], after[:, rows])
    ):
        return None
    known = np.array([form.known_lower, form.known_upper])
    ends[:, variables] = known[:, variables] = (after[:, rows] - lost) / units
    lp = form.lp.bounded(*ends)
    form = replace(form, lp=lp, program=program, known_lower=known[0], known_upper=known[1])
    return debug_solution.in_form("other sides", form)
