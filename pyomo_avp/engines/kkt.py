"""The KKT equations of a convex QP, solved to full precision.

A QP engine stops at about 1e-7, which is too coarse for a certificate. Once it has shown which rows
and bounds are active, the optimum is the solution of a linear system.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from ..core.arrays import Matrix, Vector
from ..core.linear import LinearProgram

_DENSE_ORDER = 400
_REGULARISATION = 1e-9
_REFINEMENTS = 8
_CORRECTIONS = 12


class Kkt:
    """The matrix [[Q, G'], [G, 0]] of one QP. Its unknowns are (z, −y)."""

    def __init__(self, lp: LinearProgram) -> None:
        matrix = lp.rows.matrix
        self.matrix: Matrix = sp.block_array([[lp.hessian, matrix.T], [matrix, None]], format="csr")
        if self.matrix.shape[0] <= _DENSE_ORDER or self.matrix.nnz > self.matrix.shape[0] ** 2 / 10:
            self.matrix = self.matrix.toarray()
        self._sizes = abs(self.matrix)
        self.signs = np.concatenate([np.ones(lp.width), -np.ones(lp.rows.count)])

    @staticmethod
    def factorise(matrix: Matrix, diagonal: Vector) -> Callable[[Vector], Vector]:
        """A solver for `matrix + diag(diagonal)`. It gives NaN when that is singular."""
        if not diagonal.size:
            return lambda right: right
        if not sp.issparse(matrix):
            factor, order, _ = dgetrf(matrix + np.diag(diagonal))
            return lambda right: dgetrs(factor, order, right)[0]
        try:
            return splu((matrix + sp.diags_array(diagonal)).tocsc()).solve
        except RuntimeError:
            return lambda right: right * np.nan

    def polish(self, lp: LinearProgram, z: Vector, y: Vector) -> tuple[Vector, Vector, bool]:
        """The exact optimum near (z, y), correcting the guess of the active set as it goes.

        The flag says whether the corrections came to rest.
        """
        width, rows = lp.width, lp.rows
        low, high = np.concatenate([lp.lower, rows.lower]), np.concatenate([lp.upper, rows.upper])
        cost = np.concatenate([lp.cost, np.zeros(rows.count)])
        is_column, unknowns = self.signs > 0, np.concatenate([z, -y])

        def values_and_multipliers() -> tuple[Vector, Vector]:
            product = self.matrix @ unknowns + cost
            return np.where(is_column, unknowns, product), np.where(is_column, product, -unknowns)

        values, multipliers = values_and_multipliers()
        at_low = (values - low <= np.maximum(multipliers, 1e-9)) | (low == high)
        at_high = (high - values <= np.maximum(-multipliers, 1e-9)) & ~at_low
        for _ in range(_CORRECTIONS):
            active = at_low | at_high
            target = np.where(at_low, low, np.where(at_high, high, 0.0))
            moving = active != is_column  # free columns, and multipliers of active rows
            unknowns = np.where(moving, unknowns, np.where(is_column, target, 0.0))
            solve = self.factorise(
                self.matrix[moving][:, moving], _REGULARISATION * self.signs[moving]
            )
            right = np.where(is_column, -cost, target)
            for _ in range(_REFINEMENTS):
                residual = (right - self.matrix @ unknowns)[moving]
                size = (np.abs(right) + self._sizes @ np.abs(unknowns))[moving]
                solved = bool((np.abs(residual) <= 1e-12 * np.minimum(1 + size, 1e3)).all())
                if (np.abs(residual) <= 1e-15 * size).all():
                    break
                unknowns[moving] += solve(residual)
            dust = 1e-15 * min(1.0, np.abs(unknowns).max(initial=1e-3))
            unknowns[moving & (np.abs(unknowns) < dust)] = 0.0
            values, multipliers = values_and_multipliers()
            below, above = ~active & (values < low - 1e-10), ~active & (values > high + 1e-10)
            pulling = (np.where(at_low, -multipliers, multipliers) > 1e-12) & active & (low < high)
            if (below | above).any():
                at_low, at_high = at_low | below, at_high | above
            elif pulling.any():
                at_low, at_high = at_low & ~pulling, at_high & ~pulling
            else:
                return unknowns[:width], -unknowns[width:], solved
        return unknowns[:width], -unknowns[width:], False
