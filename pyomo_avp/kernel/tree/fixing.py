"""Fixes the integers one at a time near the LP's last point, with propagation in between."""

import math

from ..lp.state import Lp
from ..lp.tableau import draw, value_of
from .propagation import narrow, propagate
from .stack import copy_node
from .state import HAND, KEPT, Rules, Tree

_MOST_VALUES = 200  # that are tried for one integer


def _fix_near(lp: Lp, rules: Rules, tree: Tree, variable: int, target: float) -> bool:
    """At the nearest value that propagation accepts. Returns False if it finds none."""
    low, high = -tree.domain[2 * variable], tree.domain[2 * variable + 1]
    nearest = min(max(float(math.floor(target + 0.5)), low), high)
    copy_node(lp, tree, KEPT, HAND)
    for attempt in range(_MOST_VALUES):
        value = nearest + ((attempt + 1) // 2 if attempt % 2 else -(attempt // 2))
        if low <= value <= high:
            narrow(lp, rules, tree, 2 * variable, -value)
            narrow(lp, rules, tree, 2 * variable + 1, value)
            if propagate(lp, rules, tree):
                return True
            copy_node(lp, tree, HAND, KEPT)
    return False


def round_integers(lp: Lp, rules: Rules, tree: Tree, until: int) -> None:
    """Those that are still open in the node in hand, from a random one on. Some may stay open."""
    count = rules.integers.size
    first = int(draw(lp) * count)
    for step in range(count):
        variable = rules.integers[(first + step) % count]
        if lp.ends[2 * variable] + lp.ends[2 * variable + 1] > 0 and lp.meter["work"] < until:
            _fix_near(lp, rules, tree, variable, value_of(lp, variable))
