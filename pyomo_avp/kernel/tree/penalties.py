"""How far the LP's optimum is from each side of each choice, and what going there must cost.

To move a basic variable by δ costs at least δ · minⱼ |dⱼ / tⱼ| over the columns that can move it:
the first dual pivot (Driebeek, 1966). A side whose cost is proved to pass the cutoff is dead.
"""

import math

from ...core.tolerances import SETTLED
from ..lp.lp_state import Lp
from ..lp.parking import row_of
from ..lp.proofs import proved_bound
from ..lp.tableau import value_of
from ..lp.vectors import DUAL_TOLERANCE, SMALLEST_PIVOT, steepest
from .propagation import enqueue, narrow
from .tree_state import Rules, Tree

DISTANCE, GAIN = range(2)  # rows of `tree.sides`
_LIMIT_VALUE = 3


def level_of(lp: Lp, end: int) -> float:
    return value_of(lp, end >> 1) if end & 1 else -value_of(lp, end >> 1)


def _unit_cost(lp: Lp, tree: Tree, end: int) -> float:
    """Of lowering this end's level."""
    place, up, down = row_of(lp, end >> 1), tree.columns[2], tree.columns[3]
    if place < 0:
        return abs(lp.table[-1, ~place])
    lp.meter["work"] += 20 + lp.cost.size // 2
    speed = steepest(lp.table[place], down, up) if end & 1 else steepest(lp.table[place], up, down)
    return 1 / speed if speed > 0 else math.inf


def _is_proved_dead(lp: Lp, tree: Tree, end: int, value: float, rate: float) -> bool:
    """Whether the bound `level <= value` leaves no point below the cutoff."""
    status, place, sign = tree.status, row_of(lp, end >> 1), -1.0 if end & 1 else 1.0
    kept, tree.domain[end] = tree.domain[end], min(value, tree.domain[end])
    needed = (status["cutoff"] - lp.values[-1]) / (level_of(lp, end) - value)
    if place >= 0 and rate * SMALLEST_PIVOT > 1:
        empty = proved_bound(lp, tree.domain, tree.columns, 0.0, place, sign) > 0
        bound = math.inf if empty else -math.inf
    else:
        price = sign * min((needed + rate) / 2, 2 * needed + 1e-3) if place >= 0 else 0.0
        bound = proved_bound(lp, tree.domain, tree.columns, 1.0, max(place, 0), price)
    tree.domain[end] = kept
    if bound >= status["cutoff"]:
        status["closed"] = min(status["closed"], bound)
    return bound >= status["cutoff"]


def _charge(lp: Lp, tree: Tree, side: int, end: int, value: float, rate: float) -> bool:
    """One bound's part in a side's gain. Returns whether it kills the side."""
    if not (tree.alive[side] and level_of(lp, end) > value + SETTLED):
        return False
    gain = (level_of(lp, end) - value) * rate
    tree.sides[GAIN, side] = max(tree.sides[GAIN, side], gain)
    return lp.values[-1] + gain >= tree.status["cutoff"] and _is_proved_dead(
        lp, tree, end, value, rate
    )


def _measure_disjuncts(lp: Lp, rules: Rules, tree: Tree, choice: int) -> float:
    """Each disjunct's distance is the sum of what its bounds are missed by. Returns the least."""
    first, last, distances = (
        rules.side_start[choice],
        rules.side_start[choice + 1],
        tree.sides[DISTANCE],
    )
    live, usual, least = 0, 0.0, math.inf
    for disjunct in range(first, last):
        distances[disjunct], tree.sides[GAIN, disjunct] = 0.0, 0.0
        live += 1 if tree.alive[disjunct] else 0
    if live < 2:
        return 0.0
    for limit in range(rules.limit_start[choice], rules.limit_start[choice + 1]):
        level = level_of(lp, rules.limit_end[limit])
        if level > rules.tightest[limit] + SETTLED:
            miss = max(level - rules.default[limit], 0.0)
            usual += miss
            for k in range(rules.entry_start[limit], rules.entry_start[limit + 1]):
                distances[rules.entry_disjunct[k]] += max(level - rules.entry_value[k], 0.0) - miss
    for disjunct in range(first, last):
        distances[disjunct] += usual
        least = min(least, distances[disjunct] if tree.alive[disjunct] else math.inf)
    return least


def _price_disjuncts(lp: Lp, rules: Rules, tree: Tree, choice: int) -> bool:
    """Returns whether a disjunct was killed."""
    first, last, killed = rules.side_start[choice], rules.side_start[choice + 1], False
    for limit in range(rules.limit_start[choice], rules.limit_start[choice + 1]):
        end, listed = rules.limit_end[limit], rules.entry_start[limit]
        if level_of(lp, end) <= rules.tightest[limit] + SETTLED:
            continue
        rate, count = _unit_cost(lp, tree, end), rules.entry_start[limit + 1] - listed
        everyone = level_of(lp, end) > rules.default[limit]
        for disjunct in range(first, last if everyone else first):
            tree.sides[_LIMIT_VALUE, disjunct] = rules.default[limit]
        for k in range(listed, listed + count):
            tree.sides[_LIMIT_VALUE, rules.entry_disjunct[k]] = rules.entry_value[k]
        for k in range(last - first if everyone else count):
            disjunct = first + k if everyone else rules.entry_disjunct[listed + k]
            if _charge(lp, tree, disjunct, end, tree.sides[_LIMIT_VALUE, disjunct], rate):
                tree.alive[disjunct], killed = 0, True
    if killed:
        enqueue(tree, lp.levels.size + choice)
    return killed


def _price_integer(lp: Lp, rules: Rules, tree: Tree, choice: int, variable: int) -> bool:
    for up in range(2):
        side, end = rules.side_start[choice] + up, 2 * variable + 1 - up
        value = float(math.floor(level_of(lp, end)))
        tree.sides[DISTANCE, side], tree.sides[GAIN, side] = level_of(lp, end) - value, 0.0
        if _charge(lp, tree, side, end, value, _unit_cost(lp, tree, end)):
            narrow(lp, rules, tree, end ^ 1, -value - 1)
            return True
    return False


def examine(lp: Lp, rules: Rules, tree: Tree) -> int:
    """Set `scores` to one for each choice that the optimum violates, and price its sides.

    Returns how many those are, or −1 if a side has died.
    """
    for column in range(lp.cost.size):
        ease = 1 / (abs(lp.table[-1, column]) + DUAL_TOLERANCE)
        tree.columns[2, column], tree.columns[3, column] = (
            ease * lp.rises[column],
            ease * lp.falls[column],
        )
    disjunctions, count, killed = rules.limit_start.size - 1, 0, False
    for choice in range(tree.scores.size):
        if choice < disjunctions:
            violated = _measure_disjuncts(lp, rules, tree, choice) > 2 * SETTLED
            killed |= violated and _price_disjuncts(lp, rules, tree, choice)
        else:
            variable = rules.integers[choice - disjunctions]
            value = value_of(lp, variable)
            violated = abs(value - math.floor(value + 0.5)) > 2 * SETTLED
            killed |= violated and _price_integer(lp, rules, tree, choice, variable)
        tree.scores[choice] = 1.0 if violated else -1.0
        count += 1 if violated else 0
    lp.meter["work"] += 5 * (lp.cost.size + tree.alive.size + rules.limit_end.size)
    return -1 if killed else count


def measure_marked(lp: Lp, rules: Rules, tree: Tree) -> int:
    """For a point with no tableau: the sides of the choices whose `scores` are set already."""
    disjunctions, count = rules.limit_start.size - 1, 0
    for choice in range(tree.scores.size):
        if tree.scores[choice] < 0:
            continue
        count += 1
        if choice < disjunctions:
            _measure_disjuncts(lp, rules, tree, choice)
        for up in range(0 if choice < disjunctions else 2):
            level = level_of(lp, 2 * rules.integers[choice - disjunctions] + 1 - up)
            side = rules.side_start[choice] + up
            tree.sides[DISTANCE, side], tree.sides[GAIN, side] = level - math.floor(level), 0.0
    return count
