"""The fixed variables and the mutable parameters that a statement holds."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.template_expr import GetItemExpression

from ...ir.graph.statements import Alternatives, Sos, Statement


def expressions_of(statement: Statement) -> list[Any]:
    """As the user wrote them, with the indicators that decide whether it holds."""
    nodes = statement.members if isinstance(statement, Sos) else statement.expressions
    guards = statement.guard.chain if statement.guard else []
    guards += statement.disjuncts if isinstance(statement, Alternatives) else []
    return [
        getattr(statement.origin, "expr", None),
        *(node.origin for node in nodes),
        *(guard.origin.indicator_var for guard in guards),
    ]


def data_in(expressions: Iterable[Any]) -> Iterator[Any]:
    """Each once, in order. Of a table, only the index is looked at."""
    pending, seen = list(expressions)[::-1], set()
    while pending:
        if (node := pending.pop()).__class__ in native_types or id(node) in seen:
            continue
        seen.add(id(node))
        if node.is_expression_type():
            pending += node.args[isinstance(node, GetItemExpression) :][::-1]
        elif node.is_parameter_type() or (node.is_variable_type() and node.fixed):
            yield node
