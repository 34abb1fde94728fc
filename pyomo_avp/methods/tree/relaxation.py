"""The relaxation, then SLA on its optimal face.

Dropping the disjunctions leaves an LP. For the standard form, its dual is the paper's (D), so the
duality gap is zero exactly when that LP has an optimum at which they hold. If the vertex found is
not one, SLA minimises their violation over the optimal face.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import SETTLED, WORTH_CHECKING
from ...engines.base import Outcome
from ...engines.checked import CheckedLp, Verdict, WorkCounter
from ...forms.choices import Choices
from ...forms.form import Region
from ..search.main_search import MainSearch
from ..search.sla_step import step_at
from ..search.worker import MILLISECOND, Rank, Routine, Steps, finished, solving
from .engine_nodes import EngineNodes
from .objective import Objective

_SLA_ITERATIONS = 30
_LONG_SOLVE = 100 * MILLISECOND
_ZERO_MULTIPLIER = 1e-9  # as a share of the largest cost


def bound_by_relaxation(search: MainSearch) -> tuple[CheckedLp, Verdict]:
    """Solve the relaxation for its bound alone."""
    relaxation = search.open_relaxation(search.counter)
    verdict = relaxation.solve()
    search.head_start.keep_basis(relaxation, verdict.z)
    search.offer_dual(verdict.bound, verdict.y)
    return relaxation, verdict


def solve_convex(search: MainSearch) -> None:
    """One solve, unless it has no optimum or its point fails the check."""
    verdict = bound_by_relaxation(search)[1]
    if verdict.outcome is Outcome.OPTIMAL and verdict.z is not None:
        search.offer(verdict.z)
    if not search.proved:
        base = search.base
        node = EngineNodes(search, base).examine(base.root, search.bound, Objective(search, base))
        search.raise_bound(finished(node).bound, "nodes")


class Relaxation(Routine):
    """It finishes the run if the problem has no gap."""

    name, is_essential = "relaxation", True
    search: MainSearch

    @property
    def least_share(self) -> float:
        return 0.3 if self.search.is_relaxed else 5.0

    @property
    def rank(self) -> Rank:
        return Rank.USUAL if self.search.is_relaxed else Rank.FIRST

    def can_run(self) -> bool:
        return not self.slices_running

    def steps(self) -> Steps[None]:
        search, form = self.search, self.search.form
        choices, lp = Choices(form), search.open_relaxation(WorkCounter())
        if is_long := lp.expected_work > _LONG_SOLVE:
            search.offer_unsettled(
                np.zeros(form.lp.width)
            )  # for many models, doing nothing is allowed
        verdict = yield solving(lp)
        search.head_start.keep_basis(lp, verdict.z)
        search.offer_dual(verdict.bound, verdict.y)
        # On a large model, the other workers do not wait for SLA.
        search.relaxed, search.is_relaxed = verdict.z, is_long
        if verdict.outcome is Outcome.OPTIMAL and verdict.z is not None:
            v = choices.values(verdict.z, form.root)
            if not choices.violated(v, form.root).size:
                search.offer(verdict.z)
            elif form.is_curved:
                search.offer_unsettled(verdict.z)
            elif not form.integer.any():
                yield from _sla_on_face(search, lp, verdict, v)
        search.is_relaxed = True
        lp.close()


def _optimal_face(root: Region, verdict: Verdict, zero: float) -> Region:
    """Complementary slackness: whatever has a nonzero multiplier stays on its bound."""
    return replace(
        root,
        lower=np.where(verdict.prices < -zero, root.upper, root.lower),
        upper=np.where(verdict.prices > zero, root.lower, root.upper),
    )


def _sla_on_face(search: MainSearch, lp: CheckedLp, verdict: Verdict, v: Vector) -> Steps[None]:
    form, choices = search.form, Choices(search.form)
    face = _optimal_face(form.root, verdict, _ZERO_MULTIPLIER * np.abs(form.lp.cost).max(initial=0))
    if (face.lower < face.upper).sum() <= form.lp.rows.count and choices.violated(
        v, face, WORTH_CHECKING
    ).size:
        return  # only basic variables are loose, so the face is this vertex
    weights = np.ones(form.disjunctions.owner.size)
    for _ in range(_SLA_ITERATIONS):
        step = step_at(form, face, v, weights)
        lp.set_bounds(step.lower, step.upper)
        lp.set_cost(step.cost)
        if (z := (yield solving(lp)).z) is None:
            return
        gain, v = step.cost @ (v[: z.size] - z), choices.values(z, face)
        if not choices.violated(v, face).size:
            search.offer(z)
            return
        if gain <= SETTLED:
            return
