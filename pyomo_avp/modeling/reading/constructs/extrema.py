"""`abs`, `maximum` and `minimum`."""

from typing import Any

from pyomo.core.expr.numeric_expr import MaxExpression

from ....core.program import Kind
from ..algebra import Sum
from ..reader import Reader


def absolute(reader: Reader, argument: Sum, node: Any) -> Sum:
    if argument.products:
        return reader.nonlinear(node)
    if reader.is_parametric(node):
        return reader.add_term(Kind.ABS, [argument], node, id(node))
    if argument.is_constant:
        return Sum(constant=abs(argument.constant))
    signature, lead = argument.signature()  # abs(2x) and abs(−x) are one term
    return reader.add_term(Kind.ABS, [argument], node, signature, abs(lead))


def largest(reader: Reader, arguments: list[Sum], node: Any) -> Sum:
    if any(argument.products for argument in arguments):
        return reader.nonlinear(node)
    if reader.is_parametric(node):
        return reader.add_term(Kind.MAX, arguments, node, id(node))
    if all(argument.is_constant for argument in arguments):
        return Sum(constant=max(argument.constant for argument in arguments))
    if reader.takes_products and len(arguments) == 2:
        number, other = sorted(arguments, key=lambda part: len(part.linear))
        far = abs(number.constant - other.constant) > 1e4 * min(1, *map(abs, other.linear.values()))
        if number.is_constant and not far and reader.terms.keys().isdisjoint(other.linear):
            half = other.plus(number.constant).times(0.5)  # max(e, 0) = (e + |e|) / 2
            half.add(absolute(reader, other.minus(number), node), 0.5)
            return half
    signature = frozenset((frozenset(a.linear.items()), a.constant) for a in arguments)
    return reader.add_term(Kind.MAX, arguments, node, signature)


def read_absolute(reader: Reader, node: Any) -> Sum:
    return absolute(reader, reader.read(node.args[0]), node)


def read_extremum(reader: Reader, node: Any) -> Sum:
    """min(a, b) is −max(−a, −b)."""
    arguments = [reader.read(argument) for argument in node.args]
    if len(arguments) == 1:
        arguments *= 2
    if isinstance(node, MaxExpression):
        return largest(reader, arguments, node)
    return largest(reader, [argument.times(-1) for argument in arguments], node).times(-1)
