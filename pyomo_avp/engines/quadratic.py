"""What the two QP engines share: each solve starts afresh, and its answer is polished."""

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

    @abstractmethod
    def _approximate(self, lp: LinearProgram) -> tuple[Vector, Vector] | None:
        """A point and multipliers near the optimum, or None if there seems to be no optimum."""

    def solve(self, cutoff: float = np.inf, pivot_limit: int | None = None) -> Claim:
        lp = replace(self._lp, cost=self._cost, lower=self._lower, upper=self._upper)
        near = self._approximate(lp)
        self._clock.check()
        self.pivots += self._width
        if near is None:
            return Claim(Outcome.UNBOUNDED)  # or infeasible: the caller's LPs tell which
        return self._kkt.polish(lp, *near)

    def _cost_changed(self, columns: Indices) -> None:
        """The next solve reads the costs."""

    def _bounds_changed(self, columns: Indices) -> None:
        """The next solve reads the bounds."""

    def save(self) -> Any:
        """There is no basis to save."""

    def restore(self, basis: Any) -> None:
        """There is no basis to restore."""

    def reset(self) -> None:
        """There is no state to drop."""
