"""What a model says of its expressions. Each statement's `origin` is the user's component."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .expression_nodes import Node


@dataclass(eq=False)
class Guard:
    """A disjunct. Its statements hold where its indicator is one, and so are its parents'."""

    origin: Any
    parent: "Guard | None"
    is_off: bool  # whether one of those indicators is fixed at zero
    indicator: Node = field(init=False)

    @property
    def chain(self) -> list["Guard"]:
        return [self, *(self.parent.chain if self.parent else ())]


@dataclass(slots=True, eq=False)
class Statement:
    origin: Any
    guard: Guard | None

    @property
    def expressions(self) -> Sequence[Node]:
        return ()


@dataclass(slots=True, eq=False)
class Cost(Statement):
    expression: Node
    sense: int  # −1 to maximise

    @property
    def expressions(self) -> Sequence[Node]:
        return (self.expression,)


@dataclass(slots=True, eq=False)
class Defined(Statement):
    """An objective that is not optimised. It must still have a value, so its domain counts."""

    expression: Node

    @property
    def expressions(self) -> Sequence[Node]:
        return (self.expression,)


@dataclass(slots=True, eq=False)
class Row(Statement):
    lower: float
    body: Node
    upper: float
    error: float = 0.0  # rounding that the sides do not show
    sides: tuple[Node, Node] | None = None  # as they were written, unless as plain numbers
    is_half: bool = False  # of a <= x <= b with a variable in a or b

    @property
    def expressions(self) -> Sequence[Node]:
        return (self.body,)


@dataclass(slots=True, eq=False)
class Proposition(Statement):
    condition: Node

    @property
    def expressions(self) -> Sequence[Node]:
        return (self.condition,)


@dataclass(slots=True, eq=False)
class Complementary(Statement):
    pairs: list[tuple[Node, Node]]  # 0 <= a ⊥ b >= 0
    zero: Node | None  # or else an expression that must be zero

    @property
    def expressions(self) -> Sequence[Node]:
        return [side for pair in self.pairs for side in pair] if self.zero is None else [self.zero]


@dataclass(slots=True, eq=False)
class Sos(Statement):
    """A special ordered set: only `level` neighbours may be nonzero."""

    members: list[Node]
    level: int


@dataclass(slots=True, eq=False)
class Alternatives(Statement):
    """A disjunction."""

    disjuncts: list[Guard]
    is_exclusive: bool
