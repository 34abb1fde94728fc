"""`Disjunction` and `Disjunct`.

A disjunction is one choice, with an arm for each disjunct. Indicators that nothing else mentions
need no column: they take their values from the arm that holds.
"""

import math
from typing import Any

from pyomo.core.expr.numeric_expr import SumExpression

from ....core.clock import checkpoint
from ..algebra import Sum
from ..guards import Guard
from ..program_builder import Choice
from ..reader import Reader


def read_disjunct(reader: Reader, disjunct: Any) -> None:
    """Its components are read one by one. Even an empty one has an indicator to give a value."""
    reader.guards.of(disjunct)


def read_disjunction(reader: Reader, disjunction: Any) -> None:
    if not disjunction.disjuncts:
        raise ValueError("it has no disjuncts. Give it some, or deactivate it")
    reader.guards.around(disjunction)
    for disjunct in disjunction.disjuncts:
        indicator, guard = disjunct.binary_indicator_var, reader.guards.of(disjunct)
        if not disjunct.active and not (indicator.fixed and indicator.value == 0):
            raise ValueError(
                f"its disjunct '{disjunct.name}' is deactivated, but that indicator_var is not "
                "fixed to False. Activate the disjunct, or fix the indicator"
            )
        if guard is None or not (guard.is_off or id(disjunct) in reader.guards.walked):
            raise ValueError(
                f"its disjunct '{disjunct.name}' stands in a deactivated block, or outside the one "
                "that is solved. Move the disjunct beside the disjunction, or activate its block"
            )
    indicators = SumExpression(
        [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
    )
    reader.expect(1, indicators, 1 if disjunction.xor else math.inf)
    reader.guards.disjunctions.append(disjunction)


def _fill(choice: Choice, arm: int, guard: Guard) -> None:
    for row in guard.rows:
        choice.require(arm, *row)


def _close_disjunct(reader: Reader, guard: Guard) -> None:
    """On its own: the indicator is zero, or it is one and the rows hold."""
    taken = reader.read(guard.indicator)
    if taken.is_constant and taken.constant > 0.5:
        for row in guard.rows:
            reader.add_row(*row)
    elif guard.rows:
        choice = reader.add_choice(2)
        choice.require(0, -math.inf, taken, 0)
        choice.require(1, 1, taken, math.inf)
        _fill(choice, 1, guard)


def _close_disjunction(reader: Reader, disjunction: Any, closed: set[Guard]) -> None:
    guards = reader.guards
    disjuncts = [d for d in disjunction.disjuncts if (own := guards.of(d)) and not own.is_off]
    arms = [guard for guard in map(guards.of, disjuncts) if guard]
    indicators = [disjunct.binary_indicator_var for disjunct in disjuncts]
    plain = len(arms) > 1 and not any(
        y.fixed or len(guards.listed_in[id(d)]) > 1
        for y, d in zip(indicators, disjuncts, strict=True)
    )
    unseen = plain and all(id(y) not in reader.keys and y.bounds == (0, 1) for y in indicators)
    if not unseen:
        reader.add_row(1, reader.read(sum(indicators)), 1 if disjunction.xor else math.inf)
    if unseen or (plain and disjunction.xor):
        choice = reader.add_choice(len(arms))
        closed.update(arms)
        for arm, guard in enumerate(arms):
            _fill(choice, arm, guard)
            if unseen:
                reader.arm_indicators.append((guard.indicator, choice.number, choice.first + arm))
            else:
                taken: Sum = reader.read(guard.indicator)
                choice.require_unless([arm], -math.inf, taken, 0)
                choice.require(arm, 1, taken, math.inf)


def close_disjunctions(reader: Reader) -> None:
    """Once all else is read, and from the inside out: an inner one adds rows to its parent."""
    guards, closed = reader.guards, set[Guard]()
    items = [(guards.around(d), d) for d in guards.disjunctions]
    items += [(guard.parent, guard) for guard in guards.all if reader.symbolic or not guard.is_off]
    for scope, item in sorted(items, key=lambda pair: -len(pair[0].chain) if pair[0] else 0):
        checkpoint()
        with reader.within(scope):
            if not isinstance(item, Guard):
                _close_disjunction(reader, item, closed)
            elif item not in closed:
                _close_disjunct(reader, item)
