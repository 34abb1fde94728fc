"""The front end for arrays."""

from dataclasses import replace
from functools import partial
from typing import Any

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.errors import ProblemError
from ...core.options import Options, parse_options
from ...core.problem import Problem, as_point, check_point
from ...core.result import Result
from ...ir.programs.program import program_of
from ...methods.search.main_search import MainSearch
from ..incumbents import Incumbents, incumbents_for
from ..reporting.log import Log, log_streams, streams_of
from ..run import run


def solve(problem: Problem, *, start: Any = None, tee: Any = False, **options: Any) -> Result:
    """Solve a problem in standard form.

    `start` is a point: the first incumbent if it is feasible, and where the `primal_dual` and
    `smooth` methods begin. `tee` is True, or a text stream, for a log.
    """
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"solve takes a pyomo_avp.Problem, not a {type(problem).__name__}. Use read_dat for a "
            'file, and SolverFactory("avp_sla") for a Pyomo model.'
        )
    settings = parse_options(options)
    start = None if start is None else as_point(start, problem.n, "start")
    settings.refuse("solve, whose Result holds one point,", ["solutions"])
    with log_streams(settings, streams_of(tee)) as streams:
        return solve_problem(problem, settings, Clock(settings.time_limit), Log(streams), start)


def _observe(incumbents: Incumbents, search: MainSearch, x: Vector, objective: float) -> None:
    if x is search.x:
        incumbents.offer(objective, 1.0, search.bound, search.nodes, x.copy().__getitem__)


def solve_problem(
    problem: Problem, options: Options, clock: Clock, log: Log, start: Vector | None
) -> Result:
    check = partial(check_point, problem)
    with incumbents_for(options, clock) as incumbents:
        observer = None if incumbents is None else partial(_observe, incumbents)
        program = program_of(problem)
        finished = run(program, options, clock, log, check=check, start=start, observer=observer)
    y = finished.multipliers
    if y is None:
        return finished.result
    return replace(finished.result, u=y[: problem.m], v=y[problem.m :])
