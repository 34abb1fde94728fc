"""Runs HiGHS within a search: it offers the search each point, and tells HiGHS of the others'."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...core.arrays import Vector
from ...engines.milp.highs_run import MilpRun, MilpSettings
from ...ir.programs.linear import LinearProgram
from ..points.polish import polish
from ..search.search import Finder, Search
from ..search.worker import Budget, Steps, Task
from .milp_formulation import MilpFormulation


class MilpAdapter:
    def __init__(self, search: Search, finder: Finder, grace: Callable[[], float]) -> None:
        """`grace` gives the seconds for which HiGHS may go on after the end of a slice."""
        self._search, self._finder, self._grace = search, finder, grace
        self._run: MilpRun | None = None
        self.budget, self.nodes = Budget(0), 0  # of the present slice, and of the last run

    def run(
        self,
        milp: MilpFormulation,
        lp: LinearProgram,
        settings: MilpSettings,
        on_bound: Callable[[float], None] | None,
        most_nodes: float = np.inf,
    ) -> Steps[tuple[Vector | None, float]]:
        """Returns its best point and its last bound, which the caller judges."""
        search, best, suggested = self._search, None, np.inf
        self._run = run = MilpRun(lp, milp.integer, search.clock, settings)
        self.nodes = 0
        # A run that checks another, or that is to be checked, must find its points by itself.
        is_whole = milp.safe.all() and milp.width == search.form.lp.width
        takes_points = settings.presolve and not milp.is_ill_conditioned and is_whole
        while True:
            search.check_nodes()
            if takes_points and search.objective < suggested and search.z is not None:
                suggested = search.objective
                if search.finder != self._finder:
                    run.suggestion = milp.with_binaries(search.z)
            budget, nodes = self.budget, min(self.nodes + search.nodes_left, most_nodes)
            advance = partial(run.advance, budget.left, budget.deadline, nodes, self._grace())
            claim = yield Task(advance, run.counter, max(budget.left, run.callback_work))
            search.nodes += int(min(claim.nodes - self.nodes, search.nodes_left))
            self.nodes, best = claim.nodes, best if claim.z is None else claim.z[: milp.width]
            if on_bound is not None and (best is not None or not claim.is_final):
                on_bound(claim.bound)
            if best is not None and claim.z is not None and not search.offer(best):
                yield from polish(search, best)
            if claim.is_final or claim.nodes >= most_nodes:
                run.close()
                search.clock.check()
                return best, claim.bound

    def close(self) -> None:
        if self._run is not None:
            self._run.close()
