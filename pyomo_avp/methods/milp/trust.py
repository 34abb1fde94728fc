"""When HiGHS's bound counts. It has no certificate; `docs/guarantees.md` states these rules."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...engines.milp.highs_run import MilpSettings
from ...forms.form import Form
from ...ir.programs.linear import LinearProgram
from ..search.search import Search
from ..search.worker import Steps
from .adapter import MilpAdapter
from .milp_formulation import MilpFormulation

# Nodes that the checked tree gets first: on a small model, and on an ill-conditioned one.
_SMALL_SIZE, _NODES_IF_SMALL, _NODES_IF_ILL_CONDITIONED = 100, 50, 2000
Believe = Callable[[float], None]


def nodes_to_check(form: Form, milp: MilpFormulation | None = None) -> int:
    if milp is not None and milp.is_ill_conditioned:
        return min(_NODES_IF_ILL_CONDITIONED, 1_000_000 // form.lp.all_lower.size)
    return _NODES_IF_SMALL * (form.lp.all_lower.size <= _SMALL_SIZE)


def solve_and_confirm(
    adapter: MilpAdapter,
    milp: MilpFormulation,
    lp: LinearProgram,
    settings: MilpSettings,
    believe: Believe,
    search: Search,
) -> Steps[Vector | None]:
    """Returns the best point. `believe` gets each bound that counts, as soon as it does."""
    z, bound = yield from adapter.run(
        milp, lp, settings, None if milp.is_ill_conditioned else believe
    )
    if milp.gives_points_only:
        return None
    has_cost = True
    if bound == -np.inf and not search.has_point:  # if it is unbounded, the tree needs a point
        lp, has_cost = lp.with_cost(0 * lp.cost), not search.form.lp.cost.any()
        z, bound = yield from adapter.run(milp, lp, settings, None)
        bound = bound if bound == np.inf else -np.inf
    again = replace(settings, presolve=False)
    if bound > -np.inf and milp.is_ill_conditioned:  # the weaker of two bounds counts
        on_bound = (lambda second: believe(min(bound, second))) if has_cost else None
        other, second = yield from adapter.run(milp, lp, again, on_bound)
        second = second if has_cost or second == np.inf else -np.inf
        z, bound = z if other is None else other, min(bound, second)
        if (
            bound == np.inf and lp.cost.any()
        ):  # large costs can fail each LP, which then looks empty
            z, bound = yield from adapter.run(milp, lp.with_cost(0 * lp.cost), settings, None)
            bound = bound if bound == np.inf else -np.inf
    elif bound > -np.inf and z is None:
        # Only a point can overturn "infeasible". The search for one has a limit, because it may
        # never end over unbounded integers.
        z, _ = yield from adapter.run(milp, lp, again, None, 1000 + 10 * adapter.nodes)
        bound = bound if z is None else -np.inf
    believe(bound)
    return z
