"""Reading for a transformation, which keeps parameters mutable and leaves nonlinear parts alone."""

from contextlib import suppress
from typing import Any

from pyomo.core.expr.numeric_expr import (
    AbsExpression,
    Expr_ifExpression,
    MaxExpression,
    MinExpression,
    PowExpression,
    ProductExpression,
)
from pyomo.core.expr.numvalue import native_types

from ...forms.program import Kind
from ..reading.algebra import Sum
from ..reading.reader import Reader
from ..reading.table import NODES
from ..reading.walking import READING_ERRORS
from .products import distributed

TERM_NODES = (AbsExpression, MaxExpression, MinExpression)


def squared_argument(node: Any) -> Any:
    """e, if the node is abs(e)**2."""
    if node.__class__ is not PowExpression:
        return None
    base, exponent = node.args
    square = exponent.__class__ in native_types and exponent == 2
    return base.args[0] if square and base.__class__ is AbsExpression else None


class SymbolicReader(Reader):
    """A nonlinear part counts as a free variable, and the terms inside it must stay exact.

    Without a `strict_gap`, conditions and products with a binary count as nonlinear too.
    """

    symbolic = True

    def __init__(self, model: Any, strict_gap: float | None = None) -> None:
        super().__init__(NODES, model, strict_gap or 0.0)
        self.takes_jumps = strict_gap is not None
        self.met: list[Any] = []  # all the nodes that need a stand-in, inner nodes first
        self.aliases: dict[int, Any] = {}  # what is written in place of a node, by its id
        self.from_products: dict[int, Any] = {}  # the conditions that products stand for, by id
        self.opaque: set[int] = set()  # the keys of the nonlinear parts
        self._parametric: dict[int, tuple[Any, bool]] = {}

    def read_node(self, node: Any) -> Sum:
        result = super().read_node(node)
        if (inner := squared_argument(node)) is not None:
            self.aliases[id(node)] = inner**2
        if isinstance(node, TERM_NODES) or id(node) in self.aliases or id(node) in self.operands:
            self.met.append(node)
        return result

    def same_as(self, node: Any, expression: Any) -> Sum:
        self.aliases[id(node)] = expression
        return self.read(expression)

    def is_linear(self, expression: Any) -> bool:
        """In variables and terms."""
        return self.opaque.isdisjoint(self.read(expression).linear)

    def _switched(self, variable: Any, other: Any) -> Any:
        if not self.is_switch(self.keys[id(variable)]):
            return None
        node = Expr_ifExpression((variable >= 1, other, 0))
        self.from_products[id(node)] = node
        return node

    def nonlinear(self, node: Any) -> Sum:
        if self.takes_jumps and isinstance(node, ProductExpression):
            plain = all(map(self.is_linear, node.args))
            for factor, other in (node.args, node.args[::-1]) if plain else ():
                if (switches := distributed(factor, other, self._switched)) is not None:
                    return self.same_as(node, switches)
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

    def add_term(self, kind: Kind, arguments: list[Sum], node: Any, *more: Any, **gap: Any) -> Sum:  # type: ignore[override]
        if self.opaque and not all(self.opaque.isdisjoint(part.linear) for part in arguments):
            return self.nonlinear(node)
        return super().add_term(kind, arguments, node, *more, **gap)

    def is_parametric(self, node: Any) -> bool:
        """Whether it holds a mutable parameter or a fixed variable."""
        pending, found = [node], False
        while pending and not found:
            part = pending.pop()
            if part.__class__ in native_types:
                continue
            if id(part) in self._parametric:
                found = self._parametric[id(part)][1]
            elif part.is_expression_type():
                pending.extend(part.args)
            else:
                found = part.is_fixed() and not part.is_constant()
        self._parametric[id(node)] = node, found
        return found
