"""Solving the node in hand, and making its children."""

import math

from ...core.tolerances import SETTLED
from ..lp.lp_state import CUTOFF, INFEASIBLE, OPTIMAL, UNFINISHED, Lp
from ..lp.proofs import proved_bound
from ..lp.simplex import solve
from .penalties import DISTANCE, GAIN, level_of
from .propagation import enqueue, propagate, shared_value, wake
from .stack import copy_node, take_snapshot
from .tree_state import HAND, MOST_CHILDREN, Rules, Tree

SOLVED, CLOSED, GOING, TROUBLE = range(4)


def settle(lp: Lp, rules: Rules, tree: Tree, work: int) -> int:
    """Propagate and solve. A node is closed only by a proof."""
    status = tree.status
    if not propagate(lp, rules, tree):
        return CLOSED
    if not status["has_tableau"]:
        return TROUBLE
    # A little past the cutoff, so that the recomputed bound still reaches it.
    outcome = solve(lp, status["cutoff"] + 1e-10 * (1 + abs(status["cutoff"])), work)
    if outcome == INFEASIBLE:
        row = lp.meter["row"]
        sign = -1.0 if lp.values[row] > lp.ends[2 * lp.basic[row] + 1] else 1.0
        return (
            CLOSED if proved_bound(lp, tree.domain, tree.columns, 0.0, row, sign) > 0 else TROUBLE
        )
    if outcome in (OPTIMAL, CUTOFF) and lp.values[-1] >= status["cutoff"]:
        bound = proved_bound(lp, tree.domain, tree.columns, 1.0, 0, 0.0)
        if bound >= status["cutoff"]:
            status["closed"] = min(status["closed"], bound)
            return CLOSED
    return SOLVED if outcome == OPTIMAL else GOING if outcome == UNFINISHED else TROUBLE


def learn(tree: Tree, side: int, distance: float, gain: float) -> None:
    """Pseudocosts: the rise of the objective for each unit of distance."""
    if distance > SETTLED and gain < math.inf:
        tree.history[side, 0] += max(gain, 0.0)
        tree.history[side, 1] += distance
        tree.history[side, 2] += 1
        tree.status["gains"] += max(gain, 0.0)
        tree.status["distances"] += distance


def announce(lp: Lp, rules: Rules, tree: Tree, choice: int) -> None:
    """Queue what a branch on this choice has changed; for −1, everything."""
    disjunctions = rules.limit_start.size - 1
    if choice < 0:
        for item in range(tree.queue.size):
            enqueue(tree, item)
    elif choice < disjunctions:
        enqueue(tree, lp.levels.size + choice)
    else:
        wake(lp, rules, tree, rules.integers[choice - disjunctions])


def _impose(lp: Lp, tree: Tree, row: int, end: int, value: float) -> None:
    """On a node's LP and its domain."""
    side = tree.bounds[row]
    side[end] = min(side[end], max(value, -side[end ^ 1]))
    side[lp.ends.size + end] = min(side[lp.ends.size + end], value)


def restrict(
    lp: Lp, rules: Rules, tree: Tree, row: int, choice: int, first: int, last: int
) -> None:
    """Leave a node only these sides of a choice."""
    disjunctions, lowest = rules.limit_start.size - 1, rules.side_start[choice]
    if choice < disjunctions:
        for disjunct in range(lowest, rules.side_start[choice + 1]):
            if not first <= disjunct <= last:
                tree.flags[row, disjunct] = 0
    else:
        end = 2 * rules.integers[choice - disjunctions] + 1 - (first - lowest)
        _impose(lp, tree, row, end, float(math.floor(level_of(lp, end))))


def live_sides(rules: Rules, tree: Tree, choice: int) -> int:
    count = 0
    for side in range(rules.side_start[choice], rules.side_start[choice + 1]):
        count += 1 if tree.alive[side] else 0
    return count


def _push(
    lp: Lp, rules: Rules, tree: Tree, choice: int, first: int, last: int, share: float
) -> int:
    """A child with these sides. Returns its row."""
    row, child = tree.status["top"], tree.facts[tree.status["top"]]
    tree.status["top"] += 1
    copy_node(lp, tree, row, HAND)
    restrict(lp, rules, tree, row, choice, first, last)
    child["choice"], child["side"], child["troubles"], child["passes"] = choice, first, 0, 0
    child["parent"], child["share"] = lp.values[-1], share * child["share"]
    child["distance"] = tree.sides[DISTANCE, first] if first == last else 0.0
    child["estimate"] = lp.values[-1] + (tree.sides[GAIN, first] if first == last else 0.0)
    return row


def _comes_before(tree: Tree, side: int, other: int) -> bool:
    gain, distance = tree.sides[GAIN], tree.sides[DISTANCE]
    if gain[side] != gain[other]:
        return gain[side] < gain[other]
    return distance[side] < distance[other] if distance[side] != distance[other] else side < other


def _push_each(lp: Lp, rules: Rules, tree: Tree, choice: int, count: int) -> None:
    """The best on top. A child leaves out the points of each single bound that goes before it."""
    first, last, after = rules.side_start[choice], rules.side_start[choice + 1], -1
    for _ in range(count):
        worst = -1
        for side in range(first, last):
            left = tree.alive[side] and (after < 0 or _comes_before(tree, side, after))
            if left and (worst < 0 or _comes_before(tree, worst, side)):
                worst = side
        row, after = _push(lp, rules, tree, choice, worst, worst, 1 / count), worst
        for side in range(first, last if count > 2 else first):
            entry, limit = rules.sole_entry[side, 0], rules.sole_entry[side, 1]
            if entry >= 0 and tree.alive[side] and _comes_before(tree, side, worst):
                _impose(lp, tree, row, rules.limit_end[limit] ^ 1, -rules.entry_value[entry])


def _miss_of_part(lp: Lp, rules: Rules, tree: Tree, choice: int, first: int, last: int) -> float:
    """By how much the optimum misses the bounds that these live disjuncts share."""
    count, total = 0, 0.0
    for disjunct in range(first, last + 1):
        count += 1 if tree.alive[disjunct] else 0
    for limit in range(rules.limit_start[choice], rules.limit_start[choice + 1]):
        level = level_of(lp, rules.limit_end[limit])
        if level > rules.tightest[limit]:
            total += max(level - shared_value(rules, tree, limit, first, last, count), 0.0)
    return total


def _push_halves(lp: Lp, rules: Rules, tree: Tree, choice: int) -> None:
    """The later the cut, the nearer the first part and the farther the second: find the balance."""
    first, last = rules.side_start[choice], rules.side_start[choice + 1] - 1
    while not tree.alive[first]:
        first += 1
    while not tree.alive[last]:
        last -= 1
    low, high, cut, best, lean = first, last - 1, first, -1.0, 0.0
    while low <= high:
        middle = (low + high) // 2
        left = _miss_of_part(lp, rules, tree, choice, first, middle)
        right = _miss_of_part(lp, rules, tree, choice, middle + 1, last)
        if min(left, right) > best:
            cut, best, lean = middle, min(left, right), left - right
        if left == right:
            break
        low, high = (middle + 1, high) if left > right else (low, middle - 1)
    for turn in range(2):
        lower = (turn == 0) == (lean > 0)
        _push(lp, rules, tree, choice, first if lower else cut + 1, cut if lower else last, 0.5)


def branch(lp: Lp, rules: Rules, tree: Tree, choice: int) -> None:
    """Stack the children, and take the best in hand."""
    take_snapshot(lp, tree, tree.status["top"])
    count = live_sides(rules, tree, choice)
    if count <= MOST_CHILDREN:
        _push_each(lp, rules, tree, choice, count)
    else:
        _push_halves(lp, rules, tree, choice)
    tree.status["top"] -= 1
    copy_node(lp, tree, HAND, tree.status["top"])
    announce(lp, rules, tree, choice)
