"""`sum_largest` and `kth_largest`.

The sum of the k largest is the least k·s + Σ max(vᵢ − s, 0) over s (Ogryczak and Tamir, 2003), and
the greatest Σ zᵢvᵢ over binaries with Σ z = k. The k-th largest is the least number that at most
k − 1 exceed, and the greatest that k reach. Each push needs only the one of these that suits it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import SumExpression

from ...expressions import maximum, minimum
from ...function_nodes import SumLargestExpression
from ..algebra import Sum
from ..helpers.values import Value, combined, key_of
from ..program_builder import Refill
from ..reader import Reader
from ..walking import number
from .products import operand


def _is_among(count: int, at: list[float]) -> list[float]:
    """One for each of the `count` largest."""
    among = np.zeros(len(at))
    among[np.argsort(-np.array(at), kind="stable")[:count]] = 1
    return [*among]


def _kth(k: int, at: list[float]) -> list[float]:
    return [np.partition(at, -k)[-k]]


@dataclass(frozen=True)
class _Ranking:
    reader: Reader
    node: Any
    values: list[Value]
    k: int

    @property
    def k_as_written(self) -> Value:
        return operand(self.reader, self.node.args[-1])

    def new(self, function: Callable[[list[float]], Any]) -> Value:
        """A helper for a function that rises with each value."""
        reader = self.reader

        def ends() -> tuple[float, float]:
            lows, highs = zip(*(reader.spans.outer(own.read) for own in self.values), strict=True)
            return float(function([*lows])[0]), float(function([*highs])[0])

        whole = all(reader.is_whole(value.read) for value in self.values)
        helper = reader.helpers.new(self.node, whole=whole)
        reader.spans.on_demand[key_of(helper)] = ends
        reader.helpers.fill([helper], self.values, function, Refill.ALWAYS)
        return helper

    def chosen(self, less: int) -> list[Value]:
        """Binaries for the k − `less` largest."""
        helpers = self.reader.helpers
        picks = helpers.binaries(self.node, len(self.values))
        helpers.fill(picks, self.values, partial(_is_among, self.k - less), Refill.ALWAYS)
        helpers.require(0, combined(picks) - self.k_as_written + less, 0)
        return picks

    def define_sum(self, total: Value, down: bool, up: bool) -> None:
        helpers = self.reader.helpers
        sides = []
        if down:
            level = self.new(partial(_kth, self.k))
            above = combined([helpers.hinge(value - level, self.node) for value in self.values])
            sides.append((0.0, helpers.scaled(level, self.k_as_written) + above, math.inf))
        if up:
            parts = map(partial(helpers.times, node=self.node), self.chosen(0), self.values)
            sides.append((-math.inf, combined([*parts]), 0.0))
        if len(sides) > 1 or not helpers.inline(total, sides[0][1]):
            helpers.bound(total)
            for lower, side, upper in sides:
                helpers.require(lower, total - side, upper)

    def define_kth(self, level: Value, down: bool, up: bool) -> None:
        helpers = self.reader.helpers
        above, reaching = self.chosen(1) if down else [], self.chosen(0) if up else []
        for exempt, value in zip(above, self.values, strict=False):
            helpers.require_if(1 - exempt, -math.inf, value - level, 0)
        for pick, value in zip(reaching, self.values, strict=False):
            helpers.require_if(pick, 0, value - level, math.inf)
        for exempt, pick in zip(above, reaching, strict=False):
            helpers.require(0, pick - exempt, math.inf)


def read_ranking(reader: Reader, node: Any) -> Sum:
    *given, rank = node.args
    k, is_sum = node.rank(number(rank), len(given)), isinstance(node, SumLargestExpression)
    if not reader.is_parametric(rank) and (plain := without_ranks(node, k)) is not None:
        return reader.same_as(node, plain)
    ranking = _Ranking(reader, node, [operand(reader, value) for value in given], k)
    if is_sum:
        helper = ranking.new(lambda at: [sum(sorted(at)[-k:])])
    else:
        reader.helpers.bound(helper := ranking.new(partial(_kth, k)))
        least, most = reader.spans(helper.read)
        reader.spans.is_wanting |= math.isinf(most - least)
    define = ranking.define_sum if is_sum else ranking.define_kth
    reader.helpers.later(helper, node, partial(define, helper))
    return reader.helpers.result(node, helper)


def without_ranks(node: Any, k: int) -> Any:
    """The same by a maximum, a minimum or a sum, if k is at either end."""
    *values, _ = node.args
    if k == 1:
        return maximum(values)
    if k == len(values):
        return SumExpression(values) if isinstance(node, SumLargestExpression) else minimum(values)
    return None
