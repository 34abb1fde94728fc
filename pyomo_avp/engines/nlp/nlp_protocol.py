"""What Ipopt is given, and what it gives back, whichever binding runs it."""

from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from ...core.arrays import Indices, Vector


class Nlp(Protocol):
    """The callbacks, under the names that cyipopt calls. The Hessian is its lower triangle."""

    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector

    def objective(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...
    def constraints(self, x: Vector) -> Vector: ...
    def jacobianstructure(self) -> tuple[Indices, Indices]: ...
    def jacobian(self, x: Vector) -> Vector: ...
    def hessianstructure(self) -> tuple[Indices, Indices]: ...
    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector: ...


class Ending(Enum):
    CONVERGED = "converged"
    DIVERGED = "diverged"
    FAILED = "failed"


@dataclass(frozen=True)
class NlpPoint:
    x: Vector
    multipliers: tuple[Vector, Vector, Vector] | None = None  # rows, lower bounds, upper bounds
    iterations: int = 0
    ending: Ending = Ending.FAILED
