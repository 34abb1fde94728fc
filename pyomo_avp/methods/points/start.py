"""The user's values as a start. They need not be complete, nor quite feasible."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.tolerances import PRIMAL
from ...engines.checked import WorkCounter
from ..search.main_search import MainSearch
from ..search.worker import MILLISECOND, Rank, Routine, Steps
from .dive import Dive
from .polish import polish

_UNASKED_DELAY = 100 * MILLISECOND


class UserStart(Routine):
    """Without `warmstart` they wait, and a run that must repeat uses them only for a first point.

    Solving a model again then gives the same result, although its values have changed.
    """

    search: MainSearch
    name, finds_first_points = "start", True

    @property
    def delay(self) -> float:
        return 0.0 if self.search.is_warm else _UNASKED_DELAY

    @property
    def rank(self) -> Rank:
        return Rank.FIRST if self.search.is_warm else Rank.USUAL

    @property
    def least_share(self) -> float:
        return 1.0

    def _implied(self, start: Vector) -> tuple[Vector, Mask]:
        """An exact point, and the variables on which the missing values have no effect."""
        form, random = self.search.base, np.random.default_rng(0)
        program, missing = form.program, np.isnan(start)
        low = np.where(np.isfinite(program.lower), program.lower, np.fmin(program.upper, 0) - 1e3)
        high = np.where(np.isfinite(program.upper), program.upper, low + 2e3)
        shares = np.vstack(
            [np.zeros(start.size), np.ones(start.size), random.random((3, start.size))]
        )
        guesses = np.where(missing, low + shares * (high - low), start)
        points = np.array([form.lp.extended(form.columns(form.tidy(x))) for x in guesses])
        return points[0], (points == points[0]).all(axis=0)

    def steps(self) -> Steps[None]:
        search = self.search
        if search.is_warm or search.clock.limited or not search.has_point:
            yield from self._follow(search.start, keeps_values=True)

    def _follow(self, start: Vector | None, *, keeps_values: bool) -> Steps[None]:
        """The start's values if they can be kept, and otherwise its disjuncts and integers."""
        if start is None or np.isnan(start).all():
            return
        search, form = self.search, self.search.base
        v, is_given = self._implied(start)
        disjunctions, width = form.disjunctions, form.lp.width
        if not np.isnan(start).any():
            search.offer_unsettled(v[:width])
        # A choice is made if its variables are all given, or if the given ones meet a disjunct.
        unknown = np.where(is_given[disjunctions.variable], disjunctions.levels(v) - PRIMAL, 1e300)
        made = disjunctions.alive_counts(~disjunctions.breaks(unknown)) > 0
        made |= (
            np.bincount(disjunctions.owner, ~is_given[disjunctions.variable], disjunctions.count)
            == 0
        )
        choices = np.flatnonzero(np.append(made, is_given[:width][form.integer]))
        is_given[width:] = False
        lower, upper = (
            np.where(is_given, v, ends) for ends in (form.lp.all_lower, form.lp.all_upper)
        )
        lp = search.open(form.lp, many_solves=True, counter=WorkCounter())
        pinned = [replace(form.root, lower=lower, upper=upper)] if keeps_values else []
        for region in [*pinned, form.root]:
            dive = Dive(search, form, lp, region)
            dive.make(choices, v, pinned=True)
            if (z := (yield from dive.point())) is not None:
                search.offer(z)
                yield from polish(search, z, lp)
                return


class LastPoint(UserStart):
    """The disjuncts of the last solve's point, unless the relaxation alone settles the model."""

    name = "last"

    @property
    def delay(self) -> float:
        search = self.search
        return 0.0 if search.is_relaxed and search.head_start.x is not None else np.inf

    @property
    def rank(self) -> Rank:
        return Rank.FIRST

    def steps(self) -> Steps[None]:
        yield from self._follow(self.search.head_start.x, keeps_values=False)
