"""SCIP as a worker, on a model with smooth terms or with products."""

import math
from functools import cached_property

import numpy as np

from ...engines.scip.scip_run import root_work
from ...ir.graph.operator import Kind
from ...ir.programs.program import Program
from ...reductions.switches.literals import binaries_of
from ..search.main_search import MainSearch
from ..search.search import SCIP
from ..search.worker import MILLISECOND, Budget, Rank, Steps, Worker
from .scip_search import LONG_LEASE, ScipSearch, may_use_scip

_DELAY, _TRIAL = 300 * MILLISECOND, 2000 * MILLISECOND
_LEASE = 0.15  # seconds for which it goes on after a slice, on a core of its own
_FULL_CORE, _BESIDE_CONES, _BEHIND = 5.0, 1.0, 0.1
_LEVEL = 1.5  # times the search's gap: a wider one of its own is behind


def _is_mostly_binary_products(program: Program) -> bool:
    terms = program.terms
    selects = terms.start[:-1][terms.kind == Kind.SELECT]
    factors = terms.arguments.matrix[np.append(selects, selects + 1)].indices
    is_mostly = 2 * selects.size > terms.count and factors.size > selects.size
    return is_mostly and bool(binaries_of(program)[factors].all())


class Scip(Worker):
    search: MainSearch
    name, is_prover, gives_polished_points = SCIP, True, True

    @property
    def _begun(self) -> ScipSearch | None:
        return scip if isinstance(scip := self.search.whole.scip, ScipSearch) else None

    @property
    def delay(self) -> float:
        return 0.0 if self.search.whole.scip else self._first_delay

    @cached_property
    def _first_delay(self) -> float:
        """Its root cannot be paused."""
        return max(_DELAY, root_work(self.search.whole.form.program))

    @property
    def least_share(self) -> float:
        """It keeps a core for as long as its bound is level with the search's."""
        whole, scip = self.search.whole, self._begun
        if scip is None or scip.work < _TRIAL or not whole.has_point:
            return _BESIDE_CONES if whole.form.is_curved and whole.form.to_w is None else _FULL_CORE
        is_level = whole.objective - scip.bound <= _LEVEL * (whole.objective - whole.bound)
        return _FULL_CORE if is_level else _BEHIND

    @property
    def holds_others(self) -> bool:
        """While its last word waits to be heard. A run that is to repeat does not look."""
        return self.search.clock.limited and (scip := self._begun) is not None and scip.has_ended

    @property
    def rank(self) -> Rank:
        return Rank.FIRST if self.holds_others else Rank.USUAL

    def can_run(self) -> bool:
        return super().can_run() and not ((scip := self._begun) and scip.is_over)

    def _has_a_task(self) -> bool:
        form = self.search.whole.form
        has_products = form.to_w is not None or form.is_curved
        has_products = has_products or _is_mostly_binary_products(form.program)
        return has_products and may_use_scip(self.search)

    def slice(self, budget: Budget) -> Steps[None]:
        whole = self.search.whole
        if whole.scip is None and not self._has_a_task():
            self.is_done = True
            return
        self.search.check_nodes()
        scip, is_beside = ScipSearch.of(whole), whole.options.usable_threads > 1
        lease = budget.work / 1e9 + _LEASE * (self.least_share == _FULL_CORE)
        scip.request(LONG_LEASE if self.is_essential else lease * is_beside)
        yield from scip.steps(self.search, budget.deadline if is_beside else math.inf)
        self.is_done = scip.is_over
