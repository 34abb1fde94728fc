"""From what a search ended on to a status and a message."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector
from ...core.options import Options
from ...core.residual import Check, Ruling
from ...core.result import Result
from ...core.status import Reason, Status
from ...core.tolerances import LEAST_GAP, ROUNDING_GAP
from ...methods.search.main_search import MainSearch
from ...methods.search.search import SCIP, allowed_gap

_PROOFS = {
    Status.OPTIMAL: "The point is proved optimal.",
    Status.INFEASIBLE: "It is proved that no feasible point exists.",
    Status.UNBOUNDED: "The objective improves without end along a feasible ray.",
}
_STOPS = {
    Reason.TIME_LIMIT: "The time limit was reached.",
    Reason.NODE_LIMIT: "The node limit was reached.",
    Reason.ITERATION_LIMIT: "The iteration limit was reached.",
    Reason.INTERRUPTED: "The run was interrupted.",
    Reason.CALLBACK: "The callback stopped the run.",
    Reason.OBJECTIVE_TARGET: "The objective target was reached.",
    Reason.SOLUTION_LIMIT: "The solution limit was reached.",
    Reason.NO_CERTIFICATE: 'This method ended with no certificate; method="global" finds one.',
    Reason.LOCALLY_OPTIMAL: "The first-order conditions hold. Other points may be better.",
    Reason.NUMERICAL: "No engine's answer passed the checks. Rescale the most extreme numbers.",
}
ON_SCIPS_WORD = " The bound rests on SCIP's word."
_TOO_ROUGH = "Rounding in the objective is wider than the gap. Shift its largest numbers to zero."


def message_for(status: Status, reason: Reason) -> str:
    return _PROOFS[status] if reason is Reason.PROVED else _STOPS[reason]


def optimal_message(options: Options, objective: float, bound: float) -> str:
    """It names the gap if the user has allowed a wider one than the default."""
    if allowed_gap(options, objective) <= allowed_gap(Options(), objective):
        return _PROOFS[Status.OPTIMAL]
    gap = max(objective - bound, 0.0)
    share = f"{100 * gap / abs(objective):.3g}%, or " if objective else ""
    return f"The point is proved optimal to within a gap of {share}{gap:.3g} in the objective."


@dataclass(frozen=True)
class Finished:
    result: Result  # without u and v, which belong to the standard form
    search: MainSearch
    multipliers: Vector | None  # of the program's rows, when they certify the point


@dataclass(frozen=True)
class Ending:
    search: MainSearch
    reason: Reason
    check: Check | None  # of the incumbent
    ruling: Ruling | None


def _widest_gap(options: Options, objective: float) -> float:
    return allowed_gap(options, objective) + ROUNDING_GAP * (1 + abs(objective))


def conclude(ending: Ending, nodes: int, solves: int) -> Finished:
    """The status follows from the point and the bound alone, whichever method produced them."""
    search, reason, ruling = ending.search, ending.reason, ending.ruling
    x, bound, final, objective = search.x, search.bound, ending.check, None
    remark = search.note
    if (
        final is None
        or not final.passes(search.options.feasibility_tol)
        or (ruling and ruling.fault)
    ):
        x, final = None, None
        status = Status.INFEASIBLE if bound == np.inf else Status.UNKNOWN
    elif search.ray is not None:
        status, objective = Status.UNBOUNDED, final.objective
    else:
        objective = final.objective if ruling is None else ruling.objective
        closed = search.closes_gap(bound)
        if ruling and ruling.dispute and objective < bound - search.gap:
            closed, bound, search.refusal = False, objective, ruling.dispute
        elif search.is_contradicted:
            closed, bound, remark = False, -np.inf, "A bound lay above a checked point."
        elif closed and objective - bound > _widest_gap(search.options, objective):
            closed, search.refusal = False, _TOO_ROUGH  # only the program's value closed it
        status = Status.OPTIMAL if closed else Status.FEASIBLE
        if objective - bound <= LEAST_GAP * (1 + abs(objective)):
            bound = objective  # they differ in their last digits, or by the point's tolerance
    if status is Status.OPTIMAL and objective is not None:
        reason, message = Reason.PROVED, optimal_message(search.options, objective, bound)
    elif status in _PROOFS:
        reason, message = Reason.PROVED, _PROOFS[status]
    elif reason is Reason.NUMERICAL and remark and search.form.to_w is not None:
        reason, message = Reason.NO_CERTIFICATE, remark  # a smooth term has no range
    elif reason is Reason.NUMERICAL and search.refusal:
        message = search.refusal
    else:
        message = f"{remark} {_STOPS[reason]}".strip()
    if search.prover == SCIP and bound > -np.inf:
        message += ON_SCIPS_WORD
    result = Result(
        status=status,
        reason=reason,
        x=x,
        objective=objective,
        bound=float(bound),
        violation=None if final is None else final.violation,
        ray=search.ray,
        iterations=solves if search.iterations is None else search.iterations,
        nodes=nodes,
        seconds=search.clock.elapsed,
        message=message,
    )
    certified = status is Status.OPTIMAL and search.closes_gap(search.dual_bound)
    dual = search.dual if certified else None
    return Finished(result, search, None if dual is None else search.form.multipliers(dual))
