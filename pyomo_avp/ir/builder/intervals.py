"""The range of an expression while it is being formulated, through its terms."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.rounding import integer_above, integer_below, without_dust
from ...core.tolerances import DUST, ROUNDING
from ..graph.algebra import Sum
from .keys import Interval, Keys, Term


class NeedsBounds(ValueError):
    """A node that could be formulated if these variables had bounds, or closer ones."""


class Intervals:
    def __init__(self, builder: Keys, given: dict[int, Interval]) -> None:
        self._builder, self._of_key = builder, dict[int, Interval]()
        self._given = given  # by key: bounds in place of the stated ones
        self.relied_on: dict[int, Interval] = {}  # those of them that have been used
        self.on_demand: dict[
            int, Callable[[], Interval]
        ] = {}  # of the auxiliaries whose range is dear
        self.wants_bounds = False  # whether the bounds that the rows imply would help

    def _of_variable(self, key: int) -> Interval:
        builder = self._builder
        if key in self.on_demand:
            return self.on_demand[key]()
        if (given := self._given.get(key)) is None:
            return builder.bounds_of(key)
        self.relied_on[key] = given
        if builder.is_integral(Sum({key: 1.0})):
            return float(integer_above(given[0])), float(integer_below(given[1]))
        return given

    def _of_term(self, term: Term) -> Interval:
        ends = np.array([*map(self._summed, term.arguments)]).T
        least, most = self._builder.operators[term.kind].interval(*ends)
        return float(least), float(most)

    def _summed(self, expression: Sum) -> Interval:
        least = most = expression.constant
        for key, slope in expression.linear.items():
            low, high = self._of_key[key] if slope > 0 else self._of_key[key][::-1]
            least, most = least + slope * low, most + slope * high
        return least, most

    def __call__(self, expression: Sum) -> Interval:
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

    def end_errors(self, expression: Sum) -> Interval:
        """Of its lower end and of its upper end, each from the numbers that make it."""
        self(expression)
        low = high = abs(expression.constant)
        for key, slope in expression.linear.items():
            least, most = self._of_key[key] if slope > 0 else self._of_key[key][::-1]
            low, high = low + abs(slope * least), high + abs(slope * most)
        return ROUNDING * low + expression.error, ROUNDING * high + expression.error

    def outer(self, expression: Sum) -> Interval:
        """Rounded outwards."""
        (least, most), error = self(expression), self._error(expression)
        if self._builder.is_integral(expression):
            return float(integer_above(least)), float(integer_below(most))
        return least - error, most + error

    def side(self, expression: Sum) -> int:
        """1 or −1 if it keeps to one side of zero, where it may also be; and otherwise 0."""
        least, most = without_dust(np.array(self(expression)))
        below, above = (min(error, DUST) for error in self.end_errors(expression))
        return 1 if least >= -below else -1 if most <= above else 0

    def variables_in(self, expression: Sum) -> list[Any]:
        """The model's variables behind it that lack a bound, or else the widest."""
        builder, keys = self._builder, list(expression.linear)
        self(expression)
        for key in keys:
            inner = builder.terms[key].arguments if key in builder.terms else ()
            keys += [k for part in inner for k in part.linear if k not in keys]
        widths = {
            k: self._of_key[k][1] - self._of_key[k][0] for k in keys if k not in builder.terms
        }
        return [builder.origins[k] for k, width in widths.items() if width == max(widths.values())]
