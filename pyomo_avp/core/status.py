"""What is known about a problem, and why the run stopped."""

from enum import Enum


class _Word(str, Enum):
    def __str__(self) -> str:
        return str(self.value)


class Status(_Word):
    """What is known. A status says only what is proved."""

    OPTIMAL = "optimal"  # a checked point, and a valid bound within the gap
    FEASIBLE = "feasible"  # a checked point
    INFEASIBLE = "infeasible"  # a proof that no point exists
    UNBOUNDED = "unbounded"  # a checked point and a ray within one sign pattern
    UNKNOWN = "unknown"  # no point and no proof


class Reason(_Word):
    """Why the run stopped."""

    PROVED = "proved"
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    CALLBACK = "callback"  # it returned True
    OBJECTIVE_TARGET = "objective_target"
    SOLUTION_LIMIT = "solution_limit"
    NO_CERTIFICATE = "no_certificate"  # a method without a tree ended on a gap or a stall
    LOCALLY_OPTIMAL = "locally_optimal"  # the first-order conditions hold on its piece
    NUMERICAL = "numerical"  # no engine gave an answer that passed the checks
    ERROR = "error"  # solve_many only: this problem raised


class Stopped(Exception):
    """Unwinds a method when a limit is hit. The driver catches it; a user never sees it."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason
