"""Reading for a transformation, which keeps parameters mutable and leaves nonlinear parts alone."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyomo.core.expr.numeric_expr import (
    AbsExpression,
    DivisionExpression,
    Expr_ifExpression,
    MaxExpression,
    MinExpression,
    PowExpression,
    ProductExpression,
)
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.template_expr import GetItemExpression

from ...ir.programs.program import Kind
from ..arguments import is_indexed
from ..function_nodes import FunctionNode
from ..reading.algebra import Sum
from ..reading.constructs.domains import is_discrete_key
from ..reading.constructs.integer_functions import tabulated
from ..reading.constructs.rounding import is_rounding
from ..reading.helpers.spans import NeedsBounds
from ..reading.helpers.values import Value, combined
from ..reading.reader import Reader
from ..reading.refusals import brief
from ..reading.settings import Settings
from ..reading.table import NODES
from ..reading.walking import READING_ERRORS
from .integers import mutable_table
from .products import distributed
from .written_helpers import WrittenHelpers

TERM_NODES = (AbsExpression, MaxExpression, MinExpression)


def squared_argument(node: Any) -> Any:
    """e, if the node is abs(e)**2."""
    if node.__class__ is not PowExpression:
        return None
    base, exponent = node.args
    square = exponent.__class__ in native_types and exponent == 2
    return base.args[0] if square and base.__class__ is AbsExpression else None


def not_expressed(node: Any, cause: str = "") -> ValueError:
    """For a node that no other solver knows, so that it cannot be left alone."""
    if cause:
        return ValueError(f"{brief(node)} {cause}. Give that part a variable of its own")
    return ValueError(
        f"this transformation cannot express {brief(node)}. Apply avp.linearize first"
    )


class _LeftAlone(Exception):
    """A construct has met an operand that it cannot take."""


class SymbolicReader(Reader):
    """A nonlinear part counts as a free variable, and the terms inside it must stay exact.

    Without settings, conditions, products and all that needs helpers count as nonlinear too.
    """

    symbolic = True
    helpers: WrittenHelpers

    def __init__(self, model: Any, settings: Settings | None = None) -> None:
        super().__init__(NODES, model, settings or Settings(0.0))
        self.takes_jumps, self.takes_helpers = settings is not None, False
        self.helpers, self.reads_targets = WrittenHelpers(self), False
        self.restated: dict[int, list[tuple[Any, Any, Any]]] = {}  # rows, by the component's id
        self.declined: list[
            tuple[Any, Any]
        ] = []  # ratios and roundings that stay, and their owners
        self.owners: list[Any] = []  # the component in which each of `met` was first met
        self.met: list[Any] = []  # all the nodes that need a stand-in, inner nodes first
        self.aliases: dict[int, Any] = {}  # what is written in place of a node, by its id
        self.from_products: dict[int, Any] = {}  # the conditions that products stand for, by id
        self.opaque: set[int] = set()  # the keys of the nonlinear parts
        self._parametric: dict[int, tuple[Any, bool]] = {}

    def read_node(self, node: Any) -> Sum:
        try:
            result = super().read_node(node)
        except _LeftAlone:
            result = self.nonlinear(node)
        except NeedsBounds:
            self.spans.is_wanting = True
            result = self.nonlinear(node)
        if (inner := squared_argument(node)) is not None:
            self.aliases.setdefault(id(node), inner**2)
        if isinstance(node, TERM_NODES) or id(node) in self.aliases or id(node) in self.operands:
            self.met.append(node)
            self.owners.append(self.component)
        return result

    @contextmanager
    def on_targets(self) -> Iterator[None]:
        """Only what is written anew gets helpers."""
        self.reads_targets, self.takes_helpers = True, self.takes_jumps
        yield
        self.reads_targets = self.takes_helpers = False

    def restate(self, rows: list[tuple[Any, Any, Any]]) -> None:
        self.restated.setdefault(id(self.component), []).extend(rows)

    def is_exact(self, expression: Sum) -> bool:
        return self.opaque.isdisjoint(expression.linear)

    def value(self, read: Sum, written: Any) -> Value:
        if not (self.takes_helpers and self.is_exact(read)):
            raise _LeftAlone
        return Value(read, written)

    def part_of(self, read: Sum) -> Value:
        def written(key: int) -> Any:
            node = self.origins[key]
            return node / self.known[id(node)][1].linear[key] if key in self.terms else node

        own = combined(
            [Value(Sum({key: 1.0}), written(key)) for key in read.linear], [*read.linear.values()]
        )
        return self.value(read, own.written + read.constant)

    def same_as(self, node: Any, expression: Any) -> Sum:
        self.aliases[id(node)] = expression
        return self.read(expression)

    def is_linear(self, expression: Any) -> bool:
        """In variables and terms."""
        return self.is_exact(self.read(expression))

    def _switched(self, variable: Any, other: Any) -> Any:
        if not (variable.is_variable_type() and self.is_switch(self.keys[id(variable)])):
            return None
        node = Expr_ifExpression((variable >= 1, other, 0))
        self.from_products[id(node)] = node
        return node

    def _expanded(self, factor: Any, other: Any) -> Any:
        """A bounded integer or a table's value, times an expression."""
        read = self.read(factor)
        if id(factor) in self.aliases:
            return distributed(self.aliases[id(factor)], other, self._expanded)
        if (switched := self._switched(factor, other)) is not None or self.is_parametric(factor):
            return switched
        own = self.axes.expansion(Value(read, factor), factor)
        pairs = zip(own.weights, own.switches, strict=True)
        return own.offset * other + sum(a * self._switched(z.written, other) for a, z in pairs if a)

    def _product(self, node: Any, switched: Any, takes: Any) -> Sum | None:
        for factor, other in (node.args, node.args[::-1]):
            try:
                if (
                    takes(self.read(factor))
                    and (own := distributed(factor, other, switched)) is not None
                ):
                    return self.same_as(node, own)
            except NeedsBounds:
                self.spans.is_wanting = True
        return None

    def _is_discrete(self, expression: Sum) -> bool:
        return all(is_discrete_key(self, key) for key in expression.linear)

    def _made_linear(self, node: Any) -> Sum | None:
        """By switches if those will do, then as a table, and last by an integer's digits."""
        is_product = isinstance(node, ProductExpression) and all(map(self.is_linear, node.args))
        found = self._product(node, self._switched, lambda _: True) if is_product else None
        if found is not None or not self.takes_helpers:
            return found
        if is_product or isinstance(node, PowExpression):
            arguments = node.args if (inner := squared_argument(node)) is None else (inner, 2)
            found = tabulated(self, node, [*map(self.read, arguments)], most_axes=1)
        if found is None and is_product:
            found = self._product(node, self._expanded, self._is_discrete)
        if found is None and node.is_numeric_type() and self.is_parametric(node):
            found = mutable_table(self, node)
        return found

    def nonlinear(self, node: Any) -> Sum:
        if self.takes_jumps and (found := self._made_linear(node)) is not None:
            return found
        if self.reads_targets and isinstance(node, FunctionNode | GetItemExpression):
            raise not_expressed(node, "has a nonlinear argument" * self.takes_helpers)
        if self.takes_helpers and (is_rounding(node) or isinstance(node, DivisionExpression)):
            self.declined.append((node, self.component))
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
            if argument.__class__ in native_types or is_indexed(argument):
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
            elif is_indexed(part):
                found = getattr(part, "mutable", False) or (
                    part.is_variable_type() and any(own.fixed for own in part.values())
                )
            elif part.is_expression_type():
                pending.extend(part.args)
            else:
                found = part.is_fixed() and not part.is_constant()
        self._parametric[id(node)] = node, found
        return found
