"""Enters our functions in the tables in which Pyomo's tools look up each node.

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

from .. import function_nodes as nodes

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

    lower, upper = turned(bounds[node])
    reaching = [a for a in node.args if turned(bounds[a])[1] >= lower - tolerance]
    for argument in node.args:
        low, high = turned(bounds[argument])
        alone = len(reaching) == 1 and reaching[0] is argument
        bounds[argument] = turned((max(low, lower if alone else -math.inf), min(high, upper)))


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


def _common_units(visitor: Any, node: Any, arguments: Any, units: list[Any]) -> Any:
    """Those of the arguments, which must agree. A plain zero fits any."""
    counted = [u for a, u in zip(arguments, units, strict=True) if type(a) not in (int, float) or a]
    return visitor._get_unit_for_equivalent_children(node, counted or units)


def _units(visitor: Any, node: Any, units: list[Any]) -> Any:
    return _common_units(visitor, node, node.args, units)


def _function_units(visitor: Any, node: Any, units: list[Any]) -> Any:
    """A sign and a count have none. A curve's argument has those of its xs."""
    if isinstance(node, nodes.SignExpression | nodes.CountNonzeroExpression):
        return visitor._pint_dimensionless
    groups = [slice(-1)]
    if isinstance(node, nodes.InterpExpression):
        groups = [slice(1 + len(units) // 2), slice(1 + len(units) // 2, None)]
    return [_common_units(visitor, node, node.args[group], units[group]) for group in groups][-1]


def _function_range(_visitor: Any, node: Any, *ranges: tuple[float, float]) -> tuple[float, float]:
    lows, highs = zip(*ranges, strict=True)
    if isinstance(node, nodes.CountNonzeroExpression):
        return sum(low > 0 or high < 0 for low, high in ranges), sum(
            ends != (0, 0) for ends in ranges
        )
    if isinstance(node, nodes.InterpExpression):
        split = nodes.operator_named(node.NAME).split
        return min(split(lows)[2]), max(split(highs)[2])
    return node.of_numbers(lows), node.of_numbers(highs)  # the others rise with each argument


def _bound_function(visitor: Any, node: Any, *arguments: Any) -> None:
    ranges = (visitor.bnds_dict[argument] for argument in arguments)
    visitor.bnds_dict[node] = _function_range(visitor, node, *ranges)


Handler = Callable[..., Any]
# Each table, with the handlers of the extrema and of the other functions.
_TABLES: list[tuple[str, str, Handler, Handler | None]] = [
    ("contrib.fbbt.fbbt", "_prop_bnds_leaf_to_root_map", _bound_node, _bound_function),
    ("contrib.fbbt.fbbt", "_prop_bnds_root_to_leaf_map", _bound_arguments, lambda *_: None),
    (
        "contrib.fbbt.expression_bounds_walker",
        "ExpressionBoundsVisitor._operator_dispatcher",
        _range,
        _function_range,
    ),
    ("core.expr.calculus.diff_with_pyomo", "_diff_map", _differentiate, None),
    (
        "core.base.units_container",
        "PintUnitExtractionVisitor.node_type_method_map",
        _units,
        _function_units,
    ),
]


def register_functions() -> None:
    functions = [*nodes.WITHOUT_VARIABLES, *nodes.WITHOUT_VARIABLES.values()]
    for module, name, of_extremum, of_function in _TABLES:
        with suppress(ImportError, AttributeError):
            table = attrgetter(name)(import_module(f"pyomo.{module}"))
            for node in (*_MAXIMA, *_MINIMA):
                table.setdefault(node, of_extremum)
            table.update(dict.fromkeys(functions if of_function else (), of_function))
