"""The quadratic part of an objective: whether it is convex, and the form that it is solved in."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Sparse, Vector, clean_product, entry_rows, starts
from ..core.clock import Clock
from ..core.errors import ProblemError
from ..core.isolation import call_within
from ..core.tolerances import CANCELLED, FAINT_CURVATURE, HARMLESS
from ..ir.builder.basis import ONE, curvature_noise, in_common_basis
from ..ir.graph.operator import Kind
from ..ir.programs.implied_bounds import implied_ranges
from ..ir.programs.program import Program

_LARGEST_DENSE_FACTOR = 2000


class NonconvexQuadratic(ProblemError):
    columns: tuple[int, int] = (0, 0)  # of w, in a product that takes part


def _has_cholesky_factor(matrix: Sparse) -> bool:
    size = matrix.shape[0]
    try:
        if size <= _LARGEST_DENSE_FACTOR or matrix.nnz > size**2 / 10:
            return bool(np.isfinite(np.linalg.cholesky(matrix.toarray())).all())
        factor = sp.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all())


def is_positive_semidefinite(hessian: Sparse, clock: Clock, allowed: float = 0.0) -> bool:
    """Whether a symmetric matrix has a Cholesky factor, once rounding is allowed for."""
    counts, diagonal = np.diff(hessian.indptr), hessian.diagonal()
    if (diagonal[counts > 0] <= 0).any():
        return False
    used = np.flatnonzero(counts > 1)
    block = hessian[used][:, used]
    if (abs(block).sum(axis=1) <= 2 * diagonal[used]).all():  # Gershgorin
        return True
    scale = sp.diags_array(diagonal[used] ** -0.5)
    block = scale @ block @ scale + max(allowed, curvature_noise(used.size)) * sp.eye_array(
        used.size
    )
    long = clock.limited and used.size > _LARGEST_DENSE_FACTOR
    return call_within(clock, _has_cholesky_factor, block, apart=long)


def _rebased(program: Program) -> Program:
    """The same objective in factors that are independent: w = M w + m."""
    terms, width, n, stated = program.terms, program.cost.size, program.n, program.hessian
    assert stated is not None
    arguments, weights = terms.arguments, abs(stated).max(axis=1).toarray().ravel()

    def factor(key: int) -> tuple[float, int, dict[int, float]]:
        if key < n or terms.kind[key - n] != Kind.FACTOR:
            return weights[key], key, {key: 1.0}
        row = terms.start[key - n]
        entries = slice(*arguments.matrix.indptr[row : row + 2])
        values = arguments.matrix.data[entries]
        expression = dict(
            zip(arguments.matrix.indices[entries].tolist(), values.tolist(), strict=True)
        )
        return (
            weights[key] * (values @ values),
            key,
            expression | {ONE: float(arguments.constant[row])},
        )

    used = np.flatnonzero(weights).tolist()
    meanings = in_common_basis(map(factor, used))
    rows = [meanings.get(key, {key: 1.0}) if weights[key] else {} for key in range(width)]
    shift = np.array([row.pop(ONE, 0.0) for row in rows])
    values, columns = (
        [a for row in rows for a in row.values()],
        [key for row in rows for key in row],
    )
    matrix = sp.csr_array((values, columns, starts(list(map(len, rows)))), (width, width), float)
    curved, hessian = stated @ shift, (matrix.T @ stated @ matrix).tocsr()
    # What cancels must leave no rounding behind, which would look like curvature.
    size = abs(matrix).T @ abs(stated) @ abs(matrix)
    hessian = hessian.multiply(abs(hessian) > CANCELLED * size).tocsr()
    hessian.eliminate_zeros()
    # Where the shift has cost digits all the same, the objective is lowered by what it may be off.
    lost = CANCELLED * (np.abs(shift) @ (abs(stated) @ np.abs(shift)))
    return replace(
        program,
        cost=clean_product(
            np.append(program.cost, curved), sp.vstack([sp.eye_array(width), matrix], "csr")
        ),
        offset=float(program.offset + curved @ shift / 2 - lost * (lost > HARMLESS)),
        hessian=hessian if hessian.nnz else None,
    )


def _harmless_curvature(program: Program, diagonal: Vector) -> float:
    """The eigenvalue below zero that could not show within the bounds."""
    low, high = implied_ranges(program)
    effect = diagonal[diagonal > 0] @ (high - low)[diagonal > 0] ** 2
    return min(FAINT_CURVATURE, HARMLESS / (effect + 1e-300))


@np.errstate(all="ignore")
def with_convex_objective(program: Program, clock: Clock) -> Program:
    """The program with a Hessian that is positive semidefinite.

    Factors stay as they are if that shows the convexity.
    """
    if program.hessian is None or is_positive_semidefinite(program.hessian, clock):
        return program
    if (program.terms.kind == Kind.FACTOR).any():
        program = _rebased(program)
        if program.hessian is None or is_positive_semidefinite(program.hessian, clock):
            return program
    hessian: Sparse = program.hessian
    if is_positive_semidefinite(hessian, clock, _harmless_curvature(program, hessian.diagonal())):
        return program
    rows = entry_rows(hessian)
    worst = ((rows == hessian.indices) * hessian.data).argmin()
    error = NonconvexQuadratic(
        "Q is not positive semidefinite, so the quadratic objective is nonconvex. Only convex "
        "ones are supported. If Q is a rounded covariance matrix, add a little to its diagonal."
    )
    error.columns = int(rows[worst]), int(hessian.indices[worst])
    raise error
