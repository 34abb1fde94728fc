"""Enters `maximum` and `minimum` in the tables in which Pyomo's tools look up each node.

Those tables are not public. One that has moved is passed over, and one that knows the node is kept.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from operator import attrgetter
from typing import Any

from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numvalue import is_constant, value

_MAXIMA = numeric.MaxExpression, numeric.NPV_MaxExpression
_MINIMA = numeric.MinExpression, numeric.NPV_MinExpression


def _range(_visitor: Any, node: Any, *ranges: tuple[float, float]) -> tuple[float, float]:
    extremum = max if isinstance(node, _MAXIMA) else min
    return extremum(low for low, _ in ranges), extremum(high for _, high in ranges)


def _bound_node(visitor: Any, node: Any, *arguments: Any) -> None:
    visitor.bnds_dict[node] = _range(visitor, node, *(visitor.bnds_dict[a] for a in arguments))


def _bound_arguments(node: Any, bounds: Any, tolerance: float) -> None:
    """No argument is above a maximum, and if only one can reach its lower bound, it must."""
    way = 1 if isinstance(node, _MAXIMA) else -1

    def turned(ends: tuple[float, float]) -> tuple[float, float]:
        return ends if way > 0 else (-ends[1], -ends[0])

    floor, ceiling = turned(bounds[node])
    reaching = [a for a in node.args if turned(bounds[a])[1] >= floor - tolerance]
    for argument in node.args:
        low, high = turned(bounds[argument])
        alone = len(reaching) == 1 and reaching[0] is argument
        bounds[argument] = turned((max(low, floor if alone else -math.inf), min(high, ceiling)))


def _differentiate(node: Any, values: Any, derivatives: Any) -> None:
    """The derivative goes to the argument that is taken. As with abs, a tie has none."""
    from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

    operands, is_maximum = [values[a] for a in node.args], isinstance(node, _MAXIMA)
    if all(map(is_constant, operands)):
        taken: list[Any] = [int(value(operand) == value(values[node])) for operand in operands]
        if sum(taken) > 1:
            raise DifferentiationException(f"Cannot differentiate {node} where its arguments tie")
    else:
        taken, left = [], 1
        for operand in operands:
            attains = operand >= values[node] if is_maximum else operand <= values[node]
            taken.append(numeric.Expr_if(attains, left, 0))
            left = left - taken[-1]
    for argument, share in zip(node.args, taken, strict=True):
        derivatives[argument] += derivatives[node] * share


def _units(visitor: Any, node: Any, units: list[Any]) -> Any:
    """Those of the arguments, which must agree. A plain zero fits any."""
    own = [u for a, u in zip(node.args, units, strict=True) if type(a) not in (int, float) or a]
    return visitor._get_unit_for_equivalent_children(node, own or units)


_TABLES: list[tuple[str, str, Callable[..., Any]]] = [
    ("contrib.fbbt.fbbt", "_prop_bnds_leaf_to_root_map", _bound_node),
    ("contrib.fbbt.fbbt", "_prop_bnds_root_to_leaf_map", _bound_arguments),
    (
        "contrib.fbbt.expression_bounds_walker",
        "ExpressionBoundsVisitor._operator_dispatcher",
        _range,
    ),
    ("core.expr.calculus.diff_with_pyomo", "_diff_map", _differentiate),
    ("core.base.units_container", "PintUnitExtractionVisitor.node_type_method_map", _units),
]


def register_extrema() -> None:
    for module, name, handler in _TABLES:
        with suppress(ImportError, AttributeError):
            table = attrgetter(name)(import_module(f"pyomo.{module}"))
            for node in (*_MAXIMA, *_MINIMA):
                table.setdefault(node, handler)
