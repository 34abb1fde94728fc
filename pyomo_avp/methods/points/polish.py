"""One LP on a point's disjuncts and integers, and then on neighbouring ones while that helps."""

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.tolerances import SETTLED
from ...engines.base import Outcome
from ...engines.checked import CheckedLp, Verdict, WorkCounter
from ...forms.form import Form, Region
from ..search.pacing import is_tree_promising
from ..search.rescaling import solve_until
from ..search.search import Search
from ..search.worker import MILLISECOND, Budget, Rank, Routine, Steps

_FLIP_ROUNDS = 20
_ROUNDING_DELAY, _POLISHING_DELAY = 8 * MILLISECOND, 60 * MILLISECOND


def solve_pattern(search: Search, lp: CheckedLp, region: Region) -> Steps[Verdict]:
    """Its point is not given up until careful solves have failed the check too."""

    def is_dealt_with(verdict: Verdict) -> bool:
        if verdict.z is None:
            return verdict.outcome is not Outcome.FAILED
        if verdict.ray is not None:
            search.offer_ray(verdict.z, verdict.ray)
            return True
        return search.base.lp.value(verdict.z) >= search.objective or search.offer(verdict.z)

    lp.set_bounds(region.lower, region.upper)
    return (yield from solve_until(search, search.base, lp, lambda: np.inf, is_dealt_with))


def cheaper_disjuncts(form: Form, region: Region, z: Vector, prices: Vector) -> Mask | None:
    """Other disjuncts that hold at z too, if one of them frees a costly bound."""
    disjunctions = form.disjunctions
    levels = disjunctions.levels(form.lp.extended(z))
    holds = region.alive | (disjunctions.violations(levels) <= SETTLED)
    if (holds == region.alive).all():
        return None
    # What each disjunct costs: the multipliers of the bounds that it would keep in place.
    gain = np.maximum(-disjunctions.levels(prices), 0)
    costs = disjunctions.violations(levels + 1e-6, gain, most=1e-6)
    disjuncts = disjunctions.cheapest(costs * np.where(region.alive, 0.99, 1), holds)
    return None if (disjuncts == region.alive).all() else disjuncts


def polish(search: Search, z: Vector, lp: CheckedLp | None = None) -> Steps[Vector | None]:
    """Solve the disjuncts nearest to z. Take another that holds too, if it frees a costly bound.

    Returns the last LP's point.
    """
    form, value = search.base, np.inf
    region, is_opened_here = form.pattern(z := z[: form.lp.width]), lp is None
    if lp is None:
        lp = search.open(form.lp.bounded(region.lower, region.upper), counter=WorkCounter())
        lp.start_near(z)
    for _ in range(_FLIP_ROUNDS):
        verdict = yield from solve_pattern(search, lp, region)
        if verdict.outcome is not Outcome.OPTIMAL or verdict.bound >= value - SETTLED:
            break
        assert verdict.z is not None
        if form.cones.size or search.proved or verdict.y is None:
            break
        if (disjuncts := cheaper_disjuncts(form, region, verdict.z, verdict.prices)) is None:
            break
        value, region = verdict.bound, form.pattern(verdict.z, disjuncts)
    if is_opened_here:
        lp.close()
    return verdict.z


class Rounding(Routine):
    """The relaxation's x, which may be feasible at a higher cost; then its nearest disjuncts."""

    name, finds_first_points = "rounding", True

    @property
    def delay(self) -> float:
        search = self.search
        if search.base.is_curved or not is_tree_promising(search):
            return 0.0
        return max(_ROUNDING_DELAY, search.statistics.root_work or 0.0)

    @property
    def least_share(self) -> float:
        if self.search.form.is_curved:  # the tree's tangents are spread by the gap
            return 100.0
        return 0.1 if is_tree_promising(self.search) else 3.0

    @property
    def rank(self) -> Rank:
        return Rank.USUAL if self.is_midway else Rank.FIRST

    def slice(self, budget: Budget) -> Steps[None]:
        self.search.statistics.is_rounding = not self.search.has_point
        yield from super().slice(budget)
        self.search.statistics.is_rounding = False

    def steps(self) -> Steps[None]:
        search = self.search
        if (z := search.relaxed) is not None and not search.finder.gives_polished_points:
            search.offer_unsettled(z)
            yield from polish(search, z)


class Polishing(Routine):
    """For an incumbent that was found on a part of the model, or a patchwork of such parts."""

    name, goes_again, _last = "polish", True, np.inf

    @property
    def delay(self) -> float:
        return _POLISHING_DELAY

    @property
    def least_share(self) -> float:
        return 0.05 if self.search.statistics.patchwork is None else 1.0

    @property
    def rank(self) -> Rank:
        """Windows miss what pays only over a long stretch."""
        return Rank.WINDOWS if self.search.statistics.has_blocks else Rank.USUAL

    def can_run(self) -> bool:
        is_new = self.search.objective < self._last and not self.search.finder.gives_polished_points
        has_patchwork = self.search.statistics.patchwork is not None
        return super().can_run() and (is_new or has_patchwork or self.is_midway)

    def steps(self) -> Steps[None]:
        patchwork, self.search.statistics.patchwork = self.search.statistics.patchwork, None
        if patchwork is not None:
            yield from polish(self.search, patchwork)
            return
        assert self.search.z is not None
        self._last = self.search.objective
        yield from polish(self.search, self.search.z)
        if self.search.finder == self.finder:
            self._last = self.search.objective
