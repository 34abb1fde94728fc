"""HiGHS's MILP solver."""

from contextlib import closing
from dataclasses import dataclass

import highspy
import numpy as np

from ..core.arrays import Mask, Vector
from ..core.clock import Clock
from ..core.status import Stopped
from ..forms.linear import LinearProgram
from ..forms.numerics.scaling import typical_unit
from .highs import ModelStatus, Runner, load

_INTEGRALITY_TOL = 1e-7
_DUAL_TOL = 1e-10  # the least that HiGHS takes. Its presolve drops any cost below it.
_STOPPED = (ModelStatus.kTimeLimit, ModelStatus.kInterrupt, ModelStatus.kSolutionLimit)


@dataclass(frozen=True)
class MilpClaim:
    """What HiGHS says. A failure claims nothing: no point, and a bound of −inf."""

    z: Vector | None = None
    bound: float = -np.inf  # +inf when infeasible
    nodes: int = 0


def solve_milp(
    lp: LinearProgram,
    integer: Mask,
    clock: Clock,
    *,
    rel_gap: float,
    abs_gap: float,
    cutoff: float,
    node_limit: int | None,
    seed: int,
    presolve: bool,
) -> MilpClaim:
    """Solve, or stop at a limit with what is known. Points above `cutoff` are of no interest."""
    unit = typical_unit(lp.cost)
    faint = (lp.cost != 0) & (np.abs(lp.cost) <= 10 * _DUAL_TOL * unit)
    dropped = float(np.abs(lp.cost[faint]) @ (lp.upper - lp.lower)[faint])
    points: list[Vector] = []
    highs = load(
        lp.with_cost(lp.cost / unit),
        clock,
        integer,
        points,
        mip_rel_gap=rel_gap,
        mip_abs_gap=abs_gap / unit,
        mip_feasibility_tolerance=_INTEGRALITY_TOL,
        dual_feasibility_tolerance=_DUAL_TOL,
        mip_max_nodes=2**31 - 1 if node_limit is None else min(node_limit, 2**31 - 1),
        objective_bound=float(cutoff / unit),
        random_seed=seed % 2**31,
        presolve="on" if presolve else "off",
    )
    if highs is None:
        return MilpClaim()
    highs.changeObjectiveOffset(lp.offset / unit)
    try:
        with closing(Runner(clock)) as runner:
            status = runner.run(highs)
    except Stopped:
        return MilpClaim(points[0] if points else None)
    info = highs.getInfo()
    nodes = max(0, info.mip_node_count)
    if status == ModelStatus.kInfeasible:
        return MilpClaim(None, cutoff - dropped if cutoff < np.inf else cutoff, nodes)
    if status != ModelStatus.kOptimal and status not in _STOPPED:
        return MilpClaim(nodes=nodes)
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    z = np.array(highs.getSolution().col_value) if found else None
    bound = info.mip_dual_bound * unit - dropped
    return MilpClaim(z, min(bound, cutoff) if np.isfinite(bound) else -np.inf, nodes)
