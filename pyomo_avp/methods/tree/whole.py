"""The worker that searches the tree of the whole problem."""

from functools import cached_property

import numpy as np

from ...engines.choice import work_of
from ...forms.form import Form
from ...kernel.lp.state import table_cells
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, Steps, Worker
from .engine_nodes import EngineNodes
from .tangents import Tangents, has_few_squares
from .tree import Tree, fits_tableau

_TRIAL_WORK, _FIRST_PACE, _STEADY_PACE = 15 * MILLISECOND, 1e-4, 0.02
_LEFT_ALONE = 8
_NARROW_GAP, _LPS_BEFORE_DESCENT = 0.03, (3, 15)
_SETUP_PER_CELL = 40
_QUICK_TABLEAU = 1_000_000  # cells
_FIRST_PATIENCE = 16  # nodes on the engine, before new tangents; it triples each time
_INTERPRETED_NODES = 50  # of a model with no disjunction, which is not worth loading Numba for
# Where HiGHS is likely to finish alone, it is not made to wait for the kernel's compiler.
_BEFORE_LOADING, _BEFORE_COMPILING = 1000 * MILLISECOND, 3000 * MILLISECOND


def suits_kernel(search: Search) -> bool:
    """Whether the kernel, and not HiGHS, is the first choice."""
    base = search.base
    return base.disjunctions.count > base.integer.sum() and table_cells(base.lp) <= _QUICK_TABLEAU


def kernel_delay(search: Search) -> float:
    base = search.base
    is_quick = base.disjunctions.count > 0 and table_cells(base.lp) <= _QUICK_TABLEAU
    if search.checked_nodes or search.needs_checked_nodes or is_quick:
        return 0.0
    if not search.clock.limited:  # the result must not depend on whether it is compiled
        return _BEFORE_COMPILING
    return 0.0 if search.kernel.is_compiled else _BEFORE_LOADING


def unless_promising(search: Search, delay: float) -> float:
    """A tree that has a point, and is well on its way, is left alone for longer."""
    return delay * (_LEFT_ALONE if search.is_tree_promising and search.x is not None else 1)


def descent_delay(search: Search, delay: float) -> float:
    """For a worker that solves many LPs for a new point. A narrow gap leaves it little to gain."""
    lps = _LPS_BEFORE_DESCENT[int(search.relative_gap < _NARROW_GAP)]
    delay = max(delay, lps * work_of(search.form.lp, search.form.lp.rows.count / 2))
    return unless_promising(search, delay)


class BranchAndBound(Worker):
    name, is_essential = "tree", True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._tree: Tree | None = None
        self._engine: EngineNodes | None = None
        self._base: Form | None = None
        self._patience, self._had_point = np.inf, False
        self._pace = 0.0  # the share of the open tree that was closed lately

    @property
    def delay(self) -> float:
        cells = table_cells(self.search.base.lp)
        return max(kernel_delay(self.search), _SETUP_PER_CELL * min(cells, 50 * _QUICK_TABLEAU))

    @property
    def least_share(self) -> float:
        """The bound shows little of what a tree achieves."""
        search = self.search
        if search.is_tree_promising or search.base.is_curved or search.needs_checked_nodes:
            return 5.0
        if search.x is None:  # it may find one, or show that there is none
            return 2.0 if table_cells(search.base.lp) <= _QUICK_TABLEAU else 0.2
        return 0.25 if suits_kernel(search) else 0.02

    def can_run(self) -> bool:
        search = self.search
        has_nodes = self._tree is None or self._tree.has_spare_nodes
        return search.is_relaxed and not search.is_in_parts and has_nodes

    def slice(self, budget: Budget) -> Steps[None]:
        search = self.search
        if self._tree is None or self._is_outdated(self._tree):
            self._tree = self._new_tree()
        tree = self._tree
        is_hard = tree.form.disjunctions.count > 0 or tree.nodes > _INTERPRETED_NODES
        search.kernel.may_compile |= is_hard
        nodes, progress, work = tree.nodes, tree.progress, tree.work
        yield from tree.explore(budget)
        search.checked_nodes += tree.nodes - nodes
        search.tree_bound = tree.bound
        closed = (tree.progress - progress) / max(1 - progress, 1e-3)
        self._pace = self._pace * (work / max(tree.work, 1)) ** 4 + closed
        # A tree that ends closes ever more of itself for each unit of work.
        needed = min(_FIRST_PACE * (tree.work / _TRIAL_WORK) ** 1.5, _STEADY_PACE)
        is_on_pace = tree.work < _TRIAL_WORK or self._pace > needed
        search.is_tree_promising = is_on_pace and tree.has_tableau and suits_kernel(search)
        if tree.is_over:
            self.is_done, search.checked_nodes = True, np.inf

    def _is_outdated(self, tree: Tree) -> bool:
        search = self.search
        if self._patience < np.inf:
            return tree.engine_nodes > self._patience or self._had_point != (search.x is not None)
        return search.tightest is not self._base

    @cached_property
    def _tangents(self) -> Tangents | None:
        search, base = self.search, self.search.base
        is_usable = search.options.lp_solver == "auto" and search.bound > -np.inf
        if not (base.is_curved and is_usable and has_few_squares(base)) or search.relaxed is None:
            return None
        return Tangents(base, search.relaxed, search.bound)

    def _new_tree(self) -> Tree:
        search = self.search
        self._base = form = search.tightest
        if self._tangents is not None:
            leaves = self._engine.leaves[-2:] if self._engine else []
            relaxed = self._tangents.form(search, leaves)
            if fits_tableau(relaxed):
                self._patience = _FIRST_PATIENCE if self._tree is None else 3 * self._patience
                self._had_point, search.kernel.may_compile = search.x is not None, True
                self._engine = EngineNodes(search, form, self._tangents.places)
                return Tree(search, relaxed, None, self._engine, has_tableau=True)
        self._patience = np.inf
        has_tableau = (
            search.options.lp_solver == "auto" and not form.is_curved and fits_tableau(form)
        )
        start = search.relaxed if form is search.base else search.tightest_optimum
        return Tree(search, form, start, EngineNodes(search, form), has_tableau=has_tableau)
