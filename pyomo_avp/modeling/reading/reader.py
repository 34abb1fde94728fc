"""Walks expressions. Sums and multiples are read here; any other node goes to its construct.

Pyomo's own visitors are not used: they expand squares, ignore the strictness of a condition, and
share tables that a failed walk leaves changed for the rest of the process.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import proxy

from pyomo.core.expr.numeric_expr import (
    AbsExpression,
    DivisionExpression,
    LinearExpression,
    MaxExpression,
    MinExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.template_expr import GetItemExpression

from ...core.clock import checkpoint
from ...core.rounding import net_slope
from ..checking.evaluation import Evaluation
from .algebra import Sum, not_finite
from .guards import Guard, Guards
from .helpers.axes import Axes
from .helpers.complements import complemented
from .helpers.definitions import Helpers, Need
from .helpers.spans import NeedsBounds, Spans
from .helpers.values import Value
from .program_builder import Choice, ProgramBuilder
from .refusals import not_linear
from .settings import Settings
from .walking import (
    READING_ERRORS,
    binary_of,
    coefficient,
    inner_first,
    is_number,
    is_settled,
    number,
    variables_in,
)

Row = tuple[Any, Any, Any]  # lower, body and upper as Pyomo has them, with None for no side
NodeReader = Callable[[Any, Any], Sum]
_KINKS = {AbsExpression, MaxExpression, MinExpression}  # the commonest constructs
_MOST_VERBATIM = 1000  # rows that the last check repeats, though the program's own check has them
_BIG_M = 1e7  # from which its rounding nears the default `feasibility_tol`
_STEPS_TO_CHECKPOINT = 256
_DEEPEST = 60  # constructs within each other, before the inner ones are read ahead


def _as_multiple(node: Any) -> tuple[Any, float] | None:
    """The parts and their common factor, if the node is a sum or a multiple."""
    if node.__class__ is ProductExpression and (parts := node.args)[0].__class__ is float:
        return parts[1:], parts[0]
    if isinstance(node, NegationExpression):
        return node.args, -1.0
    if isinstance(node, SumExpression):
        return node.args, 1.0
    if isinstance(node, ProductExpression):
        for factor, other in (node.args, node.args[::-1]):
            if is_number(factor):
                return (other,), coefficient(factor)
    if isinstance(node, DivisionExpression) and is_number(node.args[1]):
        return node.args[:1], reciprocal(number(node.args[1]), node)
    return None


def reciprocal(value: float, quotient: Any) -> float:
    if not value:
        raise not_finite(f"a division by {quotient.args[1]}, which is zero")
    return 1 / value


@dataclass(frozen=True)
class Observed:
    """A node that `pyo.value` must find as the program does: a condition, or a function's value."""

    component: Any
    node: Any
    value: Sum  # of a condition, its margin
    gap: float | None = None
    margin: Any = None  # as a Pyomo expression; of a rounded value, what is rounded
    guard: Guard | None = None  # outside which it does not matter


# What a component says, in Pyomo's own terms: it, its guard, and `lower <= body <= upper`.
Written = tuple[Any, Guard | None, float, Any, float]


class Reader(ProgramBuilder):
    symbolic = False  # whether every node must stay as the user wrote it
    takes_jumps = True
    takes_helpers = True

    def __init__(self, nodes: Mapping[type, NodeReader], model: Any, settings: Settings) -> None:
        super().__init__()
        self.settings, self.strict_gap, self.guards = settings, settings.strict_gap, Guards(model)
        self.guard: Guard | None = None  # the disjunct that rows and choices now go into
        self._nodes = nodes
        self._readers: dict[type, NodeReader | None] = {}
        self.known: dict[int, tuple[Any, Sum]] = {}  # by the id of the node, which this keeps alive
        self._rewritten: set[int] = set()  # the ids of nodes that hold more than sums and kinks
        self._failures: dict[int, Exception] = {}
        self._depth = 0
        self._reading_ahead = False
        self.components: list[Any] = []  # all that are to be read
        self.component: Any = None  # that is being read
        self.constructs_met = self.rewrites = 0  # the second counts those that are no kinks
        self.uses = defaultdict[int, list[Guard | None]](list)  # of a function's value, by its id
        self.objective: Any = None
        self.constraints: dict[Any, int] = {}  # the row of each
        self.conditions: list[tuple[Any, Any, Any]] = []  # component, condition, its pairs as read
        self.flattened: set[int] = set()  # the ids of nodes that were read as part of their parent
        self.truths: dict[tuple[int, int], tuple[Any, Sum, list[Need]]] = {}  # by id and by push
        self.operands: dict[int, list[Any]] = {}  # the margin and branches, by the id of a node
        own = proxy(self)  # without a cycle, all that was read is freed at once
        self.helpers, self.spans, self.axes = Helpers(own), Spans(own), Axes(own)
        self.spans.given = {**settings.bounds, **settings.implied}
        self.needs: list[Need] = []  # of the nodes that have been read since `meet_needs`
        self._needs_of: dict[int, list[Need]] = {}  # by the id of a node
        self.lacking: list[tuple[Any, Exception]] = []  # components whose nodes are left free
        self.divisor: Sum | None = None  # of the cost, if the objective is a ratio
        self.divisor_written: tuple[Any, Any] | None = None  # with the numerator before it
        self.listed_variables: list[Any] = []  # whose domains the helpers enforce
        self.notes = defaultdict[str, dict[Any, Any]](dict)  # what a construct keeps, by a name
        self.tied: list[Observed] = []  # values that Pyomo finds otherwise than paper, somewhere
        # For the way back to the model:
        self.second_rows: dict[Any, int] = {}  # of the constraints that have two
        self.row_divisors: dict[int, Sum] = {}  # what a ratio's row was multiplied by
        self.observed: list[Observed] = []
        self.written: list[Written] = []
        self.verbatim: list[Written] = []  # rows of sums and kinks, which the program repeats
        self.has_product_rows = self.has_ratio_rows = False
        self.curved: dict[int, tuple[Any, Any]] = {}  # the component and node, by a term's key
        self.row_factors: dict[int, Sum] = {}  # a cone as it was written, over its row
        self.arm_indicators: list[tuple[Any, int, int]] = []
        self.booleans: dict[int, tuple[Any, Any]] = {}  # each with its binary, by its id

    @contextmanager
    def within(self, guard: Guard | None) -> Iterator[None]:
        outer, self.guard = self.guard, guard
        try:
            yield
        finally:
            self.guard = outer

    def add_row(self, lower: float, body: Sum, upper: float) -> int | None:
        """The row's number, unless it holds only in a disjunct."""
        if self.guard is None:
            return super().add_row(lower, body, upper)
        self.guard.rows.append((lower, body, upper))
        return None

    def expect(self, lower: float, body: Any, upper: float) -> None:
        """What the component that is being read must come to, at any point that is reported."""
        self.written.append((self.component, self.guard, lower, body, upper))

    def to_check(self) -> list[Written]:
        return self.written + self.verbatim[:: 1 + len(self.verbatim) // _MOST_VERBATIM]

    def forget(self, nodes: set[int]) -> None:
        """Those with these ids will be read anew."""
        for cache in (self.known, self._failures, self._needs_of, self.operands):
            for key in nodes & cache.keys():
                del cache[key]
        self.flattened -= nodes
        self._rewritten -= nodes
        self.truths = {key: own for key, own in self.truths.items() if key[0] not in nodes}

    def add_choice(self, arms: int) -> Choice:
        guards = self.guard.chain if self.guard else []
        return Choice(self, arms, [self.read(guard.indicator) for guard in guards])

    def read(self, expression: Any) -> Sum:
        """The expression as a polynomial of degree two at most."""
        keys = self.keys
        if (key := keys.get(id(expression))) is not None:
            return Sum({key: 1.0})
        total = Sum({})
        linear, pending = total.linear, [(iter((expression,)), 1.0)]
        steps = 0
        while pending:
            if not (steps := steps + 1) % _STEPS_TO_CHECKPOINT:  # a shared sum is read at each use
                checkpoint()
            parts, factor = pending[-1]
            for node in parts:
                if (kind := node.__class__) is MonomialTermExpression:
                    weight, node = node.args
                    weight = factor * (weight if weight.__class__ is float else coefficient(weight))
                elif kind is LinearExpression or kind is SumExpression:
                    if -_BIG_M < factor < _BIG_M:
                        pending.append((iter(node.args), factor))
                        break
                    self._add_big_multiple(total, self.read(node), factor)
                    continue
                elif kind is float or kind is int:
                    total.add_constant(factor * node)
                    continue
                elif kind in _KINKS and -_BIG_M < factor < _BIG_M:
                    total.add(self.construct(node), factor)
                    continue
                elif id(node) in keys or (kind not in native_types and node.is_variable_type()):
                    weight = factor
                elif (multiple := self._read_other(node, factor, total)) is not None:
                    pending.append(multiple)
                    break
                else:
                    continue
                if (key := keys.get(id(node))) is None:
                    if node.fixed:
                        total.add_constant(weight and weight * number(node))
                        continue
                    key = self.add_variable(node)
                linear[key] = net_slope(linear[key], weight) if key in linear else weight
            else:
                pending.pop()
        return total.tidied()

    def _add_big_multiple(self, total: Sum, value: Sum, factor: float) -> None:
        """Multiplied out, its constant takes the digits of the constants beside it."""
        value = complemented(self, value)
        if value.constant:
            self.rewrites += 1  # so the last check evaluates it as written
        total.add(value, factor)

    def _read_other(
        self, node: Any, factor: float, total: Sum
    ) -> tuple[Iterator[Any], float] | None:
        """Add it to the total, or else return its parts and their factor."""
        if is_number(node) and not isinstance(node, SumExpression):  # a sum's parameters may cancel
            total.add_constant(factor * number(node))
        elif (multiple := _as_multiple(node)) is None:
            self.rewrites += node.__class__ not in _KINKS
            add = Sum.add if -_BIG_M < factor < _BIG_M else self._add_big_multiple
            add(total, self.construct(node), factor)
        elif multiple[1] == 0:
            self.pass_over(multiple[0][0])
        else:
            return iter(multiple[0]), factor * multiple[1]
        return None

    def read_boolean(self, boolean: Any) -> Sum:
        """A Boolean variable and the binary that stands for it have one value."""
        value = self.read(binary := binary_of(boolean))
        if id(boolean) not in self.booleans:
            self.booleans[id(boolean)] = boolean, binary
            if boolean.fixed and not (
                value.is_constant and round(value.constant) == number(boolean)
            ):
                with self.within(None):
                    self.add_row(number(boolean), value, number(boolean))
        return value

    def read_booleans(self, expression: Any) -> None:
        """For a condition that is not read otherwise."""
        for variable in variables_in(expression, fixed=True):
            if variable.is_logical_type() and (variable.value is not None or not variable.fixed):
                self.read_boolean(variable)

    def pass_over(self, expression: Any) -> None:
        """For a part with no effect. Its variables still get values, so that it evaluates."""
        self.read_booleans(expression)
        for variable in variables_in(expression):
            if variable.is_numeric_type() and id(variable) not in self.keys:
                self.add_variable(variable)

    def construct(self, node: Any) -> Sum:
        """A node that is no sum, read once however often it is used."""
        self.constructs_met += 1
        if (found := self.known.get(key := id(node))) is None:
            checkpoint()
            if key in self._failures:
                raise self._failures[key]
            if self._depth >= _DEEPEST and not self._reading_ahead:
                self._read_ahead(node)
            self._depth, rewrites, needs = self._depth + 1, self.rewrites, len(self.needs)
            try:
                self.known[key] = found = node, self.read_node(node)
            except NeedsBounds as cause:
                self.known[key] = found = node, self.without_bounds(node, cause)
            finally:
                self._depth -= 1
            if self.rewrites > rewrites:
                self._rewritten.add(key)
            if len(self.needs) > needs:
                self._needs_of[key] = list(dict.fromkeys(self.needs[needs:]))
        else:
            self.rewrites += key in self._rewritten
            if self._needs_of:
                self.needs += self._needs_of.get(key, ())
        return found[1]

    def without_bounds(self, node: Any, cause: Exception) -> Sum:
        """A free variable, for now. What the rows then imply may let another reading do better."""
        self.lacking.append((self.component, cause))
        self.spans.is_wanting = True
        self.pass_over(node)
        return Sum({self.add_hidden(node): 1.0})

    @contextmanager
    def needs_apart(self) -> Iterator[list[Need]]:
        """Those that arise within, for the caller to deal with."""
        outer, self.needs = self.needs, []
        try:
            yield self.needs
        finally:
            self.needs = outer

    def aims(self) -> list[tuple[Sum, int]]:
        return list(zip((self.cost, self.divisor or Sum()), self.settings.pushes, strict=True))

    def value(self, read: Sum, written: Any) -> Value:
        """An operand of a construct that has helpers."""
        return Value(read)

    def is_exact(self, expression: Sum) -> bool:
        """Whether it holds no part that is left as it was written."""
        return True

    def part_of(self, read: Sum) -> Value:
        """The same, where only the keys are at hand."""
        return Value(read)

    def _read_ahead(self, top: Any) -> None:
        """Read from the inside out, so that no nesting meets Python's limit on recursion."""
        self._reading_ahead = True
        for node in inner_first(top, self.known):
            if node is top or is_number(node) or not self.reader_of(node):
                continue
            try:
                if _as_multiple(node) is None:
                    with self.needs_apart():
                        self.construct(node)
            except READING_ERRORS as error:  # raised again if the node proves to be needed
                self._failures[id(node)] = error.with_traceback(None)
        self._reading_ahead = False

    def reader_of(self, node: Any) -> NodeReader | None:
        kind = node.__class__
        if kind not in self._readers:
            found = (self._nodes[base] for base in kind.__mro__ if base in self._nodes)
            named = node.is_named_expression_type()
            self._readers[kind] = _read_named if named else next(found, None)
        return self._readers[kind]

    def read_node(self, node: Any) -> Sum:
        reader = self.reader_of(node)
        if reader is not None:
            return reader(self, node)
        return self.settled(node) if is_settled(node) else self.nonlinear(node)

    def settled(self, node: Any) -> Sum:
        """The value of a node that holds no free variable."""
        self.read_booleans(node)
        holds_table = any(isinstance(own, GetItemExpression) for own in inner_first(node, {}))
        if holds_table and (found := Evaluation({})(node)) == found:  # Pyomo's own may fail
            return Sum(constant=float(found))
        return Sum(constant=number(node))

    def restate(self, rows: list[Row]) -> None:
        """More of the rows that stand for the component, for a transformation to write."""

    def same_as(self, node: Any, expression: Any) -> Sum:
        """For a node that is another way to write this expression."""
        return self.read(expression)

    def nonlinear(self, node: Any) -> Sum:
        """What a construct's reader returns for a node that it cannot express."""
        if self.lacking:  # it may hold a node that was left free
            return self.without_bounds(node, not_linear(node))
        raise not_linear(node)

    def is_parametric(self, node: Any) -> bool:
        """Whether the node must keep a term of its own, because its numbers may change later."""
        return False


def _read_named(reader: Reader, node: Any) -> Sum:
    if node.expr is None:
        raise ValueError(f"the expression '{node.name}' has no value")
    if getattr(node, "ctype", object).__name__ == "Integral":
        raise ValueError(
            f"the integral '{node.name}' is not discretised. Discretise the model first"
        )
    return reader.read(node.expr)
