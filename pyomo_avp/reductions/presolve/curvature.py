"""A tighter relaxation of a quadratic objective.

Where x = x⁺ − x⁻ is split, x² and (x⁺ + x⁻)² agree at every feasible point, and the second is
larger wherever the relaxation lets both columns be positive. So a diagonal D with Q − D positive
semidefinite can be moved from x to |x| at no loss of convexity.
"""

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Sparse, entry_rows
from ...forms.form import Form

_LARGEST_EIGENPROBLEM = 2000
_MARGIN = 0.99  # keeps Q − D clear of singularity, and so of rounding


def _separable_share(hessian: Sparse) -> float:
    """The largest θ for which Q − θ diag(Q) is known to be positive semidefinite."""
    used = np.flatnonzero(hessian.diagonal())
    scale = sp.diags_array(hessian.diagonal()[used] ** -0.5)
    unit = scale @ hessian[used][:, used] @ scale
    if used.size > _LARGEST_EIGENPROBLEM:
        return 2 - abs(unit).sum(axis=1).max()  # Gershgorin
    return np.linalg.eigvalsh(unit.toarray())[0]


def tighter_hessian(form: Form) -> Sparse | None:
    original, hessian, to_x = form.program.hessian, form.lp.hessian, form.to_x.matrix
    if original is None or not len(form.splits) or (share := _separable_share(original)) < 1e-6:
        return hessian
    variable, slope = np.zeros(form.lp.width, dtype=np.intp), np.zeros(form.lp.width)
    variable[to_x.indices] = entry_rows(to_x)
    slope[to_x.indices] = to_x.data * form.units[to_x.indices]
    plus, minus = form.splits.T
    diagonal = _MARGIN * share * original.diagonal()[variable[plus]]
    cross = -2 * diagonal * slope[plus] * slope[minus] * (variable[plus] == variable[minus])
    half = sp.csr_array((cross, (plus, minus)), shape=(form.lp.width,) * 2)
    return (hessian + half + half.T).tocsr()
