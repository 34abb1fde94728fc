"""The quadratic part of an objective: whether it is convex, and the form that it is solved in."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..core.arrays import CANCELLED, Indices, Sparse, clean_product, entry_rows, stack_rows
from ..core.clock import Clock
from ..core.errors import ProblemError
from ..core.isolation import call_within
from .program import Kind, Program

# An eigenvalue this far below zero, with the diagonal scaled to one, is put down to rounding.
_CURVATURE_TOL = 1e-11
_LARGEST_DENSE_FACTOR = 2000


class NonconvexQuadratic(ProblemError):
    columns: tuple[int, int] = (0, 0)  # of w, in a product that takes part


def _has_cholesky_factor(matrix: Sparse) -> bool:
    size = matrix.shape[0]
    try:
        if size <= _LARGEST_DENSE_FACTOR or matrix.nnz > size**2 / 10:
            return bool(np.isfinite(np.linalg.cholesky(matrix.toarray())).all())
        factor = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all())


def is_positive_semidefinite(hessian: Sparse, clock: Clock) -> bool:
    """Whether a symmetric matrix has a Cholesky factor, once rounding is allowed for."""
    counts, diagonal = np.diff(hessian.indptr), hessian.diagonal()
    if (diagonal[counts > 0] <= 0).any():
        return False
    used = np.flatnonzero(counts > 1)
    block = hessian[used][:, used]
    if (abs(block).sum(axis=1) <= 2 * diagonal[used]).all():  # Gershgorin
        return True
    scale = sp.diags_array(diagonal[used] ** -0.5)
    block = scale @ block @ scale + _CURVATURE_TOL * sp.eye_array(used.size)
    long = clock.limited and used.size > _LARGEST_DENSE_FACTOR
    return call_within(clock, _has_cholesky_factor, block, apart=long)


def _multiplied_out(program: Program, factors: Indices) -> Program:
    """The same objective with these factors replaced by their arguments: w = M w + m."""
    terms, width = program.terms, program.cost.size
    assert program.hessian is not None
    source = np.arange(width)
    source[program.n + factors] = width + terms.start[factors]
    matrix = stack_rows([sp.eye_array(width, format="csr"), terms.arguments.matrix])[source]
    shift = np.concatenate([np.zeros(width), terms.arguments.constant])[source]
    curved = program.hessian @ shift
    hessian = (matrix.T @ program.hessian @ matrix).tocsr()
    # What cancels must leave no rounding behind, which would look like curvature.
    size = abs(matrix).T @ abs(program.hessian) @ abs(matrix)
    hessian = hessian.multiply(abs(hessian) > CANCELLED * size).tocsr()
    hessian.eliminate_zeros()
    return replace(
        program,
        cost=clean_product(program.cost + curved, matrix),
        offset=float(program.offset + (program.cost + curved / 2) @ shift),
        hessian=hessian if hessian.nnz else None,
    )


@np.errstate(all="ignore")
def with_convex_objective(program: Program, clock: Clock) -> Program:
    """The program with a Hessian that is positive semidefinite.

    Factors stay as they are if that shows the convexity. 2x² − (x − 1)² must be multiplied out.
    """
    if program.hessian is None or is_positive_semidefinite(program.hessian, clock):
        return program
    if (factors := np.flatnonzero(program.terms.kind == Kind.FACTOR)).size:
        program = _multiplied_out(program, factors)
        if program.hessian is None or is_positive_semidefinite(program.hessian, clock):
            return program
    hessian: Sparse = program.hessian
    rows = entry_rows(hessian)
    worst = ((rows == hessian.indices) * hessian.data).argmin()
    error = NonconvexQuadratic(
        "Q is not positive semidefinite, so the quadratic objective is nonconvex. Only convex "
        "ones are supported. If Q is a rounded covariance matrix, add a little to its diagonal."
    )
    error.columns = int(rows[worst]), int(hessian.indices[worst])
    raise error
