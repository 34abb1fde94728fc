"""The step of SLA: the least violation of any disjunct is concave, so press on the nearest.

A bound of that disjunct costs `weight * way * v` for as long as it is missed. Where the variable
can go on past the bound, that cost must end there: a bound that is missed gets a stop on its other
side, and one that holds is kept.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import SETTLED
from ...forms.form import Form, Region


@dataclass(frozen=True)
class SlaStep:
    cost: Vector  # of the columns
    lower: Vector
    upper: Vector
    pressed: Vector  # for each limit: 1 if it belongs to the disjunct that was picked


def step_at(
    form: Form, region: Region, v: Vector, weights: Vector, lift: Vector | float = 0.0
) -> SlaStep:
    """`lift` is added to every level when the disjuncts are picked, to make that less certain."""
    disjunctions = form.disjunctions
    levels, variable = disjunctions.levels(v), disjunctions.variable
    disjuncts = disjunctions.cheapest(disjunctions.violations(levels + lift, weights), region.alive)
    values = disjunctions.values(disjuncts)
    pressed = values < disjunctions.most_levels(region.lower, region.upper)
    passable = pressed & (disjunctions.least_levels(region.lower, region.upper) < values)
    missed, lower, upper = levels > values + SETTLED, region.lower, region.upper
    if passable.any():
        lower, upper, caps = lower.copy(), upper.copy(), (disjunctions.way > 0) != missed
        ends = disjunctions.way * values
        np.minimum.at(upper, variable[passable & caps], ends[passable & caps])
        np.maximum.at(lower, variable[passable & ~caps], ends[passable & ~caps])
        lower, upper = np.minimum(lower, v), np.maximum(upper, v)
    slopes = weights * disjunctions.way * (pressed & (missed | ~passable))
    cost, width = np.bincount(variable, slopes, v.size), form.lp.width
    if cost[width:].any():
        cost[:width] += cost[width:] @ form.lp.rows.matrix
    return SlaStep(cost[:width], lower, upper, pressed & missed)
