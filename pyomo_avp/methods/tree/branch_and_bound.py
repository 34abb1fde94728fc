"""The worker that searches the tree of the whole problem."""

from functools import cached_property

import numpy as np

from ...forms.form import Form
from ...kernel.lp.lp_state import table_cells
from ..bounds.tangents import Tangents, tangents_of
from ..search.pacing import (
    QUICK_TABLEAU,
    has_quick_tableau,
    is_gap_hopeless,
    is_kernel_missed,
    is_tree_promising,
    kernel_delay,
    relative_gap,
    suits_kernel,
)
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, Steps, Worker
from .engine_nodes import EngineNodes
from .tree import Tree, fits_tableau

_TRIAL_WORK, _FIRST_PACE, _STEADY_PACE = 15 * MILLISECOND, 1e-4, 0.02
_SETTLED_WORK = 300 * MILLISECOND  # after which its pace is no accident
_LATEST_RESTART, _GOOD_FIRST_GAP = 1000 * MILLISECOND, 0.4
_SETUP_PER_CELL, _SLOW_LEAF = 40, 100 * MILLISECOND
_FIRST_PLUNGE = 0.4 * MILLISECOND
_FIRST_PATIENCE = 16  # nodes on the engine, before new tangents; it triples each time
_INTERPRETED_SIZE = 300  # beyond which it leaves the time to the others while the kernel compiles
_INTERPRETED_NODES = 50  # of a model with no disjunction, which is not worth loading Numba for


def _why_no_tableau(search: Search) -> str:
    if search.options.lp_solver != "auto":
        return "an `lp_solver` is named"
    return "the model does not fit the kernel"


class BranchAndBound(Worker):
    name, is_essential = "tree", True
    is_prover = gives_polished_points = True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._tree: Tree | None = None
        self._engine: EngineNodes | None = None
        self._base: Form | None = None
        self._patience, self._had_point = np.inf, False
        self._work_before_point, self._last_objective = 0, np.inf
        self._pace = 0.0  # the share of the open tree that was closed lately

    @property
    def delay(self) -> float:
        if is_kernel_missed(self.search) and self.search.form.lp.all_lower.size > _INTERPRETED_SIZE:
            return np.inf
        if suits_kernel(self.search):
            return 0.0
        cells = min(table_cells(self.search.base.lp), 50 * QUICK_TABLEAU)
        return max(kernel_delay(self.search), _SETUP_PER_CELL * cells)

    @property
    def least_share(self) -> float:
        """The bound shows little of what a tree achieves."""
        search = self.search
        if search.form.is_curved and search.statistics.is_milp_leading and not self._is_quick:
            return 0.02
        if not search.has_point and search.form.is_curved:  # with no cutoff, each leaf is slow
            return 0.3
        if (
            is_tree_promising(search)
            or search.base.is_curved
            or search.statistics.needs_checked_nodes
        ):
            return 5.0
        if self._is_quick:
            return 5.0  # a small MILP often ends before HiGHS has left its root
        if not search.has_point:  # it may find one, or show that there is none
            return 2.0 if table_cells(search.base.lp) <= QUICK_TABLEAU else 0.2
        if not suits_kernel(search):
            return 0.02 if search.statistics.is_milp_leading or is_gap_hopeless(search) else 0.5
        return 0.25 if search.statistics.is_milp_leading or is_gap_hopeless(search) else 3.0

    @property
    def _is_quick(self) -> bool:
        """A conic solve at a leaf holds the interpreter, and HiGHS waits meanwhile."""
        search, statistics = self.search, self.search.statistics
        has_slow_leaves = search.form.is_curved and (statistics.root_work or 0.0) > _SLOW_LEAF
        return has_quick_tableau(search) and statistics.is_tree_on_pace and not has_slow_leaves

    def can_run(self) -> bool:
        search = self.search
        has_nodes = self._tree is None or self._tree.has_spare_nodes
        return search.is_relaxed and not search.statistics.is_in_parts and has_nodes

    def slice(self, budget: Budget) -> Steps[None]:
        search = self.search
        if self._tree is None or self._is_outdated(self._tree):
            self._tree = self._new_tree()
        tree, self._last_objective = self._tree, search.objective
        is_hard = tree.form.disjunctions.count > 0 or tree.nodes > _INTERPRETED_NODES
        search.kernel.may_compile |= is_hard
        nodes, progress, work = tree.nodes, tree.progress, tree.work
        yield from self._explore(tree, budget)
        search.statistics.checked_nodes += tree.nodes - nodes
        search.statistics.tree_bound = tree.bound
        closed = (tree.progress - progress) / max(1 - progress, 1e-3)
        self._judge_pace(tree, closed, work)
        # Its bound stays low until the end, so a worker that only raises the bound would outbid it.
        budget.promise = closed * (self._pace > _STEADY_PACE and tree.work > _SETTLED_WORK)
        search.statistics.is_tree_closing = bool(budget.promise)
        if tree.is_over:
            self.is_done, search.statistics.checked_nodes = True, np.inf

    def _explore(self, tree: Tree, budget: Budget) -> Steps[None]:
        """A young tree goes back to its best nodes often.

        Pseudocosts that were learnt deep in one plunge choose badly at the top, where it matters.
        """
        search = self.search
        while True:
            most = _FIRST_PLUNGE + tree.work / 2
            is_young = tree.has_tableau and search.has_point and most < budget.left
            yield from tree.explore(budget, most if is_young else np.inf)
            if not (is_young and tree.has_spare_nodes and budget.left > 0) or search.proved:
                return

    def _judge_pace(self, tree: Tree, closed: float, work: int) -> None:
        """Since it had this work. A tree that ends closes ever more of the rest for its work."""
        search = self.search
        self._pace = self._pace * (work / max(tree.work, 1)) ** 4 + closed
        trial = max(_TRIAL_WORK, 2 * (search.statistics.root_work or 0.0))
        if not search.has_point and tree.work < 4 * trial:  # nothing is pruned yet
            self._work_before_point = tree.work
        age = max(tree.work - self._work_before_point, 0) / trial
        needed = min(_FIRST_PACE * age**1.5, _STEADY_PACE)
        search.statistics.is_tree_on_pace = tree.has_tableau and (age < 1 or self._pace > needed)

    def _is_outdated(self, tree: Tree) -> bool:
        search = self.search
        if self._patience < np.inf:
            return tree.engine_nodes > self._patience or self._had_point != (search.has_point)
        return search.tightest is not self._base or self._is_worth_restarting(tree)

    def _is_worth_restarting(self, tree: Tree) -> bool:
        """Its first branches were chosen blind, if another worker has closed most of the gap."""
        search, before = self.search, self._last_objective
        if search.finder == self.finder or tree.work > _LATEST_RESTART or not tree.has_tableau:
            return False
        if before == np.inf:
            return relative_gap(search) < _GOOD_FIRST_GAP
        return search.objective < (before + search.bound) / 2

    @cached_property
    def _tangents(self) -> Tangents | None:
        return tangents_of(self.search)

    def _new_tree(self) -> Tree:
        search = self.search
        self._base = form = search.tightest
        self._work_before_point, search.statistics.is_tree_on_pace = 0, True
        if self._tangents is not None:
            leaves = self._engine.leaves[-2:] if self._engine else []
            relaxed = self._tangents.form(search, leaves)
            if fits_tableau(relaxed):
                self._patience = _FIRST_PATIENCE if self._tree is None else 3 * self._patience
                self._had_point, search.kernel.may_compile = search.has_point, True
                self._engine = EngineNodes(search, form, self._tangents.places)
                return Tree(search, relaxed, None, self._engine, has_tableau=True)
        self._patience = np.inf
        may_use_tableau = search.options.lp_solver == "auto" and not form.is_curved
        has_tableau = may_use_tableau and fits_tableau(form)
        if not has_tableau:
            search.remark(f"Our tree solves each node on an engine: {_why_no_tableau(search)}.")
        start = search.relaxed if form is search.base else search.tightest_optimum
        return Tree(search, form, start, EngineNodes(search, form), has_tableau=has_tableau)
