"""Reading for a transformation, which keeps parameters mutable and leaves nonlinear parts alone."""

from contextlib import suppress
from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression, PowExpression
from pyomo.core.expr.numvalue import native_types

from ...forms.program import Kind
from ..reading.algebra import Sum
from ..reading.reader import READING_ERRORS, Reader
from ..reading.table import NODES

TERM_NODES = (AbsExpression, MaxExpression, MinExpression)


def squared_argument(node: Any) -> Any:
    """e, if the node is abs(e)**2."""
    if node.__class__ is not PowExpression:
        return None
    base, exponent = node.args
    square = exponent.__class__ in native_types and exponent == 2
    return base.args[0] if square and base.__class__ is AbsExpression else None


class SymbolicReader(Reader):
    """A nonlinear part counts as a free variable, and the terms inside it must stay exact."""

    symbolic = True

    def __init__(self) -> None:
        super().__init__(NODES)
        self.met: list[Any] = []  # all term nodes and squares of abs, inner nodes first
        self.opaque: set[int] = set()  # the keys of the nonlinear parts
        self._parametric: dict[int, bool] = {}

    def read_node(self, node: Any) -> Sum:
        result = super().read_node(node)
        if isinstance(node, TERM_NODES) or squared_argument(node) is not None:
            self.met.append(node)
        return result

    def nonlinear(self, node: Any) -> Sum:
        inner = squared_argument(node)
        self._pin(node.args if inner is None else [inner])
        self.opaque.add(key := self.add_hidden(node))
        return Sum({key: 1.0})

    def pass_over(self, expression: Any) -> None:
        """A parameter may switch this part on later, so its terms are rewritten too."""
        with suppress(*READING_ERRORS):
            self.read(expression)

    def _pin(self, arguments: Any) -> None:
        for argument in arguments:
            if argument.__class__ in native_types:
                continue
            if argument.is_numeric_type():
                self.pinned |= self.read(argument).linear.keys() & self.terms.keys()
            elif argument.is_expression_type():
                self._pin(argument.args)

    def add_term(
        self, kind: Kind, arguments: list[Sum], node: Any, signature: Any, size: float = 1.0
    ) -> Sum:
        if self.opaque and not all(self.opaque.isdisjoint(part.linear) for part in arguments):
            return self.nonlinear(node)
        return super().add_term(kind, arguments, node, signature, size)

    def is_parametric(self, node: Any) -> bool:
        """Whether it holds a mutable parameter or a fixed variable."""
        pending, found = list(node.args), False
        while pending and not found:
            part = pending.pop()
            if part.__class__ in native_types:
                continue
            if id(part) in self._parametric:
                found = self._parametric[id(part)]
            elif part.is_expression_type():
                pending.extend(part.args)
            else:
                found = part.is_fixed() and not part.is_constant()
        self._parametric[id(node)] = found
        return found
