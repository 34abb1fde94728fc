"""The range of an expression while it is being read, through its terms and helpers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....core.rounding import whole_above, whole_below, without_dust
from ....core.tolerances import DUST, ROUNDING
from ....ir.programs.program import Kind
from ..algebra import Sum
from ..program_builder import ProgramBuilder, Term

Span = tuple[float, float]


class NeedsBounds(ValueError):
    """A node that could be read if these variables had bounds, or closer ones."""


class Spans:
    def __init__(self, builder: ProgramBuilder) -> None:
        self._builder, self._of_key = builder, dict[int, Span]()
        self.given: dict[int, Span] = {}  # by the id of a variable: bounds in place of its own
        self.relied_on: dict[int, Span] = {}  # those of them that have been used, by key
        self.on_demand: dict[int, Callable[[], Span]] = {}  # of the helpers whose range is dear
        self.is_wanting = False  # whether the bounds that the rows imply would help

    def _of_variable(self, key: int) -> Span:
        builder = self._builder
        if key in self.on_demand:
            return self.on_demand[key]()
        if key in builder.hidden or (given := self.given.get(id(builder.origins[key]))) is None:
            return builder.bounds_of(key)
        self.relied_on[key] = given
        if builder.is_whole(Sum({key: 1.0})):
            return float(whole_above(given[0])), float(whole_below(given[1]))
        return given

    def _of_term(self, term: Term) -> Span:
        lows, highs = zip(*map(self._summed, term.arguments), strict=True)
        if term.kind is Kind.ABS:
            return max(lows[0], -highs[0], 0.0), max(-lows[0], highs[0])
        if term.kind is Kind.SELECT:
            return min(lows[1:]), max(highs[1:])
        if term.kind <= Kind.FACTOR:
            return max(lows), max(highs)
        return -math.inf if term.kind is Kind.CONE else 0.0, math.inf

    def _summed(self, expression: Sum) -> Span:
        least = most = expression.constant
        for key, slope in expression.linear.items():
            low, high = self._of_key[key] if slope > 0 else self._of_key[key][::-1]
            least, most = least + slope * low, most + slope * high
        return least, most

    def __call__(self, expression: Sum) -> Span:
        """Up to rounding."""
        known, terms = self._of_key, self._builder.terms
        for key in self._builder.inner_first(expression, known):
            known[key] = self._of_term(terms[key]) if key in terms else self._of_variable(key)
        return self._summed(expression)

    def error(self, expression: Sum) -> float:
        """Of either end that is finite."""
        self(expression)
        return self._error(expression)

    def _error(self, expression: Sum) -> float:
        size, known = abs(expression.constant), self._of_key
        for key, slope in expression.linear.items():
            low, high = known[key]
            size += abs(slope) * max(
                -low if low > -math.inf else 0, high if high < math.inf else 0, low, -high
            )
        return ROUNDING * size + expression.error

    def end_errors(self, expression: Sum) -> Span:
        """Of its lower end and of its upper end, each from the numbers that make it."""
        self(expression)
        low = high = abs(expression.constant)
        for key, slope in expression.linear.items():
            least, most = self._of_key[key] if slope > 0 else self._of_key[key][::-1]
            low, high = low + abs(slope * least), high + abs(slope * most)
        return ROUNDING * low + expression.error, ROUNDING * high + expression.error

    def outer(self, expression: Sum) -> Span:
        """Rounded outwards."""
        (least, most), error = self(expression), self._error(expression)
        if self._builder.is_whole(expression):
            return float(whole_above(least)), float(whole_below(most))
        return least - error, most + error

    def side(self, expression: Sum) -> int:
        """1 or −1 if it keeps to one side of zero, where it may also be; and otherwise 0."""
        least, most = without_dust(np.array(self(expression)))
        below, above = (min(error, DUST) for error in self.end_errors(expression))
        return 1 if least >= -below else -1 if most <= above else 0

    def variables_in(self, expression: Sum) -> list[Any]:
        """The model's own variables behind it that lack a bound, or else the widest."""
        builder, keys = self._builder, list(expression.linear)
        self(expression)
        for key in keys:
            inner = builder.terms[key].arguments if key in builder.terms else ()
            keys += [k for part in inner for k in part.linear if k not in keys]
        widths = {
            k: self._of_key[k][1] - self._of_key[k][0] for k in keys if k not in builder.terms
        }
        return [builder.origins[k] for k, width in widths.items() if width == max(widths.values())]
