"""The paper's generator of problems with no duality gap."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector
from ...core.errors import ProblemError
from ...core.problem import Problem


@dataclass(frozen=True, eq=False)
class Planted:
    """A problem, with a primal and a dual optimum that are known by construction."""

    problem: Problem
    x: Vector
    u: Vector
    v: Vector
    objective: float


def zero_gap_problem(k: int, m: int, n: int, *, seed: int = 0, degeneracy: float = 0.0) -> Planted:
    """A random problem with k inequalities, m equalities and n variables, and no duality gap.

    With w = A'u + H'v, each entry of w − c has the sign of x or is zero, and d = |w − c| + B'u +
    K'v. `degeneracy` is the share of those entries that are zero, which makes it harder.
    """
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in (k, m, n, seed)):
        raise ProblemError("k, m, n and seed must be whole numbers, zero or more.")
    if not 0 <= degeneracy <= 1:
        raise ProblemError(f"degeneracy is a share, from 0 to 1, but is {degeneracy}.")
    random = np.random.default_rng(seed)
    x, u, v = random.uniform(-1, 1, n), random.uniform(-1, 1, m), random.uniform(0, 1, k)
    A, B = random.uniform(-1, 1, (2, m, n))
    H, K = random.uniform(-1, 1, (2, k, n))
    margin = random.uniform(0, 1, n)  # |w − c|
    margin[random.permutation(n)[: round(degeneracy * n)]] = 0.0
    c = A.T @ u + H.T @ v - np.sign(x) * margin
    d = margin + B.T @ u + K.T @ v
    size = np.abs(x)
    problem = Problem(c=c, d=d, A=A, B=B, b=A @ x + B @ size, H=H, K=K, p=H @ x + K @ size)
    return Planted(problem, x, u, v, float(c @ x + d @ size))
