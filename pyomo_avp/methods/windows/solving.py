"""One window's own search. It can run on any thread."""

from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.status import Stopped
from ...forms.form import Form
from ...ir.programs.linear import LinearProgram
from ...kernel.lp.state import table_cells
from ..search.search import Search
from ..search.subproblem import Subproblem
from ..search.worker import MILLISECOND, Budget, finished
from ..tree.engine_nodes import EngineNodes
from ..tree.milp import Milp
from ..tree.tree import Tree, fits_tableau

SETUP = 1.3 * MILLISECOND
_SETUP_PER_CELL, _LP_PER_VARIABLE = 4, 2500
_TURN = 20 * MILLISECOND
MILP_SETUP = 80 * MILLISECOND  # about the least that HiGHS takes
_FIRST_SIZE, _LARGEST_SIZE = 12.0, 400.0


@dataclass(frozen=True)
class Effort:
    gap: float
    work: float
    milp_share: float = 0.0  # of that work for HiGHS, once the tree has had its first turns


@dataclass(frozen=True)
class Solved:
    bound: float = -np.inf
    z: Vector | None = None
    value: float = np.inf
    work: float = SETUP
    is_over: bool = False  # whether it ended within its work
    winner: str = ""  # of the tree and HiGHS, if both had a fair turn


def least_work(variables: Any, cells: Any) -> Any:
    """Of a window whose tree is one node."""
    return _LP_PER_VARIABLE * variables + _SETUP_PER_CELL * cells


class _MilpOfWindow(Milp):
    @property
    def has_heuristics(self) -> bool:
        return self.search.x is None


def _race(sub: Subproblem, tree: Tree, effort: Effort, lp: LinearProgram) -> tuple[float, str]:
    """The tree first. Cuts end some windows sooner, so HiGHS then takes turns with it."""
    in_tree = in_milp = 0.0
    head_start, last = _TURN + 4 * least_work(lp.floor.size, table_cells(lp)), ""
    with closing(_MilpOfWindow(sub)) as milp, suppress(Stopped):
        while in_tree + in_milp < effort.work and not (tree.is_over or sub.proved):
            sub.clock.check()
            budget = Budget(min(effort.work - in_tree - in_milp, _TURN))
            sub.outlook.checked_nodes = tree.nodes
            is_due = in_milp < effort.milp_share * (in_milp + in_tree - head_start)
            is_nearly_over = in_tree * (1 - tree.progress) < MILP_SETUP * tree.progress
            if is_due and not is_nearly_over and not milp.is_done and milp.can_run():
                sub.checks_points = True
                finished(milp.slice(budget), budget)
                in_milp, last = in_milp + max(budget.used, SETUP), milp.name
            else:
                finished(tree.explore(budget), budget)
                in_tree += max(budget.used, 1.0)
                last = "tree" if in_milp > 2 * MILP_SETUP else ""
    return in_tree + in_milp, last


def solve_window(
    search: Search, form: Form, near: Vector, known: Vector | None, effort: Effort
) -> Solved:
    """`near` suggests the first basis, and `known` is a point of the window."""
    sub = Subproblem(search, form, effort.gap)
    if known is not None:
        sub.offer(known)
    if not fits_tableau(form):
        return Solved(-np.inf, sub.x, sub.objective, max(effort.work, SETUP))
    with closing(sub):
        tree = Tree(sub, form, near, EngineNodes(sub, form), has_tableau=True)
        work, last = _race(sub, tree, effort, form.lp)
    work += SETUP + _SETUP_PER_CELL * table_cells(form.lp)
    return Solved(sub.bound, sub.x, sub.objective, work, sub.proved, last if sub.proved else "")


@dataclass
class Sizing:
    """Finds the size of window that takes about this much work."""

    work: float
    size: float = field(default_factory=lambda: _FIRST_SIZE)

    def learn(self, size: float, solved: Solved) -> None:
        """Work grows so fast with size, that a small step is enough."""
        ratio = self.work / solved.work if solved.is_over else 0.2
        wanted = size * float(np.clip(ratio, 0.1, 4.0)) ** 0.4
        self.size = float(np.clip(self.size**0.8 * wanted**0.2, 1.0, _LARGEST_SIZE))
