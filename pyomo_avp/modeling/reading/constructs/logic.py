"""`LogicalConstraint` and `count_if`. A truth value is an expression that is zero or one.

On such values `a or b` is both min(1, a + b), which is concave, and max(a, b), which is convex.
Each connective takes the shape that suits the way it is pushed, so logic needs rows and no search.
"""

import math
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.expr.template_expr import GetItemExpression

from ....ir.programs.program import Kind
from ..algebra import Sum, total
from ..reader import Observed, Reader
from ..refusals import brief
from ..walking import inner_first, number
from .conditions import margin_of, select
from .distinct import require_distinct
from .extrema import largest
from .gaps import above_grid, room_below_zero
from .products import linear

UP, DOWN = 1, -1  # the way that the model pushes a truth value
_COUNTS = logical.AtLeastExpression | logical.AtMostExpression | logical.ExactlyExpression
_RELATIONS = RelationalExpression | logical.AllDifferentExpression


def _negated(value: Sum) -> Sum:
    return value.times(-1).plus(1)


def _any(reader: Reader, values: list[Sum], way: int, node: Any) -> Sum:
    if len(values) < 2:
        return total(values)
    if way == DOWN:
        return largest(reader, values, node)
    return largest(reader, [Sum(constant=-1), total(values).times(-1)], node).times(-1)


def _all(reader: Reader, values: list[Sum], way: int, node: Any) -> Sum:
    return _negated(_any(reader, list(map(_negated, values)), -way, node))


def _clause(reader: Reader, node: Any, way: int) -> list[Sum]:
    """Values of which at least one is true just where the node is."""
    if isinstance(node, logical.OrExpression):
        return [value for part in node.args for value in _clause(reader, part, way)]
    if isinstance(node, logical.ImplicationExpression):
        return [_negated(truth(reader, node.args[0], -way)), *_clause(reader, node.args[1], way)]
    return [truth(reader, node, way)]


def _surpluses(reader: Reader, node: Any, way: int) -> list[Sum]:
    """Expressions that are all nonnegative just where a count is met."""
    wanted, parts = linear(reader, node.args[0]), node.args[1:]
    sides = []
    if not isinstance(node, logical.AtMostExpression):
        sides.append(total([truth(reader, part, way) for part in parts]).minus(wanted))
    if not isinstance(node, logical.AtLeastExpression):
        sides.append(wanted.minus(total([truth(reader, part, -way) for part in parts])))
    return sides


def _is_nonnegative(reader: Reader, value: Sum, node: Any) -> Sum:
    whole = reader.is_whole(value.plus(-value.constant))
    margin = value.plus(-above_grid(value, 1)) if whole else value
    if margin.is_constant:
        return Sum(constant=float(margin.constant >= -margin.error))
    arguments = [margin, Sum(constant=1), Sum()]
    gap = 1 if whole else room_below_zero(reader, value)
    return reader.add_term(Kind.SELECT, arguments, node, object(), gap=gap)


def _connective(reader: Reader, node: Any, way: int) -> Sum:
    if node.is_variable_type():
        return reader.read_boolean(node)
    if isinstance(node, GetItemExpression):
        return reader.construct(node)
    if isinstance(node, _RELATIONS):
        return select(reader, node, (1, 0), node)
    if isinstance(node, logical.NotExpression):
        return _negated(truth(reader, node.args[0], -way))
    if isinstance(node, logical.AndExpression):
        return _all(reader, [truth(reader, part, way) for part in node.args], way, node)
    if isinstance(node, logical.OrExpression | logical.ImplicationExpression):
        return _any(reader, _clause(reader, node, way), way, node)
    if isinstance(node, logical.XorExpression | logical.EquivalenceExpression):
        a, b = ([truth(reader, part, w) for w in (UP, DOWN)] for part in node.args)
        same = isinstance(node, logical.EquivalenceExpression)
        if (way == DOWN) != same:  # a xor b is max(a − b, b − a), and min(a + b, 2 − a − b)
            differ = largest(reader, [a[1].minus(b[0]), b[1].minus(a[0])], node)
        else:
            ends = [total([a[0], b[0]]).times(-1), total([a[1], b[1]]).plus(-2)]
            differ = largest(reader, ends, node).times(-1)
        return _negated(differ) if same else differ
    if isinstance(node, _COUNTS):
        met = [_is_nonnegative(reader, side, node) for side in _surpluses(reader, node, way)]
        return _all(reader, met, way, node)
    raise ValueError(f"{brief(node)} is not supported. Write it with land, lor, ~ and counts")


def truth(reader: Reader, node: Any, way: int) -> Sum:
    if node.__class__ in native_types or not node.is_potentially_variable():
        return Sum(constant=float(bool(number(node))))
    if (id(node), way) not in reader.truths:
        with reader.needs_apart() as needs:
            reader.truths[id(node), way] = node, _connective(reader, node, way), needs
    _, value, needs = reader.truths[id(node), way]
    reader.needs += needs
    return value


def read_count(reader: Reader, node: Any) -> Sum:
    if reader.symbolic:
        return reader.nonlinear(node)
    return total([truth(reader, part, UP) for part in node.args])


def _require(reader: Reader, node: Any) -> None:
    if isinstance(node, logical.AndExpression):
        for part in node.args:
            _require(reader, part)
    elif isinstance(node, _COUNTS) and not reader.symbolic:
        for surplus in _surpluses(reader, node, UP):
            reader.add_row(0, surplus, math.inf)
    elif isinstance(node, logical.AllDifferentExpression) and require_distinct(reader, node):
        pass
    elif reader.symbolic or any(isinstance(part, _RELATIONS) for part in inner_first(node, {})):
        margin = margin_of(reader, node)
        reader.add_row(0, value := linear(reader, margin.expression), math.inf)
        seen = Observed(reader.component, node, value, margin.gap, margin.expression, reader.guard)
        reader.observed.append(seen)
        reader.restate([(0, margin.expression, None)])
    else:
        reader.add_row(1, total(_clause(reader, node, UP)), math.inf)


def read_proposition(reader: Reader, constraint: Any) -> None:
    if constraint.expr is None:
        raise ValueError("it has no expression")
    reader.restate([])
    _require(reader, constraint.expr)
    reader.expect(1, constraint.expr, 1)
