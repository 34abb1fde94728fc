"""One run: program → form → a method's steps → the final check → a result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.errors import OptionError
from ..core.options import Options
from ..core.residual import Check, Referee, Ruling
from ..core.result import Result
from ..core.status import Reason, Status, Stopped
from ..engines.threads import single_threaded_blas
from ..forms import witness
from ..forms.form import Form
from ..forms.lowering.steps import lower
from ..forms.program import Kind, Program
from ..forms.quadratic import with_convex_objective
from ..forms.scaling import scale
from ..forms.tolerance import within_tolerance
from ..methods.paper.pairing import in_pairs
from ..methods.paper.primal_dual import solve_primal_dual
from ..methods.paper.smooth import solve_smooth
from ..methods.relaxation import solve_relaxation
from ..methods.search import Search
from .interrupts import stop_on_interrupt
from .log import Log
from .steps import search_globally, search_locally

_PAPER_METHODS = {"primal_dual": solve_primal_dual, "smooth": solve_smooth}
# The first leaves an engine room for its own misses. The second gives a neater point, if it can.
_TOLERANCE_SHARES = 0.9, 1e-3
_NODES_WITHIN_TOLERANCE = 10_000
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
    Reason.LOCALLY_OPTIMAL: "The first-order conditions hold. Other points may be better.",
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
    referee: Referee | None = None,
    start: Vector | None = None,
    warm: bool = True,
) -> Finished:
    """Solve a program. The paper's methods begin at `start`; if `warm`, it is the incumbent too."""
    # Overflow and NaN in hostile data are caught by the checks, not announced on the way.
    with np.errstate(all="ignore"), stop_on_interrupt(clock):
        _refuse_what_cannot_be_solved(program, options)
        # If the clock stops this, it stops the steps too, before they can use the objective.
        with suppress(Stopped):
            program = with_convex_objective(program, clock)
        witness.in_program("convex objective", program)
        attempts = _Attempts(check or program.check, referee, clock, log, start, warm)
        ending = attempts.on(program, options)
        if ending.search.bound == np.inf:
            ending = attempts.within_tolerance(ending)
        finished = _conclude(ending, attempts.nodes, attempts.solves)
        if log:
            log.line(finished.search)
            log.end(finished.result)
    return finished


@dataclass(frozen=True)
class _Ending:
    search: Search
    reason: Reason
    check: Check | None  # of the incumbent
    ruling: Ruling | None


@dataclass
class _Attempts:
    """The searches of one run. There is one, unless its answer does not stand."""

    check: Callable[[Vector], Check]
    referee: Referee | None
    clock: Clock
    log: Log
    start: Vector | None
    warm: bool
    nodes: int = 0
    solves: int = 0

    def on(self, program: Program, options: Options) -> _Ending:
        if options.method in _PAPER_METHODS:
            form = in_pairs(lower(program, tight=False).widened(), options.method)
        else:
            form = scale(lower(program))
        early = self.referee is not None and self.referee.sees_every_point
        ending = self._search(form, options, early)
        if not early and ending.ruling and (ending.ruling.fault or ending.ruling.dispute):
            self.log.remark("The model refuses that point. Searching again, with each one checked.")
            ending = self._search(form, options, True)
            ending.search.refusal = ending.search.refusal or "The model refused the first point."
        return ending

    def _search(self, form: Form, options: Options, early: bool) -> _Ending:
        clock, log, referee = self.clock, self.log, self.referee
        search = Search(form, self.check, options, clock, referee if early else None)
        search.nodes, search.tally.solves = self.nodes, self.solves
        if log:
            log.begin(search)
            clock.on_tick = lambda: log.tick(search)
        reason = Reason.NUMERICAL if options.method == "global" else Reason.NO_CERTIFICATE
        try:
            with single_threaded_blas:
                _take_steps(search, self.start, self.warm)
        except Stopped as stop:
            reason = stop.reason
        finally:
            clock.on_tick = None
            search.close()
        self.nodes, self.solves = search.nodes, search.tally.solves
        if search.x is None:
            return _Ending(search, reason, None, None)
        search.neaten()
        check = self.check(search.x)
        ruling = referee(search.x, check.objective, options.feasibility_tol) if referee else None
        return _Ending(search, reason, check, ruling)

    def within_tolerance(self, empty: _Ending) -> _Ending:
        """A problem that has no exact point is infeasible only if none comes close, either."""
        form, options = empty.search.form, empty.search.options
        self.log.remark("No point meets the rows exactly. Searching within the tolerance.")
        # With room in its rows, a problem over integers that have no bounds may never end.
        enough = 10 * self.nodes + _NODES_WITHIN_TOLERANCE
        options = replace(options, node_limit=min(options.node_limit or enough, enough))
        wide, narrow = (share * options.feasibility_tol for share in _TOLERANCE_SHARES)
        ending = self.on(within_tolerance(form, wide), options)
        is_open = ending.reason in (Reason.NUMERICAL, Reason.NO_CERTIFICATE)
        if ending.search.bound == np.inf or (ending.search.x is None and not is_open):
            return empty
        neater = self.on(within_tolerance(form, narrow), options)
        return ending if neater.search.x is None else neater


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
    if (program.lower > program.upper).any():
        search.raise_bound(np.inf, "bounds")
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


def _conclude(ending: _Ending, nodes: int, solves: int) -> Finished:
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
        status = Status.OPTIMAL if closed else Status.FEASIBLE
        gap = max(search.options.abs_gap, search.options.rel_gap * abs(objective))
        if bound > objective or (closed and objective - bound > gap + search.form.objective_error):
            bound = objective  # they differ by rounding, or by the point's tolerance
    if status in _PROOFS:
        reason, message = Reason.PROVED, _PROOFS[status]
    elif reason is Reason.NUMERICAL and search.refusal:
        message = search.refusal
    else:
        message = f"{remark} {_STOPS[reason]}".strip()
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
