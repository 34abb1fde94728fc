"""The path of smoothed problems from one starting point, and what to do where Ipopt fails."""

from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.clock import Clock
from ...engines.nlp.nlp_protocol import Ending, Nlp, NlpPoint
from ..paper.continuation import Next
from .active_set import Pieces
from .incumbent import Record
from .scales import natural_steps, scales_at
from .smoothed import Smoothed, ipopt_settings
from .starts import defined_towards

_TOLERANCE = 1e-7
_DECIDED = 1e-4  # in a slack's scale: once each pair has one this small, the piece is plain
_FAILURES_IN_A_ROW, _MOST_RESTARTS, _FINISHES = 2, 3, 4


class KinkPath:
    def __init__(
        self,
        smoothed: Smoothed,
        x: Vector,
        record: Record,
        clock: Clock,
        random: np.random.Generator,
    ) -> None:
        self._smoothed, self._record, self._clock, self._random = smoothed, record, clock, random
        self.binding, self._origin = smoothed.binding, x
        self._nu, self._restarts = np.inf, 0
        self._begin_at(x)

    def _begin_at(self, x: Vector) -> None:
        self.start = NlpPoint(self._smoothed.lifted.point(x))
        self._scales = scales_at(self._smoothed.lifted, x)
        self._failures = self._finishes = 0

    def smoothed(self, nu: float) -> tuple[Nlp, dict[str, Any]]:
        self._nu, smoothed = nu, self._smoothed
        smoothed.set_nu(nu, self._scales)
        barrier = float(np.clip(nu / 10, 1e-8, 1e-3))
        settings = ipopt_settings(self.start, barrier, _TOLERANCE, smoothed.miss)
        if self._restarts % 2:  # at a sharp bend, the filter can trade rows for cost without end
            settings["theta_max_fact"] = 1.0
        return smoothed.nlp, settings

    def arrive(self, point: NlpPoint) -> Next:
        record, lifted = self._record, self._smoothed.lifted
        record.iterations += point.iterations
        record.has_diverged |= point.ending is Ending.DIVERGED
        found = record.offer(point.x, f"{self._nu:.0e}")
        self._clock.check()
        if point.ending is Ending.DIVERGED and record.latest is not None:
            return Next.STOP  # on feasible points of the original, so no other ν would help
        if point.ending is not Ending.CONVERGED:
            return self._after_failure(point)
        self.start, self._failures = point, 0
        if np.isfinite(found.check.objective):
            self._scales = scales_at(lifted, found.x)
        slacks = (lifted.pairs.at(point.x) / self._scales.slacks)[lifted.pairs.is_exact]
        if (slacks.min(axis=1) > _DECIDED).any():
            return Next.SHRINK
        if self._finish(point):
            return Next.STOP
        self._finishes += 1
        return Next.SHRINK if slacks.size and self._finishes < _FINISHES else self._restart()

    def _finish(self, point: NlpPoint) -> bool:
        pieces = Pieces(self._smoothed, self._scales, self._record, self._clock, self._random)
        return pieces.finish(point)

    def _after_failure(self, point: NlpPoint) -> Next:
        """Ipopt often fails at the right point. Otherwise the next ν starts afresh."""
        is_feasible = self._record.latest is not None
        is_near = is_feasible or self.start.multipliers is not None
        last = NlpPoint(point.x if is_feasible else self.start.x)
        if point.ending is Ending.FAILED and is_near and self._finish(last):
            return Next.STOP
        self._failures += 1
        if self._failures >= _FAILURES_IN_A_ROW or not self._smoothed.lifted.pairs.is_exact.any():
            return self._restart()
        self.start = NlpPoint(self.start.x)
        return Next.SHRINK

    def _restart(self) -> Next:
        """From further and further around the starting point."""
        if self._restarts >= _MOST_RESTARTS:
            return Next.STOP
        program, origin = self._smoothed.lifted.original, self._origin
        radius = 0.1 * 5**self._restarts * natural_steps(program, origin)
        self._restarts += 1
        moved = origin + radius * self._random.normal(size=origin.size)
        self._begin_at(defined_towards(program, origin, moved))
        return Next.RESTART
