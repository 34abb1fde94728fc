"""The step of SLA: the least violation of a disjunction's arms is concave, so press on the nearest.

A bound of that arm costs `weight * way * v` for as long as it is missed. Where the variable can go
on past the bound, that cost must end there: a bound that is missed gets a stop on its other side,
and one that holds is kept.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import SETTLED
from ...forms.form import Form, Region


@dataclass(frozen=True)
class SlaStep:
    cost: Vector  # of the columns
    floor: Vector
    ceiling: Vector
    pressed: Vector  # for each limit: 1 if it belongs to the arm that was picked


def step_at(
    form: Form, region: Region, v: Vector, weights: Vector, lift: Vector | float = 0.0
) -> SlaStep:
    """`lift` is added to every level when the arms are picked, to make that less certain."""
    disjunctions = form.disjunctions
    levels, variable = disjunctions.levels(v), disjunctions.variable
    arms = disjunctions.cheapest(disjunctions.violations(levels + lift, weights), region.alive)
    values = disjunctions.values(arms)
    pressed = values < disjunctions.most_levels(region.floor, region.ceiling)
    passable = pressed & (disjunctions.least_levels(region.floor, region.ceiling) < values)
    missed, floor, ceiling = levels > values + SETTLED, region.floor, region.ceiling
    if passable.any():
        floor, ceiling, caps = floor.copy(), ceiling.copy(), (disjunctions.way > 0) != missed
        ends = disjunctions.way * values
        np.minimum.at(ceiling, variable[passable & caps], ends[passable & caps])
        np.maximum.at(floor, variable[passable & ~caps], ends[passable & ~caps])
        floor, ceiling = np.minimum(floor, v), np.maximum(ceiling, v)
    slopes = weights * disjunctions.way * (pressed & (missed | ~passable))
    cost, width = np.bincount(variable, slopes, v.size), form.lp.width
    if cost[width:].any():
        cost[:width] += cost[width:] @ form.lp.rows.matrix
    return SlaStep(cost[:width], floor, ceiling, pressed & missed)
