"""What `pyo.value` would give at a point, digit for digit. The model is left as it is."""

import math
from typing import Any

from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.numvalue import native_types

from ...core.rounding import ROUNDING
from ..reading.reader import READING_ERRORS, Values, has_parts, inner_first


def _applied(node: Any, arguments: list[Any]) -> Any:
    try:
        if isinstance(node, PiecewiseLinearExpression):  # Pyomo 6.10 cannot evaluate this node
            return node.pw_linear_function(*arguments)
        result = node._apply_operation(arguments)
    except READING_ERRORS:
        return math.nan
    return math.nan if isinstance(result, complex) else result


def _despite_undefined(node: Any, arguments: list[Any]) -> float:
    """A part that is switched off may hold anything."""
    if isinstance(node, numeric.ProductExpression) and 0 in arguments:
        return 0.0
    return 1.0 if isinstance(node, numeric.PowExpression) and arguments[1] == 0 else math.nan


class Evaluation:
    """A variable without a value here has its own. What is undefined is NaN."""

    def __init__(self, values: Values) -> None:
        self._known = values  # it gains the nodes, so that a shared one is evaluated once
        self._errors: dict[int, float] = {}

    def __call__(self, expression: Any) -> Any:
        try:
            return self._value(expression)
        except RecursionError:
            for node in inner_first(expression, self._known):
                self._value(node)
            return self._value(expression)

    def _value(self, node: Any) -> Any:
        kind, known = node.__class__, self._known
        if kind in native_types:
            return node
        if (result := known.get(id(node))) is not None:
            return result
        if kind is LinearExpression:
            try:  # nearly all the time goes here
                return sum(
                    [
                        part if (own := part.__class__) is float or own is int
                        else known[id(part)] if own is not MonomialTermExpression
                        else factor * known[id(pair[1])]
                        if (factor := (pair := part.args)[0]).__class__ in native_types
                        else self._value(part)
                        for part in node.args
                    ]
                )  # fmt: skip
            except KeyError:
                pass
        if not node.is_expression_type():
            result = node(exception=False)
            result = math.nan if result is None else result
        elif kind is numeric.Expr_ifExpression:
            holds = self._value(node.args[0])
            result = self._value(node.args[1 if holds else 2]) if holds == holds else math.nan
        else:
            arguments = [*map(self._value, node.args)]
            for argument in arguments:
                if argument != argument:
                    result = _despite_undefined(node, arguments)
                    break
            else:
                result = _applied(node, arguments)
        known[id(node)] = result
        return result

    def rounding(self, expression: Any) -> float:
        """How far the value moves if each variable and each addend does by its `ROUNDING`."""
        for node in inner_first(expression, self._errors):
            self._errors[id(node)] = self._passed_on(node)
        return self._error(expression)

    def _error(self, node: Any) -> float:
        if has_parts(node):
            return self._errors[id(node)]
        moves = node.__class__ not in native_types and node.is_variable_type()
        return ROUNDING * abs(self(node)) if moves and node.is_numeric_type() else 0.0

    def _passed_on(self, node: Any) -> float:
        if not node.is_numeric_type() or (value := self(node)) != value:
            return 0.0
        arguments, errors = [*map(self, node.args)], [*map(self._error, node.args)]
        if isinstance(node, numeric.SumExpression):
            return sum(max(e, ROUNDING * abs(a)) for a, e in zip(arguments, errors, strict=True))
        if isinstance(node, numeric.MaxExpression | numeric.MinExpression):
            return max(e - abs(a - value) for a, e in zip(arguments, errors, strict=True))
        if isinstance(node, numeric.Expr_ifExpression):
            return errors[1 if arguments[0] else 2]
        total = 0.0
        for place, error in enumerate(errors):
            steps = (arguments[place] + way * error for way in (1, -1) if error)
            moved = (
                _applied(node, [*arguments[:place], a, *arguments[place + 1 :]]) for a in steps
            )
            # At a jump, the side that stays is the one that tells of rounding.
            changes = [abs(other - value) for other in moved if other == other]
            total += min(changes, default=0.0)
        return total
