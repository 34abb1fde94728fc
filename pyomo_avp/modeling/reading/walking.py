"""What Pyomo's expressions hold, and their values."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any
from weakref import ref

from pyomo.core.expr.numeric_expr import NPV_SumExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import identify_variables

from ...core.rounding import net
from .algebra import not_finite

Values = dict[int, Any]  # by the id of a variable
READING_ERRORS = (ValueError, TypeError, ArithmeticError, RecursionError)


def number(node: Any) -> float:
    """The value of an expression that holds no free variable."""
    try:
        return float(node if node.__class__ in native_types else node())
    except READING_ERRORS as cause:
        raise not_finite(f"{node} ({str(cause).strip().splitlines()[0]})") from None


def coefficient(node: Any) -> float:
    """The same for a factor. Parameters that cancel, as in (p − 0.3)·x, leave no slope."""
    if node.__class__ is NPV_SumExpression:
        return reduce(net, map(number, node.args))
    return number(node)


def is_number(node: Any) -> bool:
    return node.__class__ in native_types or not node.is_potentially_variable()


def is_settled(node: Any) -> bool:
    """Whether it holds no free variable. Pyomo's `is_fixed` fails on a Boolean in a condition."""
    return is_number(node) or next(iter(identify_variables(node, False)), None) is None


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
