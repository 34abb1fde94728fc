"""Functions for models. Python's and NumPy's compare their arguments, and so cannot be used."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyomo.core.expr.numeric_expr import (
    MaxExpression,
    MinExpression,
    NPV_MaxExpression,
    NPV_MinExpression,
)
from pyomo.core.expr.numvalue import NumericValue, is_potentially_variable

from ..core.errors import ModelError
from . import function_nodes as nodes
from .arguments import broadcast, is_array, is_indexed, is_several, members, numeric_arguments


def maximum(*arguments: Any) -> Any:
    """The largest of several expressions, or of one iterable or indexed component of them.

    Among several arguments, NumPy arrays broadcast, as in `np.maximum`.
    """
    return _extremum("maximum", arguments, max, NPV_MaxExpression, MaxExpression)


def minimum(*arguments: Any) -> Any:
    """The smallest of several expressions, or of one iterable or indexed component of them."""
    return _extremum("minimum", arguments, min, NPV_MinExpression, MinExpression)


def sign(e: Any) -> Any:
    """−1, 0 or 1. Of an array, a list or an indexed component, an array of those."""
    return _elementwise("sign", e, lambda cell: _applied(nodes.SignExpression, cell))


def interp(e: Any, xs: Any, ys: Any) -> Any:
    """The line through the points (xs, ys) at e, and flat beyond the ends, as in `np.interp`.

    e may be several values, as in `sign`.
    """
    xs, ys = (_finite("interp", part) for part in (xs, ys))
    if len(xs) != len(ys) or not xs:
        raise ModelError(f"interp() got {len(xs)} xs and {len(ys)} ys. Pass one y for each x.")
    if any(map(is_potentially_variable, xs)):
        raise ModelError("interp() got a variable among its xs. Pass numbers or parameters.")
    if not _holds_expression(xs):
        with _as_model_error():
            nodes.operator_named("interp").require_rising(xs)
    return _elementwise("interp", e, lambda cell: _applied(nodes.InterpExpression, cell + xs + ys))


def count_nonzero(*values: Any) -> Any:
    """How many are not zero, of several expressions or of one iterable or indexed component."""
    given = values[0] if len(values) == 1 else values
    return _applied(nodes.CountNonzeroExpression, _finite("count_nonzero", given))


def sum_largest(values: Any, k: Any) -> Any:
    """The sum of the k largest of an iterable or indexed component."""
    return _ranked(nodes.SumLargestExpression, values, k)


def kth_largest(values: Any, k: Any) -> Any:
    """The k-th largest of an iterable or indexed component. k = 1 is the maximum."""
    return _ranked(nodes.KthLargestExpression, values, k)


def call(name: str, *arguments: Any) -> Any:
    """Any operator of `ir/operators/` that has `of_numbers`, as a Pyomo expression."""
    given = numeric_arguments(name, arguments, "")
    node = nodes.OperatorExpression(given, name)
    return node.create_node_with_local_data(given) if _holds_expression(given) else node()


@contextmanager
def _as_model_error() -> Iterator[None]:
    try:
        yield
    except ValueError as cause:
        raise ModelError(f"{cause}.") from None


def _holds_expression(arguments: Sequence[Any]) -> bool:
    return any(isinstance(value, NumericValue) for value in arguments)


def _applied(node: type[nodes.FunctionNode], arguments: list[Any]) -> Any:
    if any(map(is_potentially_variable, arguments)):
        return node(arguments)
    if _holds_expression(arguments):
        return nodes.WITHOUT_VARIABLES[node](arguments)
    return nodes.operator_named(node.NAME).of_numbers(arguments)


def _finite(name: str, given: Any) -> list[Any]:
    arguments = numeric_arguments(name, members(given), ", as one iterable")
    if any(type(value) is float and math.isinf(value) for value in arguments):
        raise ModelError(f"{name}() got an infinite number. Pass finite ones.")
    return arguments


def _elementwise(name: str, given: Any, function: Callable[[list[Any]], Any]) -> Any:
    def of_cell(cell: list[Any]) -> Any:
        return function(numeric_arguments(name, cell, ""))

    if not is_several(given):
        return of_cell([given])
    return broadcast(name, [given if is_array(given) or is_indexed(given) else [*given]], of_cell)


def _ranked(node: type[nodes.RankExpression], values: Any, k: Any) -> Any:
    values, (k,) = _finite(node.NAME, values), numeric_arguments(node.NAME, [k], "")
    if not values:
        raise ModelError(f"{node.NAME}() needs at least one value, but got none.")
    if is_potentially_variable(k):
        raise ModelError(f"{node.NAME}() got the variable k = {k}. Pass a number or a parameter.")
    if not isinstance(k, NumericValue):
        with _as_model_error():
            k = nodes.operator_named(node.NAME).rank(k, len(values))
    return _applied(node, [*values, k])


def _extremum(name: str, given: Any, of_numbers: Any, fixed_node: Any, node: Any) -> Any:
    if len(given) > 1 and any(map(is_array, given)):
        return broadcast(
            name, given, lambda cell: _extremum(name, cell, of_numbers, fixed_node, node)
        )
    arguments = numeric_arguments(
        name,
        members(given[0]) if len(given) == 1 else given,
        ", either as several arguments or as one iterable",
    )
    if not arguments:
        raise ModelError(f"{name}() needs at least one argument, but got none.")
    # −inf never attains a maximum, which makes it a natural first value of a running one.
    idle = -of_numbers(-math.inf, math.inf)
    arguments = [v for v in arguments if isinstance(v, NumericValue) or v != idle] or [idle]
    symbolic = [value for value in arguments if isinstance(value, NumericValue)]
    if len(arguments) == 1 or not symbolic:
        return of_numbers(arguments)
    variable = any(value.is_potentially_variable() for value in symbolic)
    return (node if variable else fixed_node)(tuple(arguments))
