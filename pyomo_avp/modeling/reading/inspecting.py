"""What Pyomo's expressions hold, and their values."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any
from weakref import ref

from pyomo.core.expr.numeric_expr import NPV_ProductExpression, NPV_SumExpression
from pyomo.core.expr.numvalue import native_types, value
from pyomo.core.expr.template_expr import GetItemExpression

from ...core.rounding import net
from ...ir.graph.algebra import FORMULATION_ERRORS, not_finite

Values = dict[int, Any]  # by the id of a variable


def number(node: Any) -> float:
    """The value of an expression that holds no free variable."""
    try:
        if node.__class__ is NPV_ProductExpression and node.args[0].__class__ is float:
            found = node.args[0] * value(node.args[1])  # the commonest, without Pyomo's walk
        else:
            found = node if node.__class__ in native_types else node()
        return float(found if found.__class__ in native_types else value(found))
    except FORMULATION_ERRORS as cause:
        raise not_finite(f"{node} ({str(cause).strip().splitlines()[0]})") from None


def coefficient(node: Any) -> float:
    """The same for a factor. Parameters that cancel, as in (p − 0.3)·x, leave no slope."""
    if node.__class__ is NPV_SumExpression:
        return reduce(net, map(number, node.args))
    return number(node)


def is_number(node: Any) -> bool:
    return node.__class__ in native_types or not node.is_potentially_variable()


def variables_in(expression: Any, *, fixed: bool = False) -> Iterator[Any]:
    """Each once, in order. Pyomo's walk fails on `m.x[m.k]`, which holds all of `m.x`."""
    pending, seen = [expression], set()
    while pending:
        if (node := pending.pop()).__class__ in native_types or id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, GetItemExpression):
            table, *indices = node.args
            is_variable = table.is_expression_type() or table.is_variable_type()
            entries = [table] if table.is_expression_type() else table.values()
            pending += [*entries][::-1] if is_variable else []
            pending += indices[::-1]
        elif node.is_expression_type():
            pending += node.args[::-1]
        elif node.is_variable_type() and (fixed or not node.fixed):
            yield node


def is_settled(node: Any) -> bool:
    """Whether it holds no free variable. Pyomo's `is_fixed` fails on a Boolean in a condition."""
    return is_number(node) or next(variables_in(node), None) is None


def entry_of(table: Any, key: Sequence[Any]) -> Any:
    """None if it has no such key."""
    index = tuple(key) if len(key) > 1 else key[0]
    return table[index] if index in table else None  # noqa: SIM401  (a component has no `get`)


def is_integer_domain(variable: Any) -> bool:
    if variable.is_integer():
        return True
    if variable.is_continuous() or not hasattr(variable, "domain"):
        return False
    ranges = list(variable.domain.ranges())
    return all(
        hasattr(part, "step") and part.isdiscrete() and part.start % 1 == part.step % 1 == 0
        for part in ranges
    )


def binary_of(boolean: Any) -> Any:
    """The binary that stands for a Boolean variable, or else that variable itself."""
    # Asking for the binary of one that has none would add a binary to the model.
    linked = isinstance(boolean._associated_binary, ref)
    return boolean.get_associated_binary() if linked else boolean


def expressions_of(component: Any) -> Sequence[Any]:
    """Pyomo has no public way to the two sides of a `Complementarity`."""
    return getattr(component, "_args", None) or [getattr(component, "expr", None)]


def has_parts(node: Any) -> bool:
    return node.__class__ not in native_types and node.is_expression_type()


def inner_first(expression: Any, known: Mapping[int, Any]) -> Iterator[Any]:
    """Each expression node that is not among the known ids, after all that it holds."""
    pending, seen = [(expression, False)], set()
    while pending:
        node, opened = pending.pop()
        if opened:
            yield node
        elif id(node) not in seen and id(node) not in known and has_parts(node):
            seen.add(id(node))
            pending.append((node, True))
            pending.extend((argument, False) for argument in reversed(node.args))
