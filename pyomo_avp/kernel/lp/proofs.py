"""Bounds that are recomputed from the data, by the formula and tolerances of `certificates.py`.

The tableau only proposes the multipliers y. With r = c − G'y, every point of the domain has
c'z >= Σ min(yᵢ Lᵢ, yᵢ Uᵢ) + Σ min(rⱼ lⱼ, rⱼ uⱼ).
"""

import math

from ...core.arrays import Vector
from ...core.rounding import most_forgiven, proof_error
from ...core.tolerances import LEAST_ROOM, NOISE, NOISE_WITHOUT_BOUND, ROUNDING
from .lp_state import Lp
from .tableau import value_of

_DUST = 1e-13  # of the largest multiplier


def proved_bound(
    lp: Lp, domain: Vector, room: Vector, weight: float, row: int, price: float
) -> float:
    """A bound on `weight` times the objective, less the error of its cancellation.

    The multipliers are those of the tableau, with `price` put on the basic variable of the row.
    With no weight, a bound above zero proves the domain empty. `room[0]` gets the reduced costs.
    """
    width, reduced, sizes, largest = lp.cost.size, room[0], room[1], abs(price)
    for j in range(width):
        reduced[j], sizes[j] = weight * lp.cost[j], weight * abs(lp.cost[j])
        lp.edges[j] = weight * lp.table[-1, j] - price * lp.table[row, j]
        largest = max(largest, abs(lp.edges[j]))
    bound = total = multipliers = costs = drift = 0.0
    for j in range(width + 1):
        variable, y = (lp.nonbasic[j], lp.edges[j]) if j < width else (lp.basic[row], price)
        if variable < width or abs(y) <= _DUST * largest:
            continue
        end = domain[2 * variable + (y < 0)]
        if end < math.inf:
            bound, total = bound - abs(y) * end, total + abs(y * end)
            multipliers += abs(y)
            first, last = lp.start[variable - width], lp.start[variable - width + 1]
            for k in range(first, last):
                reduced[lp.column[k]] -= y * lp.entry[k]
                sizes[lp.column[k]] += abs(y * lp.entry[k])
            lp.meter["work"] += 2 * (last - first)
    for j in range(width):
        end = domain[2 * j + (reduced[j] < 0)]
        multipliers, costs = multipliers + abs(reduced[j]), costs + abs(lp.cost[j])
        if abs(reduced[j]) <= sizes[j] * (NOISE if end < math.inf else NOISE_WITHOUT_BOUND):
            lower, upper = -domain[2 * j], domain[2 * j + 1]
            nearest = min(max(0.0, lower), upper)
            drift += reduced[j] * (min(max(value_of(lp, j), lower), upper) - nearest)
            bound, total = bound + reduced[j] * nearest, total + sizes[j] * abs(nearest)
            reduced[j] = 0.0
        else:
            bound, total = bound - abs(reduced[j]) * end, total + sizes[j] * abs(end)
    lp.meter["work"] += 10 * width
    if weight:
        bound, error = bound + min(drift, 0.0), proof_error(total, multipliers, costs)
        bound += min(error + max(drift, 0.0), most_forgiven(bound)) - error
    else:
        bound -= ROUNDING * total + LEAST_ROOM * multipliers
    return bound if total < math.inf and bound < math.inf else -math.inf
