"""Absolute value equations and LCPs: generalized Newton first, then SLA, then the tree."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Matrix, Vector, as_sparse
from ...core.clock import Clock
from ...core.interrupts import stop_on_interrupt
from ...core.isolation import call_within
from ...core.options import Options, parse_options
from ...core.problem import Problem, as_point, check_point
from ...core.residual import Check
from ...core.result import Result
from ...core.status import Reason, Status, Stopped
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.program import program_of
from ...ir.programs.terms import Affine
from ...methods.paper.conversions import as_lcp_data
from ...methods.paper.newton import first_solution
from ..reporting.conclusion import message_for
from ..reporting.log import Log, log_streams, streams_of
from ..run import run
from .standard_form import solve_problem

# A restart costs a few linear solves, and the LPs that come next cost hundreds.
_NEWTON_RESTARTS = 20
_LONG_STEP = 2500  # unknowns, from which one factorisation can take a second


@contextmanager
def _logged(user: str, options: dict[str, Any], tee: Any) -> Iterator[tuple[Options, Log]]:
    (settings := parse_options(options)).refuse(user)  # its first point is its last
    with log_streams(settings, streams_of(tee)) as streams:
        yield settings, Log(streams)


def solve_ave(
    A: Any, B: Any, b: Any, *, start: Any = None, tee: Any = False, **options: Any
) -> Result:
    """Solve Ax + B|x| = b, of any shape. A solution is `optimal`; none is `infeasible`."""
    with _logged("solve_ave", options, tee) as (settings, log):
        return _solve_ave(Problem(A=A, B=B, b=b), start, settings, log)


def _solve_ave(problem: Problem, start: Any, settings: Options, log: Log) -> Result:
    clock = Clock(settings.time_limit)
    start = None if start is None else as_point(start, problem.n, "start")
    if problem.m == problem.n:
        equation, check = (problem.A, problem.B, problem.b), partial(check_point, problem)
        if found := _by_newton(equation, np.positive, check, start, settings, clock, log):
            return replace(found, u=np.zeros(problem.m), v=np.zeros(0))
    return solve_problem(problem, settings, clock, log, start)


def solve_lcp(M: Any, q: Any, *, start: Any = None, tee: Any = False, **options: Any) -> Result:
    """Solve 0 <= z ⊥ Mz + q >= 0, with the statuses of `solve_ave`. `result.x` is z."""
    with _logged("solve_lcp", options, tee) as (settings, log):
        return _solve_lcp(*as_lcp_data(M, q), start, settings, log)


def _solve_lcp(M: Matrix, q: Vector, start: Any, settings: Options, log: Log) -> Result:
    clock, n = Clock(settings.time_limit), q.size
    start = None if start is None else as_point(start, n, "start")
    sides = sp.vstack([sp.eye_array(n, format="csr"), as_sparse(M)], format="csr")
    # Each disjunct holds one side down to zero, and both disjuncts hold both sides up to it.
    disjuncts = np.tile(np.arange(2 * n), 2)
    ways = np.repeat([1, -1], 2 * n)
    pairs = Disjunctions.of_bounds(
        np.full(n, 2), disjuncts, disjuncts // 2 + n * (disjuncts % 2), ways, 0
    )
    program = replace(
        program_of(Problem(lower=np.zeros(n))),
        choices=replace(pairs, default=np.repeat([np.inf, 0.0], 2 * n)),
        expressions=Affine(sides, np.concatenate([np.zeros(n), q])),
    )
    # With z = x⁺ and Mz + q = x⁻, the LCP is an equation in x that needs no inverse.
    identity = sp.eye_array(n, format="csr") if sp.issparse(M) else np.eye(n)
    equation = (M + identity) / 2, (M - identity) / 2, -q
    first = -q if start is None else start - (M @ start + q)
    found = _by_newton(
        equation, partial(np.maximum, 0.0), program.check, first, settings, clock, log
    )
    return found or run(program, settings, clock, log, start=start).result


def _by_newton(
    equation: tuple[Matrix, Matrix, Vector],
    to_answer: Callable[[Vector], Vector],
    check: Callable[[Vector], Check],
    start: Vector | None,
    options: Options,
    clock: Clock,
    log: Log,
) -> Result | None:
    """A checked solution, or None. A limit that is hit here stops the next stage at once."""
    size = equation[2].size
    if options.method not in ("global", "local") or not size:
        return None
    start = np.zeros(size) if start is None else start
    accepts = partial(_is_solution, to_answer, check, options.feasibility_tol)
    restarts, long = min(options.restarts, _NEWTON_RESTARTS), clock.limited and size > _LONG_STEP
    x, steps = None, 0
    with np.errstate(all="ignore"), stop_on_interrupt(clock), suppress(Stopped):
        arguments = equation, start, accepts, restarts, options.seed, Clock() if long else clock
        x, steps = call_within(clock, first_solution, *arguments, apart=long)
    if x is None:
        return None
    answer = to_answer(x) + 0.0
    result = Result(
        status=Status.OPTIMAL,
        reason=Reason.PROVED,
        x=answer,
        objective=0.0,
        bound=0.0,
        violation=check(answer).violation,
        iterations=steps,
        seconds=clock.elapsed,
        message=message_for(Status.OPTIMAL, Reason.PROVED),
    )
    log.end(result)
    return result


def _is_solution(
    to_answer: Callable[[Vector], Vector], check: Callable[[Vector], Check], tol: float, x: Vector
) -> bool:
    # A nearly singular matrix gives a huge x, whose residual hides in the rounding.
    return check(to_answer(x)).violation <= tol
