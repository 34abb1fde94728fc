"""One run: program → form → a method's steps → the final check → a result."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.errors import OptionError
from ..core.interrupts import stop_on_interrupt
from ..core.options import Options
from ..core.residual import Check, Names, SolutionChecker
from ..core.status import Stopped
from ..forms import debug_solution
from ..ir.graph.operator import Kind
from ..ir.programs.program import Program
from ..methods.search.head_start import HeadStart
from ..reductions.convex_objective import with_convex_objective
from ..reductions.lowering.other_sides import with_other_sides
from ..reductions.within_tolerance import with_room_for_constants, with_room_for_zeros
from .attempts import PAPER_METHODS, Attempts, form_for
from .failed_check import search_and_check
from .incumbents import Observer
from .reporting.conclusion import Ending, Finished, conclude
from .reporting.log import Log
from .tolerance import WIDE_SHARE, has_no_exact_point, search_within_tolerance


def _remembering(check: Callable[[Vector], Check]) -> Callable[[Vector], Check]:
    """The incumbent is checked when it is offered, neatened and reported."""
    checked = lru_cache(maxsize=2)(lambda data: check(np.frombuffer(data)))
    return lambda x: checked(x.astype(float, copy=False).tobytes())


def run(
    program: Program,
    options: Options,
    clock: Clock,
    log: Log,
    *,
    check: Callable[[Vector], Check] | None = None,
    checker: SolutionChecker | None = None,
    start: Vector | None = None,
    warm: bool = True,
    head_start: HeadStart | None = None,
    names: Names | None = None,
    observer: Observer | None = None,
) -> Finished:
    """Solve a program. The paper's methods begin at `start`; if `warm`, it is the incumbent too."""
    # Overflow and NaN in hostile data are caught by the checks, not announced on the way.
    with np.errstate(all="ignore"), stop_on_interrupt(clock):
        _refuse_what_cannot_be_solved(program, options)
        # If the clock stops this, it stops the steps too, before they can use the objective.
        with suppress(Stopped):
            program = with_convex_objective(program, clock)
        debug_solution.in_program("convex objective", program)
        attempts = Attempts(
            _remembering(check or program.check),
            checker,
            clock,
            log,
            start,
            warm,
            head_start or HeadStart(),
            names or Names(),
            observer,
        )
        ending = _first_search(attempts, program, options)
        if has_no_exact_point(ending):
            with suppress(Stopped):  # the first proof stands
                ending = search_within_tolerance(attempts, ending)
        finished = conclude(ending, attempts.nodes, attempts.solves)
        if log:
            log.line(finished.search)
            log.end(finished.result)
            log.shares(attempts.seconds)
    return finished


def _first_search(attempts: Attempts, program: Program, options: Options) -> Ending:
    """A repeated solve first tries the last form, with the new sides."""
    room, head = WIDE_SHARE * options.feasibility_tol, attempts.head_start
    program = with_room_for_constants(with_room_for_zeros(program), room)
    is_repeat = head.is_repeat and options.method not in PAPER_METHODS
    if is_repeat and head.form is not None and (form := with_other_sides(head.form, program)):
        ending = search_and_check(attempts, form, options)
        # Its units were chosen for other sides, so only an optimum is taken from it.
        if (ending.search.has_point and ending.search.proved) or attempts.clock.stopped:
            return ending
        head.forget_form()
    ending = search_and_check(attempts, form_for(program, options), options)
    if is_repeat:
        head.form = ending.search.form
    return ending


def _refuse_what_cannot_be_solved(program: Program, options: Options) -> None:
    curved = program.hessian is not None or (program.terms.kind >= Kind.SQUARES).any()
    if options.method in PAPER_METHODS and (program.integer.any() or curved):
        feature = "a quadratic objective" if program.hessian is not None else "a quadratic row"
        feature = "integer variables" if program.integer.any() else feature
        raise OptionError(
            f'method="{options.method}" cannot take {feature}. Use method="global", the default '
            "of avp_sla."
        )
