"""`floor(e)` is an integer n with n <= e <= n + 1 − gap, and `ceil(e)` is −floor(−e).

Where e moves in steps, as n / 7 does, the gap is one step and the rows are whole.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import DivisionExpression, UnaryFunctionExpression

from ....core.rounding import whole_below
from ....core.tolerances import LEAST_ROOM
from ...checking.evaluation import Evaluation
from ..algebra import Sum
from ..helpers.covers import Ceiling, add_covers
from ..helpers.grids import MOST_STEPS, on_grid, step_of
from ..helpers.values import Value, combined, lifted
from ..program_builder import Refill
from ..reader import Observed, Reader
from ..walking import variables_in
from .gaps import above_grid, room_below_integers, whole_steps
from .products import operand

_MOST_POINTS, _MOST_TIES = 20_000, 30_000  # of one rounding, and of a whole model
_MODEST_DIVISOR = 10_000  # beyond it, rows with a gap suit the engines better, where they are exact


@dataclass(frozen=True)
class _Quotient:
    """floor(above / below), where above − below · n lies between zero and `slack`."""

    above: Value
    below: float
    slack: float
    ties: list[list[tuple[Any, float]]]  # the integers' values at which Pyomo finds one less
    is_whole: bool = False  # whether `above` is

    def at(self, room: float, values: list[float]) -> list[float]:
        (above,) = values
        if self.is_whole:
            return [np.round(above) // self.below]
        return [np.floor(above / self.below + room)]


def is_rounding(node: Any) -> bool:
    return isinstance(node, UnaryFunctionExpression) and node.getname() in ("floor", "ceil")


def _is_exact(reader: Reader, e: Any) -> bool:
    """Whether doubles surely find its whole values. A division is rounded correctly."""
    parts = map(reader.read, e.args if isinstance(e, DivisionExpression) else [e])
    return not any(a % 2**-10 for own in parts for a in (own.constant, *own.linear.values()))


def _ties(reader: Reader, node: Any, above: Sum, below: float, way: int) -> list[Any]:
    """0.07 · 100 is 7 on paper and a hair more in doubles, which `ceil` makes 8."""
    variables, keys = list(variables_in(node)), list(above.linear)
    if reader.symbolic or {reader.keys.get(id(own)) for own in variables} != set(keys):
        return []
    ends = [reader.spans(Sum({key: 1.0})) for key in keys]
    if not math.prod(high - low + 1 for low, high in ends) <= _MOST_POINTS:
        return []
    lows, highs = np.array(ends, dtype=int).T
    points = np.indices(np.maximum(highs - lows + 1, 0)).reshape(len(keys), -1).T + 1.0 * lows
    totals = points @ [*above.linear.values()] + above.constant
    places, tried = np.flatnonzero(totals % below == 0), reader.notes["ties"].get("tried", 0)
    if tried + places.size > _MOST_TIES:
        return []
    reader.notes["ties"]["tried"] = tried + places.size
    found, own = [], [reader.origins[key] for key in keys]
    for place in places:
        point = points[place].tolist()
        at = Evaluation(dict(zip(map(id, own), point, strict=True)))
        if way * at(node) < totals[place] / below:
            found.append(list(zip(own, point, strict=True)))
    return found


def _quotient(reader: Reader, e: Value, node: Any, way: int) -> _Quotient:
    read, gap = e.read, min(reader.strict_gap, 0.5)
    step = step_of(reader, read)
    below = step.denominator if step and step.denominator <= MOST_STEPS else math.inf
    if reader.is_parametric(node):  # stretched, so that the gap holds none of its present values
        room = gap if below == math.inf else (1 - above_grid(read, 1 / below)) / below
        stretch = max(gap / room, 1.0)
        return _Quotient(e * stretch if stretch > 1 else e, stretch, stretch - gap, [])
    grid = on_grid(reader, read) if below < math.inf else None
    if grid is None or below > _MODEST_DIVISOR:
        room = room_below_integers(reader, read, gap)
        if below == math.inf or (room == gap and not reader.symbolic):
            return _Quotient(e, 1.0, 1 - room, [])
    shift = float(whole_steps(read, 1 / below))
    if grid is None:  # its terms have the steps
        return _Quotient(e * below + (shift - read.constant * below), below, below - 1, [], True)
    above = grid[0].times(float(grid[1] * below)).plus(shift)
    ties = [] if _is_exact(reader, node.args[0]) else _ties(reader, node, above, below, way)
    return _Quotient(reader.part_of(above), below, below - 1, ties, True)


def _at_ties(reader: Reader, own: _Quotient, node: Any) -> Value:
    """One where Pyomo finds less than paper. If both readings count, it may also be zero."""
    helpers, switches = reader.helpers, []
    for tie in own.ties:
        if reader.settings.ties_as_pyomo:
            switches.append(operand(reader, pyo.Expr_if(pyo.land(v == a for v, a in tie), 1, 0)))
            continue
        switches += helpers.binaries(node, 1)
        for variable, level in tie:
            helpers.require_if(switches[-1], level, operand(reader, variable), level)
    return combined(switches)


def _define(reader: Reader, n: Value, own: _Quotient, node: Any, down: bool, up: bool) -> None:
    above = own.above
    if own.ties:  # it is never refilled, so it must be exact
        above, down = above - _at_ties(reader, own, node), True
    reader.helpers.require(0, above - n * own.below, own.slack if down else math.inf)
    if up and not reader.symbolic:
        reader.helpers.collect(add_covers, Ceiling((-n).read, own.above.read.times(-1 / own.below)))


def _floor(reader: Reader, e: Value, node: Any, way: int) -> Value:
    helpers, spans = reader.helpers, reader.spans
    if not reader.is_parametric(node):
        if e.read.is_constant:
            return lifted(float(whole_below(e.read.constant, e.read.error)))
        least, most = np.floor(spans.outer(e.read)).tolist()
        if least == most:  # no jump is in reach, and so no gap
            return lifted(least)
    own = _quotient(reader, e, node, way)
    if own.slack == 0 and not own.ties:
        return own.above
    least, most = spans.outer(own.above.read)
    ends = np.floor((least - bool(own.ties)) / own.below), whole_below(most / own.below)
    n = helpers.new(node, float(ends[0]), float(ends[1]), integer=True)
    room = min(spans.error(e.read) + LEAST_ROOM, (1 - own.slack / own.below) / 2)
    refill = Refill.NEVER if own.ties else Refill.IF_HIGHER
    helpers.fill([n], [own.above], partial(own.at, room), refill)
    helpers.later(n, node, partial(_define, reader, n, own, node))
    is_open = own.ties and not reader.settings.ties_as_pyomo
    seen = Observed(reader.component, node, (n * way).read, margin=node.args[0])
    (reader.tied if is_open else reader.observed).append(seen)
    return n


def read_rounding(reader: Reader, node: Any) -> Sum:
    way = 1 if node.getname() == "floor" else -1
    floor = _floor(reader, operand(reader, node.args[0]) * way, node, way)
    return reader.helpers.result(node, floor * way)
