"""The least and the most of each curve's argument over a relaxation, among points that could win.

A curve's envelope closes in with the square of its range, so this can do more than many knots
(Gleixner and others, 2017).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector, as_sparse
from ...core.interval_arithmetic import Enclosure
from ...core.tolerances import WORTH_CHECKING
from ...engines.checked import WorkCounter
from ...ir.programs.linear import Rows
from ...ir.programs.terms import Affine
from ..search.search import Search


def bounds_by_lps(search: Search, bases: Affine, wanted: Indices, cutoff: float) -> Enclosure:
    """`bases` are in the w of the search's program. One that holds a term is left out."""
    form, n = search.base, search.form.program.n
    lp, ends = form.lp.with_cost(np.zeros(form.lp.width)), np.full((2, bases.count), -np.inf)
    if form.lp.hessian is None and cutoff < np.inf and form.lp.cost.any():
        size = np.abs(form.lp.cost).max()
        side = cutoff - form.lp.offset + WORTH_CHECKING * (abs(cutoff) + abs(form.lp.offset))
        row = Rows(
            as_sparse(form.lp.cost[None] / size), np.array([-np.inf]), np.array([side / size])
        )
        lp = replace(lp, rows=lp.rows.joined(row))
    wanted = wanted[np.diff(bases.matrix[wanted][:, n:].indptr) == 0]
    in_x = bases.matrix[wanted][:, :n]
    in_z = (in_x @ form.to_x.matrix @ sp.diags_array(form.units[: lp.width])).tocsr()
    constants = in_x @ form.to_x.constant + bases.constant[wanted]
    checked = search.open(lp, many_solves=True, counter=WorkCounter(), has_cones=False)
    try:
        for side, way in enumerate((1.0, -1.0)):
            for number, base in enumerate(wanted.tolist()):
                cost: Vector = way * in_z[[number]].toarray().ravel()
                checked.set_cost(cost)
                verdict = checked.solve()
                if verdict.bound < np.inf:  # that it has no point is for a round to prove
                    # An engine's tolerance must not cut off a point that only just meets the rows.
                    room = WORTH_CHECKING * (abs(verdict.bound) + np.abs(cost).max(initial=0.0))
                    ends[side, base] = (
                        verdict.bound - verdict.forgiven - room + way * constants[number]
                    )
    finally:
        checked.close()
    return Enclosure.around(ends[0] - bases.error, bases.error - ends[1])
