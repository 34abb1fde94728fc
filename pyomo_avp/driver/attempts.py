"""One search of a form, and what the searches of one run share."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.options import Options
from ..core.residual import Check, Names, SolutionChecker
from ..core.status import Reason, Stopped
from ..engines.threads import single_threaded_blas
from ..forms.form import Form
from ..ir.programs.program import Program
from ..methods.search.head_start import HeadStart
from ..methods.search.main_search import MainSearch
from ..methods.search.search import Finder
from ..methods.search.searched_form import searched_form
from ..methods.tree.relaxation import Relaxation, solve_convex
from ..reductions.lowering.steps import lower
from .incumbents import Observer
from .reporting.conclusion import Ending
from .reporting.log import Log

PAPER_METHODS = "primal_dual", "smooth"
Method = Callable[[MainSearch, Vector], None]  # which takes the start


@dataclass
class Attempts:
    check: Callable[[Vector], Check]
    checker: SolutionChecker | None
    clock: Clock
    log: Log
    start: Vector | None
    warm: bool
    head_start: HeadStart
    names: Names
    observer: Observer | None = None
    nodes: int = 0
    solves: int = 0
    most_nodes: float = np.inf  # without a point
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def search(
        self, form: Form, options: Options, *, checks_each: bool, known: Vector | None = None
    ) -> Ending:
        clock, log, checker = self.clock, self.log, self.checker
        search = MainSearch(form, self.check, options, clock, checker if checks_each else None)
        search.nodes, search.counter.solves = self.nodes, self.solves
        search.most_nodes_without_point, search.seconds = self.most_nodes, self.seconds
        search.start, search.is_warm, search.names = self.start, self.warm, self.names
        if options.method not in PAPER_METHODS:
            search.head_start = self.head_start
        wanted: list[tuple[Vector, float]] = []  # the point at which the user has stopped it
        if self.observer is not None:
            search.on_feasible = partial(self._observe, search, wanted)
        if known is not None:
            search.offer_point(known)
        if log:
            log.begin(search)
            clock.on_tick, search.on_point = partial(log.tick, search), partial(log.point, search)
        reason = Reason.NUMERICAL if options.method == "global" else Reason.NO_CERTIFICATE
        method = _method_for(form, options.method)
        try:
            with single_threaded_blas:
                _take_steps(search, method)
        except Stopped as stop:
            reason = stop.reason
        finally:
            clock.on_tick = None
            search.close()
        self.nodes, self.solves = search.nodes, search.counter.solves
        if search.x is None:
            return Ending(search, reason, None, None)
        if wanted and search.ray is None:  # a better one may have come as the workers wound down
            (search.x, search.objective), reason = wanted[0], clock.reason
        else:
            search.neaten()
        check = self.check(search.x)
        ruling = checker(search.x, check.objective, options.feasibility_tol) if checker else None
        if ruling is not None and ruling.x is not search.x:  # it has moved the last digits
            search.x, check = ruling.x, self.check(ruling.x)
        return Ending(search, reason, check, ruling)

    def _observe(
        self, search: MainSearch, wanted: list[tuple[Vector, float]], x: Vector, objective: float
    ) -> None:
        if self.observer is not None and self.clock.request is None:
            self.observer(search, x, objective)
            wanted += [(x, objective)] * (self.clock.request is not None)


def form_for(program: Program, options: Options) -> Form:
    if options.method in PAPER_METHODS:
        from ..methods.paper.pairing import in_pairs

        return in_pairs(lower(program, tight=False).widened(), options.method)
    return searched_form(program)


def _method_for(form: Form, name: str) -> Method:
    """Each is imported on use, so that a process that solves an LP loads none of the others."""
    if name in PAPER_METHODS:
        from ..methods.paper.primal_dual import solve_primal_dual
        from ..methods.paper.smoothing import solve_smooth

        return partial(_credited, name, solve_smooth if name == "smooth" else solve_primal_dual)
    if form.to_w is not None:
        from .refinement import search_smooth

        return lambda search, _: search_smooth(search)
    if form.is_convex:
        return partial(_credited, Relaxation.name, lambda search, _: solve_convex(search))
    from ..methods import roster

    return lambda search, _: roster.run_workers(search)


def _credited(name: str, method: Method, search: MainSearch, start: Vector) -> None:
    with search.at_work(Finder(name)):
        method(search, start)


def _take_steps(search: MainSearch, method: Method) -> None:
    form = search.form
    program, lp = form.program, form.lp
    if (program.lower > program.upper).any():
        search.raise_bound(np.inf, "bounds")
        return
    numbers = [lp.cost, lp.rows.matrix.data, [lp.offset]]
    if lp.hessian is not None:
        numbers.append(lp.hessian.data)
    ends = np.concatenate([lp.all_lower, -lp.all_upper])
    if not (np.isfinite(np.concatenate(numbers)).all() and (ends < np.inf).all()):
        raise Stopped(Reason.NUMERICAL)  # finite data overflowed when it was combined
    start = np.zeros(program.n) if search.start is None else np.nan_to_num(search.start)
    if search.start is not None and search.is_warm:
        with search.at_work(Finder("start")):
            search.offer_point(form.tidy(start))
    if lp.hessian is None and not lp.cost.any():  # every point has the same value
        search.offer_dual(lp.offset, np.zeros(lp.rows.count))
    if search.proved:
        return
    search.clock.check()
    method(search, start)
