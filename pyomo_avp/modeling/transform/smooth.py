"""`avp.smooth`: |e| becomes √(e² + ν), and max(a, b) becomes (a + b + √((a − b)² + ν)) / 2."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from .record import (
    attach,
    body_of,
    new_block,
    refuse_complementarity,
    replace,
    require_positive,
    split_targets,
)
from .symbolic import TERM_NODES


class _Smoother(ExpressionReplacementVisitor):
    def __init__(self, block: Any) -> None:
        super().__init__()
        self._block = block
        self.count = 0

    def exitNode(self, node: Any, data: Any) -> Any:
        result = super().exitNode(node, data)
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


def apply(model: Any, targets: Any = None, nu: float = 1.0) -> Any:
    require_positive("nu", nu)
    components, _ = split_targets(model, targets)
    refuse_complementarity(components, "avp.smooth")
    block = new_block("smooth")
    block.nu = pyo.Param(initialize=nu, mutable=True, within=pyo.PositiveReals)
    block.term = pyo.VarList(initialize=0.0)
    smoother = _Smoother(block)
    for component in components:
        before = smoother.count
        body = smoother.walk_expression(body_of(component))
        if smoother.count > before:
            replace(block, component, body)
    return attach(model, block)
