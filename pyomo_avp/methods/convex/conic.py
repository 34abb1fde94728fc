"""An LP or QP with cones, whose answers are proved. It stands where a `CheckedLp` would.

Clarabel gives the point. The bound is that of a checked LP in which each cone has only its
tangents around that point, and a ray is one of a checked LP that lies inside the cones.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Indices, Mask, Vector
from ...core.clock import Clock
from ...core.rounding import uncrossed
from ...core.tolerances import CANCELLED, CURVED_AGREEMENT
from ...engines.base import Outcome
from ...engines.checked import CheckedLp, Verdict, WorkCounter
from ...engines.choice import work_of
from ...engines.clarabel import ConicAnswer, solve_conic
from ...forms.cones import cone_rows, ratios_at, tangents, with_rows
from ...ir.programs.linear import LinearProgram

_ROUNDS, _QUADRATIC_ROUNDS, _PATIENCE = 25, 3, 4
_BRACKET = 1e-4  # tangents this far to each side, relative, miss the cone by the square of it
_STEPS_AS_PIVOTS = 500
_GIVE = 1e-8, 3e-10


def _linearised(lp: LinearProgram, z: Vector) -> LinearProgram:
    """A convex objective lies above its tangent at z."""
    if lp.hessian is None:
        return lp
    curved, sizes = lp.hessian @ z, abs(lp.hessian) @ np.abs(z)
    offset = lp.offset - z @ curved / 2 - CANCELLED * (sizes @ np.abs(z))
    return replace(lp.with_cost(lp.cost + curved), offset=float(offset))


class CheckedConic(CheckedLp):
    def __init__(
        self,
        lp: LinearProgram,
        cones: Indices,
        clock: Clock,
        open_lp: Callable[[LinearProgram], CheckedLp],
        counter: WorkCounter,
    ) -> None:
        self.lp, self._cones, self._clock, self._open_lp = lp, cones, clock, open_lp
        self.set_bounds(lp.all_lower, lp.all_upper)
        self.counter, self.frees_interpreter = counter, False
        self.expected_work = work_of(lp, _STEPS_AS_PIVOTS)

    def set_cost(self, cost: Vector) -> None:
        lp = self.lp
        self.lp = LinearProgram(cost, lp.rows, lp.lower, lp.upper, lp.hessian, lp.offset)

    def set_bounds(self, lower: Vector, upper: Vector) -> None:
        self.lp = self.lp.bounded(*uncrossed(lower, upper))

    def save(self) -> Any:
        """Every solve starts afresh."""

    def restore(self, basis: Any) -> None: ...

    def start_near(self, z: Vector, basic: Mask | None = None) -> None: ...

    def basic_variables(self) -> Mask | None:
        return None

    def close(self) -> None: ...

    def _by_clarabel(
        self, lp: LinearProgram, tolerance: float, margin: float | None = None
    ) -> ConicAnswer:
        self.counter.work += self.expected_work
        margin = 2 * tolerance if margin is None else margin
        return solve_conic(lp, self._cones, self._clock, tolerance, margin)

    def solve(self, cutoff: float = np.inf, *, careful: bool = False) -> Verdict:
        lp = self.lp
        if (lp.all_lower > lp.all_upper).any():
            return Verdict(Outcome.INFEASIBLE, np.inf)
        verdict = self._judged(self._by_clarabel(lp, 1e-12 if careful else 1e-9), cutoff, careful)
        # Where a cone only touches the rows there is no interior, until the cone gives a little.
        for margin in _GIVE[careful:] if verdict.outcome is Outcome.FAILED else ():
            other = self._judged(self._by_clarabel(lp, 1e-12, -margin), cutoff, careful)
            if other.outcome is not Outcome.FAILED:
                return other
            verdict = max(
                other, verdict, key=lambda checked: (checked.z is not None, checked.bound)
            )
        return verdict

    def _judged(self, answer: ConicAnswer, cutoff: float, careful: bool) -> Verdict:
        lp = self.lp
        if answer.outcome is not Outcome.OPTIMAL:
            return self._without_optimum(answer)
        value = lp.value(answer.z)
        wanted = min(cutoff, value - CURVED_AGREEMENT * (1 + abs(value)))
        outside = self._outside(lp, answer, wanted)
        if outside.bound >= cutoff:
            outcome = Outcome.CUTOFF if outside.bound < np.inf else Outcome.INFEASIBLE
            return Verdict(outcome, outside.bound)
        outcome = Outcome.OPTIMAL if outside.bound >= wanted else Outcome.FAILED
        if careful and outside.z is not None and outside.ray is None:
            # A vertex meets its rows to the last digit, which an interior point does not.
            u, s, t = outside.z[self._cones.T]
            as_good = lp.value(outside.z) <= value + CURVED_AGREEMENT * (1 + abs(value))
            if as_good and (u**2 <= s * t * (1 + _GIVE[1])).all():
                answer = replace(answer, z=outside.z)
        reduced = np.zeros(lp.width) if outside.reduced is None else outside.reduced
        return Verdict(
            outcome, outside.bound, answer.z, answer.y, reduced, forgiven=outside.forgiven
        )

    def _without_optimum(self, answer: ConicAnswer) -> Verdict:
        costless = self.lp.with_cost(np.zeros(self.lp.width))
        feasible = self._by_clarabel(costless, 1e-9)
        if feasible.outcome is Outcome.OPTIMAL:
            return self._inside(feasible.z, answer.z)
        empty = self._outside(costless, feasible, np.inf).bound == np.inf
        return Verdict(Outcome.INFEASIBLE, np.inf) if empty else Verdict(Outcome.FAILED)

    def _solved(self, lp: LinearProgram) -> Verdict:
        with closing(self._open_lp(lp)) as checked:
            return checked.solve()

    def _outside(self, lp: LinearProgram, answer: ConicAnswer, wanted: float) -> Verdict:
        """The best bound of LPs on tangents. Each adds those at the last one's point or ray."""
        cones, width, centre = self._cones, self.lp.width, answer.ratios
        step = _BRACKET * (np.abs(centre) + np.abs(centre).mean() + 1e-3)
        rows = [tangents(cones, width, centre + way * step) for way in (-1, 1)]
        best, idle = Verdict(Outcome.FAILED), 0
        for number in range(_ROUNDS):
            outer = with_rows(lp, rows)
            verdict = self._solved(_linearised(outer, answer.z))
            if lp.hessian is not None and verdict.bound < wanted and number < _QUADRATIC_ROUNDS:
                verdict = max(self._solved(outer), verdict, key=lambda checked: checked.bound)
            idle = 0 if verdict.bound > best.bound or best.bound == -np.inf else idle + 1
            best = max(verdict, best, key=lambda checked: checked.bound)
            if best.bound >= wanted or idle > _PATIENCE:
                break
            step *= 8
            if verdict.z is not None and verdict.ray is None:
                rows.append(tangents(cones, width, ratios_at(cones, verdict.z)))
            if np.abs(step).max() < 1e4 * (1 + np.abs(centre).max()):
                rows += [tangents(cones, width, centre + way * step) for way in (-1, 1)]
            elif verdict.z is None or verdict.ray is not None:
                break
        return best

    def _inside(self, z: Vector, ray: Vector) -> Verdict:
        """|u| <= ρt and s >= ρ²t lie inside a cone. ρ is the ray's where t grows along it."""
        lp, cones = self.lp, self._cones
        growing = ray[cones[:, 2]] > 1e-7 * np.abs(ray).max()
        ratios = np.abs(np.where(growing, ratios_at(cones, ray), ratios_at(cones, z)))
        ratios = ratios * (1 + 1e-7) + 1e-4
        rows = [cone_rows(cones, lp.width, way, 0.0, ratios) for way in (-1.0, 1.0)]
        rows.append(cone_rows(cones, lp.width, 0.0, 1.0, -(ratios**2)))
        verdict = self._solved(with_rows(lp, rows))
        return Verdict(Outcome.FAILED) if verdict.ray is None else verdict
