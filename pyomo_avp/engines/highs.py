"""HiGHS's simplex method."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import highspy
import numpy as np

from ..core.arrays import Indices, Mask, Vector
from ..core.clock import Clock
from ..core.isolation import begin
from ..ir.programs.linear import LinearProgram
from .base import Claim, Engine, Outcome, Tolerances
from .highs_model import HighsModel, fits

ModelStatus = highspy.HighsModelStatus
Callback = highspy.cb.HighsCallbackType
# A smaller LP is over before anyone could press a key, and a call for each pivot would slow it.
_INTERRUPTIBLE_SIZE = 20_000
_LARGE = 1000  # rows
_DEPENDENT_EQUATIONS = 1 << 10  # a presolve rule that can run for minutes without a callback
_GRACE = 0.4  # seconds that HiGHS may take to notice a stop
_NO_LIMIT = 2**31 - 1
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1


def obey(highs: Any, clock: Clock) -> None:
    """Have an LP solve stop when the clock does."""

    def listen(_kind: int, _text: str, _output: Any, reply: Any, _data: Any) -> None:
        reply.user_interrupt = clock.stopped

    highs.setCallback(listen, None)
    highs.startCallback(Callback.kCallbackSimplexInterrupt)
    highs.startCallback(Callback.kCallbackIpmInterrupt)


class Runner:
    """Runs HiGHS on a thread that is its own.

    HiGHS keeps a scheduler for each thread that calls it. The first run fixes its number of
    workers, and those do not survive a fork. So the user's runs and ours must not share one.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock, self._thread = clock, ThreadPoolExecutor(1, "pyomo-avp HiGHS")
        self._running: Future[Any] | None = None

    def run(self, highs: Any) -> Any:
        """The status, within the time that is left. Raises `Stopped` if HiGHS overruns it."""
        clock = self._clock
        clock.check()
        # HiGHS counts its limit over all of its runs.
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining + 1e-3)
        self._running = running = begin(self._thread, highs.run)
        try:
            while not wait([running], timeout=0.05).done:
                if clock.should_stop() and not wait([running], timeout=_GRACE).done:
                    clock.check()  # the thread ends by itself, at HiGHS's next look at the clock
        except KeyboardInterrupt:
            clock.interrupted = True
            raise
        running.result()
        return highs.getModelStatus()

    @property
    def is_running(self) -> bool:
        return self._running is not None and not self._running.done()

    def close(self) -> None:
        self._thread.shutdown(wait=not self.is_running)


class HighsEngine(Engine):
    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        super().__init__(lp, clock, tolerances)
        self._highs = HighsModel.of(
            lp,
            solver="simplex",
            primal_feasibility_tolerance=max(1e-10, tolerances.primal),
            dual_feasibility_tolerance=max(1e-10, tolerances.dual),
            presolve_rule_off=_DEPENDENT_EQUATIONS,
            allow_unbounded_or_infeasible=True,
            # Presolve pays on a large LP, and costs the basis and the rays when it ends the solve.
            presolve="on" if self._height > _LARGE else "off",
        ).loaded()
        size = lp.rows.matrix.nnz + 10 * lp.rows.count
        self._is_interruptible = size > _INTERRUPTIBLE_SIZE
        if self._highs is not None and self._is_interruptible:
            obey(self._highs, clock)
        self._runner, self._use_primal, self._matrix = Runner(clock), False, lp.rows.matrix

    def use_interior_point(self) -> None:
        """It ends on a vertex all the same."""
        if self._highs is not None:
            self._highs.setOptionValue("solver", "ipm")

    def _check(self, status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            self._highs = None

    def _cost_changed(self, columns: Indices) -> None:
        if self._highs is not None:
            self._check(self._highs.changeColsCost(columns.size, columns, self._cost[columns]))
        self._use_primal = self._highs is not None and self._highs.getBasis().valid

    def _bounds_changed(self, variables: Indices) -> None:
        rows = variables >= self._width
        for name, which, first in (
            ("changeColsBounds", ~rows, 0),
            ("changeRowsBounds", rows, self._width),
        ):
            if self._highs is not None and (changed := variables[which]).size:
                ends = self._lower[changed], self._upper[changed]
                self._check(getattr(self._highs, name)(changed.size, changed - first, *ends))
        self._use_primal = False

    def solve(self, cutoff: float = np.inf) -> Claim:
        highs = self._highs
        if highs is None or not fits(self._cost, self._lower, self._upper):
            return Claim(Outcome.FAILED)
        strategy = _PRIMAL_SIMPLEX if self._use_primal else _DUAL_SIMPLEX
        highs.setOptionValue("simplex_strategy", strategy)
        highs.setOptionValue("objective_bound", float(cutoff))
        highs.setOptionValue("simplex_iteration_limit", min(self._pivot_cap, _NO_LIMIT))
        status = self._runner.run(highs)
        highs.setOptionValue("presolve", "off")
        self.pivots += max(0, highs.getInfoValue("simplex_iteration_count")[1])
        if status in (ModelStatus.kOptimal, ModelStatus.kObjectiveBound):
            solution = highs.getSolution()
            outcome = Outcome.OPTIMAL if status == ModelStatus.kOptimal else Outcome.CUTOFF
            z, y = np.array(solution.col_value), np.array(solution.row_dual)
            return Claim(outcome, highs.getObjectiveValue(), z, y)
        if status == ModelStatus.kInfeasible:
            known = highs.getDualRayExist()[1]
            return Claim(Outcome.INFEASIBLE, y=highs.getDualRay()[2] if known else None)
        if status in (ModelStatus.kUnbounded, ModelStatus.kUnboundedOrInfeasible):
            return Claim(Outcome.UNBOUNDED)
        self._clock.check()
        return Claim(Outcome.FAILED)

    def save(self) -> Any:
        return None if self._highs is None else self._highs.getBasis()

    def restore(self, basis: Any) -> None:
        if self._highs is not None and basis is not None and basis.valid:
            self._highs.setBasis(basis)
        self._use_primal = False

    def basic_variables(self) -> Mask | None:
        basis = self.save()  # getBasicVariables is quicker, but crashes if no simplex step ran
        if basis is None or not basis.valid:
            return None
        statuses = np.fromiter(map(int, basis.col_status + basis.row_status), np.int8)
        return statuses == int(highspy.HighsBasisStatus.kBasic)

    def start_near(self, z: Vector, basic: Mask | None = None) -> None:
        if basic is None and self._highs is not None and self._height > _LARGE:
            solution = highspy.HighsSolution()  # HiGHS makes a basis of it
            solution.col_value = z
            self._highs.setSolution(solution)
        if basic is None or basic.sum() != self._height:
            return
        v, kinds = np.concatenate([z, self._matrix @ z]), highspy.HighsBasisStatus
        places = np.where(np.abs(self._upper - v) < np.abs(v - self._lower), 1, 0)
        places = np.where(
            basic, 2, np.where(np.isinf(self._lower) & np.isinf(self._upper), 3, places)
        )
        statuses = np.array([kinds.kLower, kinds.kUpper, kinds.kBasic, kinds.kZero], dtype=object)[
            places
        ].tolist()
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = statuses[: self._width], statuses[self._width :]
        basis.valid = True
        self.restore(basis)

    def reset(self) -> None:
        if self._highs is not None:
            self._highs.clearSolver()
        self._use_primal = False

    def rest(self) -> None:
        if self._runner.is_running:  # it has overrun a stop, and must not be touched
            self._highs = None
        self._runner.close()

    def resume(self, clock: Clock) -> None:
        self._clock, self._runner = clock, Runner(clock)
        if self._highs is not None and self._is_interruptible:
            obey(self._highs, clock)

    def close(self) -> None:
        self._highs = None
        self._runner.close()
