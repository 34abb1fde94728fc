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
from ...checking.evaluation import Evaluation
from ..algebra import Sum
from ..axes import on_grid
from ..covers import Ceiling
from ..program_builder import Refill
from ..reader import Observed, Reader
from ..values import Value, combined
from ..walking import variables_in
from .products import operand

_MOST_POINTS, _MOST_TIES = 20_000, 30_000  # of one rounding, and of a whole model


@dataclass(frozen=True)
class _Quotient:
    """floor(above / below), where above − below · n lies between zero and `slack`."""

    above: Value
    below: float
    slack: float
    ties: list[list[tuple[Any, float]]]  # the integers' values at which Pyomo finds one less


def is_rounding(node: Any) -> bool:
    return isinstance(node, UnaryFunctionExpression) and node.getname() in ("floor", "ceil")


def _is_exact(reader: Reader, e: Any) -> bool:
    """Whether doubles surely find its whole values. A division is rounded correctly."""
    parts = map(reader.read, e.args if isinstance(e, DivisionExpression) else [e])
    return not any(a % 2**-10 for own in parts for a in (own.constant, *own.linear.values()))


def _ties(reader: Reader, node: Any, above: Sum, below: int, way: int) -> list[Any]:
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
    if (places := np.flatnonzero(totals % below == 0)).size + reader.ties_tried > _MOST_TIES:
        return []
    reader.ties_tried += places.size
    found, own = [], [reader.origins[key] for key in keys]
    for place in places:
        point = points[place].tolist()
        at = Evaluation(dict(zip(map(id, own), point, strict=True)))
        if way * at(node) < totals[place] / below:
            found.append(list(zip(own, point, strict=True)))
    return found


def _quotient(reader: Reader, e: Value, node: Any, way: int) -> _Quotient:
    grid = None if reader.is_parametric(node) else on_grid(reader, e.read)
    if grid is None:
        return _Quotient(e, 1.0, 1 - min(reader.strict_gap, 0.5), [])
    (whole, step), read = grid, e.read
    below = step.denominator
    shift = float(whole_below(read.constant * below, read.error * below))
    above = whole.times(step.numerator).plus(shift)
    ties = [] if _is_exact(reader, node.args[0]) else _ties(reader, node, above, below, way)
    return _Quotient(reader.part_of(above), below, below - 1, ties)


def _at_ties(reader: Reader, own: _Quotient, node: Any, *, optional: bool) -> Value:
    """One where Pyomo finds less than paper. If `optional`, it may also be zero there."""
    helpers, switches = reader.helpers, []
    for tie in own.ties:
        if not optional:
            switches.append(operand(reader, pyo.Expr_if(pyo.land(v == a for v, a in tie), 1, 0)))
            continue
        switches += helpers.binaries(node, 1)
        for variable, level in tie:
            helpers.require_if(switches[-1], level, operand(reader, variable), level)
    return combined(switches)


def _define(reader: Reader, n: Value, own: _Quotient, node: Any, down: bool, up: bool) -> None:
    above = own.above
    if own.ties and (down or reader.settings.ties_as_pyomo):
        above = above - _at_ties(reader, own, node, optional=not reader.settings.ties_as_pyomo)
    reader.helpers.require(0, above - n * own.below, own.slack if down else math.inf)
    if up and not reader.symbolic:
        reader.ceilings.append(Ceiling((-n).read, own.above.read.times(-1 / own.below)))


def read_rounding(reader: Reader, node: Any) -> Sum:
    helpers, way = reader.helpers, 1 if node.getname() == "floor" else -1
    e = operand(reader, node.args[0]) * way
    if e.read.is_constant and not reader.is_parametric(node):
        return helpers.result(
            node, combined([]) + way * float(whole_below(e.read.constant, e.read.error))
        )
    ends = np.floor(reader.spans.outer(e.read)).tolist()
    if ends[0] == ends[1] and not reader.is_parametric(node):  # no jump is in reach, and so no gap
        return helpers.result(node, combined([]) + way * ends[0])
    own = _quotient(reader, e, node, way)
    if own.slack == 0 and not own.ties:
        return helpers.result(node, own.above * way)
    least, most = (end / own.below for end in reader.spans.outer(own.above.read))
    least -= bool(own.ties) / own.below
    n = helpers.new(node, float(np.floor(least)), float(whole_below(most)), integer=True)
    room = reader.spans.error(e.read) if own.below == 1 else 0.0
    is_found = bool(own.ties) and reader.settings.ties_as_pyomo
    helpers.fill(
        [n],
        [own.above],
        lambda at: [float(whole_below(at[0] / own.below, min(room, reader.strict_gap / 2)))],
        Refill.NEVER if own.ties else Refill.IF_HIGHER,
    )
    # With ties there is no refill, so it must be exact.
    define = partial(_define, reader, n, own, node)
    helpers.later(n, node, (lambda *_: define(True, True)) if own.ties else define)
    seen = Observed(reader.component, node, (n * way).read, margin=node.args[0])
    (reader.tied if own.ties and not is_found else reader.observed).append(seen)
    return helpers.result(node, n * way)
