"""One local run on a nonlinear program: each start's path, and then the status."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.interrupts import stop_on_interrupt
from ..core.options import Options
from ..core.residual import SolutionChecker
from ..core.result import Result
from ..core.status import Reason, Status, Stopped
from ..engines.nlp.ipopt import nonlinear_binding
from ..engines.threads import single_threaded_blas
from ..ir.programs.nonlinear import NonlinearProgram
from ..methods.nonlinear.incumbent import Found, Record
from ..methods.nonlinear.path import KinkPath
from ..methods.nonlinear.smoothed import Smoothed
from ..methods.nonlinear.starts import first_start, random_start
from ..methods.paper.continuation import follow
from ..reductions.nonlinear.lifting import lift
from .reporting.conclusion import message_for
from .reporting.log import PathLog

_NAMED_MISSES = 3


@dataclass(frozen=True)
class LocalResult:
    result: Result
    prices: tuple[Vector, Vector] | None  # duals and reduced costs, at a local optimum
    nearest: Found | None  # the point with the least violation


def run_nonlinear(
    program: NonlinearProgram,
    values: Vector,
    options: Options,
    clock: Clock,
    log: PathLog,
    checker: SolutionChecker,
    name_of: Callable[[int], str],
) -> LocalResult:
    """`name_of` takes the number of a row, or of a pair counted on from the rows."""
    nonlinear_binding()
    with np.errstate(all="ignore"), stop_on_interrupt(clock):
        x, record = (
            first_start(program, values),
            Record(program, checker, options.feasibility_tol, log.step),
        )
        log.begin_path(program, clock)
        try:
            with single_threaded_blas:
                reason = _try_starts(program, x, record, options, clock)
        except Stopped as stop:
            reason = stop.reason
        found = record.optimum if reason is Reason.LOCALLY_OPTIMAL else record.feasible
        message = _message(reason, record, found)
        if found is None:
            reason = (
                Reason.NUMERICAL if record.refusal and reason is Reason.NO_CERTIFICATE else reason
            )
            message += _misses(program, record, name_of)
    result = Result(
        status=Status.UNKNOWN if found is None else Status.FEASIBLE,
        reason=reason,
        x=None if found is None else found.x,
        objective=None if found is None else found.check.objective,
        violation=None if found is None else found.check.violation,
        iterations=record.iterations,
        seconds=clock.elapsed,
        message=message,
    )
    log.end(result)
    return LocalResult(result, None if found is None else found.prices, record.nearest)


def _try_starts(
    program: NonlinearProgram, x: Vector, record: Record, options: Options, clock: Clock
) -> Reason:
    reason, lifted = Reason.NO_CERTIFICATE, lift(program)
    found, smooth = record.offer(x, "start"), lifted.smooth
    if (smooth.lower > smooth.upper).any() or (smooth.rows.lower > smooth.rows.upper).any():
        return reason
    if (program.lower == program.upper).all():  # there is no other point
        return Reason.LOCALLY_OPTIMAL if record.accept_only_point(found) else reason
    smoothed = Smoothed(lifted, clock, options.feasibility_tol)
    for number in range(options.starts):
        random = np.random.default_rng([options.seed, number])
        start = record.offer(random_start(program, x, random), "start").x if number else x
        try:
            follow(KinkPath(smoothed, start, record, clock, random), options, clock)
        except Stopped as stop:
            if (reason := stop.reason) is not Reason.ITERATION_LIMIT:
                raise
    return reason if record.optimum is None else Reason.LOCALLY_OPTIMAL


def _message(reason: Reason, record: Record, found: Found | None) -> str:
    if reason is not Reason.NO_CERTIFICATE:
        return message_for(Status.FEASIBLE, reason)
    if record.has_diverged:
        return "Ipopt's iterates diverged, so the model may be unbounded. Bound its variables."
    outcome = "No feasible point was found, which does not prove that there is none"
    if found is not None:
        outcome = "The point is feasible, but not stationary"
    return f"{outcome}. Try other starting values, or more `starts`."


def _misses(program: NonlinearProgram, record: Record, name_of: Callable[[int], str]) -> str:
    assert record.nearest is not None
    misses = program.misses(program.extend(record.nearest.x))[0]
    worst = [k for k in np.argsort(-misses)[:_NAMED_MISSES] if misses[k] > record.tolerance]
    named = ", ".join(f"'{name_of(k)}' by {misses[k]:.3g}" for k in worst)
    return f" The nearest point misses {named}." if worst else f" {record.refusal}".rstrip()
