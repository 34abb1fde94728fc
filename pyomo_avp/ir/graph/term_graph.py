"""A whole model as a graph, and the way back to the model that it was read from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ...core.errors import ModelError
from .expression_nodes import Node
from .statements import Guard, Statement


class Range(NamedTuple):
    start: float
    end: float
    step: float  # zero for all the numbers between


@dataclass(frozen=True)
class Domain:
    """One that is more than an interval, or a run of integers."""

    name: str
    ranges: list[Range] | None  # None unless it is made of numbers and closed ranges


@dataclass
class Variables:
    """A variable's key is its place in these lists."""

    origins: list[Any]
    lower: list[float]
    upper: list[float]
    integer: list[bool]
    domains: dict[int, Domain]


class Evaluator(Protocol):
    """At one point, digit for digit as the user's model evaluates. What is undefined is NaN."""

    def __call__(self, node: Node) -> float: ...

    def rounding(self, node: Node) -> float:
        """How far the last digits of its variables and its addends move the value."""
        ...


class Source(Protocol):
    """What only the user's model can tell."""

    def text(self, item: Any, limit: int = 80) -> str:
        """Of a node or an origin, for a message."""
        ...

    def refusal(self, origin: Any, cause: object) -> ModelError: ...

    def number(self, node: Node) -> float:
        """The value of a constant node. Raises ValueError if it has none."""
        ...

    def keys_in(self, node: Node) -> list[int]:
        """Of the variables that it is written with, even if they cancel."""
        ...

    def at(self, point: Mapping[int, float]) -> Evaluator:
        """The point has values by key."""
        ...


@dataclass
class TermGraph:
    source: Source
    variables: Variables
    statements: list[Statement] = field(default_factory=list)
    guards: list[Guard] = field(default_factory=list)
    booleans: list[Node] = field(default_factory=list)
    # The keys of the indicators that no expression holds. They may need no column.
    indicators: set[int] = field(default_factory=set)
