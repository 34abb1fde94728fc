"""Variables that the model lacks, and what defines them. A transformation writes these out.

A value that is defined `later` gets only the rows that the model's pushes call for. So `ceil(e)`,
pushed down, is an integer above e, and nothing more.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ....core.clock import checkpoint
from ....ir.programs.program import Kind
from ..algebra import Sum
from ..program_builder import Filler, Refill
from .mccormick import switch_times
from .pushes import BOTH, DOWN, INSIDE, SEEN, UP, Pushes
from .values import Value, combined, key_of

if TYPE_CHECKING:
    from ..reader import Reader

Step = Callable[["Reader", list[Any], int], None]
Definition = Callable[[bool, bool], None]  # takes whether the value is pushed down, and up


@dataclass(frozen=True, eq=False)
class Need:
    """lower <= value <= upper must hold wherever a node is evaluated, as its domain demands."""

    lower: float
    value: Value
    upper: float
    branches: tuple[tuple[Any, bool], ...] = ()  # only where each condition has this truth

    def within(self, condition: Any, truth: bool) -> "Need":
        return replace(self, branches=(*self.branches, (condition, truth)))


class Helpers:
    def __init__(self, reader: "Reader") -> None:
        self._reader = reader
        self._later: list[tuple[int, Any, Any, Definition]] = []
        self.spent: set[int] = set()  # the keys of values that another construct has looked into
        self._pushes: dict[int, int] = {}
        self._collected: dict[Step, list[Any]] = {}
        self._inlined: dict[int, Sum] = {}
        self._pending: list[tuple[Sum, int]] = []  # what now takes an inlined helper's pushes
        self.count, self.follows_pushes = 0, False

    def new(
        self,
        node: Any,
        lower: float = -math.inf,
        upper: float = math.inf,
        *,
        integer: bool = False,
        whole: bool = False,
    ) -> Value:
        """One that is `whole` takes whole values once it is exact, and needs no branching."""
        self.count += 1
        key = self._reader.add_hidden(node, lower + 0.0, upper + 0.0, integer)
        self._reader.whole[key] = integer or whole
        return Value(Sum({key: 1.0}))

    def bound(self, helper: Value) -> None:
        """One whose range was left for `Spans` to find, should anything ask."""
        key, reader = key_of(helper), self._reader
        reader.hidden[key] = (*reader.spans(helper.read), reader.hidden[key][2])

    def binaries(self, node: Any, count: int) -> list[Value]:
        return [self.new(node, 0, 1, integer=True) for _ in range(count)]

    def fill(
        self,
        helpers: Sequence[Value],
        arguments: Sequence[Value],
        values: Callable[[list[float]], Sequence[float]],
        refill: Refill = Refill.NEVER,
        refilled: Callable[[list[float]], Sequence[float]] | None = None,
    ) -> None:
        """How they follow from the arguments, at a point of the model's own variables."""
        keys, sums = [*map(key_of, helpers)], [argument.read for argument in arguments]
        self._reader.fillers.append(Filler(keys, sums, values, refill, refilled))

    def require(self, lower: float, value: Value, upper: float) -> None:
        """Everywhere, even while a disjunct is being read."""
        checkpoint()
        with self._reader.within(None):
            self._reader.add_row(lower, value.read, upper)

    def require_if(self, switch: Value, lower: float, value: Value, upper: float) -> None:
        """Where a switch is one. That is a binary, or one less a binary."""
        with self._reader.within(None):
            choice = self._reader.add_choice(2)
        choice.require(0, -math.inf, switch.read, 0)
        choice.require(1, 1, switch.read, math.inf)
        choice.require(1, lower, value.read, upper)

    def times(self, switch: Value, value: Value, node: Any) -> Value:
        return switch_times(self._reader, switch, value, node)

    def scaled(self, value: Value, parameter: Value) -> Value:
        written = None if value.written is None else parameter.written * value.written
        read = value.read.times(parameter.read.constant)
        read.error += parameter.read.error
        return Value(read, written)

    def hinge(self, value: Value, node: Any) -> Value:
        """max(value, 0)"""
        return Value(self._reader.add_term(Kind.MAX, [value.read, Sum()], node, object()))

    def result(self, node: Any, value: Value) -> Sum:
        """What a construct's reader returns."""
        return value.read

    def later(self, value: Value, node: Any, define: Definition) -> None:
        self._later.append((key_of(value), node, self._reader.component, define))

    def collect(self, step: Step, item: Any) -> None:
        """The step gets all its items at the end, and how many rows stood before any definition."""
        self._collected.setdefault(step, []).append(item)

    def close(self) -> None:
        reader, rows = self._reader, len(self._reader.rows)
        if self._later:
            self._define_all()
        with reader.within(None):
            for step, items in self._collected.items():
                step(reader, items, rows)
        # The rows that implied a bound may be read otherwise now, because of that bound.
        for key, (lower, upper) in list(reader.spans.relied_on.items()):
            if id(reader.origins[key]) in reader.settings.implied:
                self.require(lower, reader.part_of(Sum({key: 1.0})), upper)

    def _define_all(self) -> None:
        """From the outside in: the rows of one value push those in its arguments."""
        reader, pushes = self._reader, Pushes(self._reader)
        for expression, ways in reader.aims():
            pushes.push(expression, ways)
        for divisor in reader.row_divisors.values():
            pushes.push(divisor, SEEN)
        pushes.push(Sum(dict.fromkeys(reader.pinned, 1.0)), BOTH | INSIDE)
        pushes.of_rows((row for guard in reader.guards.all for row in guard.rows), INSIDE)
        self.follows_pushes, self._pushes = True, pushes.of
        while self._later:
            checkpoint()
            pushes.catch_up()
            while self._pending:
                pushes.push(*self._pending.pop())
            key, node, reader.component, define = self._later.pop()
            if ways := pushes.of.get(key) or self._if_unused(key):
                ways = ways & BOTH or BOTH
                self._define(node, define, bool(ways & DOWN), bool(ways & UP))
        reader.needs.clear()  # they were met when the arguments were first read
        if self._inlined:
            self._put_inline()

    def inline(self, helper: Value, value: Value) -> bool:
        """Put this in its place, if only rows and the objective hold it. That saves a row."""
        if self._pushes.get(key := key_of(helper), 0) & INSIDE:
            return False
        self._inlined[key] = value.read
        self._reader.unused.add(key)
        self._pending.append((value.read, self._pushes[key]))
        return True

    def _put_inline(self) -> None:
        reader, inlined = self._reader, self._inlined

        def replaced(expression: Sum) -> Sum:
            if inlined.keys().isdisjoint(expression.linear):
                return expression
            result = expression.times(1.0)
            for key in [key for key in expression.linear if key in inlined]:
                result.add(inlined[key], result.linear.pop(key))
            return result.tidied()

        reader.cost = replaced(reader.cost)
        reader.divisor = reader.divisor and replaced(reader.divisor)
        reader.rows = [*map(replaced, reader.rows)]
        reader.observed = [replace(seen, value=replaced(seen.value)) for seen in reader.observed]
        reader.fillers = [
            replace(own, arguments=[*map(replaced, own.arguments)]) for own in reader.fillers
        ]
        for sums in (reader.row_divisors, reader.row_factors):
            sums.update({row: replaced(own) for row, own in sums.items()})

    def _if_unused(self, key: int) -> int:
        self._reader.unused.add(key)
        return 0

    def _define(self, node: Any, define: Definition, down: bool, up: bool) -> None:
        with self._reader.within(None):
            define(down, up)

    def meet(self, need: Need, switches: list[Value], node: Any) -> None:
        """It must hold where all the switches are one."""
        if not switches:
            self.require(need.lower, need.value, need.upper)
            return
        (in_use,) = self.binaries(node, 1)
        self.fill([in_use], switches, lambda at: [float(min(at) > 0.5)])
        self.require(1 - len(switches), in_use - combined(switches), math.inf)
        self.require_if(in_use, need.lower, need.value, need.upper)
