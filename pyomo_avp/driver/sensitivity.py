"""Multipliers and reduced costs at the point that a run ended on."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Vector, entry_rows
from ..core.clock import Clock
from ..core.paired import PairedProgram
from ..core.status import Stopped
from ..engines.base import Outcome
from ..engines.checked import CheckedLp, Tally
from .run import Finished

_OVERTIME = 0.5  # seconds beyond the time limit


@dataclass(frozen=True)
class Sensitivity:
    rows: Vector  # how the objective moves with each row's side
    variables: Vector  # and with each variable's bound


@np.errstate(all="ignore")
def sensitivity(finished: Finished) -> Sensitivity | None:
    """Those of the point's own sign pattern, with integers fixed; None if it is not optimal there.

    When the relaxation proved the point, its multipliers serve and nothing is solved.
    """
    search, form = finished.search, finished.search.form
    z, y = search.z, search.dual
    if z is None or finished.result.x is None or search.ray is not None:
        return None
    if finished.multipliers is None or y is None:
        lower, upper = form.pattern_bounds(z)
        clock = Clock(max(search.clock.remaining, _OVERTIME))
        pattern = replace(form.lp, lower=lower, upper=upper)
        try:
            with closing(CheckedLp(pattern, clock, search.options.lp_solver, Tally())) as lp:
                verdict = lp.solve()
        except Stopped:
            return None
        optimal = verdict.outcome is Outcome.OPTIMAL and search.closes_gap(verdict.bound)
        if not optimal or verdict.y is None:
            return None
        y = verdict.y
    return Sensitivity(form.multipliers(y), _reduced_costs(form, finished.result.x, z, y))


def _reduced_costs(form: PairedProgram, x: Vector, z: Vector, y: Vector) -> Vector:
    """The slope of the Lagrangian at a variable's bound, taken from inside its interval."""
    lp, program, to_x = form.lp, form.program, form.to_x.matrix
    gradient = lp.cost if lp.hessian is None else lp.cost + lp.hessian @ z
    reduced = (gradient - y @ lp.rows.matrix) / form.column_scale
    # A split variable has two columns: take the positive one, or else the one that can grow.
    columns = to_x.indices
    rank = 2 * (z[columns] > 0) + (lp.upper > lp.lower)[columns]
    entries = np.lexsort((rank, entry_rows(to_x)))[to_x.indptr[1:] - 1]
    slope = reduced[columns[entries]] / to_x.data[entries]
    near = 1e-9 * (1 + np.abs(x))
    at_lower = program.integer | (x - program.lower <= near)
    at_upper = program.integer | (program.upper - x <= near)
    return np.where(np.where(slope > 0, at_lower, at_upper), slope, 0.0) + 0.0
