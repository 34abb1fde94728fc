"""One run: program → form → a method's steps → the final check → a result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.errors import OptionError
from ..core.options import Options
from ..core.residual import Check
from ..core.result import Result
from ..core.status import Reason, Status, Stopped
from ..engines.threads import single_threaded_blas
from ..forms.lowering.steps import lower
from ..forms.program import Kind, Program
from ..forms.quadratic import with_convex_objective
from ..forms.scaling import scale
from ..methods.paper.pairing import in_pairs
from ..methods.paper.primal_dual import solve_primal_dual
from ..methods.paper.smooth import solve_smooth
from ..methods.relaxation import solve_relaxation
from ..methods.search import Search, Settle
from .interrupts import stop_on_interrupt
from .log import Log
from .steps import search_globally, search_locally

_PAPER_METHODS = {"primal_dual": solve_primal_dual, "smooth": solve_smooth}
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
    Reason.NO_CERTIFICATE: 'This method ended with no certificate; method="global" finds one.',
    Reason.LOCALLY_OPTIMAL: "Ipopt converged. The point is locally optimal; others may be better.",
    Reason.NUMERICAL: "No engine's answer passed the checks. Rescale the most extreme numbers.",
}


def message_for(status: Status, reason: Reason) -> str:
    return _PROOFS[status] if reason is Reason.PROVED else _STOPS[reason]


@dataclass(frozen=True)
class Finished:
    result: Result  # without u and v, which belong to the standard form
    search: Search
    multipliers: Vector | None  # of the program's rows, when they certify the point


def run(
    program: Program,
    options: Options,
    clock: Clock,
    log: Log,
    *,
    check: Callable[[Vector], Check] | None = None,
    settle: Settle | None = None,
    start: Vector | None = None,
    warm: bool = True,
) -> Finished:
    """Solve a program. The paper's methods begin at `start`; if `warm`, it is the incumbent too."""
    check = check or program.check
    # Overflow and NaN in hostile data are caught by the checks, not announced on the way.
    with np.errstate(all="ignore"), stop_on_interrupt(clock):
        _refuse_what_cannot_be_solved(program, options)
        # If the clock stops this, it stops the steps too, before they can use the objective.
        with suppress(Stopped):
            program = with_convex_objective(program, clock)
        if options.method in _PAPER_METHODS:
            form = in_pairs(lower(program, tight=False), options.method)
        else:
            form = scale(lower(program))
        search = Search(form, check, options, clock, settle)
        if log:
            log.begin(search)
            clock.on_tick = lambda: log.tick(search)
        reason = Reason.NUMERICAL if options.method == "global" else Reason.NO_CERTIFICATE
        try:
            with single_threaded_blas:
                _take_steps(search, start, warm)
        except Stopped as stop:
            reason = stop.reason
        finally:
            clock.on_tick = None
            search.close()
        finished = _conclude(search, check, reason)
        if log:
            log.line(search)
            log.end(finished.result)
    return finished


def _refuse_what_cannot_be_solved(program: Program, options: Options) -> None:
    curved = program.hessian is not None or (program.terms.kind >= Kind.SQUARES).any()
    if options.method in _PAPER_METHODS and (program.integer.any() or curved):
        feature = "a quadratic objective" if program.hessian is not None else "a quadratic row"
        feature = "integer variables" if program.integer.any() else feature
        raise OptionError(
            f'method="{options.method}" cannot take {feature}. Use method="global", the default '
            "of avp_sla."
        )


def _take_steps(search: Search, start: Vector | None, warm: bool) -> None:
    form, method = search.form, search.options.method
    program, lp = form.program, form.lp
    if (program.lower > program.upper).any() or (program.rows.lower > program.rows.upper).any():
        search.bound = np.inf
        return
    numbers = [lp.cost, lp.rows.matrix.data, [lp.offset]]
    if lp.hessian is not None:
        numbers.append(lp.hessian.data)
    ends = np.concatenate([lp.floor, -lp.ceiling])
    if not (np.isfinite(np.concatenate(numbers)).all() and (ends < np.inf).all()):
        raise Stopped(Reason.NUMERICAL)  # finite data overflowed when it was combined
    if start is not None and warm:
        search.offer_point(form.tidy(start))
    if lp.hessian is None and not lp.cost.any():  # every point has the same value
        search.offer_dual(lp.offset, np.zeros(lp.rows.count))
    if search.proved:
        return
    search.clock.check()
    if method in _PAPER_METHODS:
        _PAPER_METHODS[method](search, np.zeros(program.n) if start is None else start)
        return
    relaxed = solve_relaxation(search)
    if not search.proved:
        (search_globally if method == "global" else search_locally)(search, relaxed.z)


def _conclude(search: Search, check: Callable[[Vector], Check], reason: Reason) -> Finished:
    """The status follows from the point and the bound alone, whichever method produced them."""
    x, bound, options = search.x, search.bound, search.options
    final = None if x is None else check(x)
    if final is None or not final.passes(options.feasibility_tol):
        x, final = None, None
        status = Status.INFEASIBLE if bound == np.inf else Status.UNKNOWN
    elif search.ray is not None:
        status = Status.UNBOUNDED
    else:
        status = Status.OPTIMAL if search.closes_gap(bound) else Status.FEASIBLE
        gap = max(options.abs_gap, options.rel_gap * abs(final.objective))
        if status is Status.OPTIMAL and not 0 <= final.objective - bound <= gap:
            bound = final.objective  # they differ by rounding, or by the point's tolerance
    message = message_for(status, reason := Reason.PROVED if status in _PROOFS else reason)
    result = Result(
        status=status,
        reason=reason,
        x=x,
        objective=None if final is None else final.objective,
        bound=float(bound),
        violation=None if final is None else final.violation,
        ray=search.ray,
        iterations=search.tally.solves if search.iterations is None else search.iterations,
        nodes=search.nodes,
        seconds=search.clock.elapsed,
        message=message if reason is Reason.PROVED else f"{search.note} {message}".strip(),
    )
    certified = status is Status.OPTIMAL and search.closes_gap(search.dual_bound)
    dual = search.dual if certified else None
    return Finished(result, search, None if dual is None else search.form.multipliers(dual))
