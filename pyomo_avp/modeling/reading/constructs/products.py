"""Products.

A product keeps its factors as terms. Multiplied out, (x − 1e9)² would lose every digit near its
minimum. Where a product must be linear, a switch in it makes it so: z·e is e or zero.
"""

from collections import defaultdict
from typing import Any

from ....forms.program import Kind
from ..algebra import Sum, multiplied_out, total
from ..reader import Reader, number


def _factor(reader: Reader, expression: Sum, node: Any) -> Sum:
    if len(expression.linear) == 1 and not expression.constant:
        return expression
    signature, lead = expression.signature()
    return reader.add_term(Kind.FACTOR, [expression], node, signature, lead)


def factor_of(reader: Reader, key: int) -> Sum:
    term = reader.terms.get(key)
    return term.arguments[0] if term and term.kind is Kind.FACTOR else Sum({key: 1.0})


def product(reader: Reader, first: Sum, second: Sum, node: Any) -> Sum:
    for scale, other in ((first, second), (second, first)):
        if scale.is_constant:
            return other.times(scale.constant)
    if reader.symbolic:
        return reader.nonlinear(node)
    first, second = linear_part(reader, first), linear_part(reader, second)
    if first.products or second.products:
        return reader.nonlinear(node)
    if first.constant or second.constant or min(len(first.linear), len(second.linear)) > 1:
        first, second = _factor(reader, first, node), _factor(reader, second, node)
    result = multiplied_out(first, second)
    for keys in result.products or ():
        reader.product_nodes.setdefault(keys, node)
    return result


def without_factors(reader: Reader, expression: Sum) -> Sum:
    """The same polynomial with every product multiplied out, so that what cancels does."""
    result = Sum(dict(expression.linear), expression.constant)
    for keys, value in (expression.products or {}).items():
        parts = multiplied_out(factor_of(reader, keys[0]), factor_of(reader, keys[1]))
        result.add(parts, value)
        for pair in parts.products or ():
            reader.product_nodes.setdefault(pair, reader.product_nodes[keys])
    return result.tidied()


def _switched(reader: Reader, switch: int, expression: Sum) -> Sum:
    """A switch times a linear expression, as a term that selects."""
    term, node = reader.terms.get(switch), reader.origins[switch]
    if term is None:
        own = expression.linear.get(switch, 0.0)  # z·z is z
        rest = expression.minus(Sum({switch: own}, expression.constant))
        plain, gap = Sum({switch: own + expression.constant}), 1.0
        if rest.is_constant:
            return plain
        arguments = [Sum({switch: 1.0}, -1.0), rest, Sum()]
    else:
        plain, rest, gap = (
            Sum({switch: expression.constant}),
            expression.plus(-expression.constant),
            term.gap,
        )
        if rest.is_constant:
            return plain
        arguments = [term.arguments[0]] + [
            total(
                [rest.times(branch.constant)]
                + [_switched(reader, key, rest.times(a)) for key, a in branch.linear.items()]
            )
            for branch in term.arguments[1:]
        ]
    signature, lead = rest.signature()
    selected = reader.add_term(Kind.SELECT, arguments, node, (switch, signature), lead, gap=gap)
    return total([plain, selected])


def linear_part(reader: Reader, expression: Sum) -> Sum:
    """With each product that has a switch in it made a term. Any other product stays."""
    if not expression.products:
        return expression
    expanded = without_factors(reader, expression)
    result, partners = Sum(expanded.linear, expanded.constant), defaultdict[int, Sum](Sum)
    for keys, value in (expanded.products or {}).items():
        switch, other = keys if reader.is_switch(keys[0]) else keys[::-1]
        if reader.is_switch(switch):
            partners[switch].add(Sum({other: value}))
        else:
            result.add_product(*keys, value)
    for switch, partner in partners.items():
        result.add(_switched(reader, switch, partner))
    return result.tidied()


def linear(reader: Reader, expression: Any) -> Sum:
    body = linear_part(reader, reader.read(expression))
    if body.products:
        return reader.nonlinear(reader.product_nodes[next(iter(body.products))])
    return body


def read_product(reader: Reader, node: Any) -> Sum:
    for first, second in (node.args, node.args[::-1]):
        # A variable that is fixed at zero switches off whatever it multiplies.
        if not first.is_expression_type() and first.is_fixed() and number(first) == 0:
            reader.pass_over(second)
            return Sum()
    return product(reader, reader.read(node.args[0]), reader.read(node.args[1]), node)
