"""`abs`, `maximum` and `minimum`."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.expr.numeric_expr import MaxExpression

from ....ir.programs.program import Kind
from ..algebra import Sum
from ..reader import Reader
from .products import flat

_MANY, _MOST_SHARED = 2, 1000  # arguments; a longer maximum is not looked for twice


def absolute(reader: Reader, argument: Sum, node: Any) -> Sum:
    if (argument := flat(reader, argument)).products:
        return reader.nonlinear(node)
    if reader.is_parametric(node):
        return reader.add_term(Kind.ABS, [argument], node, id(node))
    if argument.is_constant:
        return Sum(constant=abs(argument.constant))
    signature, lead = argument.signature()  # abs(2x) and abs(−x) are one term
    return reader.add_term(Kind.ABS, [argument], node, signature, abs(lead))


def largest(reader: Reader, arguments: list[Sum], node: Any) -> Sum:
    if any([argument.products for argument in arguments]):  # noqa: C419  (a list is quicker)
        arguments = [flat(reader, argument) for argument in arguments]
        if any(argument.products for argument in arguments):
            return reader.nonlinear(node)
    if reader.is_parametric(node):
        return reader.add_term(Kind.MAX, arguments, node, id(node))
    if not arguments[0].linear and all(argument.is_constant for argument in arguments):
        return Sum(constant=max(argument.constant for argument in arguments))
    if len(arguments) > _MOST_SHARED:
        return reader.add_term(Kind.MAX, arguments, node, object())
    signature = frozenset([(frozenset(a.linear.items()), a.constant) for a in arguments])
    return reader.add_term(Kind.MAX, arguments, node, signature)


def read_absolute(reader: Reader, node: Any) -> Sum:
    return absolute(reader, reader.read(node.args[0]), node)


def _operands(reader: Reader, node: Any) -> Iterator[Any]:
    """max(max(a, b), c) has three, unless the inner maximum is met elsewhere too."""
    pending = list(reversed(node.args))
    while pending:
        part = pending.pop()
        if part.__class__ is node.__class__ and not (
            id(part) in reader.known or id(part) in reader.flattened or reader.symbolic
        ):
            reader.flattened.add(id(part))
            pending.extend(reversed(part.args))
        else:
            yield part


def _sides(reader: Reader, argument: Sum) -> list[Sum]:
    """Inside a maximum, |e| needs no term of its own: it is the two arguments e and −e."""
    if len(argument.linear) == 1 and not argument.products:
        ((key, factor),) = argument.linear.items()
        if factor > 0 and key in reader.terms and reader.terms[key].kind is Kind.ABS:
            inner = reader.terms[key].arguments[0]
            return [inner.times(way * factor).plus(argument.constant) for way in (1, -1)]
    return [argument]


def read_extremum(reader: Reader, node: Any) -> Sum:
    """min(a, b) is −max(−a, −b)."""
    arguments = [reader.read(argument) for argument in _operands(reader, node)]
    is_maximum = isinstance(node, MaxExpression)
    arguments = arguments if is_maximum else [argument.times(-1) for argument in arguments]
    if len(arguments) > _MANY and not reader.symbolic:
        arguments = [side for argument in arguments for side in _sides(reader, argument)]
    value = largest(reader, arguments * (1 + (len(arguments) == 1)), node)
    return value if is_maximum else value.times(-1)
