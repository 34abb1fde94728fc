"""One run of SCIP, on a thread of its own. It stops every so many nodes, to report and to listen.

No Python runs inside it, so it never waits for the interpreter between those stops.
"""

import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.status import Reason, Stopped
from ...ir.programs.enclosures import implied_enclosure
from ...ir.programs.program import Program
from .library import threads, without_error_messages
from .scip_model import ScipModel
from .translation import Translation
from .units import Units

_GLANCE, _LAST_WAIT = 0.01, 0.05  # seconds
_SHORTEST_STINT, _LONGEST_STINT = 40e6, 400e6  # in work, of about a nanosecond
_INFINITE = 1e13  # SCIP's own is 1e20, and it stops making sense before that
_COVERED = 1e-7, 1e-11  # rounding inside a term: a tenth of its tolerance, and of the strict one
_PARAMETERS = {
    "misc/catchctrlc": False,
    # Under 1e-7, SoPlex is asked for a tolerance that it lacks, and says so on the terminal.
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": 1e-7,
}


@dataclass(frozen=True)
class ScipSettings:
    rel_gap: float
    abs_gap: float
    seed: int
    is_strict: bool = False  # with finer tolerances, and in the units of `near`
    near: Vector | None = None
    presolve: bool = True


@dataclass(frozen=True)
class ScipClaim:
    """What SCIP says so far. A failure claims nothing: a bound of −inf."""

    x: Vector | None = None  # a better point than the last claim's
    bound: float = -math.inf  # +inf when infeasible
    nodes: int = 0  # since the last claim
    work: float = 0.0
    is_final: bool = False


def _size(program: Program) -> int:
    curved = 0 if program.hessian is None else program.hessian.nnz
    return program.sources.matrix.nnz + program.cost.size + curved


def root_work(program: Program) -> float:
    """Roughly the nanoseconds of its presolve and its root."""
    return 20e6 + 1e5 * _size(program)


class ScipRun:
    """Without a lease it makes one stint for each `request`, and so repeats exactly."""

    def __init__(self, program: Program, clock: Clock, settings: ScipSettings) -> None:
        self._program, self._clock, self.settings = program, clock, settings
        self._changed = threading.Condition()
        self._model: Any = None
        self._claim: ScipClaim | None = None
        self._is_requested = self._is_closed = self._is_over = self._has_begun = False
        self._cutoff, self._lease, self._most_nodes, self.nodes = math.inf, 0.0, math.inf, 0
        self.implied = implied_enclosure(program)
        self._units = Units.of(program, self.implied, settings.near)
        is_blurred = self._units.inner_error > _COVERED[settings.is_strict]
        self.is_ill_conditioned, self.failure = self._units.is_ill_conditioned or is_blurred, ""

    def request(self, cutoff: float, nodes_left: float, lease: float) -> None:
        """Of a stint, unless one is under way or waits to be taken. Until `lease`, more follow."""
        with self._changed:
            self._lease = lease
            if lease or not (self._is_requested or self._claim):
                self._cutoff, self._most_nodes = cutoff, self.nodes + nodes_left
                self._is_requested = True
                self._changed.notify_all()
        if not self._has_begun:
            self._has_begun = True
            try:
                threads.submit(self._run)
            except RuntimeError as error:
                self._end(error)

    def wait(self, deadline: float) -> None:
        """For a claim, or the deadline, or the clock. At its limit, SCIP is about to stop too."""
        with self._changed:
            while not (self._claim or time.perf_counter() > deadline or self._clock.stopped):
                self._changed.wait(_GLANCE)
            is_under_way = self._is_requested and self._claim is None and self._model is not None
            if is_under_way and (self._clock.interrupted or not self._clock.remaining):
                self._interrupt()
                self._changed.wait_for(lambda: self._claim is not None, 4 * _LAST_WAIT)

    @property
    def has_final_claim(self) -> bool:
        return (claim := self._claim) is not None and claim.is_final

    def take(self) -> ScipClaim | None:
        with self._changed:
            claim, self._claim = self._claim, None
            return claim

    def _interrupt(self) -> None:
        with suppress(Exception):  # in some stages it is refused
            if self._model is not None:
                self._model.interruptSolve()

    def close(self) -> None:
        """An interrupt is lost if it comes before a stint starts, so it is repeated."""
        with self._changed:
            self._is_closed, end = True, time.perf_counter() + _LAST_WAIT
            self._changed.notify_all()
            while self._has_begun and not self._is_over and time.perf_counter() < end:
                self._interrupt()
                self._changed.wait(_GLANCE / 2)

    # The rest runs on SCIP's thread.

    def _check(self) -> None:
        if self._is_closed:
            raise Stopped(Reason.INTERRUPTED)

    def _run(self) -> None:
        try:
            self._check()
            with without_error_messages, np.errstate(all="ignore"):
                self._solve()
        except Exception as error:  # PySCIPOpt raises bare ones
            self._end(error)
        else:
            self._end(None)

    def _end(self, error: Exception | None) -> None:
        with self._changed:
            self._is_over = True
            if error is not None:
                self.failure = "" if isinstance(error, Stopped) else str(error) or repr(error)
                self._publish(ScipClaim(is_final=True))
            self._changed.notify_all()

    def _publish(self, claim: ScipClaim) -> None:
        with self._changed:
            if (last := self._claim) is not None:
                x = last.x if claim.x is None else claim.x
                claim = replace(
                    claim, x=x, nodes=last.nodes + claim.nodes, work=last.work + claim.work
                )
            self._claim, self._is_requested = claim, time.perf_counter() < self._lease
            self._changed.notify_all()

    def _solve(self) -> None:
        settings, unit = self.settings, float(self._units.of_sources[0])
        into = ScipModel(is_strict=settings.is_strict)
        written = Translation(into, self._program, self.implied.w, self._units, self._check)
        model = into.model
        model.setParams(_PARAMETERS)
        model.setParam("limits/gap", settings.rel_gap)
        model.setParam("limits/absgap", settings.abs_gap / unit)
        model.setParam("randomization/randomseedshift", settings.seed % 2**30)
        if settings.is_strict:
            model.setParam("numerics/feastol", 1e-7)
        if not settings.presolve:
            model.setParam("presolving/maxrounds", 0)
        try:
            self._model = model
            self._make_stints(model, written, unit)
        finally:
            with self._changed:
                self._model = None
            model.freeProb()

    def _next_stint(self, model: Any, step: int, cutoff: float, unit: float) -> float:
        """Waits until one is requested, and sets its limits. Returns the cutoff that SCIP has."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_requested or self._is_closed)
            self._check()
            wanted, most = self._cutoff, self._most_nodes
        known = model.getPrimalbound() if model.getNSols() else math.inf
        if wanted < cutoff and -_INFINITE < wanted / unit < min(known, _INFINITE):
            model.setObjlimit((cutoff := wanted) / unit)
        model.setParam("limits/totalnodes", int(min(self.nodes + step, most)))
        if self._clock.limited:
            model.setParam("limits/time", model.getSolvingTime() + self._clock.remaining)
        return cutoff

    def _make_stints(self, model: Any, written: Translation, unit: float) -> None:
        """Each is about a quarter as long as all before it."""
        step, cutoff, found, total, is_final = 1, math.inf, 0, 0.0, False
        while not is_final:
            cutoff, started = self._next_stint(model, step, cutoff, unit), time.perf_counter()
            model.optimizeNogil()
            status, nodes = model.getStatus(), model.getNTotalNodes() - self.nodes
            x = written.point(model.getBestSol()) if model.getNBestSolsFound() > found else None
            found, self.nodes = model.getNBestSolsFound(), self.nodes + nodes
            work = nodes * (1e5 + 1e3 * _size(self._program)) if total else root_work(self._program)
            work = (time.perf_counter() - started) * 1e9 if self._clock.limited else work
            total += work
            stint = min(max(total / 4, _SHORTEST_STINT), _LONGEST_STINT)
            step = int(min(max(stint / (work + 1) * nodes, 1), 8 * step + 20))
            is_final = status not in ("totalnodelimit", "userinterrupt") or self._clock.stopped
            self._publish(ScipClaim(x, _bound(model, status, cutoff, unit), nodes, work, is_final))


def _bound(model: Any, status: str, cutoff: float, unit: float) -> float:
    """With a cutoff, "infeasible" means that no point is better."""
    if status == "infeasible":
        return cutoff
    bound = model.getDualbound()
    is_sound = abs(bound) < _INFINITE and status not in ("unbounded", "inforunbd", "unknown")
    return min(bound * unit, cutoff) if is_sound else -math.inf
