"""Each row, arm and objective that reading rewrote, evaluated as it was written."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from ...core.arrays import Vector
from ...core.garbage import paused_collector
from ...core.residual import Ruling
from ..reading.model import ModelProgram
from ..reading.nonlinear.model import NonlinearModel
from ..reading.reader import Written
from ..reading.refusals import brief, kind_of
from .evaluation import Evaluation
from .jumps import on_its_branches

_SAME_OBJECTIVE = 1e-8  # relative


def _name(component: Any) -> str:
    return f"{kind_of(component)} '{component.name}'"


def _first_fault(rows: Iterable[Written], at: Evaluation, tolerance: float) -> str:
    for component, guard, lower, body, upper in rows:
        if guard is not None and not guard.holds(at):
            continue
        value = at(body)
        if lower - tolerance <= value <= upper + tolerance:
            continue
        if value != value:
            return f"{_name(component)} cannot be evaluated at the point that was found."
        if isinstance(value, bool):
            return f"{_name(component)} is false in floating point at the point that was found."
        if not (miss := max(lower - value, value - upper)) <= tolerance + at.rounding(body):
            return f"{_name(component)} is missed by {miss:.3g} at the point that was found."
    return ""


class LastCheck:
    """The referee of a model."""

    def __init__(self, model: ModelProgram | NonlinearModel) -> None:
        self._model, self._failures = model, Counter[int]()
        self._last: Ruling | None = None
        # Elsewhere the program differs from the model only in the order of its sums.
        self.sees_every_point = not isinstance(model, ModelProgram) or model.may_differ

    def __call__(self, x: Vector, objective: float, tolerance: float) -> Ruling:
        """`objective` is the program's own value at x."""
        if self._last is None or self._last.x is not x:
            with paused_collector:
                self._last = self._rule(x, objective, tolerance)
        return self._last

    def _rule(self, x: Vector, objective: float, tolerance: float) -> Ruling:
        model, dispute = self._model, ""
        if isinstance(model, ModelProgram):
            given, (x, seen) = x, on_its_branches(model, x, self._failures)
            if x is not given:
                objective = model.program.check(x).objective
            if seen is not None:
                dispute = (
                    f"In {_name(seen.component)}, {brief(seen.node)} ties on paper, and floating "
                    "point decides it the other way. Move its threshold off the tie."
                )
        at = Evaluation(model.values_by_id(x))
        if fault := _first_fault(model.written, at, tolerance):
            return Ruling(x, math.inf, f"{fault} {dispute}".strip())
        if model.objective is None:
            return Ruling(x, objective)
        value = model.sense * at(cost := model.objective.expr)
        if not math.isfinite(value):
            fault = f"{_name(model.objective)} cannot be evaluated at the point that was found."
            return Ruling(x, math.inf, fault)
        apart = abs(value - objective) - _SAME_OBJECTIVE * (1 + abs(value))
        if apart <= 0 or apart <= at.rounding(cost) / 10:
            return Ruling(x, value)
        lost = f"{_name(model.objective)} loses its digits when it is read. Rescale or shift it."
        return Ruling(x, value, dispute=dispute or lost)
