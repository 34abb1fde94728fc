"""The answer when the limit or Ctrl-C comes before the search can begin."""

from dataclasses import replace
from typing import Any

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.result import Result
from ...core.status import Reason, Status
from ...driver.reporting.conclusion import message_for
from ...ir.builder.settings import Settings
from ...ir.graph.expression_nodes import as_node
from ...ir.graph.statements import Cost
from ...reductions.formulation.formulate import formulate
from ..reading.components import active_objective
from ..reading.model_reader import read_components
from .answer import Answer


class UnreadAnswer(Answer):
    def __init__(self, model: Any, reason: Reason, clock: Clock, objective: Any = None) -> None:
        self.model = formulate(read_components(model, [])[1], Settings())
        objective = active_objective(model) if objective is None else objective
        if objective is not None:
            self.model = replace(
                self.model, objective=Cost(objective, None, as_node(0), int(objective.sense))
            )
        message = f"{message_for(Status.UNKNOWN, reason)} The model was still being read."
        self.result = Result(
            status=Status.UNKNOWN, reason=reason, seconds=clock.elapsed, message=message
        )

    def _prices(self) -> None:
        return None

    def _row_slacks(self) -> Vector:
        raise AssertionError("It has no solution.")
