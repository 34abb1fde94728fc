"""Branch and bound on disjunctions and integers, with no big-M.

The open nodes wait in one pool. A slice takes some of the most promising, and the kernel searches
depth first from them. It solves their LPs on its tableau; an engine solves those that it cannot. A
node is closed only by a proved bound, so the lowest bound of all nodes is valid at every moment.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Vector
from ...forms import debug_solution
from ...forms.form import Form, Region
from ...kernel.lp.lp_state import sides_at, table_cells
from ...kernel.searcher import Searcher
from ...kernel.tree.tree_state import FAILED, POINT, rules_of
from ..search.search import Search
from ..search.worker import Budget, Steps, Task
from .engine_nodes import EngineNodes
from .objective import Objective
from .pool import Pool

MOST_CELLS = 8_000_000
_BATCH = 24
_MOST_FAILURES = 200  # of the tableau, before the engines get every node
_WORK_BEFORE_CUTOFF_ROW = 1_000_000


def fits_tableau(form: Form) -> bool:
    return form.lp.hessian is None and 0 < table_cells(form.lp) <= MOST_CELLS


class Tree:
    def __init__(
        self,
        search: Search,
        form: Form,
        start: Vector | None,
        engine: EngineNodes | None,
        *,
        has_tableau: bool,
    ) -> None:
        """With no engine, a node that the tableau fails on stays unsolved, at its bound. Such
        a tree only looks for points, and is too short for strong branching to pay.
        If the engine's form is another, this one is a relaxation of it, whose leaves go there too.
        """
        self._search, self._engine, self.has_tableau = search, engine, has_tableau
        self._is_relaxation = engine is not None and engine.form is not form
        self.form, self._objective = form, Objective(search, form)
        self._inner = replace(form, lp=self._objective.lp)
        self._rules = rules_of(self._inner.lp, form.disjunctions, form.integer)
        self._searchers: list[Searcher] = []
        self._busy: dict[Searcher, float] = {}  # the lowest bound of the nodes that each was given
        first = self._idle_searcher()
        root, self._history = first.root[[0]], first.history.copy()
        root.facts["bound"] = self._objective.inner(search.bound)
        if start is not None:
            sides = sides_at(form.lp.extended(start), form.lp.all_lower, form.lp.all_upper)
            root.flags[0, -sides.size - 1 : -1] = sides
        self._pool = Pool(root)
        self._closed = np.inf  # the lowest bound of all that was closed or given up
        self.work = self.nodes = self.engine_nodes = 0
        self.prices: Vector | None = None  # at the last point that the tableau found
        self.progress = 0.0  # the share of the tree that is closed, if all children counted alike

    @property
    def bound(self) -> float:
        lowest = min([self._pool.bound, *self._busy.values()])
        return min(self._closed, self._objective.outer(lowest))

    @property
    def has_spare_nodes(self) -> bool:
        return len(self._pool) > 0 and (self.has_tableau or not self._busy)

    @property
    def is_over(self) -> bool:
        return not (len(self._pool) or self._busy)

    def _idle_searcher(self) -> Searcher:
        search = self._search
        for searcher in self._searchers:
            if (
                searcher not in self._busy
                and bool(searcher.status["has_tableau"]) == self.has_tableau
            ):
                return searcher
        number = len(self._searchers) + 100 * (search.options.seed % 2**16)
        searcher = Searcher(
            search.kernel, search.clock, self._inner, self._rules, number, self.has_tableau
        )
        self._searchers.append(searcher)
        return searcher

    def explore(self, budget: Budget, most: float = np.inf) -> Steps[None]:
        """One plunge from the best nodes, of at most this work. Several may run at once."""
        search, searcher = self._search, self._idle_searcher()
        search.check_nodes()
        share = -(-len(self._pool) // max(search.options.usable_threads - len(self._busy), 1))
        nodes = self._pool.take(min(_BATCH, searcher.room // 2, share), newest=not search.has_point)
        searcher.load(nodes)
        searcher.tune(min(budget.work, most), has_trials=self._engine is not None)
        searcher.history[:], history = self._history, self._history.copy()
        self._busy[searcher], before = float(nodes.facts["bound"].min()), searcher.work
        yield from self._search_on(searcher, budget, budget.used + most)
        self._pool.add(searcher.unload())
        del self._busy[searcher]
        self._closed = min(self._closed, self._objective.outer(float(searcher.status["closed"])))
        self._history += searcher.history - history
        self.work += searcher.work - before
        self.progress, searcher.status["done"] = self.progress + searcher.status["done"], 0.0
        if self.engine_nodes > _MOST_FAILURES and not self._is_relaxation:
            self.has_tableau = False
        self._follow_debug_solution()
        search.raise_bound(self.bound, "kernel" if self.has_tableau else "nodes")

    def _search_on(self, searcher: Searcher, budget: Budget, until: float) -> Steps[None]:
        search, status, outcome = self._search, searcher.status, POINT
        is_linear = self.has_tableau or not self.form.is_curved
        status["uses_cutoff"] = is_linear and (
            self.work >= _WORK_BEFORE_CUTOFF_ROW or self._engine is None
        )
        left = min(max(budget.left, budget.work / 10), until - budget.used)
        while outcome in (POINT, FAILED) and not search.proved:
            status["cutoff"], status["nodes"] = self._objective.cutoff, 0
            status["node_limit"] = min(search.nodes_left, 2**62)
            advance = partial(searcher.advance, left, budget.deadline)
            outcome = yield Task(
                advance, searcher.counter, left * self.has_tableau, cancel=searcher.cancel
            )
            search.nodes += int(status["nodes"])
            self.nodes += int(status["nodes"])
            if outcome == POINT and not self._is_relaxation:
                if not searcher.has_drifted:  # or else the kernel builds its tableau again
                    search.offer(searcher.point[: self.form.lp.width])
                    self.prices = searcher.prices
            elif outcome in (POINT, FAILED):
                yield from self._on_engine(searcher, is_leaf=outcome == POINT)
            if (left := min(budget.left, until - budget.used)) <= 0 and outcome != POINT:
                return

    def _on_engine(self, searcher: Searcher, *, is_leaf: bool) -> Steps[None]:
        """Close or split the node in hand."""
        objective, (region, bound) = self._objective, searcher.in_hand()
        bound = objective.outer(bound)
        self.engine_nodes += 1
        if self._engine is not None:
            leaf = searcher.point if is_leaf else None
            found = yield from self._engine.examine(region, bound, objective, leaf)
            bound = found.bound
            if found.choices.size and not self._search.proved:
                value = objective.inner(found.value)
                value = value if np.isfinite(value) else 0.0
                searcher.status["cutoff"] = objective.cutoff
                searcher.split(found.v, value, objective.inner(bound), found.choices)
                return
        searcher.drop()
        self._closed = min(self._closed, objective.rounded(bound))

    def _follow_debug_solution(self) -> None:
        if debug_solution.current() and not (self._search.proved or self._busy):
            nodes, outer = self._pool.nodes, self._objective.outer

            def node(number: int) -> tuple[float, Region]:
                region = self._searchers[0].domain_of(nodes, number)
                return outer(float(nodes.facts["bound"][number])), region

            step = "threads" if len(self._searchers) > 1 else "kernel"
            step = step if self.has_tableau else "nodes"
            debug_solution.in_tree(step, self.form, self._closed, map(node, range(len(nodes))))
