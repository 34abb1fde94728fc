"""Each statement that a formulation rewrote, evaluated as it was written."""

import math
from collections import ChainMap, Counter
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from typing import Any, cast

from pyomo.core.base.indexed_component import IndexedComponent

from ...core.arrays import Vector
from ...core.garbage import paused_collector
from ...core.residual import Ruling
from ...core.tolerances import NEGLIGIBLE, SAME_OBJECTIVE
from ...ir.builder.program_builder import Observed
from ...ir.graph.expression_nodes import Node
from ...reductions.formulation.formulated import Formulation
from ...reductions.nonlinear.piece import Piece
from ..reading.evaluation import Evaluation
from ..reading.refusals import brief, kind_of
from ..reading.source import NodeEvaluation, origin_of
from .as_written import Written, as_written, is_on, values_at
from .jumps import on_its_branches
from .long_sums import LongSums


def _name(component: Any) -> str:
    return f"{kind_of(component)} '{component.name}'"


def _first_fault(rows: Iterable[Written], at: Evaluation, tolerance: float) -> str:
    for statement, lower, body, upper in rows:
        if not is_on(statement.guard, at):
            continue
        value = at(body)
        if lower - tolerance <= value <= upper + tolerance:
            continue
        if value != value:
            return f"{_name(statement.origin)} cannot be evaluated at the point that was found."
        if isinstance(value, bool):
            return (
                f"{_name(statement.origin)} is false in floating point at the point that was found."
            )
        if not (miss := max(lower - value, value - upper)) <= tolerance + at.rounding(body):
            return f"{_name(statement.origin)} is missed by {miss:.3g} at the point that was found."
    return ""


def _tie_in(seen: Observed | None) -> str:
    if seen is None:
        return ""
    return (
        f"In {_name(seen.component)}, {brief(origin_of(seen.node))} ties on paper, and floating "
        "point decides it the other way. Move its threshold off the tie."
    )


class LastCheck:
    """The solution checker of a model."""

    def __init__(self, model: Formulation | Piece, long_sums: LongSums | None = None) -> None:
        self._model, self._long_sums, self._failures = model, long_sums, Counter[int]()
        self._last: Ruling | None = None
        # Elsewhere the program differs from the model only in the order of its sums.
        self.sees_every_point = not isinstance(model, Formulation) or model.may_differ

    def __call__(self, x: Vector, objective: float, tolerance: float) -> Ruling:
        """`objective` is the program's value at x."""
        if self._last is None or self._last.x is not x:
            with paused_collector:
                self._last = self._rule(x, objective, tolerance)
        return self._last

    @cached_property
    def _written(self) -> list[Written]:
        return list(as_written(self._model.to_check))

    def _tied_values(self, x: Vector) -> list[tuple[Observed, float]]:
        if not (isinstance(model := self._model, Formulation) and model.tied):
            return []
        return list(
            zip(model.tied, model.tied_values.at(model.program.extend(x)[0]).tolist(), strict=True)
        )

    def _evaluation(self, x: Vector) -> Evaluation:
        """A rounding that may go either way in this formulation counts as the program has it."""
        values = values_at(self._model, x)
        values |= self._long_sums.at(x) if self._long_sums else {}
        values |= {id(origin_of(seen.node)): value for seen, value in self._tied_values(x)}
        return Evaluation(values)

    def value(self, node: Node, x: Vector) -> float:
        return float(self._evaluation(x)(origin_of(node)))

    def values_at(self, x: Vector) -> Callable[[Any], Any]:
        """The point is carried back only if it is asked about."""
        values = cache(partial(values_at, self._model, x))

        def value(expression: Any) -> Any:
            if isinstance(expression, IndexedComponent) and expression.is_indexed():
                return {index: value(member) for index, member in expression.items()}
            # An evaluation knows nodes by their ids, which a later expression may have too.
            return Evaluation(cast(Any, ChainMap({}, values())))(expression)

        return value

    def lost_tie(self, x: Vector) -> str:
        at = NodeEvaluation(values_at(self._model, x))
        return _tie_in(next((seen for seen, a in self._tied_values(x) if at(seen.node) != a), None))

    def disputed_tie(self, x: Vector) -> str:
        return _tie_in(on_its_branches(self._model, x, Counter())[1])

    def _tightened(self, x: Vector, tolerance: float) -> Vector:
        """An auxiliary variable that nothing presses on may stand above what it stands for."""
        model = self._model
        if not (isinstance(model, Formulation) and model.filling.may_be_loose):
            return x
        tight = model.filling.filled(model.program, x, is_found=True)
        return tight if (tight != x).any() and model.program.check(tight).passes(tolerance) else x

    def _rule(self, x: Vector, objective: float, tolerance: float) -> Ruling:
        model, given = self._model, x
        x, seen = on_its_branches(model, self._tightened(x, tolerance), self._failures)
        if x is not given:
            objective = model.program.check(x).objective
        dispute, at = _tie_in(seen), self._evaluation(x)
        if fault := _first_fault(self._written, at, tolerance):
            return Ruling(x, math.inf, f"{fault} {dispute}".strip())
        if model.objective is None:
            return Ruling(x, objective)
        value = model.sense * at(cost := origin_of(model.objective.expression))
        if not math.isfinite(value):
            fault = (
                f"{_name(model.objective.origin)} cannot be evaluated at the point that was found."
            )
            return Ruling(x, math.inf, fault)
        apart = abs(value - objective) - SAME_OBJECTIVE * (1 + abs(value))
        if apart <= 0 or apart <= NEGLIGIBLE * at.rounding(cost):
            return Ruling(x, value)
        if dispute and isinstance(model, Piece):  # the point is not on its piece
            return Ruling(x, math.inf, dispute)
        lost = f"{_name(model.objective.origin)} loses its digits when it is read."
        return Ruling(x, value, dispute=dispute or lost)
