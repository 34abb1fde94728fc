"""SCIP as a worker. Its points are polished and checked like any other; its bound has no proof.

`docs/guarantees.md` says when that bound counts.
"""

import math
import time
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..core.arrays import Vector
from ..engines.checked import WorkCounter
from ..engines.scip.library import is_installed
from ..engines.scip.scip_run import ScipClaim, ScipRun, ScipSettings
from ..forms import debug_solution
from ..ir.graph.operator import Kind
from ..ir.programs.program import Program
from ..reductions.switches.literals import binaries_of
from .points.polish import polish
from .search.main_search import MainSearch
from .search.search import SCIP
from .search.worker import MILLISECOND, Budget, Rank, Steps, Task, Worker
from .smooth.local_solve import LocalSolve
from .smooth.obstacles import Obstacles

_GAP_SHARE, _STRICT_GAP_SHARE = 0.8, 0.3  # the rest is for what polishing changes in a value
_FIRST_MOVE = 1e-4
_LEASE, _FIRST_LEASE = 0.15, 0.5  # seconds for which it goes on unasked, on a core of its own
_NODES_WITHOUT_BOUND = 5000  # over a range with no end, it would branch forever
_RETRIES = 2  # with another seed, after its LP solver has failed
_DELAY, _TRIAL = 300 * MILLISECOND, 2000 * MILLISECOND
_FULL_CORE, _BEHIND = 5.0, 0.1
_LEVEL = 1.5  # times the search's gap: a wider one of its own is behind
_POINTS_ONLY = "SCIP only finds points: a row has coefficients that are 1e9 apart."


def may_use_scip(search: MainSearch) -> bool:
    return search.options.scip != "off" and is_installed()


def _is_mostly_binary_products(program: Program) -> bool:
    terms = program.terms
    selects = terms.start[:-1][terms.kind == Kind.SELECT]
    factors = terms.arguments.matrix[np.append(selects, selects + 1)].indices
    is_mostly = 2 * selects.size > terms.count and factors.size > selects.size
    return is_mostly and bool(binaries_of(program)[factors].all())


class ScipSession:
    """What SCIP has done for a search. It outlasts the rounds of that, and their workers."""

    def __init__(self, whole: MainSearch) -> None:
        self._whole, options = whole, whole.options
        self.bound, self.is_over, self.work = -math.inf, False, 0.0
        self._claim: ScipClaim | None = None  # that is being dealt with
        self._last: Vector | None = None  # its best point, even if the check refuses that
        gaps = _GAP_SHARE * options.rel_gap, _GAP_SHARE * options.abs_gap
        self._run = ScipRun(whole.form.program, whole.clock, ScipSettings(*gaps, options.seed))
        self._expected_work = self._run.expected_work

    @classmethod
    def of(cls, whole: MainSearch) -> "ScipSession":
        if not isinstance(whole.scip, cls):
            whole.scip = cls(whole)
        return whole.scip

    @cached_property
    def _local(self) -> LocalSolve:
        return LocalSolve(self._whole)

    @cached_property
    def _obstacles(self) -> Obstacles:
        return Obstacles(self._whole.form.program, self._whole.names, self._run.implied)

    @property
    def has_ended(self) -> bool:
        return self._run.has_final_claim

    def request(self, lease: float = _FIRST_LEASE) -> None:
        """Only a run that need not repeat goes on unasked."""
        whole = self._whole
        is_free = lease and whole.clock.limited and whole.options.node_limit is None
        self._run.request(whole.cutoff, whole.nodes_left, is_free * (time.perf_counter() + lease))

    def steps(self, search: MainSearch, deadline: float) -> Steps[None]:
        """Waits for what was requested, and takes it in. If cut short, it may be called again."""
        if self._claim is None:
            work = self._expected_work
            yield Task(partial(self._run.wait, deadline), WorkCounter(work=work), work)
            if (claim := self._run.take()) is None:
                return
            self._claim, self.work = claim, self.work + claim.work
            self._expected_work = max(claim.work, 20 * MILLISECOND)
            search.nodes += int(min(claim.nodes, search.nodes_left))
        if (x := self._claim.x) is not None:
            self._last = x = self._whole.form.tidy(x)
            yield from self._offer(x)
        self._judge(self._claim)
        self._claim = None

    def _offer(self, x: Vector) -> Steps[None]:
        """As it is only if polishing fails: it may owe some of its value to SCIP's tolerance."""
        whole, before = self._whole, self._whole.objective
        if (value := whole.form.program.check(x).objective) >= before:
            return
        try:
            if whole.form.to_w is None:
                yield from polish(whole, whole.form.columns(x))
            else:
                yield from self._local.steps(x, _FIRST_MOVE)
        finally:
            if whole.objective == before and not whole.closes_gap(value):
                whole.offer_point(x)

    def _believe(self, claim: ScipClaim) -> None:
        whole = self._whole
        if self._run.is_ill_conditioned:
            whole.remark(_POINTS_ONLY)
            whole.refusal = whole.refusal or f"{_POINTS_ONLY} Rescale the most extreme numbers."
        elif obstacle := self._obstacles.beyond_scip(self._last, whole.x):
            whole.remark(f"SCIP only finds points: {obstacle}")
        else:
            if self._last is not None and claim.is_final and not whole.closes_gap(claim.bound):
                whole.offer_point(self._last)
            self.bound = max(self.bound, claim.bound)
            with debug_solution.of_whole():
                whole.raise_bound(claim.bound, SCIP)

    def _judge(self, claim: ScipClaim) -> None:
        """ "Infeasible" is tried again without presolve, and an open gap with finer tolerances."""
        whole, run, options = self._whole, self._run, self._whole.options
        is_doubtful = claim.bound == math.inf and run.settings.presolve
        if not is_doubtful:
            self._believe(claim)
        if run.failure:
            whole.remark(f"SCIP has failed: {run.failure}")
        is_lost = self.bound == -math.inf and run.nodes > _NODES_WITHOUT_BOUND
        if not (claim.is_final or is_lost) or whole.proved or whole.clock.stopped:
            return
        run.close()
        if is_doubtful:
            settings = replace(run.settings, presolve=False)
        elif run.failure and run.settings.seed < options.seed + _RETRIES:
            settings = replace(run.settings, seed=run.settings.seed + 1)
        else:
            gaps = _STRICT_GAP_SHARE * options.rel_gap, _STRICT_GAP_SHARE * options.abs_gap
            settings = ScipSettings(
                *gaps, run.settings.seed, True, self._last if whole.x is None else whole.x
            )
            self.is_over = (
                is_lost
                or run.settings.is_strict
                or bool(self._obstacles.beyond_scip(self._last, whole.x))
            )
        if not self.is_over:
            self._run = ScipRun(whole.form.program, whole.clock, settings)

    def close(self) -> None:
        self._run.close()


class Scip(Worker):
    search: MainSearch
    name, is_prover, gives_polished_points = SCIP, True, True

    @property
    def _session(self) -> ScipSession | None:
        return session if isinstance(session := self.search.whole.scip, ScipSession) else None

    @property
    def delay(self) -> float:
        return _DELAY if self._session is None else 0.0

    @property
    def least_share(self) -> float:
        """It keeps a core for as long as its bound is level with the search's."""
        whole, session = self.search.whole, self._session
        if session is None or session.work < _TRIAL or not whole.has_point:
            return 1.0 if whole.form.is_curved and whole.form.to_w is None else _FULL_CORE
        is_level = whole.objective - session.bound <= _LEVEL * (whole.objective - whole.bound)
        return _FULL_CORE if is_level else _BEHIND

    @property
    def holds_others(self) -> bool:
        """While its last word waits to be heard. A run that is to repeat does not look."""
        return self.search.clock.limited and self._session is not None and self._session.has_ended

    @property
    def rank(self) -> Rank:
        return Rank.FIRST if self.holds_others else Rank.USUAL

    def can_run(self) -> bool:
        return super().can_run() and not (self._session and self._session.is_over)

    def _has_a_task(self) -> bool:
        form = self.search.whole.form
        has_products = form.to_w is not None or form.is_curved
        return (has_products or _is_mostly_binary_products(form.program)) and may_use_scip(
            self.search
        )

    def slice(self, budget: Budget) -> Steps[None]:
        whole = self.search.whole
        if self._session is None and not self._has_a_task():
            self.is_done = True
            return
        self.search.check_nodes()
        session, is_beside = ScipSession.of(whole), whole.options.usable_threads > 1
        lease = budget.work / 1e9 + _LEASE * (self.least_share == _FULL_CORE)
        session.request(_FIRST_LEASE if self.is_essential else lease * is_beside)
        yield from session.steps(self.search, budget.deadline if is_beside else math.inf)
        self.is_done = session.is_over
