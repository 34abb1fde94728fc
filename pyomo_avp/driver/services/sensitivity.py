"""Multipliers and reduced costs at the point that a run ended on."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector, entry_rows
from ...core.clock import Clock
from ...core.status import Stopped
from ...core.tolerances import DUST
from ...engines.base import Outcome
from ...forms import debug_solution
from ...forms.form import Form
from ...methods.search import worker
from ...methods.search.main_search import MainSearch
from ...reductions.lowering.steps import lower
from ...reductions.scaling import scale
from ..reporting.conclusion import Finished

_NEAR = 1e-4  # the first move of a local solve from the point, relative
_OVERTIME = 0.5  # seconds beyond the time limit


@dataclass(frozen=True)
class Sensitivity:
    rows: Vector  # how the objective moves with each row's side
    variables: Vector  # and with each variable's bound


@np.errstate(all="ignore")
def sensitivity(finished: Finished) -> Sensitivity | None:
    """Those of the point's disjuncts, with integers fixed; None if it is not optimal there.

    When the relaxation proved the point, its multipliers serve and nothing is solved.
    """
    search, form, x = finished.search, finished.search.form, finished.result.x
    if x is None or search.ray is not None:
        return None
    if form.to_w is not None:
        return _of_local_optimum(search, x)
    y = None if finished.multipliers is None else search.dual
    if y is None:
        form = scale(lower(form.program, tight=False))
        region = form.pattern(form.columns(x))
        pattern = form.lp.bounded(region.lower, region.upper)
        clock = Clock(max(search.clock.remaining, _OVERTIME))
        try:
            with closing(search.beside(search.options, clock)) as aside:
                aside.form = form
                verdict = aside.open(pattern).solve()
        except Stopped:
            return None
        y = verdict.y
        if (
            verdict.outcome is not Outcome.OPTIMAL
            or not search.closes_gap(verdict.bound)
            or y is None
        ):
            return None
    z = form.columns(x)
    reduced = form.lp.gradient(z) - y @ form.lp.rows.matrix
    return Sensitivity(form.multipliers(y), _reduced_costs(form, x, z, reduced))


def _of_local_optimum(search: MainSearch, x: Vector) -> Sensitivity | None:
    """With smooth terms, those of the nonlinear problem that the point's choices leave."""
    from ...methods.smooth.local_solve import LocalSolve

    form, clock = search.form, Clock(max(search.clock.remaining, _OVERTIME))
    try:
        with closing(search.beside(search.options, clock)) as aside, debug_solution.left_out():
            found = worker.finished(LocalSolve(aside).multipliers(x, _NEAR))
    except Stopped:
        return None
    if found is None or abs(aside.objective - search.objective) > search.gap:
        return None
    reduced, y = np.split(found.prices, [form.lp.width])
    return Sensitivity(form.multipliers(y), _reduced_costs(form, x, found.z, reduced))


def _reduced_costs(form: Form, x: Vector, z: Vector, reduced: Vector) -> Vector:
    """The slope of the Lagrangian at a variable's bound, taken from inside its interval."""
    lp, program, to_x = form.lp, form.program, form.to_x.matrix
    reduced = reduced / form.units[: lp.width]
    # A split variable has two columns: take the positive one, or else the one that can grow.
    columns = to_x.indices
    rank = 2 * (z[columns] > 0) + (lp.upper > lp.lower)[columns]
    entries = np.lexsort((rank, entry_rows(to_x)))[to_x.indptr[1:] - 1]
    slope = reduced[columns[entries]] / to_x.data[entries]
    near = DUST * (1 + np.abs(x))
    at_lower = program.integer | (x - program.lower <= near)
    at_upper = program.integer | (program.upper - x <= near)
    return np.where(np.where(slope > 0, at_lower, at_upper), slope, 0.0) + 0.0
