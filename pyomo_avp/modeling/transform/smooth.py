"""`avp.smooth`: |e| becomes √(e² + ν), and max(a, b) becomes (a + b + √((a − b)² + ν)) / 2.

min(a, b) = 0 would become 4ab = ν. A complementarity gets 4ab <= ν, which cuts off no point.
"""

from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from pyomo.mpec import Complementarity

from ..function_nodes import FunctionNode, InterpExpression
from ..reading.constructs.complementarity import condition_of
from ..reading.constructs.interpolation import as_hinges
from ..reading.constructs.rows import variable_ends
from ..reading.refusals import refusal
from ..reading.walking import expressions_of, inner_first
from .record import (
    add_rows,
    as_body,
    attach,
    body_of,
    new_block,
    replace,
    replace_by_rows,
    require_positive,
    split_targets,
)
from .symbolic import TERM_NODES, not_expressed


class _Smoother(ExpressionReplacementVisitor):
    def __init__(self, block: Any) -> None:
        super().__init__()
        self._block = block
        self.count = 0

    def exitNode(self, node: Any, data: Any) -> Any:
        result = super().exitNode(node, data)
        if isinstance(node, InterpExpression) and node.is_potentially_variable():
            self.count += 1
            return self.__class__(self._block).walk_expression(as_hinges(result, is_mutable=True))
        if not (isinstance(node, TERM_NODES) and node.is_potentially_variable()):
            return result
        self.count += 1
        if isinstance(node, AbsExpression):
            return self._absolute(result.args[0])
        return self._extremum(result.args, 1 if isinstance(node, MaxExpression) else -1)

    def _absolute(self, argument: Any) -> Any:
        return pyo.sqrt(argument**2 + self._block.nu)

    def _extremum(self, arguments: Any, sign: int) -> Any:
        """A balanced tree. A variable for each node keeps the operands from doubling."""
        if len(arguments) == 1:
            return arguments[0]
        middle = len(arguments) // 2
        a, b = self._extremum(arguments[:middle], sign), self._extremum(arguments[middle:], sign)
        top = self._block.term.add()
        self._block.definitions.add(2 * top == a + b + sign * self._absolute(a - b))
        return top


class _SideSmoother(_Smoother):
    """A side must be able to reach zero, so |e| is p + q, where e = p − q and 4pq <= ν."""

    def _absolute(self, argument: Any) -> Any:
        block = self._block
        p, q = block.side.add(), block.side.add()
        block.definitions.add(p - q == argument)
        block.definitions.add(4 * p * q <= block.nu)
        return p + q


def _relax(block: Any, component: Any) -> None:
    condition = condition_of(component)
    rows, smoothed = replace_by_rows(block, component), _SideSmoother(block).walk_expression
    if condition.zero is not None:
        rows.add((as_body(smoothed(condition.zero)), 0))
    for pair in condition.pairs:
        a, b = (as_body(smoothed(side)) for side in pair)
        for row in ((0, a, None), (0, b, None), (None, 4 * a * b, block.nu)):
            rows.add(row)


def _smooth(block: Any, smoother: _Smoother, component: Any) -> None:
    for node in chain.from_iterable(inner_first(part, {}) for part in expressions_of(component)):
        is_unknown = (
            isinstance(node, FunctionNode | GetItemExpression) and node.is_potentially_variable()
        )
        if is_unknown and not isinstance(node, InterpExpression):
            raise not_expressed(node)
    # A row that mpec.nl has marked holds no term, and is left for a solver that reads the mark.
    if component.ctype is Complementarity:
        _relax(block, component)
    elif component.ctype is pyo.Constraint and (rows := variable_ends(component)) is not None:
        add_rows(replace_by_rows(block, component), rows, smoother.walk_expression)
    else:
        before, body = smoother.count, smoother.walk_expression(body_of(component))
        if smoother.count > before:
            replace(block, component, body)


def apply(model: Any, targets: Any = None, nu: float = 1.0) -> Any:
    require_positive("nu", nu)
    block = new_block("smooth")
    block.nu = pyo.Param(initialize=nu, mutable=True, within=pyo.PositiveReals)
    block.term = pyo.VarList(initialize=0.0)
    block.side = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0.0)
    smoother = _Smoother(block)
    for component in split_targets(model, targets)[0]:
        try:
            _smooth(block, smoother, component)
        except ValueError as cause:
            raise refusal(component, cause) from None
    return attach(model, block)
