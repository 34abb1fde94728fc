"""One run: program → form → a method's steps → the final check → a result."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.errors import OptionError
from ..core.options import Options
from ..core.residual import Check, Referee
from ..core.status import Stopped
from ..forms import witness
from ..ir.graph.operator import Kind
from ..ir.programs.program import Program
from ..methods.search.head_start import HeadStart
from ..reductions.convex_objective import with_convex_objective
from .attempts import PAPER_METHODS, Attempts
from .conclusion import Finished, conclude
from .interrupts import stop_on_interrupt
from .log import Log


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
    referee: Referee | None = None,
    start: Vector | None = None,
    warm: bool = True,
    head_start: HeadStart | None = None,
) -> Finished:
    """Solve a program. The paper's methods begin at `start`; if `warm`, it is the incumbent too."""
    # Overflow and NaN in hostile data are caught by the checks, not announced on the way.
    with np.errstate(all="ignore"), stop_on_interrupt(clock):
        _refuse_what_cannot_be_solved(program, options)
        # If the clock stops this, it stops the steps too, before they can use the objective.
        with suppress(Stopped):
            program = with_convex_objective(program, clock)
        witness.in_program("convex objective", program)
        attempts = Attempts(
            _remembering(check or program.check),
            referee,
            clock,
            log,
            start,
            warm,
            head_start or HeadStart(),
        )
        ending = attempts.first(program, options)
        if ending.search.bound == np.inf:
            with suppress(Stopped):  # the first proof stands
                ending = attempts.within_tolerance(ending)
        finished = conclude(ending, attempts.nodes, attempts.solves)
        if log:
            log.line(finished.search)
            log.end(finished.result)
            log.shares(attempts.seconds)
    return finished


def _refuse_what_cannot_be_solved(program: Program, options: Options) -> None:
    curved = program.hessian is not None or (program.terms.kind >= Kind.SQUARES).any()
    if options.method in PAPER_METHODS and (program.integer.any() or curved):
        feature = "a quadratic objective" if program.hessian is not None else "a quadratic row"
        feature = "integer variables" if program.integer.any() else feature
        raise OptionError(
            f'method="{options.method}" cannot take {feature}. Use method="global", the default '
            "of avp_sla."
        )
