"""The paper's conversions between LCPs, absolute value equations and knapsacks.

Each comes with the map that carries a solution back. They are for study: `solve_ave` and
`solve_lcp` need none of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Matrix, Vector, as_dense, as_matrix, as_vector
from ...core.errors import ProblemError
from ...core.problem import Problem, as_point


@dataclass(frozen=True, eq=False)
class Ave:
    """Ax + B|x| = b. `recover` maps its solution to one of the problem that it came from."""

    A: Vector
    B: Vector
    b: Vector
    recover: Callable[[Any], Vector]


@dataclass(frozen=True, eq=False)
class Lcp:
    """0 <= z ⊥ Mz + q >= 0. `recover` maps its solution to one of the problem it came from."""

    M: Vector
    q: Vector
    recover: Callable[[Any], Vector]


def as_lcp_data(M: Any, q: Any) -> tuple[Matrix, Vector]:
    M, q = as_matrix("M", M), as_vector("q", q)
    if M.shape != (q.size, q.size):
        raise ProblemError(
            f"M has shape {M.shape} and q has {q.size} entries. M must be square, of q's size."
        )
    return M, q


def lcp_to_ave(M: Any, q: Any) -> Ave:
    """Gx − |x| = −(G + I)q with G = (I + M)(I − M)⁻¹, and z = (I − M)⁻¹(x + q).

    If M has an eigenvalue near 1, M and q are first scaled, which changes no solution.
    """
    M, q = as_lcp_data(M, q)
    M, identity = as_dense(M), np.eye(q.size)
    if q.size and np.linalg.svd(identity - M, compute_uv=False)[-1] < 1e-3:
        factor = 0.5 / np.linalg.norm(M, 2)
        M, q = factor * M, factor * q
    inverse = np.linalg.inv(identity - M)
    G = (identity + M) @ inverse
    return Ave(
        G, -identity, -(G + identity) @ q, lambda x: inverse @ (as_point(x, q.size, "x") + q)
    )


def ave_to_lcp(A: Any, B: Any, b: Any) -> Lcp:
    """An LCP of size max(n + 2m, 2n) in (p, y, θ), with x = p − y and |x| = y.

    Its first block says 0 <= p ⊥ 2y − p >= 0, for p = x + y; its others are the equation twice.
    """
    equation = Problem(A=A, B=B, b=b)
    A, B, b, m, n = as_dense(equation.A), as_dense(equation.B), equation.b, equation.m, equation.n
    size = max(n + 2 * m, 2 * n)
    M, q = np.zeros((size, size)), np.zeros(size)
    M[: n + 2 * m, : 2 * n] = np.block([[-np.eye(n), 2 * np.eye(n)], [A, B - A], [-A, A - B]])
    q[n : n + 2 * m] = np.concatenate([-b, b])

    def recover(z: Any) -> Vector:
        z = as_point(z, size, "z")
        return z[:n] - z[n : 2 * n]

    return Lcp(M, q, recover)


def knapsack_to_lcp(a: Any, b: float) -> Lcp:
    """The LCP that has a solution exactly when a'x = b has one in {0, 1}ⁿ; zᵢ = aᵢxᵢ."""
    a, (total,) = as_vector("a", a), as_point(b, 1, "b")
    if not a.size or (a <= 0).any():
        raise ProblemError("a must hold at least one weight, and every weight must be positive.")
    n = a.size
    M = np.zeros((n + 2, n + 2))
    M[:n, :n], M[n, :n], M[n + 1, :n] = -np.eye(n), 1.0, -1.0
    M[n, n] = M[n + 1, n + 1] = -n
    q = np.concatenate([a, [-total, total]])
    return Lcp(M, q, lambda z: np.round(as_point(z, n + 2, "z")[:n] / a) + 0.0)
