"""The objective: linear, a convex quadratic, or one ratio."""

from typing import Any

import numpy as np

from ....core.clock import Clock
from ....core.errors import ModelError
from ....ir.programs.program import Kind
from ....reductions.convex_objective import is_positive_semidefinite
from ..algebra import Sum, total
from ..assembly import hessian_of
from ..polynomials import factor_of, rebased
from ..program_builder import Filler
from ..reader import Reader
from .domains import is_discrete_key
from .products import flat, suits_milp
from .ratios import cleared


def _with_switches_resolved(reader: Reader, cost: Sum) -> Sum:
    """Short tables suit a MILP. Another convex quadratic stays; in the rest, only squares do."""
    if suits_milp(reader, cost, as_squares=True):
        return flat(reader, cost)
    products = cost.products or {}
    squares = {keys: v for keys, v in products.items() if keys[0] == keys[1] and v > 0}
    others = Sum(
        cost.linear,
        cost.constant,
        {k: v for k, v in products.items() if k not in squares},
        cost.error,
    )
    keys = {key for pair in others.products or () for key in pair}
    if not any(
        reader.is_switch(k) or is_discrete_key(reader, k)
        for key in keys
        for k in factor_of(reader, key).linear
    ):
        return cost
    count = len(reader.origins)
    hessian = hessian_of(rebased(reader, cost), np.arange(count), count)
    if hessian is None or is_positive_semidefinite(hessian, Clock()):
        return cost
    return total([flat(reader, others), Sum(products=squares)])


def _give_own_integer(reader: Reader, factor: Sum, origin: Any) -> None:
    """In (x − y − 0.4)², branching on unbounded x and y never ends. On x − y it does."""
    if len(factor.linear) < 2 or factor.linear.keys() & (
        reader.terms.keys() | reader.hidden.keys()
    ):
        return
    steps = Sum(factor.linear).times(1 / min(map(abs, factor.linear.values())))
    if reader.is_whole(steps) and any(None in reader.origins[key].bounds for key in steps.linear):
        own = reader.add_hidden(origin, integer=True)
        reader.add_row(0, steps.minus(Sum({own: 1.0})), 0)
        reader.fillers.append(Filler([own], [steps], list))


def _on_own_abs(reader: Reader, cost: Sum) -> Sum:
    """e² is |e|². Beside a negative multiple of |e|, that spelling relaxes to their envelope."""
    result = cost.linear_terms()
    linked = {key for keys in cost.products or () if keys[0] != keys[1] for key in keys}
    for (first, second), value in (cost.products or {}).items():
        if first in reader.terms and first not in linked and value > 0:
            signature, lead = factor_of(reader, first).signature()
            term, size = reader.shared.get((Kind.ABS, signature), (None, 1.0))
            if term is not None and cost.linear.get(term.key, 0.0) < 0:
                reader.product_nodes[term.key, term.key] = reader.product_nodes[first, second]
                first, second, value = term.key, term.key, value * (lead / size) ** 2
        result.add_product(first, second, value)
    return result


def read_objective(reader: Reader, objective: Any) -> None:
    if reader.guard is not None:
        raise ValueError("it stands inside a disjunct. Move it to the model itself")
    if reader.objective is not None:
        raise ModelError(
            f"The model has two active objectives, '{reader.objective.name}' and "
            f"'{objective.name}'. Deactivate all but one."
        )
    if objective.expr is None:
        raise ValueError("it has no expression")
    reader.objective = objective
    if reader.settings.wants_point and (ratio := cleared(reader, objective.expr)):
        reader.read(ratio.above)
        return
    if not reader.symbolic and (ratio := cleared(reader, objective.expr, open_sign=True)):
        reader.divisor_written = parts = int(objective.sense) * ratio.above, ratio.below
        reader.cost, reader.divisor = (flat(reader, reader.read(part)) for part in parts)
        return
    cost = reader.read(objective.expr)
    if reader.settings.wants_point:
        return
    cost = cost if int(objective.sense) > 0 else cost.times(-1)
    reader.cost = (
        _on_own_abs(reader, _with_switches_resolved(reader, cost)) if cost.products else cost
    )
    for key in sorted({key for keys in reader.cost.products or () for key in keys}):
        _give_own_integer(reader, factor_of(reader, key), objective)
