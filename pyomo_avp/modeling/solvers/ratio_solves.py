"""A model whose objective is a ratio, as the solves of `driver/dinkelbach.py` need it."""

import math
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import as_sparse, clean_product
from ...core.clock import Clock
from ...core.options import Options
from ...core.rounding import hidden_error
from ...core.tolerances import ROUNDING
from ...driver.conclusion import Finished
from ...driver.dinkelbach import Trial, least_ratio
from ...driver.log import Log
from ...forms import witness
from ...ir.programs.asymptotes import asymptotes
from ...ir.programs.linear import Rows
from ...ir.programs.program import Program
from ...ir.programs.propagation import implied_ranges
from ...methods.search.search import allowed_gap
from ..checking.evaluation import Evaluation
from ..checking.jumps import on_its_branches
from ..checking.last_check import evaluation_at, tie_in
from ..reading.helpers.pushes import DOWN, UP
from ..reading.model import Divisor, ModelProgram, read_model
from ..reading.settings import Settings
from ..reading.walking import Values
from .running import run_model


@dataclass(frozen=True)
class _Weighted:
    """Stands in for the objective in the last check."""

    expr: Any
    name: str
    ctype: type


def _divisor(read: ModelProgram) -> Divisor:
    assert read.divisor is not None
    return read.divisor


def _weighted(read: ModelProgram, a: float, b: float, ends: tuple[float, float]) -> Program:
    program, divisor = read.program, _divisor(read)
    below, error = divisor.linear, float(np.max(divisor.linear.error))
    both = as_sparse(np.vstack([program.cost, below.matrix.toarray()]))
    parts = [
        own * h for own, h in ((a, program.hessian), (b, divisor.hessian)) if own and h is not None
    ]
    offsets = a * program.offset, b * float(below.constant[0])
    program = replace(
        program,
        cost=clean_product(as_sparse(np.array([[a, b]], dtype=float)), both).toarray().ravel(),
        offset=sum(offsets),
        hessian=sum(parts[1:], parts[0]).tocsr() if parts else None,
        offset_error=abs(a) * program.offset_error + abs(b) * error + hidden_error(*offsets),
    )
    if np.isinf(ends).all():
        return program
    errors = np.zeros(program.rows.count) + program.row_error
    sides = np.array(ends)[:, None]
    return replace(
        program,
        rows=program.rows.joined(Rows(below.matrix, *(sides - below.constant))),
        row_error=np.append(errors, error + hidden_error(sides, -below.constant).max()),
    )


class _ModelRatio:
    def __init__(
        self,
        model: Any,
        read: ModelProgram,
        settings: Settings,
        clock: Clock,
        warm: bool,
        given: Values | None,
    ) -> None:
        self._model, self._settings, self._clock, self._warm = model, settings, clock, warm
        self._given = given
        self._first, self._readings = read, {settings.pushes: read}
        divisor, program = _divisor(read), read.program
        self.least, self.has_gap = divisor.least, divisor.least == settings.strict_gap
        terms = divisor.linear.matrix.indices - program.n
        self.is_curved = divisor.hessian is not None or not read.curved.keys().isdisjoint(terms)
        self.is_exact, self.ends = not read.follows_pushes, (-math.inf, math.inf)
        if divisor.hessian is None:
            ends = np.ravel(divisor.linear.ranges(*implied_ranges(program)))
            room = ROUNDING * abs(divisor.linear.constant[0]) + np.max(divisor.linear.error)
            self.ends = float(ends[0] - room), float(ends[1] + room)

    def _reading(self, weights: tuple[float, float], ends: tuple[float, float]) -> ModelProgram:
        """Its helpers must have the rows that these pushes call for."""
        if not self._first.follows_pushes:
            return self._first
        above, below = (UP if weight < 0 else DOWN for weight in weights)
        pushes = above, below | UP * (ends[0] > -math.inf) | DOWN * (ends[1] < math.inf)
        if pushes not in self._readings:
            self._readings[pushes] = read_model(self._model, replace(self._settings, pushes=pushes))
        return self._readings[pushes]

    def _witness(self, ends: tuple[float, float]) -> Any:
        """It has to be kept only by a solve whose ends it is within."""
        if (known := witness.current()) is None or known.value_of is None:
            return nullcontext()
        values: Values = {id(own): known.value_of(own) for own in self._first.variables}
        if not ends[0] <= Evaluation(values)(_divisor(self._first).written[1]) <= ends[1]:
            return witness.left_out()
        return witness.following(witness.Witness(known.value_of, steps=known.steps))

    def solve(
        self,
        weights: tuple[float, float],
        ends: tuple[float, float],
        options: Options,
        start: Trial | None,
    ) -> Trial:
        read = self._reading(weights, ends)
        divisor, objective = _divisor(read), read.objective
        cost = sum(own * part for own, part in zip(weights, divisor.written, strict=True) if own)
        stage = replace(
            read,
            program=_weighted(read, *weights, ends),
            objective=_Weighted(cost, objective.name, objective.ctype),
            sense=1.0,
        )
        stage.refuse_rising_norms()
        values = self._given if start is None else start.source[0].values_by_id(start.result.x)
        with self._witness(ends):
            warm = self._warm or start is not None
            finished = run_model(stage, options, self._clock, Log([]), warm, values)
        x, ray, parts, slopes = (
            finished.result.x,
            finished.result.ray,
            [math.nan] * 2,
            (math.nan,) * 2,
        )
        if x is not None:
            parts = [*map(evaluation_at(read, x), divisor.written)]
        if x is not None and ray is not None:
            far = asymptotes(read.program, x, ray)
            below = far.slope_of(divisor.linear.matrix.toarray().ravel(), divisor.hessian)
            slopes = far.slope_of(read.program.cost, read.program.hessian), below
        return Trial(finished.result, parts[0], parts[1], slopes, (read, finished, weights))

    def tie_at(self, trial: Trial) -> str:
        assert trial.result.x is not None
        _, seen = on_its_branches(trial.source[0], trial.result.x, Counter())
        return "" if seen is None else tie_in(seen)


def run_ratio(
    model: Any,
    read: ModelProgram,
    settings: Settings,
    options: Options,
    clock: Clock,
    log: Log,
    warm: bool,
    given: Values | None = None,
) -> tuple[ModelProgram, Finished, float]:
    """Also returns the reading that the point is of, and the factor for its multipliers."""
    with np.errstate(all="ignore"):
        ratio = _ModelRatio(model, read, settings, clock, warm, given)
        result, trial = least_ratio(ratio, options, clock, log)
    read, finished, (weight, _) = trial.source
    if result.x is not None:
        value = read.sense * evaluation_at(read, result.x)(read.objective.expr)
        result = replace(result, objective=value, bound=min(result.bound, value))
    # d(a / b) is d(a − λb) / b, once λ is the ratio itself.
    is_level = result.x is not None and abs(finished.result.objective) <= 2 * allowed_gap(
        options, value
    )
    return (
        read,
        replace(finished, result=result),
        1 / (weight * trial.below) if is_level and weight else 0.0,
    )
