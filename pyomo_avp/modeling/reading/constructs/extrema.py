"""`abs`, `maximum` and `minimum`."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.expr.numeric_expr import MaxExpression

from ....forms.program import Kind
from ..algebra import Sum
from ..reader import Reader
from .products import linear_part


def absolute(reader: Reader, argument: Sum, node: Any) -> Sum:
    if (argument := linear_part(reader, argument)).products:
        return reader.nonlinear(node)
    if reader.is_parametric(node):
        return reader.add_term(Kind.ABS, [argument], node, id(node))
    if argument.is_constant:
        return Sum(constant=abs(argument.constant))
    signature, lead = argument.signature()  # abs(2x) and abs(−x) are one term
    return reader.add_term(Kind.ABS, [argument], node, signature, abs(lead))


def largest(reader: Reader, arguments: list[Sum], node: Any) -> Sum:
    arguments = [linear_part(reader, argument) for argument in arguments]
    if any(argument.products for argument in arguments):
        return reader.nonlinear(node)
    if reader.is_parametric(node):
        return reader.add_term(Kind.MAX, arguments, node, id(node))
    if all(argument.is_constant for argument in arguments):
        return Sum(constant=max(argument.constant for argument in arguments))
    signature = frozenset((frozenset(a.linear.items()), a.constant) for a in arguments)
    return reader.add_term(Kind.MAX, arguments, node, signature)


def read_absolute(reader: Reader, node: Any) -> Sum:
    return absolute(reader, reader.read(node.args[0]), node)


def _operands(reader: Reader, node: Any) -> Iterator[Any]:
    """max(max(a, b), c) has three, unless the inner maximum is met elsewhere too."""
    pending = list(reversed(node.args))
    while pending:
        part = pending.pop()
        met = id(part) in reader.known or id(part) in reader.flattened
        if part.__class__ is node.__class__ and not (met or reader.symbolic):
            reader.flattened.add(id(part))
            pending.extend(reversed(part.args))
        else:
            yield part


def read_extremum(reader: Reader, node: Any) -> Sum:
    """min(a, b) is −max(−a, −b)."""
    arguments = [reader.read(argument) for argument in _operands(reader, node)]
    if len(arguments) == 1:
        arguments *= 2
    if isinstance(node, MaxExpression):
        return largest(reader, arguments, node)
    return largest(reader, [argument.times(-1) for argument in arguments], node).times(-1)
