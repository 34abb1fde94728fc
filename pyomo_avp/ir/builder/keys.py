"""What a key stands for: a variable of the graph, an auxiliary variable, or a term."""

import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...core.clock import checkpoint
from ...core.rounding import integer_above, integer_below
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, variable_node
from ..graph.operator import Kind, Operator
from ..graph.term_graph import Variables

Interval = tuple[float, float]


@dataclass(eq=False, slots=True)
class Term:
    key: int
    kind: int
    arguments: list[Sum]
    gap: float = 0.0


class Keys:
    """The graph's variables come first. A term comes after its arguments."""

    def __init__(self, variables: Variables, operators: Mapping[str | int, Operator]) -> None:
        self.variables, self.operators = variables, operators
        self.origins = list(variables.origins)  # by key: the variable, or the node that it serves
        self.auxiliary: dict[int, tuple[float, float, bool]] = {}  # bounds, and whether integer
        self.unused: set[int] = set()  # the variables that nothing has come to need
        self.terms: dict[int, Term] = {}
        self.shared: dict[Any, tuple[Term, float]] = {}
        self.integral: dict[int, bool] = {}  # as far as it is known
        self._bounds: dict[int, Interval] = {}

    def _new_key(self, origin: Any) -> int:
        if not len(self.origins) % 256:
            checkpoint()
        self.origins.append(origin)
        return len(self.origins) - 1

    def add_auxiliary(
        self, origin: Any, lower: float = -math.inf, upper: float = math.inf, integer: bool = False
    ) -> int:
        key = self._new_key(origin)
        self.auxiliary[key] = lower, upper, integer
        return key

    def add_term(
        self,
        kind: int,
        arguments: list[Sum],
        node: Any,
        signature: Any,
        size: float = 1.0,
        gap: float = 0.0,
    ) -> Sum:
        """Terms of one kind and signature are one term, each in proportion to its `size`."""
        if (found := self.shared.get(name := (kind, signature))) is not None:
            return Sum({found[0].key: size / found[1]})
        key = self._new_key(node)
        self.terms[key] = term = Term(key, kind, arguments, gap)
        self.shared[name] = term, size
        return Sum({key: 1.0})

    def variable(self, key: int) -> Node:
        return variable_node(key, self.origins[key])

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

    def is_integral(self, expression: Sum) -> bool:
        """Whether it can take integer values only."""
        numbers = (expression.constant, *expression.linear.values())
        plain = not (expression.products or any(number % 1 for number in numbers))
        return plain and all(map(self._is_integral_key, expression.linear))

    def _is_integral_key(self, key: int) -> bool:
        if key not in self.integral:
            if term := self.terms.get(key):
                values = term.arguments[term.kind == Kind.SELECT :]
                self.integral[key] = term.kind <= Kind.SELECT and all(map(self.is_integral, values))
            else:
                self.integral[key] = key not in self.auxiliary and self.variables.integer[key]
        return self.integral[key]

    def is_switch(self, key: int) -> bool:
        """Whether it is a binary, or selects among constants and other switches."""
        if term := self.terms.get(key):
            keys = (inner for branch in term.arguments[1:] for inner in branch.linear)
            return term.kind == Kind.SELECT and all(map(self.is_switch, keys))
        if not self._is_integral_key(key):
            return False
        lower, upper = self.bounds_of(key)
        return lower >= 0 and upper <= 1

    def bounds_of(self, key: int) -> Interval:
        """A variable's stated ones. A term has none."""
        if key in self.terms:
            return -math.inf, math.inf
        if key in self.auxiliary:
            return self.auxiliary[key][:2]
        if key not in self._bounds:
            ends = self.variables.lower[key], self.variables.upper[key]
            if ends != (0, 1) and self._is_integral_key(key):
                ends = float(integer_above(ends[0])), float(integer_below(ends[1]))
            self._bounds[key] = ends
        return self._bounds[key]

    def has_used_bounds(self, key: int) -> bool:
        return key in self._bounds

    def range_of(self, expression: Sum) -> Interval:
        """By the stated bounds of its variables."""
        least = most = expression.constant
        for key, value in expression.linear.items():
            low, high = sorted(value * end for end in self.bounds_of(key))
            least, most = least + low, most + high
        return least, most
