"""HiGHS's active-set method for a convex QP."""

import highspy
import numpy as np
import scipy.sparse as sp

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.linear import LinearProgram
from .base import Tolerances
from .highs import ModelStatus, load, run
from .quadratic import QuadraticEngine


class ActiveSetEngine(QuadraticEngine):
    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        super().__init__(lp, clock, tolerances)
        self._triangle = sp.tril(lp.hessian, format="csc")

    def _approximate(self, lp: LinearProgram) -> tuple[Vector, Vector] | None:
        # The method can cycle on a degenerate QP, so it gets a limit that a sound run never meets.
        limit = 500 + 10 * (self._width + self._height)
        highs, triangle = load(lp, self._clock, qp_iteration_limit=limit), self._triangle
        if highs is None or not (np.abs(triangle.data) < 1e15).all():
            return None
        loaded = highs.passHessian(
            lp.width, triangle.nnz, int(highspy.HessianFormat.kTriangular),
            triangle.indptr, triangle.indices, triangle.data,
        )  # fmt: skip
        if loaded == highspy.HighsStatus.kError:
            return None
        if run(highs, self._clock) not in (ModelStatus.kOptimal, ModelStatus.kIterationLimit):
            return None
        solution = highs.getSolution()
        z, y = np.array(solution.col_value), np.array(solution.row_dual)
        return (z, y) if (z.size, y.size) == (self._width, self._height) else None
