"""Penalty SLA with restarts and repair: good points, and no proof of its own.

SLA adds Σ min(ρ⁺e⁺, ρ⁻e⁻) to the objective, linearises it at the current point and solves again.
Each ρ starts small, and grows while it presses on a column that stays positive; when that column
will not give way, the minimum passes to its partner. A dive repairs what is left, and flipping
pairs improves the point that comes out.
"""

import numpy as np

from ..core.arrays import Vector
from ..core.linear import LinearProgram
from ..engines.base import Outcome
from ..engines.checked import Verdict
from .disjunctions import Disjunctions, within
from .relaxation import linearised_overlap
from .search import SETTLED, Search

_SLA_ITERATIONS = 150
_FIRST_PENALTY = 0.01  # as a share of what a unit of a column costs
_GROWTH, _MOST_GROWTH = 3.0, 1e12
_BACKTRACKS = 20
_FLIP_ROUNDS = 20


class LocalSearch:
    def __init__(self, search: Search, base: LinearProgram, start: Vector | None) -> None:
        self._search, self._form, self._base = search, search.form, base
        self._choices = Disjunctions(search.form)
        self._lp = search.open(base, many_solves=True)
        self._start = np.zeros(base.width) if start is None else start
        if start is not None:
            self._lp.start_near(start)
        self._lp.solve()
        self._basis = self._lp.save()
        # The two columns of a pair may differ in size by orders, so each is measured in its own.
        sizes = self._start[self._form.pairs]
        self._unit = np.ones(base.width)
        for columns, values in zip(self._form.pairs.T, sizes.T, strict=True):
            if (values > SETTLED).any():
                self._unit[columns] = values[values > SETTLED].mean()
        gradient = base.cost if base.hessian is None else base.cost + base.hessian @ self._start
        priced = np.abs(gradient * self._unit)[gradient != 0]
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
        self.descend(self._start, self._base.lower, self._base.upper, randomise=randomise)

    def descend(self, z: Vector, lower: Vector, upper: Vector, *, randomise: bool) -> None:
        """SLA from z within the bounds, then repair, then flips."""
        self._lp.set_bounds(lower, upper)
        z = self._penalty_sla(z, randomise)
        found = self._dive(z, lower, upper, randomise)
        self._lp.set_cost(self._base.cost)
        if found is not None and not self._search.proved:
            self.improve(found)

    def _penalty_sla(self, z: Vector, randomise: bool) -> Vector:
        form, lp, random = self._form, self._lp, self._search.random
        if not len(form.pairs):
            return z
        penalty = _FIRST_PENALTY * self._price / self._unit
        if randomise:
            penalty = penalty * np.exp(random.normal(size=z.size) + random.normal())
        ceiling = _MOST_GROWTH * penalty.max()
        for iteration in range(min(_SLA_ITERATIONS, 15 + len(form.pairs))):
            measured = z * penalty
            if randomise and iteration == 0:
                measured = (z + 0.1 * self._unit) * penalty
            pressed = linearised_overlap(form, measured)
            lp.set_cost(self._base.cost + penalty * pressed)
            verdict = lp.solve()
            if verdict.z is None:
                break
            z = verdict.z
            if verdict.ray is not None:
                if not self._choices.crossed_by_ray(z, verdict.ray).size:
                    break
                penalty = penalty * 10
                continue
            violated = form.pairs[form.overlap(z) > SETTLED]
            if not violated.size:
                break
            penalty[violated] *= np.where(pressed[violated] > 0, _GROWTH, 1.0)
            if penalty.max() > ceiling:
                break
        return z

    def _dive(self, z: Vector, lower: Vector, upper: Vector, randomise: bool) -> Vector | None:
        """Make the open choices one at a time, going back a few times from a dead end."""
        lp, choices = self._lp, self._choices
        untried: list[tuple[Vector, Vector]] = []
        backtracks = _BACKTRACKS
        for _ in range(2 * choices.count + 2 * _BACKTRACKS + 1):
            lp.set_bounds(lower, upper)
            verdict = lp.solve()
            if verdict.z is None:
                if not (untried and backtracks):
                    return None
                backtracks -= 1
                lower, upper = untried.pop()
                continue
            z = within(verdict.z, lower, upper)
            violated = choices.violated(z)
            if not violated.size:
                if verdict.ray is None:
                    return z
                violated = choices.crossed_by_ray(z, verdict.ray)
                if not violated.size:
                    return z + verdict.ray * ~self._form.integer
                self._search.offer(z)
            distances = (choices.distances(z) / self._unit[choices.columns])[violated] + SETTLED
            if randomise:
                distances *= np.exp(self._search.random.normal(size=distances.shape) / 2)
            clearest = (distances.min(axis=1) / distances.max(axis=1)).argmin()
            choice, side = violated[clearest], int(distances[clearest].argmin())
            untried.append(choices.take(choice, 1 - side, z, lower, upper))
            lower, upper = choices.take(choice, side, z, lower, upper)
        return None

    def _solve_pattern(self, lower: Vector, upper: Vector) -> Verdict:
        self._lp.set_bounds(
            np.maximum(lower, self._base.lower), np.minimum(upper, self._base.upper)
        )
        verdict = self._lp.solve()
        if verdict.z is not None and verdict.ray is not None:
            self._search.offer_ray(verdict.z, verdict.ray)
        elif verdict.z is not None and self._base.value(verdict.z) < self._search.objective:
            self._search.offer(verdict.z)
        return verdict

    def improve(self, z: Vector) -> None:
        """Solve z's sign pattern, and flip the pairs that sit at a kink and would gain by it."""
        plus, minus = self._form.pairs.T
        lower, upper = self._form.pattern_bounds(z)
        value = np.inf
        for _ in range(_FLIP_ROUNDS):
            verdict = self._solve_pattern(lower, upper)
            if verdict.outcome is not Outcome.OPTIMAL or verdict.bound >= value - SETTLED:
                return
            assert verdict.z is not None and verdict.reduced is not None
            value = verdict.bound
            held = np.where(upper[plus] == 0, plus, minus)
            free = plus + minus - held
            flip = (verdict.z[free] <= SETTLED) & (verdict.reduced[held] < 0)
            if not flip.any():
                return
            upper = upper.copy()
            upper[held[flip]], upper[free[flip]] = self._base.upper[held[flip]], 0.0
