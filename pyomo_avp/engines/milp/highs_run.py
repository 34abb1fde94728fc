"""One run of HiGHS's MILP solver, in the caller's units of cost and of work."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.clock import Clock
from ...core.isolation import can_start_python
from ...core.tolerances import MILP_DUAL, MILP_INTEGRALITY
from ...ir.programs.linear import LinearProgram
from ...reductions.scaling import typical_unit
from ..checked import WorkCounter
from ..highs_model import HighsModel
from .process import MilpProcess
from .thread import MilpClaim, MilpThread, Stint, callback_weight

_HEURISTICS = "rins", "rens", "root_reduced_cost", "feasibility_jump"
_LONG_LP = 2e7  # rows times entries, from which an LP can take a second


@dataclass(frozen=True)
class MilpSettings:
    rel_gap: float
    abs_gap: float
    seed: int
    cutoff: float  # points above it are of no interest
    presolve: bool = True
    has_heuristics: bool = True  # those that cost most, and that the caller's can replace
    has_quick_lps: bool = False  # as far as the caller has seen


class MilpRun:
    def __init__(
        self, lp: LinearProgram, integer: Mask, clock: Clock, settings: MilpSettings
    ) -> None:
        self._cutoff, self.counter, self._nodes = settings.cutoff, WorkCounter(), 0
        self.suggestion: Vector | None = None  # a point of the caller's, for HiGHS's next look
        self._unit = unit = typical_unit(lp.cost)
        faint = (lp.cost != 0) & (np.abs(lp.cost) <= 10 * MILP_DUAL * unit)
        self._dropped = float(np.abs(lp.cost[faint]) @ (lp.upper - lp.lower)[faint])
        self._callback_work = 500_000 + 170 * lp.rows.matrix.nnz
        model = HighsModel.of(
            lp.with_cost(lp.cost / unit),
            integer,
            lp.offset / unit,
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
        if not integer.any():  # HiGHS would solve an LP, and leave its MILP bound at zero
            model = HighsModel(None, {})
        is_long = lp.rows.count * lp.rows.matrix.nnz > _LONG_LP and not settings.has_quick_lps
        self._highs = _started(model, clock, apart=is_long and model.arguments is not None)

    @property
    def callback_work(self) -> float:
        """Roughly, from one to the next."""
        return self._callback_work * callback_weight(self._nodes)

    def advance(self, work: float, deadline: float, nodes: float, grace: float) -> MilpClaim:
        """As far as a `Stint` goes."""
        suggestion, self.suggestion = self.suggestion, None
        stint = Stint(work / self._callback_work, deadline, nodes, grace, suggestion)
        claim = self._highs.advance(stint)
        self.counter.work += claim.callbacks * self._callback_work
        self._nodes, bound = claim.nodes, min(claim.bound * self._unit, self._cutoff)
        return replace(claim, bound=bound - self._dropped if bound < math.inf else bound)

    def close(self) -> None:
        self._highs.close()


def _started(model: HighsModel, clock: Clock, *, apart: bool) -> MilpThread | MilpProcess:
    if apart and can_start_python():
        with suppress(OSError):
            return MilpProcess(model, clock)
    return MilpThread(model, clock)
