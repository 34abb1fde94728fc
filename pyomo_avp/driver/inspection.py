"""What the transformations ask about a program without solving it."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.convexity import interval_limits
from ..core.lowering import lower
from ..core.paired import PairedProgram
from ..core.program import Program
from ..core.scaling import scale
from ..engines.base import Outcome
from ..engines.checked import CheckedLp, Tally
from ..methods.bounds import limit_pairs, propagate, rounded_up


@np.errstate(all="ignore")
def pair_limits(program: Program, wanted: float) -> dict[int, Vector]:
    """Derived upper bounds of the two sides of each pair, by its term or complementarity."""
    form = scale(lower(program))
    lp, pairs, unit = form.lp, form.pairs, form.column_scale
    upper = propagate(lp, form.splits, form.integer)[1]

    def narrow(program: Program) -> bool:
        """Apply the intervals. Returns whether a limit is still too large."""
        upper[pairs] = np.fmin(
            upper[pairs], interval_limits(program)[form.pair_origin].clip(0) / unit[pairs]
        )
        return bool((upper * unit > wanted)[pairs].any())

    if narrow(program):
        checked = CheckedLp(
            replace(lp.with_cost(np.zeros(lp.width)), upper=upper.copy()), Clock(), "auto", Tally()
        )
        upper = limit_pairs(checked, pairs, upper, wanted / unit)
        # A convex term has no ceiling in the LP, so a side that holds one needs the ranges of x.
        if narrow(program) and program.terms.count:
            narrow(_with_implied_bounds(form, checked, wanted))
        checked.close()
    limits = (upper * unit)[pairs]
    limits = np.where(np.isfinite(limits), rounded_up(limits), np.inf)
    return dict(zip(form.pair_origin.tolist(), limits, strict=True))


def _with_implied_bounds(form: PairedProgram, lp: CheckedLp, wanted: float) -> Program:
    program, to_x = form.program, form.to_x
    ends = {1: program.lower.copy(), -1: program.upper.copy()}
    inside = np.unique(program.terms.arguments.matrix.indices)
    for way, end in ends.items():
        for j in inside[inside < program.n]:
            if abs(end[j]) > wanted / 100:
                lp.set_cost(way * to_x.matrix[[j]].toarray().ravel() * form.column_scale)
                end[j] = way * max(way * end[j], lp.solve().bound + way * to_x.constant[j])
    return replace(program, lower=ends[1], upper=ends[-1])


@np.errstate(all="ignore")
def relaxation_is_unbounded(program: Program) -> bool:
    checked = CheckedLp(scale(lower(program)).lp, Clock(), "auto", Tally())
    outcome = checked.solve().outcome
    checked.close()
    return outcome is Outcome.UNBOUNDED
