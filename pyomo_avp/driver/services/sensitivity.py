"""Multipliers and reduced costs at the point that a run ended on."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector, entry_rows
from ...core.clock import Clock
from ...core.status import Stopped
from ...core.tolerances import DUST
from ...engines.base import Outcome
from ...forms.form import Form
from ...reductions.lowering.steps import lower
from ...reductions.scaling import scale
from ..reporting.conclusion import Finished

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
    return Sensitivity(form.multipliers(y), _reduced_costs(form, x, form.columns(x), y))


def _reduced_costs(form: Form, x: Vector, z: Vector, y: Vector) -> Vector:
    """The slope of the Lagrangian at a variable's bound, taken from inside its interval."""
    lp, program, to_x = form.lp, form.program, form.to_x.matrix
    reduced = (lp.gradient(z) - y @ lp.rows.matrix) / form.units[: lp.width]
    # A split variable has two columns: take the positive one, or else the one that can grow.
    columns = to_x.indices
    rank = 2 * (z[columns] > 0) + (lp.upper > lp.lower)[columns]
    entries = np.lexsort((rank, entry_rows(to_x)))[to_x.indptr[1:] - 1]
    slope = reduced[columns[entries]] / to_x.data[entries]
    near = DUST * (1 + np.abs(x))
    at_lower = program.integer | (x - program.lower <= near)
    at_upper = program.integer | (program.upper - x <= near)
    return np.where(np.where(slope > 0, at_lower, at_upper), slope, 0.0) + 0.0
