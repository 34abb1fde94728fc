"""Disjunctions. Each is one choice, with the rows of each guard in a disjunct.

Indicators that nothing else mentions need no column: they take their values from the disjunct that
holds.
"""

import math
from collections import Counter

from ...core.clock import checkpoint
from ...ir.builder.expansion import Builder
from ...ir.builder.program_builder import Choice
from ...ir.graph.algebra import Sum, total
from ...ir.graph.statements import Alternatives, Guard


def _fill(builder: Builder, choice: Choice, disjunct: int, guard: Guard) -> None:
    for row in builder.guarded.get(guard, ()):
        choice.require(disjunct, *row)


def _close_guard(builder: Builder, guard: Guard) -> None:
    """By itself: the indicator is zero, or it is one and the rows hold."""
    taken = builder.expand(builder.indicator(guard))
    if taken.is_constant and taken.constant > 0.5:
        for row in builder.guarded.get(guard, ()):
            builder.add_row(*row)
    elif builder.guarded.get(guard):
        choice = builder.add_choice(2)
        choice.require(0, -math.inf, taken, 0)
        choice.require(1, 1, taken, math.inf)
        _fill(builder, choice, 1, guard)


def _is_switch(builder: Builder, guards: list[Guard]) -> bool:
    """Whether one of two disjuncts holds several things at zero, which the other one relates.

    The hull of those two states needs a binary.
    """
    rows = [builder.guarded.get(guard, []) for guard in guards]
    for off, on in (rows, rows[::-1]) if len(rows) == 2 else ():
        zeros = [row for row in off if _holds_at_zero(builder, *row)]
        keys = {key for _, body, _ in zeros for key in body.linear}
        if len(zeros) > 1 and any(len(keys & body.linear.keys()) for _, body, _ in on):
            return True
    return False


def _holds_at_zero(builder: Builder, lower: float, body: Sum, upper: float) -> bool:
    least, most = builder.range_of(body)
    return max(lower, least) == body.constant == min(upper, most)


def _close(builder: Builder, disjunction: Alternatives, listings: Counter[Guard]) -> list[Guard]:
    """Returns the guards whose rows it has taken."""
    guards = [guard for guard in disjunction.disjuncts if not guard.is_off]
    keys = [key for g in guards if listings[g] == 1 and (key := g.indicator.key) is not None]
    is_plain = len(keys) == len(guards) > 1
    is_unseen = is_plain and all(
        k in builder.unused and builder.bounds_of(k) == (0, 1) for k in keys
    )
    is_unseen = is_unseen and not _is_switch(builder, guards)
    if not is_unseen:
        count = total([builder.expand(builder.indicator(guard)) for guard in guards])
        builder.add_row(1, count, 1 if disjunction.is_exclusive else math.inf)
    if not (is_unseen or (is_plain and disjunction.is_exclusive)):
        return []
    choice = builder.add_choice(len(guards))
    for disjunct, (guard, key) in enumerate(zip(guards, keys, strict=True)):
        _fill(builder, choice, disjunct, guard)
        if is_unseen:
            builder.indicators.append((key, choice.number, choice.first + disjunct))
        else:
            choice.require_unless([disjunct], -math.inf, guard.indicator.data, 0)
            choice.require(disjunct, 1, guard.indicator.data, math.inf)
    return guards


def add_alternatives(builder: Builder, disjunction: Alternatives) -> None:
    builder.rewritten.append(disjunction)


def close_disjunctions(builder: Builder) -> None:
    """Once all else is formulated, and from the inside out: an inner one adds to its parent."""
    stated = [s for s in builder.graph.statements if isinstance(s, Alternatives)]
    listings, closed = Counter(guard for s in stated for guard in s.disjuncts), set[Guard]()
    items: list[tuple[Guard | None, Alternatives | Guard]] = [(s.guard, s) for s in stated]
    items += [(g.parent, g) for g in builder.graph.guards if builder.symbolic or not g.is_off]
    for scope, item in sorted(items, key=lambda pair: -len(pair[0].chain) if pair[0] else 0):
        checkpoint()
        with builder.within(scope):
            if isinstance(item, Alternatives):
                closed.update(_close(builder, item, listings))
            elif item not in closed:
                _close_guard(builder, item)
