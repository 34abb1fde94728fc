"""The searches of one run. There is one, unless its answer does not stand."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.options import Options
from ..core.residual import Check, Referee
from ..core.status import Reason, Stopped
from ..engines.threads import single_threaded_blas
from ..forms.form import Form
from ..ir.programs.program import Program
from ..methods.paper.pairing import in_pairs
from ..methods.paper.primal_dual import solve_primal_dual
from ..methods.paper.smooth import solve_smooth
from ..methods.search.head_start import HeadStart
from ..methods.search.roster import run_workers
from ..methods.search.search import Search
from ..reductions.lowering.other_sides import with_other_sides
from ..reductions.lowering.steps import lower
from ..reductions.scaling import scale
from ..reductions.within_tolerance import (
    with_room_for_constants,
    with_room_for_zeros,
    within_tolerance,
)
from .conclusion import Ending
from .log import Log

PAPER_METHODS = {"primal_dual": solve_primal_dual, "smooth": solve_smooth}
# The first leaves an engine room for its own misses. The second gives a neater point, if it can.
_TOLERANCE_SHARES = 0.9, 1e-3
_NODES_WITHIN_TOLERANCE = 2000


@dataclass
class Attempts:
    check: Callable[[Vector], Check]
    referee: Referee | None
    clock: Clock
    log: Log
    start: Vector | None
    warm: bool
    head_start: HeadStart
    nodes: int = 0
    solves: int = 0
    most_nodes: float = np.inf  # without a point
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def first(self, program: Program, options: Options) -> Ending:
        room = _TOLERANCE_SHARES[0] * options.feasibility_tol
        program, head = with_room_for_constants(with_room_for_zeros(program), room), self.head_start
        if options.method in PAPER_METHODS or not head.is_repeat:
            return self._on(program, options)
        if head.form is not None and (form := with_other_sides(head.form, program)):
            ending = self._on_form(form, options)
            # Its units were chosen for other sides, so only an optimum is taken from it.
            if (ending.search.x is not None and ending.search.proved) or self.clock.stopped:
                return ending
            head.forget_form()
        ending = self._on(program, options)
        head.form = ending.search.form
        return ending

    def _on(self, program: Program, options: Options) -> Ending:
        if options.method in PAPER_METHODS:
            form = in_pairs(lower(program, tight=False).widened(), options.method)
        else:
            form = scale(lower(program))
        return self._on_form(form, options)

    def _on_form(self, form: Form, options: Options) -> Ending:
        early = self.referee is not None and self.referee.sees_every_point
        ending = self._search(form, options, early)
        if early or (ruling := ending.ruling) is None or not (ruling.fault or ruling.dispute):
            return ending
        self.log.remark("The model refuses that point. Searching again, with each one checked.")
        again = self._search(form, options, True, None if ruling.fault else ruling.x)
        again.search.refusal = again.search.refusal or ruling.fault or ruling.dispute
        return again

    def _search(
        self, form: Form, options: Options, early: bool, known: Vector | None = None
    ) -> Ending:
        clock, log, referee = self.clock, self.log, self.referee
        search = Search(form, self.check, options, clock, referee if early else None)
        search.nodes, search.tally.solves = self.nodes, self.solves
        search.most_nodes_without_point, search.seconds = self.most_nodes, self.seconds
        search.start, search.is_warm = self.start, self.warm
        if options.method not in PAPER_METHODS:
            search.head_start = self.head_start
        if known is not None:
            search.offer_point(known)
        if log:
            log.begin(search)
            clock.on_tick, search.on_point = partial(log.tick, search), partial(log.point, search)
        reason = Reason.NUMERICAL if options.method == "global" else Reason.NO_CERTIFICATE
        try:
            with single_threaded_blas:
                _take_steps(search)
        except Stopped as stop:
            reason = stop.reason
        finally:
            clock.on_tick = None
            search.close()
        self.nodes, self.solves = search.nodes, search.tally.solves
        if search.x is None:
            return Ending(search, reason, None, None)
        search.neaten()
        check = self.check(search.x)
        ruling = referee(search.x, check.objective, options.feasibility_tol) if referee else None
        if ruling is not None and ruling.x is not search.x:  # it has moved the last digits
            search.x, check = ruling.x, self.check(ruling.x)
        return Ending(search, reason, check, ruling)

    def within_tolerance(self, empty: Ending) -> Ending:
        """A problem that has no exact point is infeasible only if none comes close, either."""
        form, options = empty.search.form, empty.search.options
        self.log.remark("No point meets the rows exactly. Searching within the tolerance.")
        # Room in the rows can make the search far harder, or endless over unbounded integers.
        self.most_nodes = 5 * self.nodes + _NODES_WITHIN_TOLERANCE
        wide, narrow = (share * options.feasibility_tol for share in _TOLERANCE_SHARES)
        ending = self._on(within_tolerance(form, wide), options)
        is_open = ending.reason in (Reason.NUMERICAL, Reason.NO_CERTIFICATE)
        if ending.search.bound == np.inf or (ending.search.x is None and not is_open):
            return empty
        with suppress(Stopped):
            if (neater := self._on(within_tolerance(form, narrow), options)).search.x is not None:
                return neater
        return ending


def _take_steps(search: Search) -> None:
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
    start = np.zeros(program.n) if search.start is None else np.nan_to_num(search.start)
    if search.start is not None and search.is_warm:
        with search.at_work("start"):
            search.offer_point(form.tidy(start))
    if lp.hessian is None and not lp.cost.any():  # every point has the same value
        search.offer_dual(lp.offset, np.zeros(lp.rows.count))
    if search.proved:
        return
    search.clock.check()
    if method in PAPER_METHODS:
        with search.at_work(method):
            PAPER_METHODS[method](search, start)
    else:
        run_workers(search)
