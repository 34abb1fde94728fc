"""HiGHS's MILP solver, on a thread of its own, where it can be paused at each of its callbacks."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ..core.arrays import Mask, Vector
from ..core.clock import Clock
from ..core.tolerances import MILP_DUAL, MILP_INTEGRALITY
from ..forms.linear import LinearProgram
from ..forms.numerics.scaling import typical_unit
from .checked import Tally
from .highs import Callback, ModelStatus, load

_HEURISTICS = "rins", "rens", "root_reduced_cost", "feasibility_jump"
_ROOT_CALLBACK = 6  # takes as long as this many in the tree
_GLANCE = 0.01  # seconds


@dataclass(frozen=True)
class MilpSettings:
    rel_gap: float
    abs_gap: float
    seed: int
    cutoff: float  # points above it are of no interest
    presolve: bool = True
    has_heuristics: bool = True  # those that cost most, and that the caller's own can replace


@dataclass(frozen=True)
class MilpClaim:
    """What HiGHS says so far. A failure claims nothing: a bound of −inf."""

    z: Vector | None = None  # a better point than the last claim's
    bound: float = -np.inf  # +inf when infeasible
    nodes: int = 0
    is_final: bool = False


@dataclass(frozen=True)
class Stint:
    """How far one call of `advance` goes: to a better point, or to the first of these."""

    work: float
    deadline: float  # if there is one, it counts instead of the work
    nodes: float  # in all
    grace: float = 0.0  # seconds for which HiGHS goes on past the deadline, expecting another call


class MilpRun:
    """Between two calls of `advance`, HiGHS waits in a callback. With no deadline, it repeats."""

    def __init__(
        self, lp: LinearProgram, integer: Mask, clock: Clock, settings: MilpSettings
    ) -> None:
        self._clock, self._cutoff, self.tally = clock, settings.cutoff, Tally()
        self._unit = unit = typical_unit(lp.cost)
        faint = (lp.cost != 0) & (np.abs(lp.cost) <= 10 * MILP_DUAL * unit)
        self._dropped = float(np.abs(lp.cost[faint]) @ (lp.upper - lp.lower)[faint])
        self._callback_work = 500_000 + 170 * lp.rows.matrix.nnz
        # With no integer, HiGHS would solve an LP and leave its MILP bound at zero.
        self._highs: Any = (
            None
            if not integer.any()
            else load(
                lp.with_cost(lp.cost / unit),
                integer,
                mip_rel_gap=settings.rel_gap,
                mip_abs_gap=settings.abs_gap / unit,
                mip_feasibility_tolerance=MILP_INTEGRALITY,
                dual_feasibility_tolerance=MILP_DUAL,
                objective_bound=float(settings.cutoff / unit),
                random_seed=settings.seed % 2**31,
                presolve="on" if settings.presolve else "off",
                time_limit=clock.remaining + 1e-3,
                **{f"mip_heuristic_run_{name}": settings.has_heuristics for name in _HEURISTICS},
                mip_find_analytic_centre=settings.has_heuristics,
            )
        )
        if self._highs is not None:
            self._highs.changeObjectiveOffset(lp.offset / unit)
        self._changed = threading.Condition()
        self._has_begun = self._is_paused = self._is_closed = self._is_final = False
        self._point: Vector | None = None
        self.suggestion: Vector | None = None  # a point of the caller's, for HiGHS's next look
        self._bound, self._nodes = -math.inf, 0
        self._stint = Stint(0, 0, 0)

    @property
    def callback_work(self) -> float:
        """Roughly, from one to the next."""
        return self._callback_work * (1 if self._nodes else _ROOT_CALLBACK)

    def _must_pause(self) -> bool:
        stint = self._stint
        if self._nodes >= stint.nodes or (self._point is not None and not stint.grace):
            return True
        if stint.deadline < math.inf:
            return time.perf_counter() > stint.deadline + stint.grace
        return self.tally.work >= stint.work

    def _listen(self, kind: int, _text: str, output: Any, reply: Any, _data: Any) -> None:
        with self._changed:
            if kind == int(Callback.kCallbackMipUserSolution):
                suggestion, self.suggestion = self.suggestion, None
                if suggestion is not None:
                    reply.setSolution(suggestion)
                return
            if kind == int(Callback.kCallbackMipImprovingSolution):
                self._point = np.array(output.mip_solution)
            else:
                self._nodes = output.mip_node_count
                self.tally.work += self.callback_work
                if math.isfinite(bound := output.mip_dual_bound):
                    self._bound = bound
            self._is_paused = self._must_pause()
            if self._is_paused or self._point is not None:
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._is_closed or not self._is_paused)
            if kind == int(Callback.kCallbackMipInterrupt):
                reply.user_interrupt = self._is_closed

    def _run(self) -> None:
        highs, bound, point = self._highs, -math.inf, None
        try:
            highs.setCallback(self._listen, None)
            for name in ("Interrupt", "ImprovingSolution", "UserSolution"):
                highs.startCallback(getattr(Callback, f"kCallbackMip{name}"))
            highs.run()
            status, info = highs.getModelStatus(), highs.getInfo()
            self._nodes = max(self._nodes, info.mip_node_count)
            if status == ModelStatus.kInfeasible:
                bound = math.inf
            elif status in (ModelStatus.kOptimal, ModelStatus.kTimeLimit):
                bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else self._bound
                if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
                    point = np.array(highs.getSolution().col_value)
        finally:
            with self._changed:
                self._point = self._point if point is None else point
                self._bound, self._is_final, self._highs = bound, True, None
                self._changed.notify_all()

    def _has_news(self) -> bool:
        is_due = self._point is not None or time.perf_counter() > self._stint.deadline
        return self._is_paused or self._is_final or (self._stint.grace > 0 and is_due)

    def advance(self, stint: Stint) -> MilpClaim:
        with self._changed:
            self._stint, self._is_paused = stint, False
            self._changed.notify_all()
            if not (self._has_begun or self._begin()):
                return MilpClaim(is_final=True)
            while not self._changed.wait_for(self._has_news, _GLANCE):
                if self._clock.stopped:  # the thread ends by itself, at its next callback
                    self.close()
                    break
            return self._claim()

    def _claim(self) -> MilpClaim:
        z, self._point = self._point, None
        bound = min(self._bound * self._unit, self._cutoff)
        bound = bound - self._dropped if bound < math.inf else bound
        return MilpClaim(z, bound, self._nodes, self._is_final or self._is_closed)

    def _begin(self) -> bool:
        """HiGHS keeps a scheduler for each thread, so it shares none with the user's runs."""
        if self._highs is None:
            return False
        self._has_begun = True
        try:
            threading.Thread(target=self._run, name="pyomo-avp HiGHS").start()
        except RuntimeError:  # Python starts no more threads, as when it exits
            return False
        return True

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
