"""A node's LP on a checked engine: for what the kernel's tableau cannot hold, or cannot prove.

An unbounded node is split on a disjunction that its point and ray violate together. When there is
none, the problem is unbounded.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.status import Reason, Stopped
from ...engines.checked import CheckedLp, Tally
from ...forms.form import Form, Region
from ..search.choices import Choices
from ..search.search import Search
from ..search.worker import Steps, solving
from .objective import Objective

_MOST_FAILURES = 200  # nodes without a usable answer that are split before they are given up
_MOST_ENDLESS = 300  # branches in a row


@dataclass(frozen=True)
class Examined:
    """A bound for a node, and the choices to split it on at v. With none, it is finished."""

    bound: float
    choices: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    v: Vector = field(default_factory=lambda: np.zeros(0))
    value: float = -np.inf


class EngineNodes:
    def __init__(self, search: Search, form: Form, places: Indices | None = None) -> None:
        """If the tree has a form with more variables, `places` says which are this one's."""
        self._search, self.form, self._choices = search, form, Choices(form)
        self._places = np.arange(form.lp.floor.size) if places is None else places
        self._idle: list[CheckedLp] = []
        self._failures = self._endless = 0
        self._last_state = search.bound, search.objective
        self.leaves: list[Vector] = []  # the last few points of the tree's relaxation

    def examine(
        self, region: Region, bound: float, objective: Objective, leaf: Vector | None = None
    ) -> Steps[Examined]:
        search, form, places = self._search, self.form, self._places
        if leaf is not None:
            self.leaves = [*self.leaves[-3:], leaf[: form.lp.width]]
        is_guided = objective.is_guided and not form.is_curved and not form.is_convex
        if not self._idle:
            stated = objective.lp if is_guided else form.lp
            self._idle.append(search.open(stated, many_solves=not form.is_convex, tally=Tally()))
        lp, own = (
            self._idle.pop(),
            Region(region.alive, region.floor[places], region.ceiling[places]),
        )
        found = yield from self._solve(lp, own, bound, objective, is_guided)
        self._idle.append(lp)
        if not found.choices.size:
            return found
        if form.is_curved:
            self._stop_if_endless(found.choices)
        v = np.zeros(region.floor.size)
        v[places] = found.v
        return replace(found, v=v)

    def _solve(
        self, lp: CheckedLp, region: Region, bound: float, objective: Objective, is_guided: bool
    ) -> Steps[Examined]:
        search, choices, refused = self._search, self._choices, None
        for careful in (False, True):
            lp.set_bounds(region.floor, region.ceiling)
            verdict = yield solving(lp, objective.outer_cutoff, careful=careful)
            if verdict.bound == np.inf or not is_guided:
                bound = max(bound, verdict.bound)
            if bound >= objective.outer_cutoff:
                return Examined(bound)
            if verdict.z is None:
                break
            v = choices.values(verdict.z, region)
            if verdict.ray is None:
                violated = self._at_optimum(region, v)
            else:
                violated, v = self._along_ray(region, v, verdict.ray)
            if bound >= objective.outer_cutoff or search.proved:
                return Examined(bound)
            if not violated.size:  # the check refused a point that holds up to a tolerance
                violated = choices.violated(v, region, tolerance=0.0)
            if violated.size:
                return Examined(bound, violated, v, verdict.bound)
            refused = v if verdict.ray is None else None
        return self._after_failure(region, bound, refused)

    def _at_optimum(self, region: Region, v: Vector) -> Indices:
        violated, z = self._choices.violated(v, region), v[: self.form.lp.width]
        if not violated.size:
            self._search.offer(z)
        elif self.form.is_curved:
            self._search.offer_unsettled(z)
        return violated

    def _along_ray(self, region: Region, v: Vector, ray: Vector) -> tuple[Indices, Vector]:
        """Returns the choices to split on, and a point that violates them."""
        form, search, choices, z = self.form, self._search, self._choices, v[: ray.size]
        violated = choices.violated(v, region)
        if not violated.size and search.x is None:
            search.offer(z)
        further = z + ray * ~form.integer
        if (crossed := choices.crossed_by_ray(v, ray, region)).size:
            return crossed, form.lp.extended(further)
        if not violated.size:
            if not search.offer_ray(z, ray):
                search.offer_ray(further, ray)
        elif (known := search.z) is not None:  # its integers are whole already
            crossed = choices.crossed_by_ray(form.lp.extended(known), ray, form.root)
            if not crossed.size:
                search.offer_ray(known, ray)
        return violated, v

    def _after_failure(self, region: Region, bound: float, refused: Vector | None) -> Examined:
        """A failure proves nothing. Smaller pieces may be easier; otherwise the bound stays."""
        choices, whole = self._choices, self._choices.integers
        self._failures += 1
        if self._failures > _MOST_FAILURES:
            return Examined(bound)
        if (undecided := choices.undecided(region)).size:
            return Examined(bound, undecided, np.zeros(region.floor.size))
        loose = np.flatnonzero(region.floor[whole] < region.ceiling[whole])
        if refused is None or not loose.size:
            return Examined(bound)
        # The model may take other whole values. Branch beside the ones that it has refused.
        v, column = refused.copy(), whole[loose[0]]
        v[column] = min(np.round(v[column]) + 0.5, region.ceiling[column] - 0.5)
        return Examined(bound, choices.disjunctions.count + loose[:1], v)

    def _stop_if_endless(self, violated: Indices) -> None:
        """Branching on integers that have no bounds can go on forever, and gain nothing."""
        search, lp, first = self._search, self.form.lp, self._choices.disjunctions.count
        columns = self._choices.integers[violated[violated >= first] - first]
        if np.isinf((lp.upper - lp.lower)[columns]).any():
            state = round(search.bound, 7), round(search.objective, 7)
            self._endless = (self._endless + 1) * (state == self._last_state)
            self._last_state = state
            if self._endless > _MOST_ENDLESS:
                search.note = "Branching on integers that have no bounds gains nothing: bound them."
                raise Stopped(Reason.ITERATION_LIMIT)
