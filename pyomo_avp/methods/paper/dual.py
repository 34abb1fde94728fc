"""The paper's dual (D), and the equation that joins it to (P)."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Sparse, Vector, as_sparse
from ...core.errors import ProblemError
from ...core.problem import Problem, as_point


def _split_bounds(problem: Problem) -> tuple[Vector, Vector]:
    """The bounds of (x⁺, x⁻)."""
    lower, upper = problem.lower, problem.upper
    return np.concatenate([lower, -upper]).clip(0), np.concatenate([upper, -lower]).clip(0)


def with_bounds_as_rows(problem: Problem) -> Problem:
    """The same problem, with each bound as a row on x⁺ or x⁻ after the rows of H.

    Rows on x alone would give a weaker dual: for min −|x| on [0, 3] it has no feasible point.
    """
    least, most = _split_bounds(problem)
    half = sp.eye_array(problem.n) / 2
    linear, absolute = (sp.vstack([half, sign * half], format="csr") for sign in (-1, 1))
    has_lower, capped = least > 0, most < np.inf
    return Problem(
        c=problem.c,
        d=problem.d,
        A=problem.A,
        B=problem.B,
        b=problem.b,
        H=sp.vstack([as_sparse(problem.H), linear[has_lower], -linear[capped]]),
        K=sp.vstack([as_sparse(problem.K), absolute[has_lower], -absolute[capped]]),
        p=np.concatenate([problem.p, least[has_lower], -most[capped]]),
    )


def _dual_rows(problem: Problem) -> tuple[Sparse, Sparse, Vector]:
    """|A'u + H'v − c| + B'u + K'v <= d as 2n linear rows: the blocks of u and v, and the side."""
    A, B, H, K = (as_sparse(matrix) for matrix in (problem.A, problem.B, problem.H, problem.K))
    return (
        sp.vstack([(B + A).T, (B - A).T], format="csr"),
        sp.vstack([(K + H).T, (K - H).T], format="csr"),
        np.concatenate([problem.d + problem.c, problem.d - problem.c]),
    )


class Dual:
    """The dual of a problem: max b'u + p'v subject to |A'u + H'v − c| + B'u + K'v <= d, v >= 0.

    Bounds on x add terms to its objective and lift rows. Every feasible (u, v) bounds the problem
    from below, so one whose value equals the objective at a feasible x proves that x optimal.
    With integers, it is the dual of the problem without them.
    """

    def __init__(self, problem: Problem) -> None:
        if as_sparse(problem.Q).nnz:
            raise ProblemError("The dual (D) is defined for a linear objective. Leave out Q.")
        self._primal = problem
        self._least, self._most = _split_bounds(problem)
        self._u_block, self._v_block, self._side = _dual_rows(problem)

    @property
    def problem(self) -> Problem:
        """(D) as an LP for `solve`. It is a minimisation, so its optimum is minus that of (D)."""
        primal = with_bounds_as_rows(self._primal)
        u_block, v_block, side = _dual_rows(primal)
        return Problem(
            c=-np.concatenate([primal.b, primal.p]),
            H=-sp.hstack([u_block, v_block]),
            p=-side,
            lower=np.repeat([-np.inf, 0.0], [primal.m, primal.k]),
        )

    def multipliers(self, solution: Any) -> tuple[Vector, Vector]:
        """(u, v) from a solution of `self.problem`."""
        m, k = self._primal.m, self._primal.k
        bounds = (self._least > 0).sum() + (self._most < np.inf).sum()
        solution = as_point(solution, m + k + bounds, "solution")
        return solution[:m], solution[m : m + k]

    def _evaluate(self, u: Any, v: Any) -> tuple[Vector, Vector, Vector]:
        u, v = as_point(u, self._primal.m, "u"), as_point(v, self._primal.k, "v")
        return u, v, self._side - self._u_block @ u - self._v_block @ v

    def objective(self, u: Any, v: Any) -> float:
        """b'u + p'v, plus the terms of the bounds. It is a bound only if `violation` is zero."""
        u, v, slack = self._evaluate(u, v)
        bound = np.where((slack < 0) & (self._most < np.inf), self._most, self._least)
        return float(self._primal.b @ u + self._primal.p @ v + slack @ bound)

    def violation(self, u: Any, v: Any) -> float:
        """The largest miss of a row of (D), or of v >= 0."""
        _, v, slack = self._evaluate(u, v)
        return float(-np.concatenate([slack[self._most == np.inf], v]).min(initial=0.0)) + 0.0


def primal_dual_equation(problem: Problem) -> tuple[Sparse, Sparse, Vector]:
    """(A, B, b) of one absolute value equation that holds when (P) and (D) meet with no gap.

    Its unknowns are (x, u, y, w, s, t), with v = |w|; |y|, |s| and |t| are slacks. Bounds on x
    count as further rows of H.
    """
    Dual(problem)  # refuses a quadratic objective
    problem = with_bounds_as_rows(problem)
    n, m, k = problem.n, problem.m, problem.k
    u_block, v_block, side = _dual_rows(problem)
    swap = np.roll(np.arange(2 * n), n)  # the rows of s, which has d − c, come first

    def zero(height: int, width: int) -> Sparse:
        return sp.csr_array((height, width))

    def row(vector: Vector) -> Sparse:
        return as_sparse(vector[None, :])

    linear = sp.block_array([
        [as_sparse(problem.A), None, zero(m, 2 * k + 2 * n)],
        [problem.H, None, None],
        [None, u_block[swap], None],
        [row(problem.c), row(-problem.b), None],
    ], format="csr")  # fmt: skip
    absolute = sp.block_array([
        [as_sparse(problem.B), zero(m, m), None, None, None],
        [problem.K, None, -sp.eye_array(k), None, None],
        [None, None, None, v_block[swap], sp.eye_array(2 * n)],
        [row(problem.d), None, None, row(-problem.p), None],
    ], format="csr")  # fmt: skip
    return linear, absolute, np.concatenate([problem.b, problem.p, side[swap], [0.0]])
