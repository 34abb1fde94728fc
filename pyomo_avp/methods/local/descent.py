"""Penalty SLA with restarts and repair: good points, and no proof of its own.

SLA adds each disjunction's least weighted violation to the objective, linearises that at the
current point and solves again. Each weight starts small, and grows while it presses on a bound that
stays missed; when that bound will not give way, another arm becomes the nearest. A dive repairs
what is left, and changing arms at kinks improves the point that comes out.
"""

import numpy as np

from ...core.arrays import Vector
from ...engines.base import Outcome
from ...engines.checked import Verdict
from ...forms.form import Form, Region
from ..choices import Choices
from ..search import SETTLED, Search
from .pressure import pressure_at

_SLA_ITERATIONS = 150
_FIRST_PENALTY = 0.01  # as a share of what a unit of a column costs
_GROWTH, _MOST_GROWTH = 3.0, 1e12
_BACKTRACKS = 20
_FLIP_ROUNDS = 20


class LocalSearch:
    def __init__(self, search: Search, form: Form, start: Vector | None) -> None:
        self._search, self._form, self._choices = search, form, Choices(form)
        self._lp = search.open(form.lp, many_solves=True)
        if start is not None:
            self._lp.start_near(start)
        solved = self._lp.solve().z
        self._basis = self._lp.save()
        start = next(z for z in (start, solved, np.zeros(form.lp.width)) if z is not None)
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

    @property
    def pivots(self) -> int:
        return self._lp.pivots

    def run(self, patience: int) -> None:
        """Restart until `patience` attempts in a row have found nothing better."""
        search, failures = self._search, 0
        while failures < patience and not search.proved:
            before = search.cutoff
            self.attempt(randomise=True)
            failures = 0 if search.objective < before else failures + 1

    def attempt(self, *, randomise: bool) -> None:
        """One descent from the relaxation."""
        self._lp.restore(self._basis)
        self.descend(self._start, self._form.root, randomise=randomise)

    def descend(self, v: Vector, region: Region, *, randomise: bool) -> None:
        """SLA from v within the region, then repair, then flips."""
        self._penalty_sla(v, region, randomise)
        found = self._dive(region, randomise)
        self._lp.set_cost(self._form.lp.cost)
        if found is not None and not self._search.proved:
            self.improve(found)

    def _penalty_sla(self, v: Vector, region: Region, randomise: bool) -> None:
        """Leaves the LP with the last costs, which guide the dive."""
        form, lp, choices, random = self._form, self._lp, self._choices, self._search.random
        if not form.disjunctions.count:
            return
        penalty = _FIRST_PENALTY * self._price / self._unit
        if randomise:
            penalty = penalty * np.exp(random.normal(size=penalty.size) + random.normal())
        highest = _MOST_GROWTH * penalty.max()
        for iteration in range(min(_SLA_ITERATIONS, 15 + form.disjunctions.count)):
            step = pressure_at(
                form, region, v, penalty, 0.1 * self._unit * (randomise and not iteration)
            )
            lp.set_bounds(step.floor, step.ceiling)
            lp.set_cost(form.lp.cost + step.cost)
            verdict = lp.solve()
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

    def _dive(self, region: Region, randomise: bool) -> Vector | None:
        """Make the open choices one at a time, going back a few times from a dead end."""
        lp, choices = self._lp, self._choices
        untried: list[Region] = []
        backtracks = _BACKTRACKS
        for _ in range(2 * (choices.count + choices.disjunctions.arm_count + _BACKTRACKS) + 1):
            lp.set_bounds(region.floor, region.ceiling)
            verdict = lp.solve()
            if (z := verdict.z) is None:
                if not (untried and backtracks):
                    return None
                backtracks -= 1
                region = untried.pop()
                continue
            v = choices.values(z, region)
            violated = choices.violated(v, region)
            if not violated.size:
                if verdict.ray is None:
                    return z
                violated = choices.crossed_by_ray(v, verdict.ray, region)
                if not violated.size:
                    return z + verdict.ray * ~self._form.integer
                self._search.offer(z)
            distances = choices.distances(v, region, 1 / self._unit)[violated] + SETTLED
            if randomise:
                distances *= np.exp(self._search.random.normal(size=distances.shape) / 2)
            clearest = (distances.min(axis=1) / distances.max(axis=1)).argmin()
            sides, side = choices.sides(violated[clearest], v, region), distances[clearest].argmin()
            region = sides[side][0]
            untried.append(sides[1 - side][0])
        return None

    def _solve_pattern(self, region: Region) -> Verdict:
        self._lp.set_bounds(region.floor, region.ceiling)
        verdict = self._lp.solve()
        if verdict.z is not None and verdict.ray is not None:
            self._search.offer_ray(verdict.z, verdict.ray)
        elif verdict.z is not None and self._form.lp.value(verdict.z) < self._search.objective:
            self._search.offer(verdict.z)
        return verdict

    def improve(self, z: Vector) -> None:
        """Solve z's own arms. If another arm holds too and would free a costly bound, take it."""
        form, disjunctions, value = self._form, self._form.disjunctions, np.inf
        region = form.pattern(z)
        for _ in range(_FLIP_ROUNDS):
            verdict = self._solve_pattern(region)
            if verdict.outcome is not Outcome.OPTIMAL or verdict.bound >= value - SETTLED:
                return
            assert verdict.z is not None
            value, levels = verdict.bound, disjunctions.levels(form.lp.extended(verdict.z))
            holds = region.alive | (disjunctions.violations(levels) <= SETTLED)
            # What each arm costs: the multipliers of the bounds that it would keep in place.
            gain = np.maximum(-disjunctions.levels(verdict.prices), 0)
            costs = disjunctions.violations(levels + 1e-6, gain, most=1e-6)
            arms = disjunctions.cheapest(costs * np.where(region.alive, 0.99, 1), holds)
            if (arms == region.alive).all():
                return
            region = form.pattern(verdict.z, arms)


def offer_nearest(search: Search, base: Form, start: Vector) -> None:
    """The best point with the arms that are nearest to this one. It takes one LP."""
    region = base.pattern(start)
    verdict = search.open(base.lp.bounded(region.floor, region.ceiling)).solve()
    if verdict.z is not None:
        search.offer(verdict.z)


def first_descent(search: Search, base: Form, start: Vector | None) -> LocalSearch | None:
    if search.proved or base.is_convex:
        return None
    local = LocalSearch(search, base, start)
    if (z := search.z) is not None:
        local.improve(z)
    local.attempt(randomise=False)
    return local
