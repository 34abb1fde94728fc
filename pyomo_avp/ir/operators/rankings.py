"""`sum_largest` and `kth_largest`.

The sum of the k largest is the least k·s + Σ max(vᵢ − s, 0) over s (Ogryczak and Tamir, 2003), and
the greatest Σ zᵢvᵢ over binaries with Σ z = k. The k-th largest is the least number that at most
k − 1 exceed, and the greatest that k reach. The epigraph needs the first of each pair, and the
hypograph the second.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..builder.expansion import Builder
from ..builder.nonlinear_builder import NonlinearBuilder
from ..builder.program_builder import Refill
from ..builder.values import Value, combined, key_of
from ..graph.algebra import Sum, total
from ..graph.expression_nodes import Node, Op, extremum
from ..graph.operator import Operator
from ..graph.statements import Complementary
from ..linearization.products import operand
from .extrema import HINGE


def _is_among(count: int, at: list[float]) -> list[float]:
    """One for each of the `count` largest."""
    among = np.zeros(len(at))
    among[np.argsort(-np.array(at), kind="stable")[:count]] = 1
    return [*among]


def _kth(k: int, at: list[float]) -> list[float]:
    return [np.partition(at, -k)[-k]]


@dataclass(frozen=True)
class _Ranking:
    builder: Builder
    node: Node
    values: list[Value]
    k: int

    @property
    def k_as_written(self) -> Value:
        return operand(self.builder, self.node.args[-1])

    def new(self, function: Callable[[list[float]], Any]) -> Value:
        """An auxiliary variable for a function that rises with each value."""
        builder = self.builder

        def ends() -> tuple[float, float]:
            lows, highs = zip(
                *(builder.intervals.outer(value.sum) for value in self.values), strict=True
            )
            return float(function([*lows])[0]), float(function([*highs])[0])

        integral = all(builder.is_integral(value.sum) for value in self.values)
        auxiliary = builder.auxiliaries.new(self.node, implied_integer=integral)
        builder.intervals.on_demand[key_of(auxiliary)] = ends
        builder.auxiliaries.fill([auxiliary], self.values, function, Refill.ALWAYS)
        return auxiliary

    def chosen(self, less: int) -> list[Value]:
        """Binaries for the k − `less` largest."""
        auxiliaries = self.builder.auxiliaries
        picks = auxiliaries.binaries(self.node, len(self.values))
        auxiliaries.fill(picks, self.values, partial(_is_among, self.k - less), Refill.ALWAYS)
        auxiliaries.require(0, combined(picks) - self.k_as_written + less, 0)
        return picks

    def define_sum(self, total: Value, epigraph: bool, hypograph: bool) -> None:
        auxiliaries = self.builder.auxiliaries
        sides = []
        if epigraph:
            level = self.new(partial(_kth, self.k))
            above = combined([auxiliaries.hinge(value - level, self.node) for value in self.values])
            sides.append((0.0, level.times(self.k_as_written) + above, math.inf))
        if hypograph:
            parts = map(
                partial(self.builder.switch_times, node=self.node), self.chosen(0), self.values
            )
            sides.append((-math.inf, combined([*parts]), 0.0))
        if len(sides) > 1 or not auxiliaries.inline(total, sides[0][1]):
            auxiliaries.bound(total)
            for lower, side, upper in sides:
                auxiliaries.require(lower, total - side, upper)

    def define_kth(self, level: Value, epigraph: bool, hypograph: bool) -> None:
        auxiliaries = self.builder.auxiliaries
        above, reaching = self.chosen(1) if epigraph else [], self.chosen(0) if hypograph else []
        for exempt, value in zip(above, self.values, strict=False):
            auxiliaries.require_if(1 - exempt, -math.inf, value - level, 0)
        for pick, value in zip(reaching, self.values, strict=False):
            auxiliaries.require_if(pick, 0, value - level, math.inf)
        for exempt, pick in zip(above, reaching, strict=False):
            auxiliaries.require(0, pick - exempt, math.inf)


def _make_exact(
    builder: NonlinearBuilder,
    node: Node,
    component: Any,
    excesses: list[Sum],
    order: list[int],
    k: int,
) -> None:
    """With pᵢ = max(vᵢ − t, 0): 0 <= uᵢ ⊥ pᵢ − vᵢ + t, 0 <= 1 − uᵢ ⊥ pᵢ and Σ u = k − ½."""
    shares, pairs, builder.component = [], [], component
    for excess, rank in zip(excesses, order, strict=True):
        shares.append(u := builder.new_variable(node, float(np.clip(k - 0.5 - rank, 0, 1)), 0, 1))
        above = builder.term(HINGE, node, excess)
        pairs += [[u, above.minus(excess)], [u.times(-1).plus(1), above]]
    builder.pairs.append((Complementary(component, None, [], None), pairs))
    builder.add_row(k - 0.5, total(shares), k - 0.5)


class _Rank(Operator):
    """Its arguments are the values, and then k."""

    is_sum: bool

    def rank(self, k: float, count: int) -> int:
        if not (1 <= k <= count and k % 1 == 0):
            raise ValueError(
                f"{self.name}() got k = {k} for {count} values. "
                f"Pass a whole number from 1 to {count}"
            )
        return int(k)

    def _k(self, builder: Builder, node: Node) -> int:
        return self.rank(builder.number(node.args[-1]), len(node.args) - 1)

    def of_numbers(self, numbers: Sequence[float]) -> float:
        largest = sorted(numbers[:-1], reverse=True)[: self.rank(numbers[-1], len(numbers) - 1)]
        return sum(largest) if self.is_sum else largest[-1]

    def definition(self, builder: Builder, node: Node) -> Node | None:
        """By a maximum, a minimum or a sum, if k is at either end."""
        (*values, rank), k = node.args, self._k(builder, node)
        if builder.is_parametric(rank) or 1 < k < len(values):
            return None
        return extremum(Op.MAX if k == 1 else Op.SUM if self.is_sum else Op.MIN, values)

    def formulate(self, builder: Builder, node: Node) -> Sum:
        if (plain := self.definition(builder, node)) is not None:
            return builder.same_as(node, plain)
        values, k = [operand(builder, value) for value in node.args[:-1]], self._k(builder, node)
        ranking = _Ranking(builder, node, values, k)
        if self.is_sum:
            result = ranking.new(lambda at: [sum(sorted(at)[-k:])])
        else:
            builder.auxiliaries.bound(result := ranking.new(partial(_kth, k)))
            least, most = builder.intervals(result.sum)
            builder.intervals.wants_bounds |= math.isinf(most - least)
        define = ranking.define_sum if self.is_sum else ranking.define_kth
        builder.auxiliaries.later(result, node, partial(define, result))
        return builder.auxiliaries.result(node, result)

    def formulate_nonlinear(self, builder: NonlinearBuilder, node: Node) -> Sum:
        """A sum in which the model is only increasing finds its level t without conditions."""
        if (plain := self.definition(builder, node)) is not None:
            return builder.expand(plain)
        values, k = node.args[:-1], self._k(builder, node)
        at = np.nan_to_num([*map(builder.at_point, values)])
        level = builder.new_variable(node, float(np.sort(at)[-k]))
        excesses = [builder.expand(value).minus(level) for value in values]
        order = np.argsort(np.argsort(-at, kind="stable")).tolist()
        make_exact = partial(_make_exact, builder, node, builder.component, excesses, order, k)
        if not self.is_sum:
            make_exact()
            return level
        above = total([builder.term(HINGE, node, excess) for excess in excesses])
        builder.loose.append((above, make_exact))
        return total([level.times(k), above])


class SumLargest(_Rank):
    name, is_sum = "sum_largest", True


class KthLargest(_Rank):
    name, is_sum = "kth_largest", False
