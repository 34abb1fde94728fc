"""The relaxation, then SLA on its optimal face.

Dropping e⁺ ⊥ e⁻ leaves an LP whose dual is the paper's (D). So the duality gap is zero exactly when
that LP has a complementary optimum. If the vertex found is not one, SLA minimises the concave
function Σ min(e⁺, e⁻) over the optimal face, where it is zero at the complementary points.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Vector
from ..core.linear import LinearProgram, Rows
from ..core.paired import PairedProgram
from ..engines.base import Outcome
from ..engines.checked import CheckedLp, Verdict
from .disjunctions import Disjunctions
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
    form = search.form
    relaxation, verdict = bound_by_relaxation(search)
    if verdict.outcome is Outcome.OPTIMAL and verdict.z is not None:
        if not Disjunctions(form).violated(verdict.z.clip(form.lp.lower, form.lp.upper)).size:
            search.offer(verdict.z)
        elif form.lp.hessian is None and not form.integer.any():
            _sla_on_face(search, relaxation, verdict, verdict.z)
    return verdict


def linearised_overlap(form: PairedProgram, z: Vector) -> Vector:
    """A subgradient of Σ min(e⁺, e⁻) at z. A tie is split evenly: the paper's sign(0) = 0."""
    plus, minus = form.pairs.T
    sign = np.sign(z[plus] - z[minus])
    gradient = np.zeros(z.size)
    gradient[plus], gradient[minus] = (1 - sign) / 2, (1 + sign) / 2
    return gradient


def _optimal_face(lp: LinearProgram, verdict: Verdict) -> LinearProgram:
    """Complementary slackness: whatever has a nonzero multiplier stays on its bound."""
    zero = _ZERO_MULTIPLIER * np.abs(lp.cost).max(initial=0.0)

    def held(multipliers: Vector | None, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        assert multipliers is not None
        return np.where(multipliers < -zero, upper, lower), np.where(
            multipliers > zero, lower, upper
        )

    lower, upper = held(verdict.reduced, lp.lower, lp.upper)
    rows = Rows(lp.rows.matrix, *held(verdict.y, lp.rows.lower, lp.rows.upper))
    return replace(lp, rows=rows, lower=lower, upper=upper, offset=0.0)


def _sla_on_face(search: Search, relaxation: CheckedLp, verdict: Verdict, z: Vector) -> None:
    form = search.form
    face = _optimal_face(form.lp, verdict)
    loose = (face.lower < face.upper).sum() + (face.rows.lower < face.rows.upper).sum()
    if loose <= face.rows.count and form.overlap(z).max() > 1e-6:
        return  # only basic variables are loose, so the face is this vertex
    lp = search.open(face)
    lp.restore(relaxation.save())
    for _ in range(_SLA_ITERATIONS):
        gradient = linearised_overlap(form, z)
        lp.set_cost(gradient)
        following = lp.solve().z
        if following is None:
            return
        if form.overlap(following).max() <= SETTLED:
            search.offer(following)
            return
        if gradient @ following >= gradient @ z - SETTLED:
            return
        z = following
