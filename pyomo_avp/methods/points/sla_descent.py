"""Penalty SLA with restarts and repair: good points, and no proof of its own.

SLA adds each disjunction's least weighted violation to the objective, linearises that at the
current point and solves again. Each weight starts small, and grows while it presses on a bound that
stays missed; when that bound will not give way, another disjunct becomes the nearest. A dive
repairs what is left, and changing disjuncts at kinks improves the point that comes out.
"""

import math

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import SETTLED
from ...engines.checked import CheckedLp
from ...forms.choices import Choices
from ...forms.form import Form
from ..search.pacing import descent_delay, suits_kernel
from ..search.search import Search
from ..search.sla_step import step_at
from ..search.worker import MILLISECOND, Routine, Steps, open_at_root, solving
from .dive import Dive, descent_form
from .polish import polish

_SLA_ITERATIONS = 150
_FIRST_PENALTY = 0.01  # as a share of what a unit of a column costs
_GROWTH, _MOST_GROWTH = 3.0, 1e12
_DELAY, _FIRST_DELAY = 4 * MILLISECOND, 10 * MILLISECOND


class _Descents:
    def __init__(self, search: Search, form: Form, lp: CheckedLp, start: Vector) -> None:
        self._search, self._form = search, form
        self._lp, self._basis, self._choices = lp, lp.save(), Choices(form)
        self._start = v = self._choices.values(start, form.root)
        # Columns and rows may differ in size by orders, and so may upper and lower bounds.
        disjunctions, unit = form.disjunctions, np.ones(v.size)
        excess = disjunctions.levels(v) - disjunctions.tightest
        kind = 2 * (disjunctions.variable >= form.lp.width) + (disjunctions.way > 0)
        large = excess > SETTLED
        sums, counts = (np.bincount(kind[large], part, 4) for part in (excess[large], None))
        self._unit = np.where(counts > 0, sums / counts.clip(1), 1.0)[kind]
        unit[disjunctions.variable] = self._unit
        gradient = form.lp.gradient(start)
        priced = np.abs(gradient * unit[: start.size])[gradient != 0]
        self._price = priced.mean() if priced.size else 1.0

    def attempt(self, *, randomise: bool) -> Steps[None]:
        """SLA from the relaxation, then repair, then flips."""
        search, form, lp = self._search, self._form, self._lp
        lp.restore(self._basis)
        if form.disjunctions.count:
            yield from self._penalty_sla(self._start, randomise)
        found = yield from Dive(search, form, lp, form.root, noise=0.5 * randomise).point()
        lp.set_cost(form.lp.cost)
        if found is not None:
            yield from polish(search, found, lp if form is search.base else None)

    def _penalty_sla(self, v: Vector, randomise: bool) -> Steps[None]:
        """Leaves the LP with the last costs, which guide the dive."""
        form, lp, choices, random = self._form, self._lp, self._choices, self._search.random
        region, penalty = form.root, _FIRST_PENALTY * self._price / self._unit
        if randomise:
            penalty = penalty * np.exp(random.normal(size=penalty.size) + random.normal())
        highest = _MOST_GROWTH * penalty.max()
        for iteration in range(min(_SLA_ITERATIONS, 15 + form.disjunctions.count)):
            lift = 0.1 * self._unit * (randomise and not iteration)
            step = step_at(form, region, v, penalty, lift)
            lp.set_bounds(step.lower, step.upper)
            lp.set_cost(form.lp.cost + step.cost)
            verdict = yield solving(lp)
            if verdict.z is None:
                break
            v = choices.values(verdict.z, region)
            if verdict.ray is not None:
                if not choices.crossed_by_ray(v, verdict.ray, region).size:
                    break
                penalty = penalty * 10
                continue
            violated = np.zeros(choices.count, dtype=bool)
            violated[choices.violated(v, region)] = True
            if not violated[: form.disjunctions.count].any():
                break
            penalty[step.pressed & violated[form.disjunctions.owner]] *= _GROWTH
            if penalty.max() > highest:
                break


class FirstDescent(Routine):
    name, finds_first_points, _has_descended = "sla", True, False

    @property
    def patience(self) -> float:
        """Restarts in a row that may find nothing better."""
        return 0

    @property
    def delay(self) -> float:
        search = self.search
        if search.has_point:
            return descent_delay(search, 8 * _DELAY)
        if search.form.is_curved:
            return 0.0
        if suits_kernel(search):  # however well its tree seems to do, that cannot prune yet
            return max(_FIRST_DELAY, search.statistics.root_work or 0.0)
        return descent_delay(search, _DELAY)

    @property
    def least_share(self) -> float:
        search = self.search
        if self._has_descended:
            return 0.02
        # A small tree with no point cannot prune, and one descent often gives it the optimum.
        return 20.0 if not search.has_point and suits_kernel(search) else 0.6

    def steps(self) -> Steps[None]:
        search = self.search  # a descent must end on the cones, and not just near them
        form = search.base if search.base.cones.size else descent_form(search)
        if not (form.disjunctions.count or self.is_essential):
            return
        known = search.relaxed if form is search.base else None
        lp, verdict = yield from open_at_root(search, form)
        start = next(z for z in (known, verdict.z, np.zeros(form.lp.width)) if z is not None)
        descents, failures = _Descents(search, form, lp, start), 0
        yield from descents.attempt(randomise=False)
        self._has_descended = True
        while failures < self.patience:
            before = search.cutoff
            yield from descents.attempt(randomise=True)
            failures = 0 if search.objective < before else failures + 1


class Restarts(FirstDescent):
    @property
    def patience(self) -> float:
        return math.inf


class LocalRestarts(FirstDescent):
    """The `local` method ends with these."""

    is_essential = True

    @property
    def patience(self) -> float:
        return self.search.options.restarts
