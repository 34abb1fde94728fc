"""A program while it is being read: what the reader of a construct adds to."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from typing import Any

from ...core.clock import checkpoint
from ...core.rounding import whole_above, whole_below
from ...ir.programs.program import Kind
from .algebra import Sum
from .walking import is_whole_domain


@dataclass(eq=False, slots=True)
class Term:
    key: int
    kind: Kind
    arguments: list[Sum]
    gap: float = 0.0


class Refill(Enum):
    """When a filler's values replace those that a search has found, which may be loose."""

    NEVER = auto()
    ALWAYS = auto()
    IF_LOWER = auto()
    IF_HIGHER = auto()


@dataclass(frozen=True)
class Filler:
    """How hidden variables follow from the model's own."""

    keys: list[int]
    arguments: list[Sum]
    values: Callable[[list[float]], Sequence[float]]  # of those keys, from those of the arguments
    refill: Refill = Refill.NEVER
    refilled: Callable[[list[float]], Sequence[float]] | None = None  # if those values differ


class Choice:
    """A disjunction while it is being written. Its own arms are numbered from zero.

    Inside disjuncts it has more arms before those: that one of their indicators is zero.
    """

    def __init__(
        self, builder: "ProgramBuilder", arms: int, indicators: Sequence[Sum] = ()
    ) -> None:
        self._builder, self.number, self.first = builder, len(builder.arm_counts), len(indicators)
        builder.arm_counts.append(self.first + arms)
        for arm, indicator in enumerate(indicators):
            self._limit(indicator, 1, math.inf, [arm], 0)

    def require(self, arm: int, lower: float, expression: Sum, upper: float) -> None:
        """In this one arm."""
        for way, value in ((-1, -lower), (1, upper)):
            self._limit(expression, way, math.inf, [self.first + arm], value)

    def require_unless(
        self, arms: Sequence[int], lower: float, expression: Sum, upper: float
    ) -> None:
        """In every arm but these."""
        free = [*range(self.first), *(self.first + arm for arm in arms)]
        for way, value in ((-1, -lower), (1, upper)):
            self._limit(expression, way, value, free, math.inf)

    def _limit(
        self, expression: Sum, way: int, usual: float, arms: Sequence[int], own: float
    ) -> None:
        builder = self._builder
        if min(usual, own) < math.inf:
            builder.listed += [(len(builder.limits), arm, own) for arm in arms]
            builder.limits.append((self.number, builder.number_of(expression), way, usual))


class ProgramBuilder:
    """Variables and terms have keys, numbered as they are met. A term comes after its arguments."""

    def __init__(self) -> None:
        self.origins: list[Any] = []  # by key: the variable, or the node of the term
        self.keys: dict[int, int] = {}  # by the id of a variable that is not fixed
        self.hidden: dict[int, tuple[float, float, bool]] = {}  # variables that the model lacks
        self.unused: set[int] = set()  # those of them that nothing has come to need
        self.fillers: list[Filler] = []
        self.product_nodes: dict[tuple[int, int], Any] = {}  # by keys
        self.terms: dict[int, Term] = {}
        self.shared: dict[Any, tuple[Term, float]] = {}
        self.cost = Sum()
        self.rows: list[Sum] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        # The choices, in the terms of `Disjunctions`:
        self.expressions: list[Sum] = []
        self._numbers: dict[int, int] = {}  # by the id of an expression
        self.arm_counts: list[int] = []
        self.limits: list[tuple[int, int, int, float]] = []  # choice, expression, way, default
        self.listed: list[tuple[int, int, float]] = []  # limit, arm, value
        self.pinned: set[int] = set()
        self.whole: dict[int, bool] = {}  # by key, as far as it is known
        self.steps: dict[int, Fraction | None] = {}  # the same, of the grid that its values are on
        self._bounds: dict[int, tuple[float, float]] = {}

    def _new_key(self, origin: Any) -> int:
        if not len(self.origins) % 256:
            checkpoint()
        self.origins.append(origin)
        return len(self.origins) - 1

    def add_variable(self, variable: Any) -> int:
        self.keys[id(variable)] = key = self._new_key(variable)
        return key

    def add_hidden(
        self, origin: Any, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> int:
        key = self._new_key(origin)
        self.hidden[key] = lower, upper, integer
        return key

    def add_term(
        self,
        kind: Kind,
        arguments: list[Sum],
        node: Any,
        signature: Any,
        size: float = 1.0,
        *,
        gap: float = 0.0,
    ) -> Sum:
        """Terms of one kind and signature are one term, each in proportion to its `size`."""
        if (kind, signature) not in self.shared:
            key = self._new_key(node)
            self.terms[key] = term = Term(key, kind, arguments, gap)
            self.shared[kind, signature] = term, size
        term, own_size = self.shared[kind, signature]
        return Sum({term.key: size / own_size})

    def number_of(self, expression: Sum) -> int:
        if id(expression) not in self._numbers:
            self._numbers[id(expression)] = len(self.expressions)
            self.expressions.append(expression)
        return self._numbers[id(expression)]

    def inner_first(self, expression: Sum, known: Container[int]) -> Iterator[int]:
        """Its keys and those in its terms, each after all that it holds. The caller notes each."""
        pending = list(expression.linear)
        while pending:
            if (key := pending.pop()) in known:
                continue
            parts = self.terms[key].arguments if key in self.terms else ()
            if inner := [k for part in parts for k in part.linear if k not in known]:
                pending += [key, *inner]
            else:
                yield key

    def is_whole(self, expression: Sum) -> bool:
        """Whether it can take whole values only."""
        numbers = (expression.constant, *expression.linear.values())
        plain = not (expression.products or any(number % 1 for number in numbers))
        return plain and all(map(self._is_whole_key, expression.linear))

    def _is_whole_key(self, key: int) -> bool:
        if key not in self.whole:
            if term := self.terms.get(key):
                values = term.arguments[term.kind is Kind.SELECT :]
                self.whole[key] = term.kind <= Kind.SELECT and all(map(self.is_whole, values))
            else:
                origin = self.origins[key]
                self.whole[key] = key not in self.hidden and (
                    origin.is_logical_type() or is_whole_domain(origin)
                )
        return self.whole[key]

    def is_switch(self, key: int) -> bool:
        """Whether it is a binary, or selects among constants and other switches."""
        if term := self.terms.get(key):
            keys = (inner for branch in term.arguments[1:] for inner in branch.linear)
            return term.kind is Kind.SELECT and all(map(self.is_switch, keys))
        if not self._is_whole_key(key):
            return False
        lower, upper = self.bounds_of(key)
        return lower >= 0 and upper <= 1

    def bounds_of(self, key: int) -> tuple[float, float]:
        """A variable's own. A term has none."""
        if key in self.terms:
            return -math.inf, math.inf
        if key in self.hidden:
            return self.hidden[key][:2]
        if key not in self._bounds:
            variable = self.origins[key]
            lower, upper = (0, 1) if variable.is_logical_type() else variable.bounds
            ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
            if ends != (0, 1) and self._is_whole_key(key):
                ends = float(whole_above(ends[0])), float(whole_below(ends[1]))
            self._bounds[key] = ends
        return self._bounds[key]

    def has_used_bounds(self, key: int) -> bool:
        return key in self._bounds

    def range_of(self, expression: Sum) -> tuple[float, float]:
        """By the variables' own bounds."""
        least = most = expression.constant
        for key, value in expression.linear.items():
            low, high = sorted(value * end for end in self.bounds_of(key))
            least, most = least + low, most + high
        return least, most

    def add_row(self, lower: float, body: Sum, upper: float) -> int | None:
        self.rows.append(body)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.rows) - 1
