"""`floor(e)` is an integer n with n <= e <= n + 1 − gap, and `ceil(e)` is −floor(−e).

Where e moves in steps, as n / 7 does, the gap is one step and the rows are integer.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.rounding import integer_below
from ...core.tolerances import LEAST_ROOM
from ..builder.expansion import Builder
from ..builder.program_builder import Observed, Refill
from ..builder.values import Value, combined, lifted
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply, if_else
from ..graph.operator import Operator
from ..linearization.covers import Ceiling, add_covers
from ..linearization.gaps import above_grid, full_steps, room_below_integers
from ..linearization.grids import MOST_STEPS, on_grid, step_of
from ..linearization.products import operand

_MOST_POINTS, _MOST_TIES = 20_000, 30_000  # of one rounding, and of a whole model
_MODEST_DIVISOR = 10_000  # beyond it, rows with a gap suit the engines better, where they are exact


@dataclass(frozen=True)
class _Quotient:
    """floor(above / below), where above − below · n lies between zero and `slack`."""

    above: Value
    below: float
    slack: float
    ties: list[list[tuple[Node, float]]]  # the integers' values at which doubles give one less
    is_integral: bool = False  # whether `above` is

    def at(self, room: float, values: list[float]) -> list[float]:
        (above,) = values
        if self.is_integral:
            return [np.round(above) // self.below]
        return [np.floor(above / self.below + room)]


def _is_exact(builder: Builder, e: Node) -> bool:
    """Whether doubles surely find its integer values. A division is rounded correctly."""
    parts = map(builder.expand, e.args if e.op == Op.QUOTIENT else [e])
    return not any(a % 2**-10 for part in parts for a in (part.constant, *part.linear.values()))


def _ties(builder: Builder, node: Node, above: Sum, below: float, way: int) -> list[Any]:
    """0.07 · 100 is 7 on paper and a hair more in doubles, which `ceil` makes 8."""
    keys = list(above.linear)
    if builder.symbolic or set(builder.source.keys_in(node)) != set(keys):
        return []
    ends = [builder.intervals(Sum({key: 1.0})) for key in keys]
    if not math.prod(high - low + 1 for low, high in ends) <= _MOST_POINTS:
        return []
    lows, highs = np.array(ends, dtype=int).T
    points = np.indices(np.maximum(highs - lows + 1, 0)).reshape(len(keys), -1).T + 1.0 * lows
    totals = points @ [*above.linear.values()] + above.constant
    places, tried = np.flatnonzero(totals % below == 0), builder.caches["ties"].get("tried", 0)
    if tried + places.size > _MOST_TIES:
        return []
    builder.caches["ties"]["tried"] = tried + places.size
    found, variables = [], [*map(builder.variable, keys)]
    for place in places:
        point = points[place].tolist()
        at = builder.source.at(dict(zip(keys, point, strict=True)))
        if way * at(node) < totals[place] / below:
            found.append(list(zip(variables, point, strict=True)))
    return found


def _quotient(builder: Builder, e: Value, node: Node, way: int) -> _Quotient:
    expanded, gap = e.sum, min(builder.strict_gap, 0.5)
    step = step_of(builder, expanded)
    below = step.denominator if step and step.denominator <= MOST_STEPS else math.inf
    if builder.is_parametric(node):  # stretched, so that the gap holds none of its present values
        room = gap if below == math.inf else (1 - above_grid(expanded, 1 / below)) / below
        stretch = max(gap / room, 1.0)
        return _Quotient(e * stretch if stretch > 1 else e, stretch, stretch - gap, [])
    grid = on_grid(builder, expanded) if below < math.inf else None
    if grid is None or below > _MODEST_DIVISOR:
        room = room_below_integers(builder, expanded, gap)
        if below == math.inf or (room == gap and not builder.symbolic):
            return _Quotient(e, 1.0, 1 - room, [])
    shift = float(full_steps(expanded, 1 / below))
    if grid is None:  # its terms have the steps
        return _Quotient(
            e * below + (shift - expanded.constant * below), below, below - 1, [], True
        )
    above = grid[0].times(float(grid[1] * below)).plus(shift)
    ties = [] if _is_exact(builder, node.args[0]) else _ties(builder, node, above, below, way)
    return _Quotient(builder.part_of(above), below, below - 1, ties, True)


def _at_ties(builder: Builder, quotient: _Quotient, node: Node) -> Value:
    """One where doubles give less than paper. If both readings count, it may also be zero."""
    auxiliaries, switches = builder.auxiliaries, []
    for tie in quotient.ties:
        if builder.settings.ties_as_evaluated:
            is_there = apply(Op.AND, *(apply(Op.EQUAL, *pair) for pair in tie))
            switches.append(operand(builder, if_else(is_there, 1, 0)))
            continue
        switches += auxiliaries.binaries(node, 1)
        for variable, level in tie:
            auxiliaries.require_if(switches[-1], level, operand(builder, variable), level)
    return combined(switches)


def _define(
    builder: Builder, n: Value, quotient: _Quotient, node: Node, epigraph: bool, hypograph: bool
) -> None:
    above = quotient.above
    if quotient.ties:  # it is never refilled, so it must be exact
        above, epigraph = above - _at_ties(builder, quotient, node), True
    builder.auxiliaries.require(
        0, above - n * quotient.below, quotient.slack if epigraph else math.inf
    )
    if hypograph and not builder.symbolic:
        builder.auxiliaries.collect(
            add_covers, Ceiling((-n).sum, quotient.above.sum.times(-1 / quotient.below))
        )


def _floor(builder: Builder, e: Value, node: Node, way: int) -> Value:
    auxiliaries, intervals = builder.auxiliaries, builder.intervals
    if not builder.is_parametric(node):
        if e.sum.is_constant:
            return lifted(float(integer_below(e.sum.constant, e.sum.error)))
        least, most = np.floor(intervals.outer(e.sum)).tolist()
        if least == most:  # no jump lies in its range, and so no gap
            return lifted(least)
    quotient = _quotient(builder, e, node, way)
    if quotient.slack == 0 and not quotient.ties:
        return quotient.above
    least, most = intervals.outer(quotient.above.sum)
    ends = (
        np.floor((least - bool(quotient.ties)) / quotient.below),
        integer_below(most / quotient.below),
    )
    n = auxiliaries.new(node, float(ends[0]), float(ends[1]), integer=True)
    room = min(intervals.error(e.sum) + LEAST_ROOM, (1 - quotient.slack / quotient.below) / 2)
    refill = Refill.NEVER if quotient.ties else Refill.IF_HIGHER
    auxiliaries.fill([n], [quotient.above], partial(quotient.at, room), refill)
    auxiliaries.later(n, node, partial(_define, builder, n, quotient, node))
    is_open = quotient.ties and not builder.settings.ties_as_evaluated
    seen = Observed(builder.component, node, (n * way).sum, margin=node.args[0])
    (builder.tied if is_open else builder.observed).append(seen)
    return n


class Floor(Operator):
    name, way = "floor", 1

    def formulate(self, builder: Builder, node: Node) -> Sum:
        if node.is_constant:
            return Sum(constant=builder.number(node))
        floor = _floor(builder, operand(builder, node.args[0]) * self.way, node, self.way)
        return builder.auxiliaries.result(node, floor * self.way)


class Ceil(Floor):
    name, way = "ceil", -1
