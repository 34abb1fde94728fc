"""Solving a model, which is left as it was: as a linear program with terms, or else locally."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TextIO

import numpy as np
from pyomo.common.collections import ComponentMap

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.errors import ModelError, OptionError
from ...core.options import Options, parse_options
from ...driver.conclusion import Finished
from ...driver.log import Log, PathLog
from ...driver.nonlinear import run_nonlinear
from ...driver.run import run
from ...driver.services.sensitivity import Sensitivity, sensitivity
from ...forms import witness
from ...forms.linear import Rows
from ...forms.quadratic.hessians import NonconvexQuadratic
from ...methods.nonlinear.starts import UndefinedAtStart
from ..checking.last_check import LastCheck
from ..reading.model import ModelProgram, read_model
from ..reading.nonlinear.model import NonlinearModel, is_nonlinear, read_nonlinear
from ..reading.refusals import TO_SMOOTH, brief, refusal
from .answer import Answer, given_values


def answer_for(
    model: Any, options: Mapping[str, Any], streams: Sequence[TextIO], warm: bool
) -> Answer:
    settings = parse_options(options)
    clock = Clock(settings.time_limit)
    try:
        return _LinearAnswer(model, settings, clock, streams, warm)
    except (ModelError, OptionError):
        if settings.method != "smooth" or not is_nonlinear(model):
            raise
    return _NonlinearAnswer(model, settings, clock, streams)


def run_model(read: ModelProgram, options: Options, clock: Clock, log: Log, warm: bool) -> Finished:
    _follow_witness(read)
    values = given_values(read.variables)
    start = np.append(values, np.full(read.program.n - values.size, np.nan))
    if warm and not np.isnan(values).any():
        start = read.point(values)
    return run(read.program, options, clock, log, referee=LastCheck(read), start=start, warm=warm)


def _follow_witness(read: ModelProgram) -> None:
    if (known := witness.current()) is not None and known.value_of is not None:
        known.x = read.point(np.array([*map(known.value_of, read.variables)], dtype=float))
        witness.in_program("reading", read.program)


def _room(rows: Rows, w: Vector) -> Vector:
    activity = rows.matrix @ w
    return np.minimum(activity - rows.lower, rows.upper - activity)


class _LinearAnswer(Answer):
    model: ModelProgram

    def __init__(
        self, model: Any, options: Options, clock: Clock, streams: Sequence[TextIO], warm: bool
    ) -> None:
        self.model = read = read_model(model, options.strict_gap)
        try:
            self._finished = run_model(read, options, clock, Log(streams, read.sense), warm)
        except NonconvexQuadratic as error:
            product = read.product_at(error.columns)
            raise refusal(
                read.objective,
                f"its quadratic part, which holds {product}, is nonconvex. It must be convex when "
                f"minimised and concave when maximised. {TO_SMOOTH}",
            ) from None
        self.result = self._finished.result

    def values(self) -> Any:
        assert self.result.x is not None
        return ComponentMap(self.model.values(self.result.x))

    @cached_property
    def _sensitivity(self) -> Sensitivity | None:
        return sensitivity(self._finished)

    def _prices(self) -> tuple[Vector, Vector] | None:
        if self._sensitivity is None:
            return None
        assert self.result.x is not None
        factors = self.model.row_factors(self.result.x).clip(1e-300)
        return self._sensitivity.rows / factors, self._sensitivity.variables

    def _row_slacks(self) -> Vector:
        program, x = self.model.program, self.result.x
        assert x is not None
        return _room(program.rows, program.extend(x)[0]) * self.model.row_factors(x)


class _NonlinearAnswer(Answer):
    model: NonlinearModel

    def __init__(
        self, model: Any, options: Options, clock: Clock, streams: Sequence[TextIO]
    ) -> None:
        self.model = read = read_nonlinear(model)
        values, log = np.nan_to_num(given_values(read.variables)), PathLog(streams, read.sense)
        try:
            self._finished = run_nonlinear(
                read.program,
                values,
                options,
                clock,
                log,
                LastCheck(read),
                lambda row: read.owners[row].name,
            )
        except UndefinedAtStart as error:
            component, node = read.nodes[error.node]
            raise refusal(
                component,
                f"{brief(node)} is undefined at the starting point, where a variable with no value "
                "counts as zero. Give its variables values, or bounds, within its domain",
            ) from None
        self.result = self._finished.result

    def values(self) -> Any:
        assert self.result.x is not None
        return ComponentMap(zip(self.model.variables, self.result.x.tolist(), strict=True))

    def _prices(self) -> tuple[Vector, Vector] | None:
        return self._finished.prices

    def _row_slacks(self) -> Vector:
        assert self.result.x is not None
        return _room(self.model.program.rows, self.model.program.extend(self.result.x))
