"""Where a switch y holds a sum at zero, each part x of it has x <= u·y, with u its upper bound.

The sum's own row implies that only where y is an integer. In network design these rows close most
of the gap. All of them at once would slow the LP down, so only those that cut are added. They
serve our tree alone, as HiGHS finds them itself.
"""

from contextlib import closing

import numpy as np
import scipy.sparse as sp

from ...engines.checked import WorkCounter
from ...forms import debug_solution
from ...forms.form import Form
from ...ir.programs.linear import Rows
from ...reductions.presolve.envelopes import SMALLEST_BIG_M
from ...reductions.presolve.implied import SAFE_BIG_M
from ...reductions.switches.literals import ALWAYS, NEVER, whether
from ...reductions.switches.zeros import at_most, switched_off
from ..search.pacing import has_quick_tableau
from ..search.worker import MILLISECOND, Routine, Steps, solving

_ROUNDS = 12
_LEAST_MISS = 0.02  # of the bound
_WORTHWHILE = 0.1  # share of the bound that the rows must add, to repay a slower LP
_DELAY = 5 * MILLISECOND


def variable_bounds(form: Form) -> Rows:
    """x / u + [off] <= 1"""
    lp, width = form.lp, form.lp.width
    is_binary, upper = form.integer & (lp.lower == 0) & (lp.upper == 1), form.known_upper[:width]
    matrix, side, origin = at_most(lp.rows)
    given = np.where(form.error[width:][origin] == 0, ALWAYS, NEVER)
    off = switched_off(matrix, side, given, (lp.lower, lp.upper), is_binary)
    columns = np.flatnonzero(
        (off >= 0) & ~is_binary & (upper >= SMALLEST_BIG_M) & (upper <= SAFE_BIG_M)
    )
    is_off = whether(off[columns], width)
    matrix = sp.diags_array(1 / upper[columns]) @ lp.variables[columns] + is_off.matrix
    return Rows(matrix.tocsr(), np.full(columns.size, -np.inf), 1 - is_off.constant)


class VariableBounds(Routine):
    name = "cuts"

    @property
    def delay(self) -> float:
        return _DELAY

    @property
    def least_share(self) -> float:
        return 20.0

    def steps(self) -> Steps[None]:
        search, base, z = self.search, self.search.base, self.search.relaxed
        if z is None or base.is_curved or not (base.integer.any() and has_quick_tableau(search)):
            return
        form, rows, first = base, variable_bounds(base), base.lp.value(z)
        is_added, basic, bound = np.zeros(rows.count, dtype=bool), None, first
        for _ in range(_ROUNDS):
            if not (is_new := (rows.matrix @ z > rows.upper + _LEAST_MISS) & ~is_added).any():
                break
            form = form.with_rows(rows.selected(is_new))
            is_added |= is_new
            with closing(search.open(form.lp, many_solves=True, counter=WorkCounter())) as lp:
                lp.start_near(z, None if basic is None else np.append(basic, is_new[is_new]))
                verdict = yield solving(lp)
                basic = lp.basic_variables()
            search.raise_bound(verdict.bound, "variable bounds")
            if verdict.z is None or verdict.ray is not None:
                return
            z, bound = verdict.z, verdict.bound
            if bound - first < _WORTHWHILE / 3 * abs(first - base.lp.offset):
                return
        if bound - first > _WORTHWHILE * abs(first - base.lp.offset):
            search.offer_form(debug_solution.in_form("variable bounds", form), z, bound)
