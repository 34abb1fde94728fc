"""`avp.smooth`: |e| becomes √(e² + ν), and max(a, b) becomes (a + b + √((a − b)² + ν)) / 2.

min(a, b) = 0 would become 4ab = ν. A complementarity gets 4ab <= ν, which cuts off no point.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from pyomo.mpec import Complementarity

from ...ir.graph.expression_nodes import Node, Op, bottom_up
from ..reading.complementarity import condition_of
from ..reading.model_reader import variable_ends
from ..reading.refusals import refusal
from ..reading.source import origin_of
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
from .symbolic import KINK_OPERATORS, SymbolicBuilder, Targets, is_unknown_to_solvers, not_expressed


class _Smoother:
    def __init__(self, block: Any, builder: SymbolicBuilder) -> None:
        self._block, self._builder = block, builder
        self._stand_ins: dict[int, Any] = {}
        self._replacer = ExpressionReplacementVisitor(self._stand_ins)
        self._changed: dict[Node, bool] = {}  # whether each holds a stand-in

    def _rewritten(self, top: Node) -> Any:
        for node in bottom_up(top, self._changed):
            if (stand_in := self._stand_in(node)) is not None:
                self._stand_ins[id(origin_of(node))] = stand_in
            self._changed[node] = stand_in is not None or any(map(self._changed.get, node.args))
        expression = origin_of(top)
        return self._replacer.walk_expression(expression) if self._changed.get(top) else expression

    def _stand_in(self, node: Node) -> Any:
        if node.op in KINK_OPERATORS and not node.is_number:
            arguments = [*map(self._rewritten, node.args)]
            if node.op == Op.ABS:
                return self._absolute(arguments[0])
            return self._extremum(arguments, 1 if node.op == Op.MAX else -1)
        if not is_unknown_to_solvers(node):
            return None
        if (definition := self._builder.operator_of(node).definition(self._builder, node)) is None:
            raise not_expressed(node)
        return self._rewritten(definition)

    def __call__(self, expression: Any) -> Any:
        """The same object, if it holds nothing to smooth."""
        return self._rewritten(self._builder.targets.walk.node(expression))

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


def _relax(block: Any, smoothed: _SideSmoother, component: Any) -> None:
    condition = condition_of(component)
    rows = replace_by_rows(block, component)
    if condition.zero is not None:
        rows.add((as_body(smoothed(condition.zero)), 0))
    for pair in condition.pairs:
        a, b = (as_body(smoothed(side)) for side in pair)
        for row in ((0, a, None), (0, b, None), (None, 4 * a * b, block.nu)):
            rows.add(row)


def _smooth(block: Any, smoothed: _Smoother, of_sides: _SideSmoother, component: Any) -> None:
    # A row that mpec.nl has marked holds no term, and is left for a solver that reads the mark.
    if component.ctype is Complementarity:
        _relax(block, of_sides, component)
    elif component.ctype is pyo.Constraint and (rows := variable_ends(component)) is not None:
        add_rows(replace_by_rows(block, component), rows, smoothed)
    elif (body := smoothed(before := body_of(component))) is not before:
        replace(block, component, body)


def apply(model: Any, targets: Any = None, nu: float = 1.0) -> Any:
    require_positive("nu", nu)
    block = new_block("smooth")
    block.nu = pyo.Param(initialize=nu, mutable=True, within=pyo.PositiveReals)
    block.term = pyo.VarList(initialize=0.0)
    block.side = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0.0)
    builder = SymbolicBuilder(Targets(model, [], []))
    smoothers = _Smoother(block, builder), _SideSmoother(block, builder)
    for component in split_targets(model, targets)[0]:
        try:
            _smooth(block, *smoothers, component)
        except ValueError as cause:
            raise refusal(component, cause) from None
    return attach(model, block)
