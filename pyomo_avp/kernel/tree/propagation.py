"""What a node's rows and disjunctions imply for its domain. Rounding is always outwards."""

import math

from ...core.rounding import exceeds, integer_below, room
from ...core.tolerances import INTEGRALITY
from ..lp.lp_state import Lp
from .tree_state import Rules, Tree

_WORTHWHILE = 0.02  # share of a domain's width that a derived bound must take off
_LARGEST = 1e9  # of a derived bound


def enqueue(tree: Tree, item: int) -> None:
    if not tree.queued[item]:
        tree.queued[item] = True
        place = tree.status["head"] + tree.status["waiting"]
        tree.queue[place if place < tree.queue.size else place - tree.queue.size] = item
        tree.status["waiting"] += 1


def wake(lp: Lp, rules: Rules, tree: Tree, variable: int) -> None:
    for k in range(rules.watch_start[variable], rules.watch_start[variable + 1]):
        if rules.watcher_lengths[k] > tree.status["longest_row"]:
            break
        enqueue(tree, rules.watchers[k])


def narrow(lp: Lp, rules: Rules, tree: Tree, end: int, value: float) -> None:
    """Take a derived bound into the domain if it is worth having; an integer's, into the LP too."""
    old, width = tree.domain[end], tree.domain[end] + tree.domain[end ^ 1]
    if not abs(value) < _LARGEST:
        return
    if rules.whole[end >> 1]:
        value = float(integer_below(value, INTEGRALITY))
        if value < old:
            lp.ends[end] = value
            tree.status["deductions"] += 1
    elif not value < old - _WORTHWHILE * min(width, 1 + abs(value)) - 1e-9:
        return
    if value < old:
        tree.domain[end] = value
        wake(lp, rules, tree, end >> 1)


def _propagate_row(lp: Lp, rules: Rules, tree: Tree, row: int, way: int) -> bool:
    """For one side: ±(row) is at least Σ of its terms' least values. Returns False if it fails."""
    domain, side = tree.domain, 2 * (lp.cost.size + row) + way
    least, spare, widest, unbounded = 0.0, 0.0, 0.0, 0
    for k in range(lp.start[row], lp.start[row + 1]):
        end, slope = 2 * lp.column[k] + ((lp.entry[k] > 0) != way), abs(lp.entry[k])
        widest = max(widest, slope * (domain[end] + domain[end ^ 1]))
        if domain[end] < math.inf:
            least, spare = least - slope * domain[end], spare + slope * room(abs(domain[end]))
        else:
            unbounded += 1
    least -= spare
    if not unbounded:
        if exceeds(least, domain[side]):
            return False
        narrow(lp, rules, tree, side ^ 1, -least)
    slack = domain[side] + room(abs(domain[side])) - least
    if unbounded > 1 or not slack < widest:
        return True
    for k in range(lp.start[row], lp.start[row + 1]):
        end, slope = 2 * lp.column[k] + ((lp.entry[k] > 0) != way), abs(lp.entry[k])
        if domain[end] == math.inf:
            narrow(lp, rules, tree, end ^ 1, slack / slope)
        elif not unbounded and slack < slope * (domain[end] + domain[end ^ 1]):
            narrow(lp, rules, tree, end ^ 1, slack / slope - domain[end])
    return True


def shared_value(rules: Rules, tree: Tree, limit: int, first: int, last: int, count: int) -> float:
    """The loosest value of a limit in the `count` live disjuncts from first to last."""
    value, listed = -math.inf, 0
    for k in range(rules.entry_start[limit], rules.entry_start[limit + 1]):
        if first <= rules.entry_disjunct[k] <= last and tree.alive[rules.entry_disjunct[k]]:
            value, listed = max(value, rules.entry_value[k]), listed + 1
    return value if listed == count else max(value, rules.default[limit])


def _kill_disjuncts(rules: Rules, tree: Tree, choice: int) -> int:
    """Those with a bound that the domain rules out. Returns how many are left."""
    first, last, excused = rules.side_start[choice], rules.side_start[choice + 1], tree.sides[2]
    for disjunct in range(first, last):
        excused[disjunct] = 0
    broken = count = 0
    for limit in range(rules.limit_start[choice], rules.limit_start[choice + 1]):
        least = -tree.domain[rules.limit_end[limit] ^ 1]
        if least > rules.tightest[limit]:
            usual = 1 if exceeds(least, rules.default[limit]) else 0
            broken += usual
            for k in range(rules.entry_start[limit], rules.entry_start[limit + 1]):
                excused[rules.entry_disjunct[k]] += usual - (
                    1 if exceeds(least, rules.entry_value[k]) else 0
                )
    for disjunct in range(first, last):
        if tree.alive[disjunct] and excused[disjunct] < broken:
            tree.alive[disjunct] = 0
            tree.status["deductions"] += 1
        count += 1 if tree.alive[disjunct] else 0
    return count


def _propagate_disjunction(lp: Lp, rules: Rules, tree: Tree, choice: int) -> bool:
    """What its live disjuncts share goes into the LP. Returns False if none is left."""
    count = _kill_disjuncts(rules, tree, choice)
    if not count:
        return False
    for limit in range(rules.limit_start[choice], rules.limit_start[choice + 1]):
        end, value = (
            rules.limit_end[limit],
            shared_value(rules, tree, limit, 0, tree.alive.size, count),
        )
        if value < lp.ends[end]:
            lp.ends[end] = max(value, -lp.ends[end ^ 1])  # they cross by rounding at most
            if value < tree.domain[end]:
                tree.domain[end] = value
                wake(lp, rules, tree, end >> 1)
    return True


def propagate(lp: Lp, rules: Rules, tree: Tree) -> bool:
    """Empty the queue. Returns False if the domain is empty. Rows that creep on are left out."""
    status, height, feasible, work = tree.status, lp.levels.size, True, 0
    allowed = 60 * (lp.entry.size + 4 * height)
    while status["waiting"]:
        item = tree.queue[status["head"]]
        status["head"] = status["head"] + 1 if status["head"] + 1 < tree.queue.size else 0
        status["waiting"] -= 1
        length = lp.start[item + 1] - lp.start[item] if item < height else 0
        if feasible and 0 < length <= status["longest_row"] and work < allowed:
            feasible = _propagate_row(lp, rules, tree, item, 1) and _propagate_row(
                lp, rules, tree, item, 0
            )
            work += 40 + 8 * length
        tree.queued[item] = False
        if feasible and item >= height:
            feasible = _propagate_disjunction(lp, rules, tree, item - height)
            lp.meter["work"] += 20 + 10 * (
                rules.limit_start[item - height + 1] - rules.limit_start[item - height]
            )
    lp.meter["work"] += work
    for variable in rules.integers:
        feasible = feasible and lp.ends[2 * variable] + lp.ends[2 * variable + 1] >= 0
    return feasible


def narrow_by_costs(lp: Lp, rules: Rules, tree: Tree, gap: float) -> None:
    """After a proof: no column moves further from its bound than the gap pays for."""
    for column in range(lp.cost.size):
        reduced = tree.columns[0, column]
        if reduced != 0:
            end = 2 * column + (reduced > 0)
            distance = gap / abs(reduced) * (1 + 1e-9) + 1e-9 + room(abs(tree.domain[end ^ 1]))
            narrow(lp, rules, tree, end, distance - tree.domain[end ^ 1])
