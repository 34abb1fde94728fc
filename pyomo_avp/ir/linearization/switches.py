"""One binary for the fact that an expression is not zero, however often a model states it.

If the model is only increasing in it, as in a fixed charge, it is zero only where the expression
is, and that is all. It needs no gap, as nothing gains by calling a zero nonzero.
"""

import math
from dataclasses import dataclass
from functools import partial

from ...core.tolerances import LEAST_ROOM
from ..builder.expansion import Builder
from ..builder.program_builder import Observed, Refill
from ..builder.values import Value, lifted
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, apply, if_else, less
from ..graph.operator import Kind
from .domains import is_discrete_key
from .grids import step_of
from .products import operand


@dataclass
class _Switch:
    binary: Value
    value: Value
    # Each expression that it was asked for: its size beside the others, and its component.
    statements: list[tuple[float, Node, object]]


def sides_of_zero(e: Node) -> tuple[Node, Node]:
    """Whether e is above zero, and whether it is below, as numbers."""
    return if_else(less(0, e, strict=True), 1, 0), if_else(less(e, 0, strict=True), 1, 0)


def has_one_sign(builder: Builder, e: Sum) -> bool:
    """Whether it is a sum of variables that cannot cancel, so that it is zero only if they are."""
    ends = [(slope > 0, *builder.bounds_of(key)) for key, slope in e.linear.items()]
    is_stated = builder.settings.bounds.keys().isdisjoint(e.linear)
    return (
        is_stated
        and not e.constant
        and any(
            all(lower >= 0 if rises == way else upper <= 0 for rises, lower, upper in ends)
            for way in (True, False)
        )
    )


def side_of(builder: Builder, e: Sum) -> int:
    """As `Intervals.side`, and far quicker for a sum of amounts."""
    if has_one_sign(builder, e):
        key, slope = next(iter(e.linear.items()))
        if (ends := builder.bounds_of(key)) != (0, 0):
            return 1 if (slope > 0) == (ends[0] >= 0) else -1
    return builder.intervals.side(e)


def is_continuous(builder: Builder, e: Sum) -> bool:
    return not all(key in builder.terms or is_discrete_key(builder, key) for key in e.linear)


def _is_zero_exactly(builder: Builder, e: Node, value: Sum) -> bool:
    """In floating point too, at each point that a search finds with the switch off."""
    if len(value.linear) != 1 or max(value.linear) >= len(builder.variables.origins):
        return has_one_sign(builder, value) or builder.is_integral(builder.expand(e))
    ((key, slope),) = value.linear.items()
    if not value.constant:
        return True
    root = float(round(-value.constant / slope))
    return builder.is_integral(Sum({key: 1.0})) and builder.source.at({key: root})(e) == 0


def _define(builder: Builder, switch: _Switch, epigraph: bool, hypograph: bool) -> None:
    auxiliaries, z = builder.auxiliaries, switch.binary
    side = side_of(builder, switch.value.sum)
    if hypograph:  # the smallest multiple has the widest gap
        e = min(switch.statements, key=lambda stated: stated[0])[1]
        above, below = sides_of_zero(e)
        side = builder.intervals.side(operand(builder, e).sum)
        exact = operand(builder, above if side > 0 else below if side < 0 else above + below)
        if not auxiliaries.inline(z, exact):
            auxiliaries.require(0, z - exact, 0)
        return
    lower, upper = -math.inf if side > 0 else 0, math.inf if side < 0 else 0
    auxiliaries.require_if(1 - z, lower, switch.value, upper)
    is_off = z.sum.times(-1)
    for _, e, component in switch.statements:
        is_exact = not builder.symbolic and _is_zero_exactly(builder, e, switch.value.sum)
        equal = apply(Op.EQUAL, e, 0)
        builder.observed.append(Observed(component, equal, is_off, 1.0, -abs(e), is_exact=is_exact))


def _exceeds(size: float, at: list[float]) -> list[float]:
    return [float(abs(at[0]) > size)]


def _new_switch(builder: Builder, value: Value, node: Node) -> _Switch:
    auxiliaries = builder.auxiliaries
    (z,), dust = auxiliaries.binaries(node, 1), builder.intervals.error(value.sum) + LEAST_ROOM / 10
    # A given point may be as rough as the gap allows. In one that is found, a tiny value counts.
    rough, fine = (
        partial(_exceeds, size)
        for size in (builder.strict_gap / 2, min(dust, builder.strict_gap / 2))
    )
    auxiliaries.fill([z], [value], rough, Refill.IF_LOWER, fine)
    switch = _Switch(z, value, [])
    auxiliaries.later(z, node, partial(_define, builder, switch))
    return switch


def _without_abs(builder: Builder, value: Value) -> Value:
    """|e| is zero where e is."""
    term = builder.terms.get(next(iter(value.sum.linear)))
    is_alone = len(value.sum.linear) == 1 and not value.sum.constant
    if term and term.kind == Kind.ABS and is_alone and not builder.symbolic:
        return Value(term.arguments[0].times(value.sum.linear[term.key]))
    return value


def is_nonzero(builder: Builder, e: Node, node: Node) -> Value:
    value = operand(builder, e)
    if builder.is_parametric(e):
        name, lead = e, 1.0
    elif value.sum.is_constant:
        return lifted(float(value.sum.as_factor != 0))
    elif builder.is_integral(value.sum) and builder.intervals(value.sum) == (0, 1):
        return value
    else:
        value = _without_abs(builder, value)
        name, lead = value.sum.signature()
        step = 0.0 if is_continuous(builder, value.sum) else float(step_of(builder, value.sum) or 0)
        if 0 < step < 1:  # or a tolerance could hide it
            value = value * (1 / step)
    known = builder.caches["switches"]
    if name not in known or builder.auxiliaries.is_defining:  # an earlier one may be defined by now
        known[name] = _new_switch(builder, value, node)
    known[name].statements.append((abs(lead), e, builder.component))
    return known[name].binary
