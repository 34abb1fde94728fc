"""Variables that the model lacks, and what defines them. A transformation writes these out.

A value that is defined `later` gets only the rows that the model's monotonicity calls for. So in
a minimised cost, `ceil(e)` is an integer above e, and nothing more.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from ...core.clock import checkpoint
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node
from ..graph.operator import BOTH, DECREASING, INCREASING, Kind
from .intervals import Intervals
from .monotonicity import INSIDE, SEEN, Monotonicity
from .program_builder import Filler, ProgramBuilder, Refill
from .values import Value, combined, key_of

Step = Callable[[Any, list[Any], int], None]
Definition = Callable[[bool, bool], None]  # takes whether it needs its epigraph, and its hypograph


@dataclass(frozen=True, eq=False)
class Need:
    """lower <= value <= upper must hold wherever a node is evaluated, as its domain demands."""

    lower: float
    value: Value
    upper: float
    branches: tuple[tuple[Node, bool], ...] = ()  # only where each condition has this truth

    def within(self, condition: Node, truth: bool) -> "Need":
        return replace(self, branches=(*self.branches, (condition, truth)))


class Auxiliaries:
    def __init__(self, builder: ProgramBuilder, intervals: Intervals) -> None:
        self.builder, self.intervals = builder, intervals
        self.needs: list[Need] = []  # of the statement that is being formulated
        self.may_be_skipped = False  # whether the node that is being formulated may be in a branch
        self.spent: set[int] = set()  # the keys of values that another operator has looked into
        self.count, self.follows_monotonicity = 0, False
        self._later: list[tuple[int, Any, Any, Definition]] = []
        self._ways: dict[int, int] = {}  # the model's monotonicity, by key
        self._collected: dict[Step, list[Any]] = {}
        self._inlined: dict[int, Sum] = {}
        self._pending: list[tuple[Sum, int]] = []  # what now stands for an inlined variable

    @property
    def is_defining(self) -> bool:
        """Whether the statements are all there, and the deferred rows are being written."""
        return self.follows_monotonicity

    @contextmanager
    def needs_apart(self, *, may_be_skipped: bool = True) -> Iterator[list[Need]]:
        """Those that arise within, for the caller to deal with."""
        outer, self.needs = (self.needs, self.may_be_skipped), []
        self.may_be_skipped |= may_be_skipped
        try:
            yield self.needs
        finally:
            self.needs, self.may_be_skipped = outer

    def new(
        self,
        node: Any,
        lower: float = -math.inf,
        upper: float = math.inf,
        *,
        integer: bool = False,
        implied_integer: bool = False,
    ) -> Value:
        """An implied integer takes integer values once it is exact, and needs no branching."""
        self.count += 1
        key = self.builder.add_auxiliary(node, lower + 0.0, upper + 0.0, integer)
        self.builder.integral[key] = integer or implied_integer
        return Value(Sum({key: 1.0}))

    def bound(self, variable: Value) -> None:
        """One whose range was left for `Intervals` to find, should anything ask."""
        key, domains = key_of(variable), self.builder.auxiliary
        domains[key] = (*self.intervals(variable.sum), domains[key][2])

    def binaries(self, node: Any, count: int) -> list[Value]:
        return [self.new(node, 0, 1, integer=True) for _ in range(count)]

    def fill(
        self,
        variables: Sequence[Value],
        arguments: Sequence[Value],
        values: Callable[[list[float]], Sequence[float]],
        refill: Refill = Refill.NEVER,
        refilled: Callable[[list[float]], Sequence[float]] | None = None,
    ) -> None:
        """How they follow from the arguments, at a point of the model's variables."""
        keys, sums = [*map(key_of, variables)], [argument.sum for argument in arguments]
        self.builder.fillers.append(Filler(keys, sums, values, refill, refilled))

    def require(self, lower: float, value: Value, upper: float) -> None:
        """Everywhere, even while a disjunct is being formulated."""
        checkpoint()
        with self.builder.within(None):
            self.builder.add_row(lower, value.sum, upper)

    def require_if(self, switch: Value, lower: float, value: Value, upper: float) -> None:
        """Where a switch is one. That is a binary, or one less a binary."""
        with self.builder.within(None):
            choice = self.builder.add_choice(2)
        choice.require(0, -math.inf, switch.sum, 0)
        choice.require(1, 1, switch.sum, math.inf)
        choice.require(1, lower, value.sum, upper)

    def hinge(self, value: Value, node: Node) -> Value:
        """max(value, 0)"""
        return Value(self.builder.add_term(Kind.MAX, [value.sum, Sum()], node, object()))

    def result(self, node: Node, value: Value) -> Sum:
        """What an operator returns."""
        return value.sum

    def later(self, value: Value, node: Any, define: Definition) -> None:
        self._later.append((key_of(value), node, self.builder.component, define))

    def collect(self, step: Step, item: Any) -> None:
        """The step gets all its items at the end, and how many rows stood before any definition."""
        self._collected.setdefault(step, []).append(item)

    def close(self) -> None:
        builder, rows = self.builder, len(self.builder.rows)
        if self._later:
            self._define_all()
        with builder.within(None):
            for step, items in self._collected.items():
                step(builder, items, rows)
        # The rows that implied a bound may be formulated otherwise now, because of that bound.
        for key, (lower, upper) in list(self.intervals.relied_on.items()):
            if key in builder.settings.implied:
                self.require(lower, builder.part_of(Sum({key: 1.0})), upper)

    def _define_all(self) -> None:
        """From the outside in: the rows of one value decide what those in its arguments need."""
        builder, model = self.builder, Monotonicity(self.builder)
        model.spread(builder.cost, builder.settings.monotonicity[0])
        model.spread(builder.divisor or Sum(), builder.settings.monotonicity[1])
        for divisor in builder.row_divisors.values():
            model.spread(divisor, SEEN)
        model.spread(Sum(dict.fromkeys(builder.pinned, 1.0)), BOTH | INSIDE)
        model.of_rows(chain.from_iterable(builder.guarded.values()), INSIDE)
        self.follows_monotonicity, self._ways = True, model.of
        while self._later:
            checkpoint()
            model.catch_up()
            while self._pending:
                model.spread(*self._pending.pop())
            key, node, builder.component, define = self._later.pop()
            if ways := model.of.get(key) or self._if_unused(key):
                ways = ways & BOTH or BOTH
                self._define(node, define, bool(ways & INCREASING), bool(ways & DECREASING))
        self.needs.clear()  # they were met when the arguments were first formulated
        if self._inlined:
            self._put_inline()

    def inline(self, variable: Value, value: Value) -> bool:
        """Put this in its place, if only rows and the objective hold it. That saves a row."""
        if self._ways.get(key := key_of(variable), 0) & INSIDE:
            return False
        self._inlined[key] = value.sum
        self.builder.unused.add(key)
        self._pending.append((value.sum, self._ways[key]))
        return True

    def _put_inline(self) -> None:
        builder, inlined = self.builder, self._inlined

        def replaced(expression: Sum) -> Sum:
            if inlined.keys().isdisjoint(expression.linear):
                return expression
            result = expression.times(1.0)
            for key in [key for key in expression.linear if key in inlined]:
                result.add(inlined[key], result.linear.pop(key))
            return result.tidied()

        builder.cost = replaced(builder.cost)
        builder.divisor = builder.divisor and replaced(builder.divisor)
        builder.rows = [*map(replaced, builder.rows)]
        builder.observed = [replace(seen, value=replaced(seen.value)) for seen in builder.observed]
        builder.fillers = [
            replace(filler, arguments=[*map(replaced, filler.arguments)])
            for filler in builder.fillers
        ]
        for sums in (builder.row_divisors, builder.row_factors):
            sums.update({row: replaced(part) for row, part in sums.items()})

    def _if_unused(self, key: int) -> int:
        self.builder.unused.add(key)
        return 0

    def _define(self, node: Any, define: Definition, epigraph: bool, hypograph: bool) -> None:
        with self.builder.within(None):
            define(epigraph, hypograph)

    def meet(self, need: Need, switches: list[Value], node: Any) -> None:
        """It must hold where all the switches are one."""
        if not switches:
            self.require(need.lower, need.value, need.upper)
            return
        (in_use,) = self.binaries(node, 1)
        self.fill([in_use], switches, lambda at: [float(min(at) > 0.5)])
        self.require(1 - len(switches), in_use - combined(switches), math.inf)
        self.require_if(in_use, need.lower, need.value, need.upper)
