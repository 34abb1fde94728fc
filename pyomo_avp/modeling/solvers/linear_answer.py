"""The answer for a model that is linear in its variables and terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TextIO

from pyomo.common.collections import ComponentMap

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.options import Options
from ...core.result import Result
from ...core.status import Reason, Status
from ...driver.log import Log
from ...driver.services.sensitivity import Sensitivity, sensitivity
from ...forms import witness
from ...methods.search.head_start import HeadStart
from ...methods.search.search import allowed_gap
from ..checking.last_check import lost_tie, tie_in
from ..reading.model import ModelProgram, read_model
from ..reading.settings import Settings
from .answer import Answer, row_room
from .ratio_solves import run_ratio
from .running import run_model

_FIRST_SHARE = 0.7


def _under_both_readings(either: Result, own: Result, options: Options, tie: str) -> Result:
    """The point is that of Pyomo's reading, and the bound covers the one on paper too."""
    nodes, iterations = own.nodes + either.nodes, own.iterations + either.iterations
    own = replace(own, bound=min(either.bound, own.bound), nodes=nodes, iterations=iterations)
    value = own.objective or 0.0
    is_closed = own.status is Status.OPTIMAL and value - own.bound <= allowed_gap(options, value)
    if is_closed or own.status is Status.UNBOUNDED:
        return own
    status = Status.UNKNOWN if own.x is None else Status.FEASIBLE
    if stopped := next((r for r in (own, either) if r.reason is not Reason.PROVED), None):
        return replace(own, status=status, reason=stopped.reason, message=stopped.message)
    return replace(own, status=status, reason=Reason.NUMERICAL, message=tie)


class LinearAnswer(Answer):
    model: ModelProgram

    def __init__(
        self,
        model: Any,
        read: ModelProgram,
        options: Options,
        clock: Clock,
        streams: Sequence[TextIO],
        warm: bool,
        head_start: HeadStart | None = None,
    ) -> None:
        settings, log = Settings.of(options), Log(streams, read.sense)
        # Only Pyomo's reading of a tie gives a point that may be loaded, so it keeps some time.
        first = clock.part(_FIRST_SHARE) if read.tied and clock.limited else clock
        self._run(model, read, settings, options, first, log, warm, None, head_start)
        either = self.result
        seen = None if either.x is None else lost_tie(self.model, either.x)
        if seen is not None or (first is not clock and either.reason is Reason.TIME_LIMIT):
            log.remark("Searching again, with each rounding as floating point has it.")
            settings, known = replace(settings, ties_as_pyomo=True), either.x is not None
            values = self.model.values_by_id(either.x) if either.x is not None else None
            with witness.left_out():
                read = read_model(model, settings)
                self._run(model, read, settings, options, clock, log, warm or known, values, None)
            self.result = _under_both_readings(
                either, self.result, options, tie_in(seen) if seen else ""
            )
            log.end(self.result)

    def _run(self, model: Any, read: ModelProgram, settings: Settings, *run: Any) -> None:
        if read.divisor is None:
            self.model, self._finished, self._factor = read, run_model(read, *run), 1.0
        else:  # its solves have other objectives than the last one had
            self.model, self._finished, self._factor = run_ratio(model, read, settings, *run[:-1])
        self.result = self._finished.result

    def values(self) -> Any:
        assert self.result.x is not None
        return ComponentMap(self.model.values(self.result.x))

    @cached_property
    def _sensitivity(self) -> Sensitivity | None:
        return sensitivity(self._finished) if self._factor else None

    def _prices(self) -> tuple[Vector, Vector] | None:
        if (found := self._sensitivity) is None:
            return None
        assert self.result.x is not None
        factors = self.model.row_factors(self.result.x).clip(1e-300)
        return self._factor * found.rows[: factors.size] / factors, self._factor * found.variables

    def _row_slacks(self) -> Vector:
        program, x = self.model.program, self.result.x
        assert x is not None
        return row_room(program.rows, program.extend(x)[0]) * self.model.row_factors(x)
