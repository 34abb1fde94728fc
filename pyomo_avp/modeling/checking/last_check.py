"""Each row, arm and objective that reading rewrote, evaluated as it was written."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from ...core.arrays import Vector
from ...core.garbage import paused_collector
from ...core.residual import Ruling
from ...core.tolerances import NEGLIGIBLE, SAME_OBJECTIVE
from ..reading.model import ModelProgram
from ..reading.nonlinear.model import NonlinearModel
from ..reading.reader import Observed, Written
from ..reading.refusals import brief, kind_of
from .evaluation import Evaluation
from .jumps import on_its_branches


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


def tie_in(seen: Observed) -> str:
    return (
        f"In {_name(seen.component)}, {brief(seen.node)} ties on paper, and floating point decides "
        "it the other way. Move its threshold off the tie."
    )


def _tied_values(model: ModelProgram, x: Vector) -> list[tuple[Observed, float]]:
    found = model.tied_values.at(model.program.extend(x)[0]).tolist() if model.tied else []
    return list(zip(model.tied, found, strict=True))


def evaluation_at(model: ModelProgram | NonlinearModel, x: Vector) -> Evaluation:
    """A rounding that may go either way in this reading counts as the program has it."""
    values = model.values_by_id(x)
    if isinstance(model, ModelProgram):
        values |= model.long_sums.at(x) if model.long_sums else {}
        values |= {id(seen.node): value for seen, value in _tied_values(model, x)}
    return Evaluation(values)


def lost_tie(model: ModelProgram, x: Vector) -> Observed | None:
    """One of those that Pyomo finds otherwise at x."""
    at = Evaluation(model.values_by_id(x) if model.tied else {})
    return next((seen for seen, value in _tied_values(model, x) if at(seen.node) != value), None)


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

    def _tightened(self, x: Vector, tolerance: float) -> Vector:
        """A helper that nothing presses on may stand above what it stands for."""
        model = self._model
        if not (isinstance(model, ModelProgram) and model.filling.may_be_loose):
            return x
        tight = model.filling.filled(model.program, x, is_found=True)
        return tight if (tight != x).any() and model.program.check(tight).passes(tolerance) else x

    def _rule(self, x: Vector, objective: float, tolerance: float) -> Ruling:
        model, given = self._model, x
        x, seen = on_its_branches(model, self._tightened(x, tolerance), self._failures)
        if x is not given:
            objective = model.program.check(x).objective
        dispute, at = "" if seen is None else tie_in(seen), evaluation_at(model, x)
        if fault := _first_fault(model.written, at, tolerance):
            return Ruling(x, math.inf, f"{fault} {dispute}".strip())
        if model.objective is None:
            return Ruling(x, objective)
        value = model.sense * at(cost := model.objective.expr)
        if not math.isfinite(value):
            fault = f"{_name(model.objective)} cannot be evaluated at the point that was found."
            return Ruling(x, math.inf, fault)
        apart = abs(value - objective) - SAME_OBJECTIVE * (1 + abs(value))
        if apart <= 0 or apart <= NEGLIGIBLE * at.rounding(cost):
            return Ruling(x, value)
        if dispute and isinstance(model, NonlinearModel):  # the point is not on its piece
            return Ruling(x, math.inf, dispute)
        lost = f"{_name(model.objective)} loses its digits when it is read."
        return Ruling(x, value, dispute=dispute or lost)
