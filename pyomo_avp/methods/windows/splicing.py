"""Two points of a chain can be crossed wherever they agree on the links."""

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.tolerances import SETTLED
from ..order.chain import Chain
from ..order.order import crossings


def _faulty_places(chain: Chain, z: Vector) -> Indices:
    """Where z breaks something. That is −1 for what spans the horizon."""
    order, (variables, disjunctions) = chain.order, chain.form.faults(z)
    places = np.append(order.first, order.variable_place[z.size :])
    return np.append(places[variables], order.disjunction_place[disjunctions])


def spliced(chain: Chain, point: Vector, other: Vector) -> Vector:
    """The feasible point, with each stretch of the other that is feasible and cheaper."""
    order, cost = chain.order, chain.form.lp.cost
    columns = np.flatnonzero(~(np.abs(point - other) <= SETTLED))
    stretches = np.cumsum(crossings(order.first[columns], order.last[columns], chain.length) == 0)
    stretch, faulty = stretches[order.first[columns]], _faulty_places(chain, other)
    savings = np.bincount(stretch, (cost * (point - other))[columns], stretches[-1] + 1)
    savings[stretches[faulty[faulty >= 0]]] = 0.0
    z, better = point.copy(), columns[savings[stretch] > 0]
    z[better] = other[better]
    if chain.has_linking_parts and (_faulty_places(chain, z) < 0).any():
        return other if not faulty.size and cost @ other < cost @ point else point
    return z
