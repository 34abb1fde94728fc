"""The worker for a chain's first point. While the gap stays wide, longer windows follow."""

from functools import partial

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import PRIMAL
from ..points.polish import polish
from ..search.pacing import relative_gap
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, Rank, Routine, Steps, Task, open_at_root, solving
from ..subproblems.subproblem import SETUP
from .ordering import WindowWorker
from .rolling import RollingPass
from .splicing import spliced

_PER_TASK = 20 * MILLISECOND
_WORKS = 1.5 * SETUP * 2.5 ** np.arange(6)  # of a window, in one pass after another
_TRIAL = 0.08  # of the horizon. A later pass ends there if it is no better than the incumbent.
_GOOD_ENOUGH = 0.015  # a gap at which improving the incumbent is quicker


class ForwardPass(WindowWorker, Routine):
    name, finds_first_points = "forward", True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.stride = 0.5  # another worker's point can make it needless
        self._guide: Vector | None = None
        self._passes = self._misses = 0
        self._tracks = self._has_had_trouble = False
        self._budget = Budget(0)

    @property
    def _is_first(self) -> bool:
        return not self._passes

    @property
    def goes_again(self) -> bool:
        return self._passes < _WORKS.size and self._misses < 2

    @property
    def usual_share(self) -> float:
        is_urgent = self.search.statistics.is_long_chain or not self.search.has_point
        return 6.0 if self.leads and is_urgent else 0.4

    @property
    def rank(self) -> Rank:
        """Small windows are mostly Python, so any beside the first pass would halve its pace."""
        return Rank.FIRST if self._is_first else Rank.WINDOWS

    @property
    def leads(self) -> bool:
        return self._is_first and not self._has_had_trouble

    def can_run(self) -> bool:
        is_needed = (
            relative_gap(self.search) > _GOOD_ENOUGH and not self.search.statistics.is_rounding
        )
        if not (super().can_run() and Routine.can_run(self) and is_needed):
            return False
        # The relaxation's linking variables, such as a capacity, tend to be too tight for whole
        # choices.
        needs_blocks = self.chain.order.is_linking.any() or not self._is_first
        return self.search.statistics.has_blocks or not needs_blocks

    def slice(self, budget: Budget) -> Steps[None]:
        self._budget = budget
        return super().slice(budget)

    def steps(self) -> Steps[None]:
        """One pass. If the first breaks down, it is made again along the guide."""
        if self._guide is None:
            self._guide = yield from self._first_guide()
        guide, work = self._with_linking(self._guide), _WORKS[self._passes]
        rolling = RollingPass(self.search, self.chain, guide, work, tracks=self._tracks)
        has_ended = yield from self._run(rolling)
        if rolling.has_failed and not self._tracks:
            self._tracks = True
        else:
            self._passes, self._misses = self._passes + 1, self._misses + (not has_ended)

    def _first_guide(self) -> Steps[Vector]:
        """The relaxation's point, after the choices that span the horizon have been made."""
        form, order, z = self.chain.form, self.chain.order, self.chain.relaxed
        region = form.pattern_of(z, order.disjunction_place < order.frame, order.is_linking)
        v = form.lp.extended(z)
        if (np.maximum(region.lower - v, v - region.upper) <= PRIMAL).all():
            return z
        lp, _ = yield from open_at_root(self.search, form)
        lp.set_bounds(region.lower, region.upper)
        verdict = yield solving(lp)
        lp.close()
        return z if verdict.z is None else verdict.z

    def _with_linking(self, guide: Vector) -> Vector:
        """Those that the bound's blocks would like; and if that has failed, the incumbent's."""
        search, chain = self.search, self.chain
        other = search.z if self._misses else search.statistics.linking_values
        is_taken = chain.order.is_linking & ~chain.form.integer
        return guide if other is None else np.where(is_taken, other, guide)

    def _run(self, rolling: RollingPass) -> Steps[bool]:
        """Returns whether it has reached the end."""
        search, chain, saving = self.search, self.chain, 0.0
        while not rolling.is_over:
            start = rolling.reached
            yield Task(partial(rolling.advance, _PER_TASK), rolling.counter, _PER_TASK)
            self._has_had_trouble |= rolling.is_in_trouble
            if (z := search.z) is not None and not search.proved:
                window = chain.window(start, max(rolling.reached, start))
                gain = window.cost @ (z - rolling.point.z)[window.columns]
                saving += gain
                self._budget.promise += (saving > 0) * gain / (search.objective - search.bound)
                if not self._is_first and rolling.reached > _TRIAL * chain.length and saving <= 0:
                    return False
        if rolling.has_failed:
            return False
        z = rolling.point.z if search.z is None else spliced(chain, search.z, rolling.point.z)
        if not search.offer(z) or chain.form.lp.value(rolling.point.z) < search.cutoff:
            yield from polish(search, rolling.point.z)
        return True
