"""Keeping nodes and tableaux, and taking them up again."""

from ..lp.lp_state import Lp
from ..lp.simplex import take_basis
from ..lp.vectors import copy
from .tree_state import HAND, Tree


def copy_node(lp: Lp, tree: Tree, target: int, source: int) -> None:
    copy(tree.bounds[target], tree.bounds[source])
    copy(tree.flags[target], tree.flags[source])
    tree.facts[target] = tree.facts[source]
    lp.meter["work"] += 30 + lp.place.size


def take_snapshot(lp: Lp, tree: Tree, wanted: int) -> None:
    """Of the node in hand, where a copy costs less than pivoting back. Slot 0 is for trials."""
    node, slots = tree.facts[HAND], tree.status["snapshots"]
    node["stamp"] = 0
    if slots > 1:
        tree.status["stamp"] += 1
        slot = 1 + wanted % (slots - 1) if wanted else 0
        node["stamp"], node["snapshot"] = tree.status["stamp"], slot
        copy(tree.saved_numbers[slot], lp.numbers)
        copy(tree.saved_indices[slot, :-2], lp.indices)
        tree.saved_indices[slot, -2], tree.saved_indices[slot, -1] = node["stamp"], lp.meter["age"]
        lp.meter["work"] += lp.numbers.size // 3


def take_up(lp: Lp, tree: Tree, row: int) -> None:
    """Make a stored node the one in hand, with the tableau of its basis."""
    copy_node(lp, tree, HAND, row)
    node = tree.facts[HAND]
    slot = node["snapshot"]
    if node["stamp"] and tree.saved_indices[slot, -2] == node["stamp"]:
        copy(lp.numbers, tree.saved_numbers[slot])
        copy(lp.indices, tree.saved_indices[slot, :-2])
        lp.meter["age"] = tree.saved_indices[slot, -1]
        lp.meter["work"] += lp.numbers.size // 3
    elif tree.status["has_tableau"]:
        take_basis(lp, False)
