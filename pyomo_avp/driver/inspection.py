"""What the transformations ask about a program without solving it."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.lowering import lower
from ..core.program import Program
from ..core.scaling import scale
from ..engines.base import Outcome
from ..engines.checked import CheckedLp, Tally
from ..methods.bounds import limit_pairs, propagate, rounded_up


@np.errstate(all="ignore")
def pair_limits(program: Program, wanted: float) -> dict[int, Vector]:
    """Derived upper bounds of the two sides of each pair, by its term or complementarity."""
    form = scale(lower(program))
    upper = propagate(form.lp, form.pairs, form.integer)[1]
    scaled_wanted = wanted / form.column_scale
    if (upper > scaled_wanted)[form.pairs].any():
        lp = form.lp.with_cost(np.zeros(upper.size))
        checked = CheckedLp(replace(lp, upper=upper), Clock(), "auto", Tally())
        upper = limit_pairs(checked, form.pairs, upper, scaled_wanted)
        checked.close()
    limits = (upper * form.column_scale)[form.pairs]
    limits = np.where(np.isfinite(limits), rounded_up(limits), np.inf)
    return dict(zip(form.pair_origin.tolist(), limits, strict=True))


@np.errstate(all="ignore")
def relaxation_is_unbounded(program: Program) -> bool:
    checked = CheckedLp(scale(lower(program)).lp, Clock(), "auto", Tally())
    outcome = checked.solve().outcome
    checked.close()
    return outcome is Outcome.UNBOUNDED
