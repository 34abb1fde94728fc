"""Where to branch: penalties and pseudocosts, with trials while those are unreliable.

See Achterberg, Koch and Martin (2005). Estimates only choose; a trial kills a side only by a proof.
"""

import math

from ..lp.lp_state import Lp
from ..lp.tableau import rest_on_bounds
from ..lp.vectors import measure_parked
from .nodes import CLOSED, announce, learn, live_sides, restrict, settle
from .penalties import DISTANCE, GAIN
from .stack import copy_node, take_snapshot, take_up
from .tree_state import HAND, KEPT, MOST_CHILDREN, Rules, Tree

_MOST_TRIALS = 8
_LOOKAHEAD = 4  # trials in a row without a better choice


def _room(lp: Lp, tree: Tree) -> float:
    return min(tree.status["cutoff"] - lp.values[-1], 1e6 * (1 + abs(lp.values[-1])))


def _expect(lp: Lp, rules: Rules, tree: Tree, choice: int) -> None:
    """A side's gain is its penalty, or what its history suggests if that is more."""
    usual = (tree.status["gains"] + 1e-9) / (tree.status["distances"] + 1e-6)
    for side in range(rules.side_start[choice], rules.side_start[choice + 1]):
        seen = tree.history[side, 1]
        guess = (tree.history[side, 0] / seen if seen > 0 else usual) * tree.sides[DISTANCE, side]
        tree.sides[GAIN, side] = min(max(tree.sides[GAIN, side], guess), _room(lp, tree))


def _score(rules: Rules, tree: Tree, choice: int) -> float:
    """The product of its two least gains. Distances break ties."""
    usual = (tree.status["gains"] + 1e-9) / (tree.status["distances"] + 1e-6)
    least = second = math.inf
    for side in range(rules.side_start[choice], rules.side_start[choice + 1]):
        if tree.alive[side]:
            gain = tree.sides[GAIN, side] + 0.02 * usual * tree.sides[DISTANCE, side]
            least, second = min(least, gain), min(second, max(least, gain))
    return least * second


def _is_unreliable(rules: Rules, tree: Tree, choice: int) -> bool:
    is_unreliable = False
    for side in range(rules.side_start[choice], rules.side_start[choice + 1]):
        is_unreliable |= tree.alive[side] != 0 and tree.history[side, 2] < tree.status["reliable"]
    return is_unreliable and live_sides(rules, tree, choice) <= MOST_CHILDREN


def _try_sides(lp: Lp, rules: Rules, tree: Tree, choice: int) -> bool:
    """Solve each side for a few pivots. Returns False as soon as one has died."""
    value, room, first = lp.values[-1], _room(lp, tree), rules.side_start[choice]
    for side in range(first, rules.side_start[choice + 1]):
        if not tree.alive[side]:
            continue
        restrict(lp, rules, tree, HAND, choice, side, side)
        announce(lp, rules, tree, choice)
        dead = settle(lp, rules, tree, tree.status["trial_work"]) == CLOSED
        gain = room if dead else min(max(lp.values[-1] - value, 0.0), room)
        if not dead or tree.status["cutoff"] < math.inf:
            learn(tree, side, tree.sides[DISTANCE, side], gain)
        tree.sides[GAIN, side] = gain
        take_up(lp, tree, KEPT)
        rest_on_bounds(lp)
        if lp.parked.size and not tree.facts[HAND]["stamp"]:
            measure_parked(lp)
        if dead:
            if choice < rules.limit_start.size - 1:
                tree.alive[side] = 0
            else:
                other = 2 * first + 1 - side
                restrict(lp, rules, tree, HAND, choice, other, other)
            announce(lp, rules, tree, choice)
            return False
    return True


def choose(lp: Lp, rules: Rules, tree: Tree, count: int) -> int:
    """One of the `count` violated choices, or −1 if a trial has changed the node."""
    scores, node = tree.scores, tree.facts[HAND]
    for choice in range(scores.size):
        if scores[choice] >= 0:
            _expect(lp, rules, tree, choice)
            scores[choice] = _score(rules, tree, choice)
    if (
        node["choice"] >= 0
        and scores[node["choice"]] >= 0
        and node["choice"] < rules.limit_start.size - 1
    ):
        return node["choice"]  # a part of a long disjunction, which is not finished
    best, highest, misses = -1, -1.0, 0
    for trial in range(min(count, _MOST_TRIALS)):
        choice = 0
        for other in range(scores.size):
            choice = other if scores[other] > scores[choice] else choice
        score, scores[choice] = scores[choice], -1.0
        is_unreliable = count > 1 and _is_unreliable(rules, tree, choice)
        if is_unreliable:
            if trial == 0:
                take_snapshot(lp, tree, 0)
                copy_node(lp, tree, KEPT, HAND)
            if not _try_sides(lp, rules, tree, choice):
                return -1
            score = _score(rules, tree, choice)
        misses += 1
        if score > highest or best < 0:
            best, highest, misses = choice, score, 0
        if misses >= _LOOKAHEAD or not is_unreliable:
            break
    return best
