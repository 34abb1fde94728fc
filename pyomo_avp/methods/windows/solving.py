"""One window's own search. It can run on any thread."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector
from ...forms.form import Form
from ...kernel.lp.state import table_cells
from ..search.search import Search
from ..search.subproblem import Subproblem
from ..search.worker import MILLISECOND, Budget, finished
from ..tree.engine_nodes import EngineNodes
from ..tree.tree import Tree, fits_tableau

SETUP, _SETUP_PER_CELL, _PER_SLICE = 1.5 * MILLISECOND, 4, 20 * MILLISECOND
_LARGEST_SIZE = 400.0


@dataclass(frozen=True)
class Solved:
    bound: float
    z: Vector | None
    value: float
    work: float
    is_over: bool  # whether more work would change nothing


def solve_window(
    search: Search, form: Form, near: Vector, known: Vector | None, gap: float, most_work: float
) -> Solved:
    """`near` suggests the first basis, and `known` is a point of the window."""
    if not fits_tableau(form):
        return Solved(
            -np.inf, known, np.inf if known is None else form.lp.value(known), SETUP, True
        )
    sub, used = Subproblem(search, form, gap), 0.0
    if known is not None:
        sub.offer(known)
    tree = Tree(sub, form, near, EngineNodes(sub, form), has_tableau=True)
    try:
        while used < most_work and not (tree.is_over or sub.proved or sub.clock.stopped):
            budget = Budget(min(most_work - used, _PER_SLICE))
            finished(tree.explore(budget), budget)
            used += max(budget.used, 1.0)
    finally:
        sub.close()
    work = used + SETUP + _SETUP_PER_CELL * table_cells(form.lp)
    return Solved(sub.bound, sub.x, sub.objective, work, tree.is_over or sub.proved)


@dataclass
class Sizing:
    """Finds the size of window that takes about this much work."""

    work: float
    size: float = 12.0

    def learn(self, size: float, solved: Solved) -> None:
        """Work grows so fast with size, that a small step is enough."""
        ratio = self.work / solved.work if solved.is_over else 0.2
        wanted = size * float(np.clip(ratio, 0.1, 4.0)) ** 0.4
        self.size = float(np.clip(self.size**0.8 * wanted**0.2, 1.0, _LARGEST_SIZE))
