"""The warm-startable LP interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from ..core.arrays import Indices, Mask, Vector
from ..core.clock import Clock
from ..core.tolerances import DUAL, PRIMAL
from ..ir.programs.linear import LinearProgram


class Outcome(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()  # from an engine: no dual feasible basis, so perhaps infeasible instead
    CUTOFF = auto()  # the optimum is no lower than the cutoff
    FAILED = auto()


@dataclass(frozen=True)
class Claim:
    """What an engine says, unchecked. When infeasible, y is a Farkas ray of either sign."""

    outcome: Outcome
    value: float = -np.inf  # without the offset
    z: Vector | None = None
    y: Vector | None = None  # the reduced costs are cost − G'y


@dataclass(frozen=True)
class Tolerances:
    primal: float = PRIMAL
    dual: float = DUAL


class Engine(ABC):
    """One LP, held in an engine. A change of costs or bounds keeps the last basis."""

    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        self._clock, self._tolerances = clock, tolerances
        self._height, self._width = lp.rows.matrix.shape
        self._cost, self._lower, self._upper = lp.cost.copy(), lp.all_lower, lp.all_upper
        # Far more than any run needs. Reaching it means that the engine cycles.
        self._pivot_cap = 10_000 + 100 * (self._height + self._width)
        self.pivots = 0

    def set_cost(self, cost: Vector) -> None:
        changed = (cost != self._cost).nonzero()[0]
        if changed.size:
            self._cost = cost.copy()
            self._cost_changed(changed)

    def set_bounds(self, lower: Vector, upper: Vector) -> None:
        """On the columns, then the rows. The bounds must not cross, nor be changed afterwards."""
        changed = ((lower != self._lower) | (upper != self._upper)).nonzero()[0]
        if changed.size:
            self._lower, self._upper = lower, upper
            self._bounds_changed(changed)

    @abstractmethod
    def _cost_changed(self, columns: Indices) -> None: ...

    @abstractmethod
    def _bounds_changed(self, variables: Indices) -> None: ...

    @abstractmethod
    def solve(self, cutoff: float = np.inf) -> Claim:
        """Solve from the last basis. Raises `Stopped` when the clock says so."""

    @abstractmethod
    def save(self) -> Any:
        """The current basis, in a form that only `restore` reads."""

    @abstractmethod
    def restore(self, basis: Any) -> None: ...

    @abstractmethod
    def reset(self) -> None:
        """Drop whatever state may have caused a failure."""

    def basic_variables(self) -> Mask | None:
        """Which columns, then which rows, are in the basis. None if there is no basis."""
        return None

    def start_near(self, z: Vector, basic: Mask | None = None) -> None:  # noqa: B027
        """A hint for the first solve, which an engine may ignore: a point, and its basis."""

    def rest(self) -> None:  # noqa: B027
        """End any thread of its own, and keep the LP and its basis."""

    def resume(self, clock: Clock) -> None:
        self._clock = clock

    def close(self) -> None:  # noqa: B027
        """Free the engine's memory now."""
