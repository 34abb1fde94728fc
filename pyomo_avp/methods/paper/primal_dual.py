"""The paper's method: the primal-dual equation Ax + B|x| = b, solved by SLA on

    (CMP)  min ε(e't − e'|x|) + e's   subject to  −s <= Ax + Bt − b <= s,  −t <= x <= t.

Each step replaces |x| by sign(xⁱ)'x and solves the LP from the last basis. SLA ends at a
stationary point, which solves the equation only if there is no gap, and not always then.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Sparse, Vector
from ...core.status import Reason, Stopped
from ...core.tolerances import SETTLED
from ...engines.certificates import Certifier
from ...ir.programs.linear import LinearProgram, Rows
from ..search.main_search import MainSearch
from .dual import primal_dual_equation, with_bounds_as_rows
from .standard_view import StandardView

_ITERATIONS = 100
_GLPK_ROWS = 3000  # beyond them GLPK falls far behind HiGHS


def _concave_program(A: Sparse, B: Sparse, b: Vector) -> LinearProgram:
    """The feasible set of (CMP), over (x, t, s)."""
    m, n = A.shape
    rows, columns = sp.eye_array(m), sp.eye_array(n)
    matrix = sp.block_array(
        [[A, B, rows], [-A, -B, rows], [columns, columns, None], [-columns, columns, None]],
        format="csr",
    )
    sides = np.concatenate([b, -b, np.zeros(2 * n)])
    return LinearProgram(
        cost=np.zeros(2 * n + m),
        rows=Rows(matrix, sides, np.full(sides.size, np.inf)),
        lower=np.repeat([-np.inf, 0.0], [n, n + m]),
        upper=np.full(2 * n + m, np.inf),
    )


def _sla(search: MainSearch, A: Sparse, B: Sparse, b: Vector, x: Vector) -> Iterator[Vector]:
    """The iterates, until the linearised objective no longer falls."""
    (m, n), options = A.shape, search.options
    usual = "glpk" if 2 * (m + n) <= _GLPK_ROWS else "auto"
    lp, previous = search.open(_concave_program(A, B, b), usual=usual), None
    search.iterations, signs = 0, np.sign(x)
    for _ in range(_ITERATIONS if options.max_iterations is None else options.max_iterations):
        cost = np.concatenate([-options.epsilon * signs, np.full(n, options.epsilon), np.ones(m)])
        lp.set_cost(cost)
        z = lp.solve().z
        if z is None:
            raise Stopped(Reason.NUMERICAL)
        search.iterations += 1
        x, t = z[:n], z[n : 2 * n]
        yield x
        # x = 0 under t > 0 is no vertex. An engine may still stop there, and sign 0 would stall.
        signs = np.where((x == 0) & (t > SETTLED), 1.0, np.sign(x))
        if previous is not None and cost @ (z - previous) >= -1e-9 * options.epsilon:
            return
        previous = z
    raise Stopped(Reason.ITERATION_LIMIT)


def solve_primal_dual(search: MainSearch, start: Vector) -> None:
    form, view = search.form, StandardView(search.form)
    problem = view.problem
    n, m, k = problem.n, problem.m, with_bounds_as_rows(problem).k
    A, B, b = primal_dual_equation(problem)
    certifier = Certifier(form.lp.rows.matrix)
    unknowns = np.zeros(A.shape[1])
    unknowns[:n] = view.variables(form.columns(start))
    for unknowns in _sla(search, A, B, b, unknowns):  # noqa: B020
        z = view.columns(unknowns[:n])
        search.offer(z)
        u, v = unknowns[n : n + m], np.abs(unknowns[n + m + k :][: problem.k])
        proof = certifier.bound(form.lp, view.row_multipliers(u, v), z, search.cutoff)
        search.offer_dual(proof.bound, proof.y)
    residual = np.abs(A @ unknowns + B @ np.abs(unknowns) - b).max()
    search.note = (
        f"SLA left a residual of {residual:.3g} in the primal-dual equation: a duality gap or a "
        "stall."
    )
