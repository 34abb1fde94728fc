"""What the two QP engines share: the last active set is tried first, and answers are polished."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Indices, Vector
from ..core.clock import Clock
from ..core.linear import LinearProgram
from .base import Claim, Engine, Outcome, Tolerances
from .kkt import Kkt


class QuadraticEngine(Engine):
    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        super().__init__(lp, clock, tolerances)
        self._lp, self._kkt = lp, Kkt(lp)
        self._last: tuple[Vector, Vector] | None = None

    @abstractmethod
    def _approximate(self, lp: LinearProgram) -> tuple[Vector, Vector] | None:
        """A point and multipliers near the optimum, or None if there seems to be no optimum."""

    def solve(self, cutoff: float = np.inf, pivot_limit: int | None = None) -> Claim:
        lp = replace(self._lp, cost=self._cost, lower=self._lower, upper=self._upper)
        self._clock.check()
        self.pivots += 1 + self._width // 10  # about the work, for those who budget by pivots
        settled = False
        if self._last is not None:
            z, y, settled = self._kkt.polish(lp, *self._last)
        if not settled:
            near = self._approximate(lp)
            self._clock.check()
            if near is None:
                return Claim(Outcome.UNBOUNDED)  # or infeasible: the caller's LPs tell which
            z, y, _ = self._kkt.polish(lp, *near)
        self._last = z, y
        return Claim(Outcome.OPTIMAL, lp.value(z), z, y)

    def _cost_changed(self, columns: Indices) -> None:
        """The next solve reads the costs."""

    def _bounds_changed(self, columns: Indices) -> None:
        """The next solve reads the bounds."""

    def save(self) -> Any:
        return self._last

    def restore(self, basis: Any) -> None:
        self._last = basis

    def reset(self) -> None:
        self._last = None
