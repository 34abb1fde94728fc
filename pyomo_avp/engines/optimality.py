"""The optimality conditions of a convex QP as an LP, once it is known which bounds are active.

An interior point is near an optimum and never on it. A vertex of this LP is exact.
"""

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Vector
from ..ir.programs.linear import LinearProgram, Rows


def conditions_near(qp: LinearProgram, z: Vector, y: Vector) -> LinearProgram:
    """Over (z, y): the rows of the QP, then Qz − G'y, which is the reduced costs less the cost."""
    matrix, width = qp.rows.matrix, qp.width
    low, high, values = qp.all_lower, qp.all_upper, qp.extended(z)
    prices = np.concatenate([qp.gradient(z) - y @ matrix, y])
    at_low = (values - low < prices) | (low == high)
    at_high = (high - values < -prices) | (low == high)
    low, high = np.where(at_high, high, low), np.where(at_low, low, high)
    least, most = np.where(at_high, -np.inf, 0.0), np.where(at_low, np.inf, 0.0)
    return LinearProgram(
        cost=np.zeros(low.size),
        rows=Rows(
            sp.block_array([[matrix, None], [qp.hessian, -matrix.T]], format="csr"),
            np.concatenate([low[width:], least[:width] - qp.cost]),
            np.concatenate([high[width:], most[:width] - qp.cost]),
        ),
        lower=np.concatenate([low[:width], least[width:]]),
        upper=np.concatenate([high[:width], most[width:]]),
    )
