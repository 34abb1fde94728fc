"""A node's LP on a checked engine: for what the kernel's tableau cannot hold, or cannot prove.

An unbounded node is split on a disjunction that its point and ray violate together. When there is
none, the problem is unbounded.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Indices, Vector, group_largest
from ...core.status import Reason, Stopped
from ...core.tolerances import PRIMAL, SETTLED
from ...engines.checked import CheckedLp, Verdict, WorkCounter
from ...forms.choices import Choices
from ...forms.form import Form, Region
from ..search.rescaling import solve_until
from ..search.search import Search
from ..search.worker import Steps
from .objective import Objective

# Failed nodes with nothing bounded left to split. One keeps the gap open, so after many the other
# failed nodes keep their bounds too, and the run ends without a proof.
_MOST_DEAD_ENDS = 200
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
        self._places = np.arange(form.lp.all_lower.size) if places is None else places
        self._idle: list[CheckedLp] = []
        self._dead_ends = self._endless = 0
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
            self._idle.append(
                search.open(stated, many_solves=not form.is_convex, counter=WorkCounter())
            )
        lp, inner = (
            self._idle.pop(),
            Region(region.alive, region.lower[places], region.upper[places]),
        )
        found = yield from self._solve(lp, inner, bound, objective, is_guided)
        self._idle.append(lp)
        if not found.choices.size:
            return found
        if form.is_curved:
            self._stop_if_endless(found.choices)
        v = np.zeros(region.lower.size)
        v[places] = found.v
        return replace(found, v=v)

    def _solve(
        self, lp: CheckedLp, region: Region, bound: float, objective: Objective, is_guided: bool
    ) -> Steps[Examined]:
        found, refused = Examined(bound), None

        def settles(verdict: Verdict) -> bool:
            nonlocal found, refused
            if verdict.bound == np.inf or not is_guided:
                found = Examined(max(found.bound, verdict.bound))
            if found.bound >= objective.outer_cutoff or verdict.z is None:
                return found.bound >= objective.outer_cutoff
            v = self._choices.values(verdict.z, region)
            if verdict.ray is None:
                violated = self._at_optimum(region, v)
            else:
                violated, v = self._along_ray(region, v, verdict.ray)
            if found.bound >= objective.outer_cutoff or self._search.proved:
                return True
            if not violated.size:  # the check refused a point that holds up to a tolerance
                violated = self._slightly_violated(region, v)
            found = Examined(found.bound, violated, v, verdict.bound)
            refused = v if verdict.ray is None else None
            return violated.size > 0

        lp.set_bounds(region.lower, region.upper)
        yield from solve_until(self._search, self.form, lp, lambda: objective.outer_cutoff, settles)
        if found.choices.size or found.bound >= objective.outer_cutoff or self._search.proved:
            return found
        return self._after_failure(region, found.bound, refused)

    @cached_property
    def _weights(self) -> Vector:
        """Each integer's largest entry. A big-M lets the most through."""
        matrix = self.form.lp.rows.matrix
        largest = group_largest(matrix.indices, np.abs(matrix.data), matrix.shape[1])
        return largest[self._choices.integers].clip(1)

    def _slightly_violated(self, region: Region, v: Vector) -> Indices:
        """The integer whose fraction shows most in a row, or else all that are missed."""
        integers = v[self._choices.integers]
        leaks = np.abs(integers - np.round(integers)) * self._weights
        if leaks.max(initial=0.0) > PRIMAL:
            return np.array([self._choices.disjunctions.count + leaks.argmax()])
        return self._choices.violated(v, region, tolerance=0.0)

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
        if not violated.size and not search.has_point:
            search.offer(z)
        further = z + ray * ~form.integer
        if (crossed := choices.crossed_by_ray(v, ray, region)).size:
            return crossed, form.lp.extended(further)
        if not violated.size:
            if not search.offer_ray(z, ray):
                search.offer_ray(further, ray)
        elif (known := search.z) is not None:  # its integers are integral already
            crossed = choices.crossed_by_ray(form.lp.extended(known), ray, form.root)
            if not crossed.size:
                search.offer_ray(known, ray)
        return violated, v

    def _after_failure(self, region: Region, bound: float, refused: Vector | None) -> Examined:
        """A failure proves nothing. Smaller pieces may be easier; otherwise the bound stays."""
        choices, integers = self._choices, self._choices.integers
        if self._dead_ends > _MOST_DEAD_ENDS:
            return Examined(bound)
        if (undecided := choices.undecided(region)).size:
            return Examined(bound, undecided, np.zeros(region.lower.size))
        widths = region.upper[integers] - region.lower[integers]
        loose = np.flatnonzero(widths > 0)
        self._dead_ends += not np.isfinite(widths[loose]).any()
        if not loose.size:
            return Examined(bound)
        # Beside the value that the model has refused, or else in the middle.
        chosen = loose[np.lexsort((-self._weights[loose], np.isinf(widths[loose])))[0]]
        low, high = region.lower[integers[chosen]], region.upper[integers[chosen]]
        v = np.zeros(region.lower.size) if refused is None else refused.copy()
        at = (low + high) / 2 if refused is None and high - low < np.inf else v[integers[chosen]]
        v[integers[chosen]] = np.clip(np.floor(at + SETTLED) + 0.5, low + 0.5, high - 0.5)
        return Examined(bound, np.array([choices.disjunctions.count + chosen]), v)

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
