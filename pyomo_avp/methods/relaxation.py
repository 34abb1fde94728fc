"""The relaxation, then SLA on its optimal face.

Dropping the disjunctions leaves an LP. For the standard form, its dual is the paper's (D), so the
duality gap is zero exactly when that LP has an optimum at which they hold. If the vertex found is
not one, SLA minimises their violation over the optimal face.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Vector
from ..engines.base import Outcome
from ..engines.checked import CheckedLp, Verdict
from ..forms.form import Region
from .choices import Choices
from .local.pressure import pressure_at
from .search import SETTLED, Search

_SLA_ITERATIONS = 30
_ZERO_MULTIPLIER = 1e-9  # as a share of the largest cost


def bound_by_relaxation(search: Search) -> tuple[CheckedLp, Verdict]:
    """Solve the relaxation for its bound alone."""
    relaxation = search.open(search.form.lp)
    verdict = relaxation.solve()
    search.offer_dual(verdict.bound, verdict.y)
    return relaxation, verdict


def solve_relaxation(search: Search) -> Verdict:
    """Solve the relaxation, and finish the run if the problem has no gap."""
    form, choices = search.form, Choices(search.form)
    relaxation, verdict = bound_by_relaxation(search)
    if verdict.outcome is Outcome.OPTIMAL and verdict.z is not None:
        v = choices.values(verdict.z, form.root)
        if not choices.violated(v, form.root).size:
            search.offer(verdict.z)
        elif form.is_curved:
            search.offer_unsettled(verdict.z)
        elif not form.integer.any():
            _sla_on_face(search, relaxation, verdict, v)
    return verdict


def _optimal_face(root: Region, verdict: Verdict, zero: float) -> Region:
    """Complementary slackness: whatever has a nonzero multiplier stays on its bound."""
    return replace(
        root,
        floor=np.where(verdict.prices < -zero, root.ceiling, root.floor),
        ceiling=np.where(verdict.prices > zero, root.floor, root.ceiling),
    )


def _sla_on_face(search: Search, lp: CheckedLp, verdict: Verdict, v: Vector) -> None:
    form, choices = search.form, Choices(search.form)
    face = _optimal_face(form.root, verdict, _ZERO_MULTIPLIER * np.abs(form.lp.cost).max(initial=0))
    if (face.floor < face.ceiling).sum() <= form.lp.rows.count and choices.violated(
        v, face, 1e-6
    ).size:
        return  # only basic variables are loose, so the face is this vertex
    weights = np.ones(form.disjunctions.owner.size)
    for _ in range(_SLA_ITERATIONS):
        step = pressure_at(form, face, v, weights)
        lp.set_bounds(step.floor, step.ceiling)
        lp.set_cost(step.cost)
        if (z := lp.solve().z) is None:
            return
        gain, v = step.cost @ (v[: z.size] - z), choices.values(z, face)
        if not choices.violated(v, face).size:
            search.offer(z)
            return
        if gain <= SETTLED:
            return
