"""The search of a form that is cut out of a larger one. It can run on any thread."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import proxy

import numpy as np

from ...core.arrays import Vector
from ...core.status import Stopped
from ...forms.form import Form
from ...kernel.lp.lp_state import table_cells
from ..milp.milp_worker import Milp
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, finished
from ..tree.engine_nodes import EngineNodes
from ..tree.tree import Tree, fits_tableau

SETUP = 1.3 * MILLISECOND
MILP_SETUP = 80 * MILLISECOND  # about the least that HiGHS takes
SETUP_PER_CELL, _LP_PER_VARIABLE = 4, 2500
_TURN = 20 * MILLISECOND


def least_work(variables: Any, cells: Any) -> Any:
    """Of a subproblem whose tree is one node."""
    return _LP_PER_VARIABLE * variables + SETUP_PER_CELL * cells


class _MilpOfSubproblem(Milp):
    @property
    def has_heuristics(self) -> bool:
        return not self.search.has_point


class Subproblem(Search):
    """Its points are those of its LP. The main search checks them, once they are put back."""

    def __init__(
        self,
        main: Search,
        form: Form,
        gap: float,
        near: Vector | None = None,
        *,
        proves: bool = True,
    ) -> None:
        """`near` suggests the first basis. Unless it `proves`, no engine backs up the kernel."""
        options = replace(main.options, abs_gap=gap, rel_gap=0.0, node_limit=None, threads=1)
        super().__init__(form, options, main.clock, main.kernel)
        self.presolved = self.base = form
        self._near, self._proves = near, proves
        self._z: Vector | None = None
        self._checks_points = False  # those of a tree need no check
        self.milp_won: bool | None = None  # if both it and the tree had a fair turn
        if not form.lp.cost.any():  # then any point ends the search
            self.bound = form.lp.offset

    @property
    def z(self) -> Vector | None:
        return self._z

    def offer(self, z: Vector) -> bool:
        if self._checks_points and not self.form.is_met_by(z):
            return False
        if (value := self.form.lp.value(z)) < self.objective:
            self._z, self.objective = z, value
        return True

    def offer_ray(self, z: Vector, ray: Vector) -> bool:
        """A multiplier on a column that has no bounds can make a subproblem unbounded."""
        self.bound, self.ray = -np.inf, ray
        return True

    @cached_property
    def tree(self) -> Tree:
        weak = proxy(self)  # without a cycle, its tableau is freed at once
        engine = EngineNodes(weak, self.form) if self._proves else None
        return Tree(weak, self.form, self._near, engine, has_tableau=fits_tableau(self.form))

    @property
    def is_over(self) -> bool:
        return self.tree.is_over or self.proved

    def solve(self, work: float, milp_share: float | None = None) -> float:
        """Returns the work that it took. With a share, HiGHS takes turns after the tree's first."""
        in_tree = in_milp = 0.0
        tree, lp, turn = self.tree, self.form.lp, np.inf if milp_share is None else _TURN
        head_start = _TURN + 4 * least_work(lp.all_lower.size, table_cells(lp))
        with closing(self), closing(_MilpOfSubproblem(self)) as milp, suppress(Stopped):
            while in_tree + in_milp < work and not self.is_over:
                self.clock.check()
                budget = Budget(min(work - in_tree - in_milp, turn))
                self.statistics.checked_nodes = tree.nodes
                is_due = in_milp < (milp_share or 0.0) * (in_milp + in_tree - head_start)
                is_nearly_over = in_tree * (1 - tree.progress) < MILP_SETUP * tree.progress
                if is_due and not is_nearly_over and not milp.is_done and milp.can_run():
                    self._checks_points = self.milp_won = True
                    finished(milp.slice(budget), budget)
                    in_milp += max(budget.used, SETUP)
                else:
                    finished(tree.explore(budget), budget)
                    in_tree += max(budget.used, 1.0)
                    self.milp_won = False if in_milp > 2 * MILP_SETUP else None
        return in_tree + in_milp
