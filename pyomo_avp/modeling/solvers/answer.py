"""Solving a model, and the answer in the model's own terms. Both solver classes build on this."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TextIO

import numpy as np
from pyomo.common.collections import ComponentMap

from ...core.clock import Clock
from ...core.options import Options, parse_options
from ...core.status import Status
from ...driver.log import Log
from ...driver.run import Finished, run
from ...driver.sensitivity import Sensitivity, sensitivity
from ...forms.quadratic import NonconvexQuadratic
from ..reading.model import ModelProgram, read_model
from ..reading.refusals import refusal


def run_model(read: ModelProgram, options: Options, clock: Clock, log: Log, warm: bool) -> Finished:
    """A variable without a usable value starts at zero."""
    values, start = [variable.value for variable in read.variables], np.zeros(read.program.n)
    start[: len(values)] = np.nan_to_num(np.array(values, dtype=float), posinf=0.0, neginf=0.0)
    settle = read.settler.settled if read.settler else None
    return run(read.program, options, clock, log, settle=settle, start=start, warm=warm)


class Answer:
    """Solves the model, and leaves it as it was."""

    def __init__(
        self, model: Any, options: Mapping[str, Any], streams: Sequence[TextIO], warm: bool
    ) -> None:
        settings = parse_options(options)
        clock = Clock(settings.time_limit)
        self.model = read = read_model(model, settings.strict_gap)
        try:
            self._finished = run_model(read, settings, clock, Log(streams, read.sense), warm)
        except NonconvexQuadratic as error:
            product = read.product_at(error.columns)
            raise refusal(
                read.objective,
                f"its quadratic part, which holds {product}, is nonconvex. It must be convex when "
                "minimised and concave when maximised",
            ) from None
        self.result = self._finished.result

    @property
    def has_solution(self) -> bool:
        return self.result.status in (Status.OPTIMAL, Status.FEASIBLE)

    @property
    def objective(self) -> float | None:
        if self.model.objective is None or self.result.objective is None or not self.has_solution:
            return None
        return self.model.sense * self.result.objective + 0.0

    @property
    def bound(self) -> float | None:
        return None if self.model.objective is None else self.model.sense * self.result.bound + 0.0

    def values(self) -> Any:
        assert self.result.x is not None
        return ComponentMap(self.model.values(self.result.x))

    @cached_property
    def _sensitivity(self) -> Sensitivity | None:
        return sensitivity(self._finished)

    def duals(self) -> dict[Any, float] | None:
        if self._sensitivity is None:
            return None
        assert self.result.x is not None
        factors = self.model.row_factors(self.result.x).clip(1e-300)
        rows = (self.model.sense * self._sensitivity.rows / factors + 0.0).tolist()
        return {constraint: rows[row] for constraint, row in self.model.constraints.items()}

    def reduced_costs(self) -> Any:
        if self._sensitivity is None:
            return None
        costs = (self.model.sense * self._sensitivity.variables + 0.0).tolist()
        return ComponentMap(zip(self.model.variables, costs, strict=False))

    def slacks(self) -> dict[Any, float]:
        """How far each row is from its nearer bound, as in `Constraint.slack`."""
        assert self.result.x is not None
        rows = self.model.program.rows
        activity = rows.matrix @ self.model.program.extend(self.result.x)[0]
        nearer = np.minimum(activity - rows.lower, rows.upper - activity)
        slacks = (nearer * self.model.row_factors(self.result.x) + 0.0).tolist()
        return {constraint: slacks[row] for constraint, row in self.model.constraints.items()}

    def load_suffixes(self, suffixes: Mapping[str, Any]) -> None:
        """A point without multipliers leaves those suffixes empty."""
        for name, values in (
            ("dual", self.duals),
            ("rc", self.reduced_costs),
            ("slack", self.slacks),
        ):
            if name in suffixes:
                suffixes[name].clear()
                suffixes[name].update(values() or {})
