"""Quotients, powers and square roots."""

import math
from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression, PowExpression

from ..algebra import Sum
from ..reader import Reader, reciprocal
from ..walking import is_settled, number
from .products import product
from .squares import norm_of


def read_quotient(reader: Reader, node: Any) -> Sum:
    above, below = map(reader.read, node.args)
    if not below.is_constant:
        return reader.nonlinear(node)
    return above.times(reciprocal(below.constant, node))


def _square_root(reader: Reader, argument: Any, node: Any) -> Sum:
    """√(e²) is |e|, and the root of more squares is a norm."""
    power = argument.args[1] if isinstance(argument, PowExpression) else None
    if isinstance(power, int | float) and power == 2:
        return reader.same_as(node, abs(argument.args[0]))
    square = reader.read(argument)
    if square.is_constant:
        return Sum(constant=math.sqrt(square.constant))
    norm = norm_of(reader, square, node) if square.products else None
    return reader.nonlinear(node) if norm is None else norm


def read_function(reader: Reader, node: Any) -> Sum:
    if is_settled(node):
        reader.read_booleans(node)
        return Sum(constant=number(node))
    is_root = node.getname() == "sqrt"
    return _square_root(reader, node.args[0], node) if is_root else reader.nonlinear(node)


def read_power(reader: Reader, node: Any) -> Sum:
    base, exponent = node.args[0], reader.read(node.args[1])
    if not exponent.is_constant:
        return reader.nonlinear(node)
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
    return inner if exponent.constant == 1 else reader.nonlinear(node)
