"""What a statement says, as rows in Pyomo's expressions."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression, SumExpression

from ...core.arrays import Vector
from ...ir.graph.statements import (
    Alternatives,
    Complementary,
    Guard,
    Proposition,
    Row,
    Sos,
    Statement,
)
from ...reductions.formulation.formulated import Formulated
from ..reading.evaluation import Evaluation
from ..reading.inspecting import Values
from ..reading.source import origin_of, source_of

Written = tuple[Statement, float, Any, float]  # lower <= body <= upper


def _outside_neighbours(variables: list[Any], level: int) -> Any:
    """The largest of the members that stand `level` or more places from a member as large."""
    pairs, before = [], None
    sizes = [AbsExpression((variable,)) for variable in variables]
    for earlier, later in zip(sizes, sizes[level:], strict=False):
        before = earlier if before is None else MaxExpression((before, earlier))
        pairs.append(MinExpression((before, later)))
    return MaxExpression(tuple(pairs))


def as_written(statements: Iterable[Statement]) -> Iterator[Written]:
    for statement in statements:
        if isinstance(statement, Row):
            yield statement, statement.lower, statement.body.origin, statement.upper
        elif isinstance(statement, Proposition):
            yield statement, 1, statement.condition.origin, 1
        elif isinstance(statement, Complementary):
            bodies = [MinExpression((a.origin, b.origin)) for a, b in statement.pairs]
            yield from ((statement, 0, e, 0) for e in bodies or [origin_of(statement.zero)])
        elif isinstance(statement, Sos):
            members = [member.origin for member in statement.members]
            yield statement, 0, _outside_neighbours(members, statement.level), 0
        elif isinstance(statement, Alternatives):
            count = SumExpression([guard.indicator.origin for guard in statement.disjuncts])
            yield statement, 1, count, 1 if statement.is_exclusive else math.inf


def is_on(guard: Guard | None, at: Evaluation) -> bool:
    return guard is None or all(at(around.indicator.origin) > 0.5 for around in guard.chain)


def values_at(formulated: Formulated, x: Vector) -> Values:
    return source_of(formulated).by_id(formulated.carried_back(x))
