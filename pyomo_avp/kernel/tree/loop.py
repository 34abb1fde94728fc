"""The node loop. Where it pauses makes no difference to the steps that it takes.

A node that the tableau cannot settle is left in hand for an engine. So is every node, after
propagation, of a search that has no tableau. The engine's point is then given back to be split.
"""

import math

from ..lp.lp_state import Lp
from ..lp.proofs import proved_bound
from ..lp.tableau import refactorise
from .branching import choose
from .nodes import CLOSED, GOING, SOLVED, announce, branch, learn, settle
from .penalties import examine, measure_marked
from .propagation import narrow_by_costs, propagate, wake
from .stack import take_up
from .tree_state import BOTTOM, EMPTY, FAILED, FULL, HAND, MOST_CHILDREN, PAUSED, POINT, Rules, Tree

_LP_WORK = 3_000_000  # between two chances to pause, or twenty dense pivots if that is more
_MOST_PASSES = 2000  # over one node


def _take_next(lp: Lp, rules: Rules, tree: Tree) -> None:
    status = tree.status
    status["top"] -= 1
    node = tree.facts[status["top"]]
    if node["bound"] >= status["cutoff"]:
        status["closed"] = min(status["closed"], node["bound"])
        status["done"] += node["share"]
    else:
        take_up(lp, tree, status["top"])
        announce(lp, rules, tree, node["choice"])
        status["in_hand"] = 1


def _use_cutoff(lp: Lp, rules: Rules, tree: Tree) -> None:
    """The objective is a row like any other. Whatever that rules out is at the cutoff or above."""
    status = tree.status
    if status["uses_cutoff"] and status["cutoff"] < tree.domain[-1]:
        tree.domain[-1], status["closed"] = (
            status["cutoff"],
            min(status["closed"], status["cutoff"]),
        )
        wake(lp, rules, tree, lp.place.size - 1)


def _deduce(lp: Lp, rules: Rules, tree: Tree) -> bool:
    """From the optimum's reduced costs. Returns whether that has changed or closed the node."""
    status, node = tree.status, tree.facts[HAND]
    bound = proved_bound(lp, tree.domain, tree.columns, 1.0, 0, 0.0)
    node["bound"] = max(node["bound"], bound)
    if not (status["uses_cutoff"] and status["cutoff"] - bound < math.inf):
        return False
    narrow_by_costs(lp, rules, tree, max(status["cutoff"] - bound, 0.0))
    before = status["deductions"]
    if not propagate(lp, rules, tree):
        status["in_hand"], status["done"] = 0, status["done"] + node["share"]
    return status["deductions"] > before or not status["in_hand"]


def _go_on_from_optimum(lp: Lp, rules: Rules, tree: Tree) -> int:
    """Returns POINT, or PAUSED to go on with whichever node is then in hand."""
    given = tree.status["is_given"]
    count = measure_marked(lp, rules, tree) if given else examine(lp, rules, tree)
    if count == 0:
        tree.facts[HAND]["offered"] = (
            1  # the caller's cutoff closes it, unless it refuses the point
        )
        return POINT
    if count > 0 and (given or not _deduce(lp, rules, tree)):
        choice = choose(lp, rules, tree, count)
        if choice >= 0:
            branch(lp, rules, tree, choice)
    return PAUSED


def _pass(lp: Lp, rules: Rules, tree: Tree) -> int:
    """One pass over the node in hand."""
    status, node = tree.status, tree.facts[HAND]
    status["nodes"] += 0 if node["passes"] else 1
    node["passes"] += 1
    outcome = SOLVED
    if not status["is_given"]:
        _use_cutoff(lp, rules, tree)
        outcome = settle(lp, rules, tree, max(_LP_WORK, 5 * lp.numbers.size))
    if outcome in (SOLVED, CLOSED):
        reached = lp.values[-1] if outcome == SOLVED else status["cutoff"]
        learn(tree, node["side"], node["distance"], reached - node["parent"])
        node["distance"] = 0.0
    if outcome == CLOSED:
        status["in_hand"], status["done"] = 0, status["done"] + node["share"]
        return PAUSED
    if node["troubles"] > 1 or node["passes"] > _MOST_PASSES + tree.alive.size:
        return FAILED
    if not (status["has_tableau"] or status["is_given"]):
        return FAILED
    if outcome == SOLVED and not node["offered"]:
        return _go_on_from_optimum(lp, rules, tree)
    if outcome != GOING:
        node["troubles"], node["offered"] = node["troubles"] + 1, 0
        refactorise(lp)
    return PAUSED


def explore(lp: Lp, rules: Rules, tree: Tree, until: int) -> int:
    """Search until the meter reads `until`, or something needs the caller."""
    status = tree.status
    while lp.meter["work"] < until:
        if not status["in_hand"]:
            if status["top"] == BOTTOM:
                return EMPTY
            _take_next(lp, rules, tree)
            continue
        if status["nodes"] >= status["node_limit"] and not tree.facts[HAND]["passes"]:
            return FULL
        if status["top"] + MOST_CHILDREN >= tree.facts.size:
            return FULL
        outcome = _pass(lp, rules, tree)
        if outcome != PAUSED:
            return outcome
    return PAUSED
