"""Proofs about an LP or a convex QP, recomputed from its data and an engine's multipliers.

For any multipliers y, with the reduced costs r = c − G'y, every feasible z has

    c'z = y'Gz + r'z >= Σ min(yᵢ Lᵢ, yᵢ Uᵢ) + Σ min(rⱼ lⱼ, rⱼ uⱼ).

So a bound needs no trust in how y was found. With c = 0, a positive bound proves that no feasible
z exists (Farkas). That must hold with `rounding.room` to spare in each bound that it uses.

An rⱼ that is only noise needs no bound. It is charged at the allowed zⱼ nearest to zero. What it
would add from there to the engine's point counts as rounding, since that point may have diverged.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Sparse, Vector, entry_ranges, entry_rows, with_values, within
from ..core.rounding import most_forgiven, proof_error
from ..core.tolerances import LEAST_ROOM, NOISE, NOISE_WITHOUT_BOUND, ROUNDING
from ..ir.programs.linear import LinearProgram

# An engine leaves dust where an entry should be zero. Each share of the largest entry is tried.
_DUST = (1e-14, 0.0, 1e-11, 1e-8)
_DENSE_SHARE = 0.25


@dataclass(frozen=True)
class Proof:
    bound: float
    y: Vector
    reduced: Vector  # zero where it is only noise
    size: float  # of the terms of the bound, to judge its rounding
    weight: float  # the sum of its multipliers
    forgiven: float  # rounding that has not been taken off the bound


@dataclass(frozen=True)
class _Tangent:
    """Of z'Qz / 2, at an engine's point."""

    constant: float
    size: float  # of the terms of that constant
    curvature: Vector  # of each column that is squared alone


def _dusted(vector: Vector, share: float) -> Vector:
    size = np.abs(vector)
    return np.where(size > share * size.max(initial=0.0), vector, 0.0)


class Certifier:
    """Checks claims about LPs that share their matrix."""

    def __init__(self, matrix: Sparse) -> None:
        if matrix.nnz > _DENSE_SHARE * np.prod(matrix.shape) or np.prod(matrix.shape) < 20_000:
            self._matrix: Sparse = matrix.toarray()
            self._sizes = np.abs(self._matrix)
        else:
            self._matrix, self._sizes = matrix, with_values(matrix, np.abs(matrix.data))
        self._transposed, self._sizes_transposed = self._matrix.T, self._sizes.T

    def miss(self, lp: LinearProgram, z: Vector) -> float:
        """The largest violation at z, each relative to one plus the size of its terms."""
        activity, size = self._matrix @ z, np.abs(z)
        rows = np.maximum(lp.rows.lower - activity, activity - lp.rows.upper)
        bounds = np.maximum(lp.lower - z, z - lp.upper)
        misses = np.concatenate([rows / (1 + self._sizes @ size), bounds / (1 + size)])
        return float(misses.max(initial=0.0))

    def bound(self, lp: LinearProgram, y: Vector, z: Vector, wanted: float) -> Proof:
        """The best bound that y proves; the search ends as soon as one reaches `wanted`."""
        gradient, size, tangent = lp.cost, np.abs(lp.cost), None
        if lp.hessian is not None:
            # A convex function lies above its tangent at z.
            curved = lp.hessian @ z
            curvature = lp.hessian.diagonal() * (np.diff(lp.hessian.indptr) == 1)
            # Cancellation within Qz earns rounding only, or a far point would excuse any slope.
            terms = np.abs(curved) + 1e-3 * (abs(lp.hessian) @ np.abs(z))
            gradient, size = gradient + curved, size + terms
            tangent = _Tangent(-z @ curved / 2, np.abs(z) @ terms / 2, curvature)
        best = None
        for share in _DUST:
            proof = self._prove(lp, gradient, size, lp.offset, _dusted(y, share), z, tangent)
            if best is None or proof.bound > best.bound:
                best = proof
            if best.bound >= wanted:
                break
        assert best is not None
        return best

    def proves_infeasible(self, lp: LinearProgram, y: Vector) -> bool:
        zero = np.zeros(lp.width)
        for share in _DUST:
            proof = self._prove(lp, zero, zero, 0.0, _dusted(y, share), zero)
            if proof.bound > ROUNDING * proof.size + LEAST_ROOM * proof.weight:
                return True
        return False

    def impossible_row(self, lp: LinearProgram) -> Vector:
        """Multipliers that pick out the row which the bounds alone miss by most."""
        rows, y = lp.rows, np.zeros(lp.rows.count)
        least, most = (
            np.bincount(entry_rows(rows.matrix), part, rows.count)
            for part in entry_ranges(rows.matrix.data, rows.matrix.indices, lp.lower, lp.upper)
        )
        if rows.count:
            short, over = rows.lower - most, least - rows.upper
            row = np.nan_to_num(np.fmax(short, over), nan=-np.inf).argmax()
            y[row] = 1.0 if short[row] > 0 else -1.0
        return y

    def improving_ray(self, lp: LinearProgram, ray: Vector, error: float) -> Vector | None:
        """The ray, cleaned, if every bound and row allows it and the objective falls along it.

        `error` is the size of the terms whose rounding could pass for a gain.
        """
        ray = np.where(np.where(ray > 0, lp.upper == np.inf, lp.lower == -np.inf), ray, 0.0)
        for share in _DUST:
            step = _dusted(ray, share)
            size, change = np.abs(step), self._matrix @ step
            blocked = np.where(change > 0, lp.rows.upper < np.inf, lp.rows.lower > -np.inf)
            if (blocked & (np.abs(change) > NOISE * (self._sizes @ size))).any():
                continue
            hessian = lp.hessian
            if hessian is not None and (abs(hessian @ step) > NOISE * (abs(hessian) @ size)).any():
                continue
            if lp.cost @ step < -NOISE * (np.abs(lp.cost) @ size + 10 * error):
                return step
        return None

    def _prove(
        self,
        lp: LinearProgram,
        cost: Vector,
        size: Vector,
        constant: float,
        y: Vector,
        z: Vector,
        tangent: _Tangent | None = None,
    ) -> Proof:
        sides = np.where(y > 0, lp.rows.lower, lp.rows.upper)
        if (absent := np.isinf(sides)).any():
            y, sides = np.where(absent, 0.0, y), np.where(absent, 0.0, sides)
        reduced = cost - self._transposed @ y
        direct_size, size = size.sum(), size + self._sizes_transposed @ np.abs(y)
        worst = np.where(reduced > 0, lp.lower, lp.upper)
        noise = np.abs(reduced) <= size * np.where(np.isinf(worst), NOISE_WITHOUT_BOUND, NOISE)
        nearest, total = within(np.zeros(lp.width), lp.lower, lp.upper), 0.0
        worst = np.where(noise, nearest, worst)
        onwards = np.where(noise, within(z, lp.lower, lp.upper) - nearest, 0.0)
        if tangent is not None:  # a column that is squared alone has a least value of its own
            curvature, alone = tangent.curvature, tangent.curvature > 0
            least = within(z - reduced / np.where(alone, curvature, 1), lp.lower, lp.upper)
            worst, onwards = np.where(alone, least, worst), np.where(alone, 0.0, onwards)
            constant += tangent.constant + curvature @ np.where(alone, worst - z, 0.0) ** 2 / 2
            total = tangent.size
        drift = float(reduced @ onwards)
        bound = float(y @ sides + reduced @ worst + constant) + min(drift, 0.0)
        total = float(total + np.abs(y) @ np.abs(sides) + size @ np.abs(worst))
        reduced = np.where(noise, 0.0, reduced)
        weight = float(np.abs(y).sum() + np.abs(reduced).sum())
        error = proof_error(total, weight, float(direct_size))
        forgiven = min(error + max(drift, 0.0), most_forgiven(bound))
        bound += forgiven - error
        valid = bound < np.inf and total < np.inf  # false after an overflow, too
        return Proof(bound if valid else -np.inf, y, reduced, total, weight, forgiven)
