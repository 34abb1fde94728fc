"""Generalized Newton for a square equation Ax + B|x| = b (Mangasarian, 2009).

    xⁱ⁺¹ = (A + B diag(sign xⁱ))⁻¹ b

Later steps change few signs, which is a change of low rank, so they reuse the last factorisation
through the Woodbury identity. The method can cycle or meet a singular matrix.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from ...core.arrays import Matrix, Vector, as_dense
from ...core.clock import Clock

_STEPS = 30
_REUSE_SHARE = 0.2  # of the signs: beyond it, new columns cost more than a new factorisation
_MOST_REUSED_SPARSE = 20


class _Jacobian:
    """Solves (A + B diag(signs)) x = right, for any signs."""

    def __init__(self, A: Matrix, B: Matrix) -> None:
        self._sparse = sp.issparse(A) and (sp.issparse(B) or not B.any())
        self._A = A if self._sparse else as_dense(A)
        self._B = sp.csc_array(B) if sp.issparse(B) or self._sparse else B
        self._most = _MOST_REUSED_SPARSE if self._sparse else int(_REUSE_SHARE * A.shape[0])
        self._signs: Vector | None = None

    def forget(self) -> None:
        self._signs = None

    def _factorise(self, signs: Vector) -> None:
        self.forget()
        scaled = self._B @ sp.diags_array(signs) if sp.issparse(self._B) else self._B * signs
        matrix = self._A + scaled
        if self._sparse:
            self._base: Callable[[Vector], Vector] = splu(matrix.tocsc()).solve
        else:
            # The transpose is in LAPACK's order already, so it is factorised in place.
            factor = dgetrf(matrix.T, overwrite_a=True)[:2]
            self._base = lambda right: dgetrs(*factor, right, trans=1)[0]
        self._signs = signs
        self._columns: dict[int, Vector] = {}  # J⁻¹ B eⱼ

    def solver(self, signs: Vector) -> Callable[[Vector], Vector]:
        if self._signs is None or (signs != self._signs).sum() > self._most:
            self._factorise(signs)
        assert self._signs is not None
        changed = np.flatnonzero(signs != self._signs)
        if not changed.size:
            return self._base
        if new := [column for column in changed.tolist() if column not in self._columns]:
            if len(self._columns) > 2 * self._most:
                self._factorise(signs)
                return self._base
            self._columns.update(zip(new, self._base(as_dense(self._B[:, new])).T, strict=True))
        update = np.array([self._columns[column] for column in changed.tolist()]).T
        update *= (signs - self._signs)[changed]
        core = dgetrf(np.eye(changed.size) + update[changed])[:2]

        def solve(right: Vector) -> Vector:
            x = self._base(right)
            return x - update @ dgetrs(*core, x[changed])[0]

        return solve


def first_solution(
    equation: tuple[Matrix, Matrix, Vector],
    start: Vector,
    accepts: Callable[[Vector], bool],
    restarts: int,
    seed: int,
    clock: Clock,
) -> tuple[Vector | None, int]:
    """The first candidate that is accepted, and the steps taken."""
    newton = Newton(*equation, clock)
    return next(filter(accepts, newton.candidates(start, restarts, seed)), None), newton.steps


class Newton:
    def __init__(self, A: Matrix, B: Matrix, b: Vector, clock: Clock) -> None:
        self._A, self._B, self._b, self._clock = A, B, b, clock
        self._jacobian = _Jacobian(A, B)
        self.steps = 0

    def candidates(self, start: Vector, restarts: int, seed: int) -> Iterator[Vector]:
        """Points that look like solutions, from `start` and then from seeded restarts."""
        random, signs = np.random.default_rng(seed), np.sign(start)
        for _ in range(restarts + 1):
            if (x := self._iterate(signs)) is not None:
                yield x
            signs = random.choice([-1.0, 1.0], start.size)

    def _iterate(self, signs: Vector) -> Vector | None:
        seen = set()
        for _ in range(_STEPS):
            self._clock.check()
            self.steps += 1
            seen.add(signs.tobytes())
            try:
                solve = self._jacobian.solver(signs)
            except RuntimeError:  # SuperLU's word for a singular matrix
                return None
            x = solve(self._b)
            if not np.isfinite(x).all():  # and LAPACK's
                self._jacobian.forget()
                return None
            if (np.abs(x) - signs * x <= 1e-13 * np.abs(x).max()).all():
                return x + solve(self._b - self._A @ x - self._B @ (signs * x))
            signs = np.where(x < 0, -1.0, 1.0)
            if signs.tobytes() in seen:
                return None
        return None
