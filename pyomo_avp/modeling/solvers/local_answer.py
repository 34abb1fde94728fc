"""The answer for a nonlinear model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TextIO

import numpy as np
from pyomo.common.collections import ComponentMap

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.options import Options
from ...core.status import Reason, Status
from ...driver.conclusion import message_for
from ...driver.log import PathLog
from ..reading.nonlinear.model import NonlinearModel
from .answer import Answer, row_room
from .descent import Descent, first_piece


class LocalAnswer(Answer):
    model: NonlinearModel

    def __init__(
        self, model: Any, options: Options, clock: Clock, streams: Sequence[TextIO]
    ) -> None:
        first = first_piece(model, options.strict_gap)
        descent = Descent(model, options, clock, log := PathLog(streams, first.sense))
        with np.errstate(all="ignore"):
            best = descent.search(first) if first.edges else descent.solve(first, options.starts)
        self.model, self._finished, self.result = best.read, best.local, best.local.result
        if first.edges:
            self.result = replace(self.result, iterations=descent.iterations, seconds=clock.elapsed)
            if clock.stopped:  # a piece beyond an edge may still be better
                reason = Reason.INTERRUPTED if clock.interrupted else Reason.TIME_LIMIT
                self.result = replace(
                    self.result, reason=reason, message=message_for(Status.FEASIBLE, reason)
                )
            log.end(self.result)

    def values(self) -> Any:
        assert self.result.x is not None
        return ComponentMap(zip(self.model.variables, self.result.x.tolist(), strict=False))

    def _prices(self) -> tuple[Vector, Vector] | None:
        return self._finished.prices

    def _row_slacks(self) -> Vector:
        assert self.result.x is not None
        return row_room(self.model.program.rows, self.model.program.extend(self.result.x))
