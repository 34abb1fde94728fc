"""What a solve returns."""

from dataclasses import dataclass

from .arrays import Vector
from .status import Reason, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What is known about a problem after a run."""

    status: Status
    reason: Reason
    x: Vector | None = None  # the best point that passed the residual check
    objective: float | None = None  # its value
    bound: float = float("-inf")  # no feasible point is lower; +inf when infeasible
    violation: float | None = None  # the largest miss of a row at x
    u: Vector | None = None  # multipliers of the rows of A, when they certify x
    v: Vector | None = None  # multipliers of the rows of H
    ray: Vector | None = None  # when unbounded: x + t * ray is feasible, and falls as t grows
    iterations: int = 0  # LPs solved, or the method's steps
    nodes: int = 0  # nodes of the tree; 0 when none was needed
    seconds: float = 0.0
    message: str = ""  # status and reason in a sentence
