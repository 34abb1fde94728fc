"""A dive: make the clearest of the violated choices, many at a time, and solve the LP again.

When that LP is infeasible, its Farkas ray shows which choices are to blame, and one of them is
turned round. The others stay, so that a dead end in one corner of a model costs one more solve.
"""

import numpy as np

from ...core.arrays import Indices, Mask, Vector
from ...core.tolerances import SETTLED
from ...engines.checked import CheckedLp, Verdict
from ...forms.choices import Choices
from ...forms.form import Form, Region
from ..bounds.tangents import tangents_of
from ..search.pacing import descent_delay
from ..search.search import Search
from ..search.worker import MILLISECOND, Routine, Steps, open_at_root, solving
from .polish import polish

_BATCH = 0.3  # of the violated choices
_CONFLICTS = 20  # and one for every tenth choice
_FAR = 1e6  # along a ray
_DELAY = 40 * MILLISECOND


def descent_form(search: Search) -> Form:
    """The LP of a curved model's tangents is far quicker. Its points are polished on the curves."""
    tangents = tangents_of(search)
    return search.base if tangents is None else tangents.form(search, [])


class Dive:
    def __init__(
        self, search: Search, form: Form, lp: CheckedLp, root: Region, noise: float = 0.0
    ) -> None:
        self._search, self._form, self._lp, self._root, self._noise = search, form, lp, root, noise
        self._choices = choices = Choices(form)
        self._alive, self._integers = root.alive.copy(), choices.integers
        self._ends = np.array([root.lower[self._integers], root.upper[self._integers]])
        self._rank = np.zeros(choices.count)  # the order in which they were made; zero if not yet
        self._turns = np.zeros(choices.count)

    def _region(self) -> Region:
        region = self._form.narrowed(self._root, self._alive)
        region.lower[self._integers] = np.maximum(region.lower[self._integers], self._ends[0])
        region.upper[self._integers] = np.minimum(region.upper[self._integers], self._ends[1])
        return region

    def make(self, batch: Indices, v: Vector, *, pinned: bool = False) -> None:
        """Take the side that is nearest to v. A `pinned` integer keeps to its one value."""
        disjunctions, random = self._choices.disjunctions, self._search.random
        self._rank[batch] = self._rank.max(initial=0) + 1 + np.arange(batch.size)
        chosen = np.zeros(self._rank.size, dtype=bool)
        chosen[batch] = True
        missed = disjunctions.violations(disjunctions.levels(v))
        if self._noise:
            missed = missed * np.exp(self._noise * random.normal(size=missed.size))
        self._alive &= (
            disjunctions.cheapest(missed, self._alive) | ~chosen[disjunctions.disjunct_owner]
        )
        integers = np.flatnonzero(chosen[disjunctions.count :])
        values = v[self._integers[integers]]
        shifted = values + 0.5 + self._noise * (random.random(integers.size) - 0.5) / 2
        nearest = np.floor(shifted).clip(np.floor(values), np.ceil(values))
        for side, rounded in enumerate((nearest > values, nearest < values)):
            self._ends[side, integers[rounded | pinned]] = nearest[rounded | pinned]

    def _clearest(self, violated: Indices, v: Vector, region: Region) -> Indices:
        distances = self._choices.distances(v, region)[violated] + SETTLED
        ambiguity = distances.min(axis=1) / distances.max(axis=1)
        if self._noise:
            ambiguity *= np.exp(self._noise * self._search.random.normal(size=ambiguity.size))
        return violated[
            np.argsort(ambiguity, kind="stable")[: int(np.ceil(_BATCH * violated.size))]
        ]

    def _blamed(self, verdict: Verdict, region: Region) -> Indices:
        """The choices that have moved a bound which the proof of infeasibility uses."""
        disjunctions, lp = self._choices.disjunctions, self._form.lp
        used: Mask = region.lower > region.upper
        if verdict.farkas is not None:
            weights = np.abs(np.concatenate([verdict.farkas @ lp.rows.matrix, verdict.farkas]))
            used = weights > 1e-9 * weights.max()
        elif not used.any():
            used = ~used
        moved = disjunctions.values(self._alive) < disjunctions.most_levels(
            self._root.lower, self._root.upper
        )
        disjuncts = (
            np.bincount(disjunctions.owner, moved & used[disjunctions.variable], disjunctions.count)
            > 0
        )
        return np.flatnonzero(np.append(disjuncts, used[self._integers]) & (self._rank > 0))

    def _turn_round(self, blamed: Indices) -> None:
        """The latest of those that have been turned least."""
        choice = blamed[np.lexsort((-self._rank[blamed], self._turns[blamed]))[0]]
        disjunctions, root = self._choices.disjunctions, self._root
        self._turns[choice] += 1
        if choice < disjunctions.count:
            disjuncts = slice(*disjunctions.disjunct_start[choice : choice + 2])
            others = root.alive[disjuncts] & ~self._alive[disjuncts]
            self._alive[disjuncts] = others if others.any() else root.alive[disjuncts]
            return
        number = choice - disjunctions.count
        (low, high), column = self._ends[:, number], self._integers[number]
        lower, upper = root.lower[column], root.upper[column]
        if low > lower:
            self._ends[:, number] = lower, low - 1
        else:
            self._ends[:, number] = high + 1 if high < upper else lower, upper

    def point(self) -> Steps[Vector | None]:
        """Under whichever costs the LP has."""
        choices, form = self._choices, self._form
        conflicts = _CONFLICTS + choices.count // 10
        for _ in range(2 * (choices.count + conflicts)):
            region = self._region()
            self._lp.set_bounds(region.lower, region.upper)
            verdict = yield solving(self._lp)
            if (z := verdict.z) is None:
                conflicts -= 1
                if not (conflicts and (blamed := self._blamed(verdict, region)).size):
                    return None
                self._turn_round(blamed)
                continue
            v = choices.values(z, region)
            violated = choices.violated(v, region)
            if not violated.size and verdict.ray is not None:
                self._search.offer(z)
                violated = choices.crossed_by_ray(v, verdict.ray, region)
                z = z + verdict.ray * ~form.integer
                v = form.lp.extended(z + _FAR * verdict.ray)
            if not violated.size:
                return z
            self.make(self._clearest(violated, v, region), v)
        return None


class FirstDive(Routine):
    name, finds_first_points = "dive", True
    _attempts, _has_dived = 1, False

    @property
    def delay(self) -> float:
        return descent_delay(self.search, _DELAY)

    @property
    def least_share(self) -> float:
        return 0.02 if self._has_dived or self.search.finder.is_prover else 0.5

    def steps(self) -> Steps[None]:
        search, form = self.search, descent_form(self.search)
        lp, _ = yield from open_at_root(search, form)
        basis = lp.save()
        for attempt in range(self._attempts):
            lp.restore(basis)
            z = yield from Dive(search, form, lp, form.root, noise=0.5 * (attempt > 0)).point()
            if z is not None:
                search.offer(z)
                yield from polish(search, z, lp if form is search.base else None)
            self._has_dived = True


class Diving(FirstDive):
    """Again and again, with some noise."""

    _attempts = 10**9
