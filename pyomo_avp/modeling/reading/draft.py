"""A program while it is being read: what the reader of a construct adds to."""

import math
from dataclasses import dataclass
from typing import Any

from ...core.program import Kind
from .algebra import Sum


@dataclass(eq=False, slots=True)
class Term:
    key: int
    kind: Kind
    arguments: list[Sum]
    index: int = -1  # in the program
    halves: Any = ()


class Draft:
    """Variables and terms have keys, numbered as they are met. A term comes after its arguments."""

    def __init__(self) -> None:
        self.origins: list[Any] = []  # by key: the variable, or the node of the term
        self.keys: dict[int, int] = {}  # by the id of a variable that is not fixed
        self.hidden: dict[int, tuple[float, float, bool]] = {}  # variables that the model lacks
        self.terms: dict[int, Term] = {}
        self._shared: dict[Any, tuple[Term, float]] = {}
        self.cost = Sum()
        self.rows: list[Sum] = []
        self.row_lower: list[float] = []
        self.row_upper: list[float] = []
        self.sides: list[Sum] = []
        self.pinned: set[int] = set()

    def _new_key(self, origin: Any) -> int:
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
        self, kind: Kind, arguments: list[Sum], node: Any, signature: Any, size: float = 1.0
    ) -> Sum:
        """Terms of one kind and signature are one term, each in proportion to its `size`."""
        if (kind, signature) not in self._shared:
            key = self._new_key(node)
            self.terms[key] = term = Term(key, kind, arguments)
            self._shared[kind, signature] = term, size
        term, own_size = self._shared[kind, signature]
        return Sum({term.key: size / own_size})

    def add_row(self, lower: float, body: Sum, upper: float) -> int:
        self.rows.append(body)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.rows) - 1
