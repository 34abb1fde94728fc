"""Clarabel's interior-point method, for a convex QP and for second-order cones.

Its tolerances are relative to the largest number that it sees. So it is given the step from a
centre, without the bounds that are far from there, and is called again if the step was long.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from ..core.arrays import Indices, Mask, Sparse, Vector
from ..core.clock import Clock
from ..core.isolation import call_within
from ..forms.cones import ratios_at
from ..ir.programs.linear import LinearProgram
from .base import Claim, Engine, Outcome, Tolerances

_FAR = 1e5  # a step this long is taken again from its end, and a bound this far off is left out
_PASSES = 5
# Rough speeds, to tell whether a step that cannot be interrupted may take a good part of a second.
_ORDERED_ENTRIES_PER_SECOND = 300_000
_LONG_FACTOR = 5_000_000  # entries


@dataclass(frozen=True)
class _Conic:
    """Minimise `x'Px / 2 + q'x`, with `b − Ax` zero in its first rows and nonnegative after."""

    P: Sparse
    q: Vector
    A: Sparse
    b: Vector
    equalities: int
    tolerance: float
    cones: int = 0  # of three rows each, at the end

    def set_up(self) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = self.tolerance
        cones = [
            clarabel.ZeroConeT(self.equalities),
            clarabel.NonnegativeConeT(self.b.size - self.equalities - 3 * self.cones),
            *[clarabel.SecondOrderConeT(3)] * self.cones,
        ]
        return clarabel.DefaultSolver(self.P, self.q, self.A, self.b, cones, settings)

    def solve(self, solver: Any = None) -> tuple[str, Vector, Vector]:
        solution = (solver or self.set_up()).solve()
        return str(solution.status), np.array(solution.x), np.array(solution.z)

    def solve_within(self, clock: Clock) -> tuple[str, Vector, Vector]:
        seconds = (self.A.nnz + self.P.nnz) / _ORDERED_ENTRIES_PER_SECOND
        if seconds < 0.5 + clock.remaining / 2:
            solver = self.set_up()
            if solver.get_info().linsolver.nnzL < _LONG_FACTOR:
                solver.set_termination_callback(lambda _info: clock.should_stop())
                return self.solve(solver)
            del solver
        return call_within(clock, self.solve, apart=True)


@dataclass(frozen=True)
class ConicAnswer:
    """What Clarabel says, unchecked."""

    outcome: Outcome
    z: Vector  # a ray if it is unbounded
    y: Vector
    ratios: Vector  # for each cone, where a tangent supports the answer


def solve_conic(
    lp: LinearProgram, cones: Indices, clock: Clock, tolerance: float, margin: float
) -> ConicAnswer:
    """First without the far bounds. The answer of that relaxation counts if it keeps to them."""
    far = (
        (lp.all_lower < -_FAR) & (lp.all_lower > -np.inf),
        (lp.all_upper > _FAR) & (lp.all_upper < np.inf),
    )
    if far[0].any() or far[1].any():
        near = lp.bounded(
            np.where(far[0], -np.inf, lp.all_lower), np.where(far[1], np.inf, lp.all_upper)
        )
        answer = _solve_conic(near, cones, clock, tolerance, margin)
        v = lp.extended(answer.z)
        fits = not ((far[0] & (v < lp.all_lower)) | (far[1] & (v > lp.all_upper))).any()
        if answer.outcome is Outcome.INFEASIBLE or (answer.outcome is Outcome.OPTIMAL and fits):
            return answer
    return _solve_conic(lp, cones, clock, tolerance, margin)


def _solve_conic(
    lp: LinearProgram, cones: Indices, clock: Clock, tolerance: float, margin: float
) -> ConicAnswer:
    """u² <= s·t is |(s − t, 2u)| <= s + t. The point keeps inside that by the margin, relative."""
    clock.check()
    equal, count = lp.all_lower == lp.all_upper, len(cones)
    parts = equal, (lp.all_upper < np.inf) & ~equal, (lp.all_lower > -np.inf) & ~equal
    picked = np.concatenate(list(map(np.flatnonzero, parts)))
    way = np.where(np.arange(picked.size) < picked.size - parts[2].sum(), 1.0, -1.0)
    block = np.array([[0, 1, 1], [0, 1, -1], [2 + 2 * margin, 0, 0]])
    cone_rows = sp.kron(sp.eye_array(count), -block, format="csr") @ lp.variables[cones.ravel()]
    hessian = sp.csc_array((lp.width,) * 2) if lp.hessian is None else lp.hessian
    status, z, duals = _Conic(
        P=sp.triu(hessian, format="csc"),
        q=lp.cost,
        A=sp.vstack([sp.diags_array(way) @ lp.variables[picked], cone_rows], format="csc"),
        b=np.append(
            np.where(way > 0, lp.all_upper[picked], -lp.all_lower[picked]), np.zeros(3 * count)
        ),
        equalities=int(equal.sum()),
        tolerance=tolerance,
        cones=count,
    ).solve_within(clock)
    clock.check()
    z, duals = np.nan_to_num(z), np.nan_to_num(duals)
    y = np.bincount(picked, -way * duals[: picked.size], equal.size)[lp.width :]
    # The multipliers (a, b, c) of a cone are the tangent (a + b) s + 2c u + (a − b) t >= 0.
    a, b, c = duals[picked.size :].reshape(-1, 3).T
    ratios = (-c / np.maximum(a + b, 1e-300)).clip(-1e9, 1e9)
    if "Infeasible" in status:
        return ConicAnswer(
            Outcome.INFEASIBLE if "Primal" in status else Outcome.UNBOUNDED, z, y, ratios
        )
    z = np.clip(z, lp.lower, lp.upper)
    ratios = np.where(z[cones[:, 2]] > 1e-6, ratios_at(cones, z), ratios)
    return ConicAnswer(Outcome.OPTIMAL, z, y, ratios)


class ClarabelEngine(Engine):
    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        super().__init__(lp, clock, tolerances)
        self._lp = lp

    def solve(self, cutoff: float = np.inf) -> Claim:
        self.pivots += 300 + self._width // 10  # about the work, for those who budget by pivots
        variables, low, high = self._lp.variables, self._lower, self._upper
        lower, upper = low[: self._width], high[: self._width]
        z, limit, found = np.clip(0.0, lower, upper), _FAR, None
        for _ in range(_PASSES):
            self._clock.check()
            below, above = variables @ z - low, high - variables @ z
            has_lower, capped = below < limit, above < limit
            left_out = (np.isfinite(low) & ~has_lower) | (np.isfinite(high) & ~capped)
            status, step, prices = self._step(z, below, above, has_lower, capped, low == high)
            moved = variables @ step
            if "Infeasible" in status or not np.isfinite(step).all():
                if "Primal" in status or not left_out.any():
                    break
                limit = np.inf
            elif (left_out & ((moved < -below) | (moved > above))).any():
                limit = np.inf
            else:
                found = (z := z + step), prices
                if np.abs(step).max() < _FAR:
                    break
                limit = _FAR
        self._clock.check()
        if found is None:
            return Claim(Outcome.UNBOUNDED)  # or infeasible: the caller's LPs tell which
        z, prices = found
        z = self._on_active_bounds(z, prices[: self._width])
        return Claim(Outcome.OPTIMAL, self._lp.value(z), z, prices[self._width :])

    def _on_active_bounds(self, z: Vector, prices: Vector) -> Vector:
        """An interior point reaches no bound. One whose price outweighs its distance is active.

        Thousands of tiny moves can add up in a row, so only as many are made as the rows allow.
        """
        lower, upper = self._lower[: z.size], self._upper[: z.size]
        for near in self._tolerances.dual * np.array([1e3, 1e2, 1e1, 1, 1e-1]):
            moved = np.where(z - lower <= np.minimum(prices, near), lower, z)
            moved = np.where(upper - moved <= np.minimum(-prices, near), upper, moved)
            if (np.abs(self._lp.rows.matrix @ (moved - z)) <= 2 * self._tolerances.primal).all():
                return moved
        return np.clip(z, lower, upper)

    def _step(
        self, z: Vector, below: Vector, above: Vector, has_lower: Mask, capped: Mask, equal: Mask
    ) -> tuple[str, Vector, Vector]:
        """The status, the step from z, and the multiplier of each column and row."""
        hessian, width = self._lp.hessian, self._width
        assert hessian is not None
        moving, step, prices = ~equal[:width], np.zeros(width), np.zeros(equal.size)
        if not moving.any():
            return "Solved", step, prices
        held = np.flatnonzero(equal[width:]) + width
        picked = np.concatenate([held, *map(np.flatnonzero, (capped & ~equal, has_lower & ~equal))])
        way = np.where(np.arange(picked.size) < picked.size - (has_lower & ~equal).sum(), 1.0, -1.0)
        matrix = (sp.diags_array(way) @ self._lp.variables[picked]).tocsc()
        whole = moving.all()
        status, step[moving], duals = _Conic(
            P=sp.triu(hessian if whole else hessian[moving][:, moving], format="csc"),
            q=(self._cost + hessian @ z)[moving],
            A=matrix if whole else matrix[:, moving],
            b=np.where(way > 0, above[picked], below[picked]),
            equalities=held.size,
            tolerance=10 * self._tolerances.dual,
        ).solve_within(self._clock)
        return status, step, np.bincount(picked, -way * duals, equal.size)

    def _cost_changed(self, columns: Any) -> None:
        """The next solve reads the costs."""

    def _bounds_changed(self, variables: Any) -> None:
        """The next solve reads the bounds."""

    def save(self) -> Any:
        """Every solve starts afresh."""

    def restore(self, basis: Any) -> None: ...

    def reset(self) -> None: ...
