"""Any continuous, linear form in pairs as the paper's (P), for the paper's methods.

Each split (e⁺, e⁻) becomes one variable x, with e⁺ = (|x| + x) / 2 and e⁻ = (|x| − x) / 2. Every
other column is a variable as it is. A problem that was in standard form comes back as it was.
"""

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Vector
from ...core.problem import Problem
from ...forms.form import Form


class StandardView:
    def __init__(self, form: Form) -> None:
        lp, rows = form.lp, form.lp.rows
        plus, minus = form.splits.T
        single = np.delete(np.arange(lp.width), form.splits.ravel())
        count, n = plus.size, plus.size + single.size
        self._splits, self._single = form.splits, single
        # z = linear @ x + absolute @ |x|
        columns = np.concatenate([plus, minus, single])
        variables = np.concatenate([np.arange(count), np.arange(n)])
        self._linear, self._absolute = (
            sp.csr_array(
                (np.repeat(values, [count, count, single.size]), (columns, variables)),
                shape=(lp.width, n),
            )
            for values in ([0.5, -0.5, 1.0], [0.5, 0.5, 0.0])
        )
        equal = rows.lower == rows.upper
        picked = sp.eye_array(rows.count, format="csr")
        has_lower, capped = ~equal & (rows.lower > -np.inf), ~equal & (rows.upper < np.inf)
        self._equalities = picked[equal]
        self._inequalities = sp.vstack([picked[has_lower], -picked[capped]], format="csr")
        equalities, inequalities = self._equalities @ rows.matrix, self._inequalities @ rows.matrix
        self.problem = Problem(
            c=lp.cost @ self._linear,
            d=lp.cost @ self._absolute,
            A=equalities @ self._linear,
            B=equalities @ self._absolute,
            b=rows.lower[equal],
            H=inequalities @ self._linear,
            K=inequalities @ self._absolute,
            p=np.concatenate([rows.lower[has_lower], -rows.upper[capped]]),
            lower=np.concatenate([lp.lower[plus] - lp.upper[minus], lp.lower[single]]),
            upper=np.concatenate([lp.upper[plus] - lp.lower[minus], lp.upper[single]]),
        )

    def columns(self, x: Vector) -> Vector:
        return self._linear @ x + self._absolute @ np.abs(x)

    def variables(self, z: Vector) -> Vector:
        return np.concatenate([z[self._splits[:, 0]] - z[self._splits[:, 1]], z[self._single]])

    def row_multipliers(self, u: Vector, v: Vector) -> Vector:
        return u @ self._equalities + v @ self._inequalities
