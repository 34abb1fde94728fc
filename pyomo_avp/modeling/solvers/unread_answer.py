"""The answer when the limit or Ctrl-C comes before the search can begin."""

from dataclasses import replace
from typing import Any

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.result import Result
from ...core.status import Reason, Status
from ...driver.conclusion import message_for
from ..reading.components import active_objective
from ..reading.model import read_parts
from ..reading.settings import Settings
from .answer import Answer


class UnreadAnswer(Answer):
    def __init__(self, model: Any, reason: Reason, clock: Clock) -> None:
        objective, nothing = active_objective(model), read_parts(model, [], Settings())
        sense = 1.0 if objective is None else float(objective.sense)
        self.model = replace(nothing, objective=objective, sense=sense)
        message = f"{message_for(Status.UNKNOWN, reason)} The model was still being read."
        self.result = Result(
            status=Status.UNKNOWN, reason=reason, seconds=clock.elapsed, message=message
        )

    def values(self) -> Any:
        raise AssertionError("It has no solution.")

    def _prices(self) -> None:
        return None

    def _row_slacks(self) -> Vector:
        raise AssertionError("It has no solution.")
