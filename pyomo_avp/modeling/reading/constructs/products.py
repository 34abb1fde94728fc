"""Products, quotients and powers.

A product keeps its factors as terms. Multiplied out, (x − 1e9)² would lose every digit near its
minimum.
"""

from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression

from ....forms.program import Kind
from ..algebra import Sum, multiplied_out
from ..reader import Reader, number, reciprocal


def _factor(reader: Reader, expression: Sum, node: Any) -> Sum:
    if len(expression.linear) == 1 and not expression.constant:
        return expression
    signature, lead = expression.signature()
    return reader.add_term(Kind.FACTOR, [expression], node, signature, lead)


def product(reader: Reader, first: Sum, second: Sum, node: Any) -> Sum:
    for scale, other in ((first, second), (second, first)):
        if scale.is_constant:
            return other.times(scale.constant)
    if first.products or second.products or reader.symbolic:
        return reader.nonlinear(node)
    if first.constant or second.constant or min(len(first.linear), len(second.linear)) > 1:
        first, second = _factor(reader, first, node), _factor(reader, second, node)
    return multiplied_out(first, second)


def without_factors(reader: Reader, expression: Sum) -> Sum:
    """The same polynomial with every product multiplied out, so that what cancels does."""

    def side(key: int) -> Sum:
        term = reader.terms.get(key)
        return term.arguments[0] if term and term.kind is Kind.FACTOR else Sum({key: 1.0})

    result = Sum(dict(expression.linear), expression.constant)
    for (first, second), value in (expression.products or {}).items():
        result.add(multiplied_out(side(first), side(second)), value)
    return result.tidied()


def read_product(reader: Reader, node: Any) -> Sum:
    for first, second in (node.args, node.args[::-1]):
        # A variable that is fixed at zero switches off whatever it multiplies.
        if not first.is_expression_type() and first.is_fixed() and number(first) == 0:
            reader.pass_over(second)
            return Sum()
    return product(reader, reader.read(node.args[0]), reader.read(node.args[1]), node)


def read_quotient(reader: Reader, node: Any) -> Sum:
    above, below = map(reader.read, node.args)
    if not below.is_constant:
        return reader.nonlinear(node)
    return above.times(reciprocal(below.constant, node))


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
    inner = reader.read(base)
    if inner.is_constant:
        return Sum(constant=number(inner.constant**exponent.constant))
    return inner if exponent.constant == 1 else reader.nonlinear(node)
