"""The order of a global search. Each technique waits until it can repay its cost."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...core.status import Stopped
from ...engines.choice import engine_order
from ...forms.form import Form
from ..local.descent import first_descent, offer_nearest
from ..search import Search
from ..tighten.cuts import with_cuts
from ..tighten.strengthen import has_layers, with_bounds_by_lps
from .mixed_integer import MixedInteger
from .rounds import Rounds
from .tangents import search_on_tangents
from .tree import Tree

_NODES_BEFORE_CUTS = 30
_NODES_BEFORE_RESTARTS = 300
_PATIENCE = 3
_LARGE = 2000  # rows, from which a few nodes cost more than a round of cuts

# In the kernel's work, of which a unit is about a nanosecond:
_WORK_BEFORE_SLA = 10_000_000
_WORK_BEFORE_TIGHTENING = 60_000_000
_TIGHTENING_PER_CELL = 800  # of the tableau, if that comes to more
_WORK_BEFORE_MILP = 400_000_000
_WORK_BEFORE_RESTARTS = 1_000_000_000
_MOST_FOR_EARLY_SLA = 400  # disjunctions; its repair takes an LP for each
_STALLED = 0.35  # a tree that has closed less of the root's gap than this gets help
_NARROW_GAP = 0.08  # relative; where the cuts of a MILP solver can close what is left
_TRIAL_NODES = 50


def search_on_engines(search: Search, base: Form, start: Vector | None) -> None:
    """For large sparse models, convex MILPs and quadratic objectives."""
    if base.integer.any() and not base.is_curved:
        milp = MixedInteger(search, base)
        if not Tree(search, base, start, None, None).run(milp.checked_nodes):
            Tree(search, base, start, None, milp).run()
        return
    linear = not base.is_curved and base.disjunctions.count > 0
    if base.is_curved and start is not None and search.options.lp_solver == "auto":
        _search_curved(search, base, start)
        return
    large = linear and base.lp.rows.count > _LARGE
    if large and start is not None:
        offer_nearest(search, base, start)
    local = None if large and search.x is not None else first_descent(search, base, start)
    if search.proved or (
        not large and (tree := Tree(search, base, start, local, None)).run(_NODES_BEFORE_CUTS)
    ):
        return
    tighter = with_cuts(search, base, start) if linear else None
    if search.proved:
        return
    if large or tighter is not None:
        form, start = tighter or (base, start)
        local = first_descent(search, form, start)
        tree = Tree(search, form, start, local, None)
    if tree.run(_NODES_BEFORE_RESTARTS):
        return
    if linear and search.options.lp_solver == "auto":
        _try_milp(search, base, start)
    if local is not None:
        local.run(_PATIENCE)
    tree.run()


def _search_curved(search: Search, base: Form, start: Vector) -> None:
    if search.bound > -np.inf and not base.is_convex:
        offer_nearest(search, base, start)
        search_on_tangents(search, base, start)
    Tree(search, base, start, first_descent(search, base, start), None).run()


def _gap(search: Search) -> float:
    return search.objective - search.bound


def _try_milp(search: Search, base: Form, start: Vector | None) -> None:
    """HiGHS gets a few nodes where it may be the better solver, and the rest if it shows that."""
    narrow = _gap(search) < _NARROW_GAP * abs(search.objective - base.lp.offset)
    if not (narrow or base.integer.sum() > base.disjunctions.count) or search.proved:
        return
    milp, gap = MixedInteger(search, base, by_lps=bool(base.integer.any())), _gap(search)
    if milp.safe.all() and not milp.is_doubtful:
        milp.most_nodes = _TRIAL_NODES
        Tree(search, base, start, None, milp).run(search.nodes + 1)
        if not search.proved and (_gap(search) < gap / 2 or search.x is None):
            milp.most_nodes = None
            Tree(search, base, start, None, milp).run()


def _while_compiling(search: Search, base: Form, start: Vector | None) -> None:
    """Search on the libraries until the kernel is ready.

    Without a time limit, a result must not depend on how long that takes. So this then finds only
    one point, which counts if the run is stopped.
    """
    options = replace(search.options, lp_solver=engine_order(base.lp, "auto")[0], node_limit=None)
    aside = search.beside(options)
    try:
        local = first_descent(aside, base, start)
        if search.clock.limited and search.options.node_limit is None:
            tree = Tree(aside, base, start, local, None)
            while search.kernel.is_cold():
                search.take_from(aside)
                if tree.run(aside.nodes + 10):
                    break
            search.take_from(aside)
    finally:
        search.spare = aside
        aside.close()


class _KernelSearch:
    def __init__(self, search: Search, base: Form, start: Vector | None) -> None:
        self._search, self.form, self._start = search, base, start
        self.rounds, self._earlier = Rounds(search, base, start), 0

    def run_until(self, work: float) -> bool:
        """Returns whether the search is over."""
        search, rounds = self._search, self.rounds
        while not (over := rounds.is_over) and self._earlier + rounds.work < work:
            rounds.step()
            if search.spare is None and search.kernel.notice and search.kernel.is_cold():
                _while_compiling(search, self.form, self._start)
        return over

    @property
    def is_stalled(self) -> bool:
        root, search = self.rounds.root_bound, self._search
        return not search.bound - root >= _STALLED * (search.objective - root)

    def tighten(self) -> None:
        """Start again on a tighter form, if its root alone is better than the whole tree so far."""
        search, form, start, reached = self._search, self.form, self._start, self._search.bound
        if search.proved:
            return
        if has_layers(form.program):
            form = with_bounds_by_lps(search, form)
        wanted = self.is_stalled or search.options.node_limit is not None
        if wanted and (tighter := with_cuts(search, form, start)) is not None:
            form, start = tighter
        if search.bound > reached and form is not self.form and not search.proved:
            self._earlier += self.rounds.work
            self.form, self._start, self.rounds = form, start, Rounds(search, form, start)

    def run(self) -> None:
        search, base, start = self._search, self.form, self._start
        if search.options.node_limit is not None:  # then it is nodes that are dear, and not time
            first_descent(search, base, start)
            self.tighten()
        # Each step of SLA costs about what the relaxation did.
        if self.run_until(max(_WORK_BEFORE_SLA, 2 * search.kernel.longest_lp)):
            return
        if search.x is None and start is not None:
            offer_nearest(search, base, start)
        if search.x is None and base.disjunctions.count <= _MOST_FOR_EARLY_SLA:
            first_descent(search, base, start)
        cells = min(base.lp.rows.count * base.lp.width, 25 * base.lp.rows.matrix.nnz)
        if self.run_until(max(_WORK_BEFORE_TIGHTENING, _TIGHTENING_PER_CELL * cells)):
            return
        self.tighten()
        if self.run_until(_WORK_BEFORE_MILP):
            return
        if search.x is None:
            first_descent(search, base, start)
        if self.is_stalled or base.integer.sum() > base.disjunctions.count:
            _try_milp(search, base, start)
        if self.run_until(_WORK_BEFORE_RESTARTS):
            return
        if base.lp.floor.size < _LARGE // 2 and (local := first_descent(search, base, start)):
            local.run(_PATIENCE)
        self.run_until(np.inf)


def search_on_kernel(search: Search, base: Form, start: Vector | None) -> None:
    """A node that the kernel cannot prove anything about, or that is unbounded, goes to `Tree`."""
    try:
        stages = _KernelSearch(search, base, start)
        stages.run()
    except Stopped:
        if search.spare is not None:
            search.take_from(search.spare)
        raise
    if stages.rounds.left and not search.proved:
        tree = Tree(search, stages.form, start, first_descent(search, stages.form, start), None)
        tree.restrict(stages.rounds.left, stages.rounds.closed_bound)
        if base.integer.any() and not tree.run(search.nodes + _NODES_BEFORE_RESTARTS):
            search_on_engines(search, base, start)
        tree.run()
