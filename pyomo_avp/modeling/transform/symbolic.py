"""Formulating for a transformation, which keeps parameters mutable and nonlinear parts alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pyomo.core.expr.template_expr import GetItemExpression

from ...ir.builder.auxiliaries import Auxiliaries
from ...ir.builder.expansion import Builder
from ...ir.builder.intervals import NeedsBounds
from ...ir.builder.settings import Settings
from ...ir.builder.values import Value
from ...ir.graph.algebra import FORMULATION_ERRORS, Sum
from ...ir.graph.expression_nodes import Node, Op, apply, if_else, less, weighted
from ...ir.linearization.domains import is_discrete_key
from ...ir.linearization.tables import tabulated
from ...ir.operators.table import OPERATORS
from ..function_nodes import FunctionNode
from ..reading.model_reader import Reader
from ..reading.refusals import brief
from ..reading.source import origin_of
from .distribution import Switch, distributed
from .integers import mutable_table
from .written_auxiliaries import WrittenAuxiliaries

KINK_OPERATORS = Op.ABS, Op.MAX, Op.MIN


def squared_argument(node: Node) -> Node | None:
    """e, if the node is abs(e)**2."""
    if node.op != Op.POWER:
        return None
    base, exponent = node.args
    is_square = exponent.op == Op.LINEAR and not exponent.holds and exponent.data.constant == 2
    return base.args[0] if is_square and base.op == Op.ABS else None


def is_unknown_to_solvers(node: Node) -> bool:
    return isinstance(node.origin, FunctionNode | GetItemExpression) and not node.is_number


def not_expressed(node: Node, cause: str = "") -> ValueError:
    """For a node that no other solver knows, so that it cannot be left alone."""
    text = brief(origin_of(node))
    if cause:
        return ValueError(f"{text} {cause}. Give that part a variable of its own")
    return ValueError(f"this transformation cannot express {text}. Apply avp.linearize first")


class _LeftAlone(Exception):
    """An operator has met an operand that it cannot take."""


class SymbolicBuilder(Builder):
    """A nonlinear part counts as a free variable, and the terms inside it must stay exact.

    Without settings, conditions, products and all that needs auxiliaries count as nonlinear too.
    """

    symbolic = True
    auxiliaries: WrittenAuxiliaries

    def __init__(self, targets: "Targets", settings: Settings | None = None) -> None:
        self.targets, self.aliases = targets, dict[Node, Node]()  # what is written for a node
        super().__init__(targets.graph, OPERATORS, settings or Settings(0.0))
        self.takes_jumps, self.takes_auxiliaries = settings is not None, False
        self._is_on_targets = False
        self.restated: dict[int, list[tuple[float, Node, float]]] = {}  # by the component's id
        self.declined: list[tuple[Node, Any]] = []  # ratios and roundings that stay, with owners
        self.met: list[tuple[Node, Any]] = []  # all that need a stand-in, inner first, with owners
        self.from_products: set[Node] = set()  # the conditions that products stand for
        self.opaque: set[int] = set()  # the keys of the nonlinear parts

    def _new_auxiliaries(self, weak: Any) -> Auxiliaries:
        return WrittenAuxiliaries(weak, self.intervals, self.aliases)

    def by_operator(self, node: Node) -> Sum:
        try:
            result = super().by_operator(node)
        except _LeftAlone:
            result = self.nonlinear(node)
        except NeedsBounds:
            self.intervals.wants_bounds = True
            result = self.nonlinear(node)
        if (inner := squared_argument(node)) is not None:
            self.aliases.setdefault(node, apply(Op.POWER, inner, 2))
        if node.op in KINK_OPERATORS or node in self.aliases or node in self.caches["operands"]:
            self.met.append((node, self.component))
        return result

    @contextmanager
    def on_targets(self) -> Iterator[None]:
        """Only what is written anew gets auxiliary variables."""
        self._is_on_targets, self.takes_auxiliaries = True, self.takes_jumps
        yield
        self._is_on_targets = self.takes_auxiliaries = False

    def is_rewritten(self, key: int) -> bool:
        return key < self.targets.variable_count

    def restate(self, rows: list[tuple[float, Node, float]]) -> None:
        self.restated.setdefault(id(self.component), []).extend(rows)

    def is_exact(self, expression: Sum) -> bool:
        return self.opaque.isdisjoint(expression.linear)

    def value(self, expanded: Sum, node: Node) -> Value:
        if not (self.takes_auxiliaries and self.is_exact(expanded)):
            raise _LeftAlone
        return Value(expanded, node)

    def part_of(self, expanded: Sum) -> Value:
        def node_of(key: int) -> Node:
            if not isinstance(node := self.origins[key], Node):
                return self.variable(key)
            return node / self.known[node].linear[key] if key in self.terms else node

        parts = weighted(map(node_of, expanded.linear), [*expanded.linear.values()])
        return self.value(expanded, parts + expanded.constant)

    def same_as(self, node: Node, other: Node) -> Sum:
        self.aliases[node] = other
        return self.expand(other)

    def switch_times(self, switch: Value, value: Value, node: Node) -> Value:
        return self.auxiliaries.term(if_else(less(1, switch.node), value.node, 0))

    def is_linear(self, node: Node) -> bool:
        """In variables and terms."""
        return self.is_exact(self.expand(node))

    def _switched(self, variable: Node, other: Node) -> Node | None:
        if variable.key is None or not self.is_switch(variable.key):
            return None
        self.from_products.add(node := if_else(less(1, variable), other, 0))
        return node

    def _by_digits(self, factor: Node, other: Node) -> Node | None:
        """A bounded integer or a table's value, times an expression."""
        expanded = self.expand(factor)
        if factor in self.aliases:
            return distributed(self.targets.walk, self.aliases[factor], other, self._by_digits)
        if (switched := self._switched(factor, other)) is not None or self.is_parametric(factor):
            return switched
        parts = self.encodings.expansion(Value(expanded, factor), factor)
        pairs = [(a, z) for a, z in zip(parts.weights, parts.switches, strict=True) if a]
        shares: list[Any] = [self._switched(z.node, other) for _, z in pairs]
        return weighted([other, *shares], [float(parts.offset), *(float(a) for a, _ in pairs)])

    def _product(self, node: Node, switched: Switch, takes: Callable[[Sum], bool]) -> Sum | None:
        for factor, other in (node.args, node.args[::-1]):
            try:
                if takes(self.expand(factor)) and (
                    found := distributed(self.targets.walk, factor, other, switched)
                ):
                    return self.same_as(node, found)
            except NeedsBounds:
                self.intervals.wants_bounds = True
        return None

    def _is_discrete(self, expression: Sum) -> bool:
        return all(is_discrete_key(self, key) for key in expression.linear)

    def _made_linear(self, node: Node) -> Sum | None:
        """By switches if those will do, then as a table, and last by an integer's digits."""
        is_product = node.op == Op.PRODUCT and all(map(self.is_linear, node.args))
        found = self._product(node, self._switched, lambda _: True) if is_product else None
        if found is not None or not self.takes_auxiliaries:
            return found
        if is_product or node.op == Op.POWER:
            arguments = node.args if (e := squared_argument(node)) is None else (e, node.args[1])
            found = tabulated(self, node, [*map(self.expand, arguments)], most_encodings=1)
        if found is None and is_product:
            found = self._product(node, self._by_digits, self._is_discrete)
        if found is None and node.op not in Op.CONDITIONS and self.is_parametric(node):
            found = mutable_table(self, self.targets.walk, node)
        return found

    def nonlinear(self, node: Node) -> Sum:
        if self.takes_jumps and (found := self._made_linear(node)) is not None:
            return found
        if self._is_on_targets and is_unknown_to_solvers(node):
            raise not_expressed(node, "has a nonlinear argument" * self.takes_auxiliaries)
        if self.takes_auxiliaries and node.op in ("floor", "ceil", Op.QUOTIENT):
            self.declined.append((node, self.component))
        inner = squared_argument(node)
        self._pin(node.args if inner is None else [inner])
        self.opaque.add(key := self.add_auxiliary(node))
        return Sum({key: 1.0})

    def skip(self, node: Node) -> None:
        """A parameter may switch this part on later, so its terms are rewritten too."""
        with suppress(*FORMULATION_ERRORS):
            self.expand(node)

    def _pin(self, arguments: Sequence[Node]) -> None:
        for argument in arguments:
            if argument.op in Op.CONDITIONS:
                self._pin(argument.args)
            elif argument.holds:
                keys = self.expand(argument).linear.keys() - self.opaque
                self.pinned |= {key for key in keys if key in self.terms or key in self.auxiliary}

    def add_term(
        self,
        kind: int,
        arguments: list[Sum],
        node: Any,
        signature: Any,
        size: float = 1.0,
        gap: float = 0.0,
    ) -> Sum:
        if self.opaque and not all(self.opaque.isdisjoint(part.linear) for part in arguments):
            return self.nonlinear(node)
        return super().add_term(kind, arguments, node, signature, size, gap)


class Targets:
    """The components that a transformation rewrites, in one graph with those that it leaves."""

    def __init__(
        self, model: Any, components: list[Any], others: list[Any], disjunctions: Iterable[Any] = ()
    ) -> None:
        reader = Reader(model, disjunctions)
        self.components, self.walk, self.guards = components, reader.walk, reader.guards
        self.statements = reader.statements(components, even_off=True)
        self.variable_count = len(self.walk.variables)
        self.others = reader.statements(others, even_off=True)
        self.graph = reader.graph(self.statements + self.others)
