"""The rows and disjunctions of a program that is being formulated, and the way back from it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ..graph.algebra import Sum
from ..graph.expression_nodes import PARAMETRIC, Node, Op
from ..graph.operator import Operator
from ..graph.statements import Complementary, Cost, Guard, Statement
from ..graph.term_graph import TermGraph
from .keys import Keys
from .settings import Settings
from .values import Value

# What one construct may expand to: some hundred MB. An auxiliary variable or a condition takes as
# much memory as twenty coefficients.
MOST_COEFFICIENTS, MOST_AUXILIARIES = 5_000_000, 250_000


class TooLarge(ValueError):
    """A construct whose expansion is refused before it is made."""


class Refill(Enum):
    """When a filler's values replace those that a search has found, which may be loose."""

    NEVER = auto()
    ALWAYS = auto()
    IF_LOWER = auto()
    IF_HIGHER = auto()


@dataclass(frozen=True)
class Filler:
    """How auxiliary variables follow from the model's variables."""

    keys: list[int]
    arguments: list[Sum]
    values: Callable[[list[float]], Sequence[float]]  # of those keys, from those of the arguments
    refill: Refill = Refill.NEVER
    refilled: Callable[[list[float]], Sequence[float]] | None = None  # if those values differ


@dataclass(frozen=True)
class Observed:
    """A condition or a function's value, which the user's model must find as the program does."""

    component: Any
    node: Node
    value: Sum  # of a condition, its margin
    gap: float | None = None
    margin: Node | None = None  # of a rounded value, what is rounded
    guard: Guard | None = None  # outside which it does not matter
    is_exact: bool = False  # whether integers and exact zeros decide it, so that no digit can


class Choice:
    """A disjunction while it is being written. Its disjuncts are numbered from zero.

    Inside guards it has more disjuncts before those: that one of their indicators is zero.
    """

    def __init__(self, builder: "ProgramBuilder", count: int, indicators: Sequence[Sum]) -> None:
        self._builder, self.first = builder, len(indicators)
        self.number = len(builder.disjunct_counts)
        builder.disjunct_counts.append(self.first + count)
        for disjunct, indicator in enumerate(indicators):
            self._limit(indicator, 1, math.inf, [disjunct], 0)

    def require(self, disjunct: int, lower: float, expression: Sum, upper: float) -> None:
        """In this one disjunct."""
        for way, value in ((-1, -lower), (1, upper)):
            self._limit(expression, way, math.inf, [self.first + disjunct], value)

    def require_unless(
        self, disjuncts: Sequence[int], lower: float, expression: Sum, upper: float
    ) -> None:
        """In every disjunct but these."""
        free = [*range(self.first), *(self.first + disjunct for disjunct in disjuncts)]
        for way, value in ((-1, -lower), (1, upper)):
            self._limit(expression, way, value, free, math.inf)

    def _limit(
        self, expression: Sum, way: int, usual: float, disjuncts: Sequence[int], value: float
    ) -> None:
        builder = self._builder
        if min(usual, value) < math.inf:
            builder.listed += [(len(builder.limits), disjunct, value) for disjunct in disjuncts]
            builder.limits.append((self.number, builder.number_of(expression), way, usual))


class ProgramBuilder(Keys):
    symbolic = False  # whether it is to be written out as a model, whose parameters stay mutable
    takes_auxiliaries = True

    def __init__(
        self, graph: TermGraph, operators: Mapping[str | int, Operator], settings: Settings
    ) -> None:
        super().__init__(graph.variables, operators)
        self.graph, self.source, self.settings = graph, graph.source, settings
        self.strict_gap, self.unused = settings.strict_gap, set(graph.indicators)
        self.component: Any = None  # the origin of the statement that is being formulated
        self.guard: Guard | None = None  # that rows and choices now go into
        self.caches = defaultdict[str, dict[Any, Any]](dict)  # what an operator keeps, by a name

        self.objective: Cost | None = None
        self.cost = Sum()
        self.divisor: Sum | None = None  # of the cost, if the objective is a ratio
        self.rows: list[Sum] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.guarded = defaultdict[Guard, list[tuple[float, Sum, float]]](list)  # rows
        self.pinned: set[int] = set()  # the keys of terms that must be exact
        # The choices, in the terms of `Disjunctions`:
        self.expressions: list[Sum] = []
        self._numbers: dict[int, int] = {}  # by the id of an expression
        self.disjunct_counts: list[int] = []
        self.limits: list[tuple[int, int, int, float]] = []  # choice, expression, way, default
        self.listed: list[tuple[int, int, float]] = []  # limit, disjunct, value

        # For the way back to the model:
        self.fillers: list[Filler] = []
        self.constraints: dict[Any, int] = {}  # the row of each
        self.second_rows: dict[Any, int] = {}  # of the constraints that have two
        self.row_divisors: dict[int, Sum] = {}  # what a ratio's row was multiplied by
        self.row_factors: dict[int, Sum] = {}  # a cone as it was written, over its row
        self.ratio: tuple[Node, Node] | None = None  # the objective's two parts
        self.pairs: list[tuple[Complementary, list[list[Sum]]]] = []
        self.indicators: list[tuple[int, int, int]] = []  # unused ones: key, choice, disjunct
        self.listed_keys: list[int] = []  # of the variables whose domains became rows
        # For the last check:
        self.rewritten: list[Statement] = []
        self.verbatim: list[Statement] = []  # rows of sums and kinks, which the program repeats
        self.observed: list[Observed] = []
        self.tied: list[Observed] = []  # values that doubles give otherwise than paper, somewhere
        self.has_product_rows = self.has_ratio_rows = False
        # For messages:
        self.product_nodes: dict[tuple[int, int], Node] = {}  # by keys
        self.curved: dict[int, tuple[Any, Node]] = {}  # the component and node, by a term's key
        self.smooth: dict[int, tuple[Any, Node]] = {}  # the same
        self.lacking: list[tuple[Any, Exception]] = []  # components whose nodes are left free

    @contextmanager
    def within(self, guard: Guard | None) -> Iterator[None]:
        outer, self.guard = self.guard, guard
        try:
            yield
        finally:
            self.guard = outer

    def add_row(self, lower: float, body: Sum, upper: float) -> int | None:
        """The row's number, unless it holds only in a disjunct."""
        if self.guard is not None:
            self.guarded[self.guard].append((lower, body, upper))
            return None
        self.rows.append(body)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.rows) - 1

    def indicator(self, guard: Guard) -> Node:
        """From now on it has a column."""
        self.unused.difference_update(guard.indicator.data.linear)
        return guard.indicator

    def add_choice(self, count: int) -> Choice:
        guards = self.guard.chain if self.guard else []
        return Choice(self, count, [self.indicator(guard).data for guard in guards])

    def number_of(self, expression: Sum) -> int:
        if id(expression) not in self._numbers:
            self._numbers[id(expression)] = len(self.expressions)
            self.expressions.append(expression)
        return self._numbers[id(expression)]

    def number(self, node: Node) -> float:
        """The value of a constant node."""
        return node.data.constant if node.op == Op.LINEAR else self.source.number(node)

    def is_parametric(self, node: Node) -> bool:
        """Whether the node must keep its structure, because its numbers may change later."""
        return self.symbolic and bool(node.holds & PARAMETRIC)

    def value(self, expanded: Sum, node: Node) -> Value:
        """An operand of a construct that has auxiliary variables."""
        return Value(expanded)

    def part_of(self, expanded: Sum) -> Value:
        """The same, where only the keys are at hand."""
        return Value(expanded)

    def require_room(
        self, item: Any, remedy: str, *, coefficients: float = 0, auxiliaries: float = 0
    ) -> None:
        for count, most, what in (
            (auxiliaries, MOST_AUXILIARIES, "auxiliary variables or conditions"),
            (coefficients, MOST_COEFFICIENTS, "coefficients"),
        ):
            if count > most:
                raise TooLarge(
                    f"{self.source.text(item)} would expand to {count:,.0f} {what} or more, and "
                    f"the most for one construct is {most:,}. {remedy}"
                )
