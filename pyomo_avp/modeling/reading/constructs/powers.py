"""Quotients, powers and functions: what each comes to, or else whose table it is."""

import math
from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression, PowExpression, ProductExpression

from ..algebra import Sum
from ..reader import Reader, reciprocal
from ..walking import is_settled, number
from .integer_functions import is_discrete, tabulated
from .products import product
from .rounding import is_rounding, read_rounding
from .squares import norm_of


def _as_table(reader: Reader, node: Any) -> Sum:
    found = tabulated(reader, node, [*map(reader.read, node.args)])
    return reader.nonlinear(node) if found is None else found


def read_quotient(reader: Reader, node: Any) -> Sum:
    above, below = map(reader.read, node.args)
    if below.is_constant:
        return above.times(reciprocal(below.constant, node))
    if (found := tabulated(reader, node, [above, below], most_axes=1)) is not None:
        return found
    if not is_discrete(reader, below, node):
        return reader.nonlinear(node)
    return reader.same_as(
        node, ProductExpression((node.args[0], PowExpression((node.args[1], -1))))
    )


def _square_root(reader: Reader, argument: Any, node: Any) -> Sum:
    """√(e²) is |e|, and the root of more squares is a norm."""
    power = argument.args[1] if isinstance(argument, PowExpression) else None
    if isinstance(power, int | float) and power == 2:
        return reader.same_as(node, abs(argument.args[0]))
    square = reader.read(argument)
    if square.is_constant:
        return Sum(constant=math.sqrt(square.constant))
    norm = norm_of(reader, square, node) if square.products else None
    if norm is None or id(node) in reader.settings.as_tables:
        return _as_table(reader, node)
    return norm


def read_function(reader: Reader, node: Any) -> Sum:
    if is_settled(node):
        return reader.settled(node)
    if is_rounding(node):
        return read_rounding(reader, node)
    is_root = node.getname() == "sqrt"
    return _square_root(reader, node.args[0], node) if is_root else _as_table(reader, node)


def read_power(reader: Reader, node: Any) -> Sum:
    base, exponent = node.args[0], reader.read(node.args[1])
    if not exponent.is_constant:
        return _as_table(reader, node)
    if exponent.constant == 0:
        reader.pass_over(base)
        return Sum(constant=1.0)
    if exponent.constant == 2:
        inner = reader.read(base.args[0] if isinstance(base, AbsExpression) else base)
        return product(reader, inner, inner, node)
    if exponent.constant == 0.5:
        return _square_root(reader, base, node)
    inner = reader.read(base)
    if inner.is_constant:
        return Sum(constant=number(inner.constant**exponent.constant))
    return inner if exponent.constant == 1 else _as_table(reader, node)
