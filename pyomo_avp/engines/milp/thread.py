"""HiGHS's MILP solver, on a thread of its own, where it can be paused at each of its callbacks."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ...core.clock import Clock
from ..highs_model import HighsModel

Callback, ModelStatus = highspy.cb.HighsCallbackType, highspy.HighsModelStatus
_ROOT_CALLBACK = 6  # takes as long as this many in the tree
_GLANCE = 0.01  # seconds


@dataclass(frozen=True)
class MilpClaim:
    """What HiGHS says so far. A failure claims nothing: a bound of −inf."""

    z: Any = None  # a better point than the last claim's
    bound: float = -np.inf  # +inf when infeasible
    nodes: int = 0
    is_final: bool = False
    callbacks: float = 0.0  # since the last claim, as a measure of work that repeats


@dataclass(frozen=True)
class Stint:
    """How far one call of `advance` goes: to a better point, or to the first of these."""

    callbacks: float
    deadline: float  # if there is one, it counts instead of the callbacks
    nodes: float  # in all
    grace: float = 0.0  # seconds for which HiGHS goes on past the deadline, expecting another call
    suggestion: Any = None  # a point of the caller's, for HiGHS's next look


def callback_weight(nodes: int) -> int:
    return 1 if nodes else _ROOT_CALLBACK


class MilpThread:
    """Between two calls of `advance`, HiGHS waits in a callback. With no deadline, it repeats."""

    def __init__(self, model: HighsModel, clock: Clock) -> None:
        self._clock, self._highs, self._callbacks = clock, model.loaded(), 0.0
        self._changed = threading.Condition()
        self._has_begun = self._is_paused = self._is_closed = self._is_final = False
        self._point: Any = None
        self._suggestion: Any = None
        self._bound, self._nodes = -math.inf, 0
        self._stint = Stint(0, 0, 0)

    def _must_pause(self) -> bool:
        stint = self._stint
        if self._nodes >= stint.nodes or (self._point is not None and not stint.grace):
            return True
        if stint.deadline < math.inf:
            return time.perf_counter() > stint.deadline + stint.grace
        return self._callbacks >= stint.callbacks

    def _listen(self, kind: int, _text: str, output: Any, reply: Any, _data: Any) -> None:
        with self._changed:
            if kind == int(Callback.kCallbackMipUserSolution):
                suggestion, self._suggestion = self._suggestion, None
                if suggestion is not None:
                    reply.setSolution(suggestion)
                return
            if kind == int(Callback.kCallbackMipImprovingSolution):
                self._point = np.array(output.mip_solution)
            else:
                self._nodes = output.mip_node_count
                self._callbacks += callback_weight(self._nodes)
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
            self._suggestion = self._suggestion if stint.suggestion is None else stint.suggestion
            self._changed.notify_all()
            if not (self._has_begun or self._begin()):
                return MilpClaim(is_final=True)
            while not self._changed.wait_for(self._has_news, _GLANCE):
                if self._clock.stopped:  # the thread ends by itself, at its next callback
                    self.close()
                    break
            return self._claim()

    def _claim(self) -> MilpClaim:
        z, callbacks, self._point, self._callbacks = self._point, self._callbacks, None, 0.0
        return MilpClaim(z, self._bound, self._nodes, self._is_final or self._is_closed, callbacks)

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
