"""Every form of `pyomo.mpec.Complementarity`, as pairs of nonnegative expressions."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from ..expressions import maximum


@dataclass(frozen=True)
class Condition:
    pairs: list[tuple[Any, Any]] = field(default_factory=list)  # 0 <= a ⊥ b >= 0
    zero: Any = None  # an expression that must be zero
    free: Any = None  # the side beside that one, which may be anything


@dataclass(frozen=True)
class _Side:
    body: Any
    lower: Any = None  # body − lower bound
    upper: Any = None  # upper bound − body

    @property
    def slacks(self) -> list[Any]:
        return [slack for slack in (self.lower, self.upper) if slack is not None]


def _slack(low: Any, high: Any) -> Any:
    for end, absent in ((low, -math.inf), (high, math.inf)):
        if not is_potentially_variable(end) and pyo.value(end) == absent:
            return None
    return high - low


def _side(side: Any) -> _Side:
    if isinstance(side, RangedExpression):
        low, body, high = side.args
        return _Side(
            body,
            None if low is None else _slack(low, body),
            None if high is None else _slack(body, high),
        )
    if isinstance(side, InequalityExpression):
        return _Side(None, _slack(*side.args))
    return _Side(side)


def _stated(component: Any) -> Condition:
    """Raises ValueError, with the cause, for a condition that is not well formed."""
    given = getattr(component, "_args", None)  # Pyomo has no public way to the two sides
    if given is None:
        raise ValueError("it has no value yet. Give it complements(a, b)")
    if any(
        side is None or isinstance(side, bool) or type(side).__name__ == "bool" for side in given
    ):
        raise ValueError(
            "one side is a plain True or False, because it compares two numbers, and those "
            "numbers are lost. Make one of them a mutable Param"
        )
    if any(isinstance(side, InequalityExpression) and side.strict for side in given):
        raise ValueError("it has a strict inequality. Use <= or >=")
    for first, second in (given, given[::-1]):
        if isinstance(first, EqualityExpression):
            if isinstance(second, EqualityExpression) or _side(second).slacks:
                raise ValueError("one side is an equality, so the other must have no bound")
            return Condition(zero=first.args[0] - first.args[1], free=second)

    sides = [_side(side) for side in given]
    if [len(side.slacks) for side in sides] == [1, 1]:
        return Condition([(sides[0].slacks[0], sides[1].slacks[0])])
    for written, boxed, free in zip(given, sides, sides[::-1], strict=True):
        if isinstance(written, RangedExpression) and free.body is not None and not free.slacks:
            return _boxed(boxed, free.body)
    raise ValueError("it must have exactly two finite bounds: one on each side, or both on one")


def _boxed(box: _Side, free: Any) -> Condition:
    """l <= e <= u ⊥ F: F may be positive only where e = l, and negative only where e = u."""
    if box.lower is not None and box.upper is not None:
        return Condition([(box.lower, maximum(free, 0)), (box.upper, maximum(-free, 0))])
    if box.lower is not None:
        return Condition([(box.lower, free)])
    return (
        Condition(zero=free, free=box.body)
        if box.upper is None
        else Condition([(box.upper, -free)])
    )


def is_marked(constraint: Any) -> bool:
    """Whether `mpec.nl` or `mpec.standard_form` left this row in place of a condition."""
    marks = getattr(constraint, "__dict__", ())
    return "_complementarity" in marks or "_complementarity_type" in marks


def _marked(row: Any) -> Condition:
    block = row.parent_block()
    if hasattr(row, "_complementarity_type"):  # standard form: the row against the variable v
        lower, body, _ = row.to_bounded_expression()
        if row._complementarity_type == 1:
            return Condition([(block.v - block.v.lb, body - lower)])
        return _between_bounds(block.v, body)
    # mpec.nl names its variable by an address, which a copy of the model loses, and can move that
    # variable's bounds. The condition as it was stated has neither fault.
    if hasattr(block, "_args") and not hasattr(row.model(), "component_scaling_factor_map"):
        return _stated(block)
    variables = row.model().component_data_objects(pyo.Var)
    partner = next((variable for variable in variables if id(variable) == row._vid), None)
    if partner is None:
        raise ValueError(
            "it is marked as complementary to a variable that is not in the model. Solve the "
            "model without mpec.nl"
        )
    return _between_bounds(partner, row.body, row._complementarity)


def _between_bounds(variable: Any, free: Any, ends: int = 3) -> Condition:
    """`ends` has the bit 1 if the lower bound takes part, and 2 if the upper one does."""
    lower = variable - variable.lb if ends & 1 and variable.has_lb() else None
    upper = variable.ub - variable if ends & 2 and variable.has_ub() else None
    return _boxed(_Side(variable, lower, upper), free)


def condition_of(component: Any) -> Condition:
    return _marked(component) if is_marked(component) else _stated(component)
