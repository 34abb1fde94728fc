"""SCIP's runs on one program. Its points are polished and checked; its bound has no proof.

`docs/guarantees.md` says when that bound counts.
"""

import math
import time
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property, partial

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.status import Stopped
from ...engines.checked import WorkCounter
from ...engines.scip.library import is_installed
from ...engines.scip.scip_run import ScipClaim, ScipRun, ScipSettings, root_work
from ...forms import debug_solution
from ..points.polish import polish
from ..search.main_search import MainSearch
from ..search.search import SCIP, Finder
from ..search.worker import MILLISECOND, Steps, Task, finished
from ..smooth.local_solve import LocalSolve
from ..smooth.obstacles import Obstacles

LONG_LEASE, _SHORT_LEASE = 0.5, 0.05  # seconds for which it goes on unasked
_GAP_SHARE, _STRICT_GAP_SHARE = 0.8, 0.3  # the rest is for what polishing changes in a value
_FIRST_MOVE = 1e-4
_OVERTIME = 0.25  # seconds past the limit, for polishing its last point
_QUICK_ROOT, _LEAST_WORK = 500 * MILLISECOND, 20 * MILLISECOND
_NODES_WITHOUT_BOUND = 5000  # over a range with no end, it would branch forever
_RETRIES = 2  # with another seed, after its LP solver has failed
_POINTS_ONLY = "SCIP only finds points: some coefficients are too far apart for it."


def may_use_scip(search: MainSearch) -> bool:
    return search.options.scip != "off" and is_installed()


def _polishing(search: MainSearch, x: Vector) -> Steps[None]:
    if search.form.to_w is None:
        yield from polish(search, search.form.columns(x))
    else:
        yield from LocalSolve(search).steps(x, _FIRST_MOVE)


class ScipSearch:
    """It outlasts the rounds of a search, and their workers."""

    def __init__(self, whole: MainSearch) -> None:
        self._whole, program, options = whole, whole.form.program, whole.options
        self.bound, self.is_over, self.work = -math.inf, False, 0.0
        self._claim: ScipClaim | None = None  # that is being dealt with
        self._last: Vector | None = None  # its best point, even if the check refuses that
        gaps = _GAP_SHARE * options.rel_gap, _GAP_SHARE * options.abs_gap
        self._run = ScipRun(program, whole.clock, ScipSettings(*gaps, options.seed))
        self._expected_work = root_work(program)

    @classmethod
    def of(cls, whole: MainSearch) -> "ScipSearch":
        if not isinstance(whole.scip, cls):
            whole.scip = cls(whole)
        return whole.scip

    @classmethod
    def start_beside(cls, whole: MainSearch) -> None:
        """On a core of its own, ahead of its first slice, if it may well end within that time."""
        has_core = whole.options.usable_threads > 1 and whole.options.node_limit is None
        is_quick = root_work(whole.form.program) <= _QUICK_ROOT
        if whole.scip is None and has_core and is_quick and may_use_scip(whole):
            cls.of(whole).request(LONG_LEASE)

    @cached_property
    def _obstacles(self) -> Obstacles:
        return Obstacles(self._whole.form.program, self._whole.names, self._run.implied)

    @property
    def has_ended(self) -> bool:
        return self._run.has_final_claim

    def request(self, lease: float) -> None:
        """Only a run that need not repeat goes on unasked."""
        whole = self._whole
        is_free = lease > 0 and whole.clock.limited and whole.options.node_limit is None
        self._run.request(whole.cutoff, whole.nodes_left, is_free * (time.perf_counter() + lease))

    def catch_up(self, *, waits: bool) -> None:
        """Between two rounds. A run that is to repeat cannot look at what has come so far."""
        whole = self._whole
        if not self.is_over and whole.nodes_left > 0 and (whole.clock.limited or waits):
            with whole.at_work(Finder(SCIP)):
                self.request(_SHORT_LEASE * (whole.options.usable_threads > 1))
                finished(self.steps(whole, 0.0 if whole.clock.limited else math.inf))

    def steps(self, search: MainSearch, deadline: float) -> Steps[None]:
        """Waits for what was requested, and takes it in. If cut short, it may be called again."""
        if self._claim is None:
            work = self._expected_work
            yield Task(partial(self._run.wait, deadline), WorkCounter(work=work), work)
            if (claim := self._run.take()) is None:
                return
            self._claim, self.work = claim, self.work + claim.work
            self._expected_work = max(claim.work, _LEAST_WORK)
            search.nodes += int(min(claim.nodes, search.nodes_left))
        if (x := self._claim.x) is not None:
            self._last = x = self._whole.form.tidy(x)
            yield from self._offer(x)
        self._believe(self._claim)
        self._go_on(self._claim)
        self._claim = None

    def _offer(self, x: Vector) -> Steps[None]:
        """As it is only if polishing fails: it may owe some of its value to SCIP's tolerance."""
        whole, before = self._whole, self._whole.objective
        if (value := whole.form.program.check(x).objective) >= before:
            return
        try:
            yield from _polishing(whole, x)
        finally:
            if whole.objective == before and not whole.closes_gap(value):
                whole.offer_point(x)

    def _is_unconfirmed(self, claim: ScipClaim) -> bool:
        return claim.bound == math.inf and self._run.settings.presolve

    def _believe(self, claim: ScipClaim) -> None:
        whole = self._whole
        if self._run.failure:
            whole.remark(f"SCIP has failed: {self._run.failure}")
        if self._run.is_ill_conditioned:
            whole.remark(_POINTS_ONLY)
            whole.refusal = whole.refusal or f"{_POINTS_ONLY} Rescale the most extreme numbers."
        elif obstacle := self._obstacles.beyond_scip(self._last, whole.x):
            whole.remark(why := f"SCIP only finds points: {obstacle}")
            whole.refusal = whole.refusal or why
        elif not self._is_unconfirmed(claim):
            if self._last is not None and claim.is_final and not whole.closes_gap(claim.bound):
                whole.offer_point(self._last)
            self.bound = max(self.bound, claim.bound)
            with debug_solution.of_whole():
                whole.raise_bound(claim.bound, SCIP)

    def _next_settings(self, claim: ScipClaim) -> ScipSettings | None:
        """An "infeasible" is tried again without presolve, and an open gap more strictly."""
        whole, options, settings = self._whole, self._whole.options, self._run.settings
        if self._is_unconfirmed(claim):
            return replace(settings, presolve=False)
        if self._run.failure and settings.seed < options.seed + _RETRIES:
            return replace(settings, seed=settings.seed + 1)
        if settings.is_strict or self._obstacles.beyond_scip(self._last, whole.x):
            return None
        gaps = _STRICT_GAP_SHARE * options.rel_gap, _STRICT_GAP_SHARE * options.abs_gap
        return ScipSettings(*gaps, settings.seed, True, self._last if whole.x is None else whole.x)

    def _go_on(self, claim: ScipClaim) -> None:
        whole = self._whole
        is_lost = self.bound == -math.inf and self._run.nodes > _NODES_WITHOUT_BOUND
        if claim.is_final or is_lost:
            self._run.close()
            is_decided = is_lost or whole.proved or whole.clock.stopped
            settings = None if is_decided else self._next_settings(claim)
            if settings is None:
                self.is_over = True
            else:
                self._run = ScipRun(whole.form.program, whole.clock, settings)

    def _offer_late(self, x: Vector) -> None:
        """The check often refuses SCIP's points as they are, so polishing gets some overtime."""
        whole = self._whole
        if whole.form.program.check(x).objective < whole.objective:
            aside = whole.beside(whole.options, Clock(_OVERTIME))
            with closing(aside), suppress(Stopped), debug_solution.left_out():
                finished(_polishing(aside, x))
            whole.offer_point(x if aside.x is None else aside.x)

    def close(self) -> None:
        """At a time limit or on Ctrl-C, its last stint may hold a better point and bound."""
        whole, run = self._whole, self._run
        try:
            if whole.clock.stopped and not (self.is_over or whole.proved or whole.clock.request):
                run.wait(0.0)
                claims = [claim for claim in (self._claim, run.take()) if claim is not None]
                points = [claim.x for claim in claims if claim.x is not None]
                with whole.at_work(Finder(SCIP)):
                    if points:
                        self._last = whole.form.tidy(points[-1])
                        self._offer_late(self._last)
                    for claim in claims:
                        self._believe(claim)
        finally:
            run.close()
