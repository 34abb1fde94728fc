"""A rounding of integers that paper and doubles find differently, as ceil(0.07 · 100).

The first solve lets it go either way, so its bound holds for both. If its point needs the way that
doubles do not take, a second solve has only theirs.
"""

from dataclasses import replace

from ..core.options import Options
from ..core.result import Result
from ..core.status import Reason, Status
from ..forms import debug_solution
from ..ir.builder.settings import Settings
from ..methods.search.head_start import HeadStart
from ..methods.search.search import allowed_gap
from ..reductions.formulation.formulate import formulate
from ..reductions.formulation.formulated import Formulation
from .ratio_solves import solve_ratio
from .reporting.conclusion import ON_SCIPS_WORD, optimal_message
from .reporting.log import Log
from .request import Request, Solved, run_formulation

_FIRST_SHARE = 0.7  # of the time. Only the second may give a point that can be loaded.


def _under_both_readings(either: Result, exact: Result, options: Options, tie: str) -> Result:
    nodes, iterations = exact.nodes + either.nodes, exact.iterations + either.iterations
    both = replace(exact, bound=min(either.bound, exact.bound), nodes=nodes, iterations=iterations)
    value = both.objective or 0.0
    is_closed = both.status is Status.OPTIMAL and value - both.bound <= allowed_gap(options, value)
    if is_closed:
        word = ON_SCIPS_WORD * (ON_SCIPS_WORD in either.message + exact.message)
        return replace(both, message=optimal_message(options, value, both.bound) + word)
    if both.status is Status.UNBOUNDED:
        return both
    status = Status.UNKNOWN if both.x is None else Status.FEASIBLE
    if stopped := next((r for r in (both, either) if r.reason is not Reason.PROVED), None):
        return replace(both, status=status, reason=stopped.reason, message=stopped.message)
    return replace(both, status=status, reason=Reason.NUMERICAL, message=tie)


def _solved(
    formulation: Formulation, settings: Settings, request: Request, log: Log, head: HeadStart | None
) -> Solved:
    if formulation.divisor is None:
        return Solved(formulation, run_formulation(formulation, request, log, head))
    return solve_ratio(formulation, settings, request, log)


def solve_with_ties(
    formulation: Formulation, request: Request, log: Log, head_start: HeadStart | None = None
) -> Solved:
    settings, clock = Settings.of(request.options), request.clock
    part = clock.part(_FIRST_SHARE) if formulation.tied and clock.limited else clock
    first = _solved(formulation, settings, replace(request, clock=part), log, head_start)
    either, tie = first.finished.result, ""
    if formulation.tied and either.x is not None:
        tie = request.checker_of(first.formulation).lost_tie(either.x)
        request = request.starting_at(first.formulation.carried_back(either.x))
    if not (tie or (part is not clock and either.reason is Reason.TIME_LIMIT)):
        return first
    log.remark("Searching again, with each rounding as floating point has it.")
    assert formulation.graph is not None
    settings = replace(settings, ties_as_evaluated=True)
    if request.incumbents is not None:
        request.incumbents.highest_bound = either.bound
    with debug_solution.left_out():
        second = _solved(formulate(formulation.graph, settings), settings, request, log, None)
    result = _under_both_readings(either, second.finished.result, request.options, tie)
    log.end(result)
    return replace(second, finished=replace(second.finished, result=result))
