"""What `pyo.value` would give at a point, digit for digit. The model is left as it is."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numeric_expr import (
    AbsExpression,
    LinearExpression,
    MaxExpression,
    MinExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import native_types, value
from pyomo.core.expr.template_expr import GetItemExpression

from ...core.rounding import is_rough
from ...core.tolerances import CANCELLED, ROUNDING
from ...ir.graph.algebra import FORMULATION_ERRORS
from ..function_nodes import CountNonzeroExpression, FunctionNode, RankExpression
from .inspecting import Values, entry_of, has_parts, inner_first, is_settled


class _Undefined(Exception):
    """A function outside its domain, or a variable with no value."""


def _applied(node: Any, arguments: list[Any]) -> Any:
    """NaN where that is undefined."""
    try:
        if isinstance(node, PiecewiseLinearExpression):  # Pyomo 6.10 cannot evaluate this node
            return node.pw_linear_function(*arguments)
        if isinstance(node, FunctionNode):
            return node.of_numbers(arguments)
        result = node._apply_operation(arguments)
    except FORMULATION_ERRORS:
        return math.nan
    return math.nan if isinstance(result, complex) else result


def _is_switched_off(node: Any) -> bool:
    """A product with zero, or a power of zero, may hold anything."""
    parts = node.args if isinstance(node, ProductExpression) else ()
    parts = node.args[1:] if isinstance(node, numeric.PowExpression) else parts
    return any(is_settled(part) and value(part, exception=False) == 0 for part in parts)


def _is_computed(variable: Any) -> bool:
    return variable.is_numeric_type() and not variable.is_integer()


def _are_exact(numbers: list[Any]) -> bool:
    """What takes and gives such numbers has not rounded. So a big-M finds no error in 1 − b."""
    return all(isinstance(a, int | float) and not is_rough(float(a)) for a in numbers)


def _evaluator(known: Values) -> Callable[[Any], Any]:
    """A check may add little to the time for reading, so the usual nodes are spelt out here."""

    def value_of(node: Any) -> Any:
        kind = node.__class__
        if (key := id(node)) in known:
            return known[key]
        if kind in native_types:
            return node
        if kind is LinearExpression or kind is SumExpression:
            parts = []
            for part in node.args:
                if (kind := part.__class__) is MonomialTermExpression:
                    factor, variable = part.args
                    if factor.__class__ is not float:
                        factor = value_of(factor)
                    try:
                        parts.append(factor * known[id(variable)])
                    except KeyError:  # it is fixed
                        parts.append(value_of(part))
                elif kind is float:
                    parts.append(part)
                else:
                    parts.append(value_of(part))
            return sum(parts)
        elif kind is AbsExpression:
            result = abs(value_of(node.args[0]))
        elif kind is MaxExpression:
            result = max(map(value_of, node.args))
        elif kind is MinExpression:
            result = min(map(value_of, node.args))
        elif kind is NegationExpression:
            return -value_of(node.args[0])
        elif kind is MonomialTermExpression or kind is ProductExpression:
            first, second = node.args
            try:
                return (first if first.__class__ is float else value_of(first)) * value_of(second)
            except _Undefined:
                return any_other(node)
        else:
            result = any_other(node)
        known[key] = result
        return result

    def any_other(node: Any) -> Any:
        if not node.is_expression_type():
            result = node(exception=False)
        elif isinstance(node, numeric.Expr_ifExpression):
            return value_of(node.args[1 if value_of(node.args[0]) else 2])
        elif isinstance(node, GetItemExpression):
            result = value_of(entry_of(node.args[0], [*map(value_of, node.args[1:])]))
        elif isinstance(node, FunctionNode):
            result = node.evaluated([*map(value_of, node.args)], value_of)
        else:
            try:
                result = _applied(node, [*map(value_of, node.args)])
            except _Undefined:
                result = (
                    float(isinstance(node, numeric.PowExpression))
                    if _is_switched_off(node)
                    else None
                )
        if result is None or result != result:
            raise _Undefined
        return result

    return value_of


class Evaluation:
    """A variable without a value here has the one that it holds. What is undefined is NaN."""

    def __init__(self, values: Values) -> None:
        self._known = values  # it gains the nodes, so that a shared one is evaluated once
        self._value_of = _evaluator(values)
        self._errors: dict[int, float] = {}

    def __call__(self, expression: Any) -> Any:
        try:
            return self._value_of(expression)
        except _Undefined:
            return math.nan
        except RecursionError:
            for node in inner_first(expression, self._known):
                with suppress(_Undefined):
                    self._known[id(node)] = self._value_of(node)
            return self._known.get(id(expression), math.nan)

    def rounding(self, expression: Any) -> float:
        """How far the last digits of its continuous variables and its addends move the value."""
        for node in inner_first(expression, self._errors):
            self._errors[id(node)] = self._passed_on(node)
        return self._error(expression)

    def _error(self, node: Any) -> float:
        if has_parts(node):
            return self._errors[id(node)]
        moves = node.__class__ not in native_types and node.is_variable_type()
        return ROUNDING * abs(self(node)) if moves and _is_computed(node) else 0.0

    def _passed_on(self, node: Any) -> float:
        if not node.is_numeric_type() or (result := self(node)) != result:
            return 0.0
        if isinstance(node, GetItemExpression):
            return ROUNDING * abs(result)
        if isinstance(node, RankExpression | CountNonzeroExpression):  # they may be long
            return sum(map(self._error, node.args)) if isinstance(node, RankExpression) else 0.0
        arguments, errors = [*map(self, node.args)], [*map(self._error, node.args)]
        if not any(errors) and _are_exact([result, *arguments]):
            return 0.0
        if isinstance(node, SumExpression):
            return sum(max(e, CANCELLED * abs(a)) for a, e in zip(arguments, errors, strict=True))
        if isinstance(node, MaxExpression | MinExpression):
            return max(e - abs(a - result) for a, e in zip(arguments, errors, strict=True))
        if isinstance(node, numeric.Expr_ifExpression):
            return errors[1 if arguments[0] else 2]
        total = 0.0
        for place, error in enumerate(errors):
            steps = (arguments[place] + way * error for way in (1, -1) if error)
            moved = (
                _applied(node, [*arguments[:place], a, *arguments[place + 1 :]]) for a in steps
            )
            # At a jump, the side that stays is the one that tells of rounding.
            changes = [abs(other - result) for other in moved if other == other]
            total += min(changes, default=0.0)
        if isinstance(node, numeric.DivisionExpression) and errors[1]:
            return total * min(1.0, abs(arguments[1]))  # near 0 / 0, any miss would pass
        return max(total, CANCELLED * abs(result))
