"""The part of a problem that HiGHS can take as a MILP.

A disjunction whose bounds can be missed only by a small derived amount gets binaries for its arms.
Any other is left out, so the MILP is a relaxation until the tree has branched on those.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Mask, group_largest, widened
from ...engines.milp import MilpClaim, solve_milp
from ...forms.form import Form, Region
from ...forms.linear import LinearProgram, Rows
from ...forms.program import Affine
from ..search import Search
from ..tighten.bounds import limited_by_lps, reaches
from ..tighten.envelopes import indicators, linking_rows
from .doubt import has_near_ties, is_large

# With HiGHS's integrality tolerance at 1e-7, a bound can leak 1e-3 at most, which the check sees.
_SAFE_LIMIT = 1e4
# Nodes that the checked tree gets before HiGHS is believed: on a small model, and on one in doubt.
_SMALL_SIZE, _NODES_IF_SMALL, _NODES_IF_DOUBTFUL = 100, 50, 2000


def _with_binaries(form: Form, safe: Mask) -> tuple[Affine, Rows]:
    """Whether each arm is taken, in the columns and new binaries; and the rows that those need.

    The last arm of a disjunction is one minus the others.
    """
    disjunctions, width = form.disjunctions, form.lp.width
    own, linked = indicators(form)
    owner, last = disjunctions.arm_owner, disjunctions.arm_start[1:] - 1
    fresh = (safe & ~linked)[owner]
    constant = np.where(fresh, np.arange(owner.size) == last[owner], own.constant * linked[owner])
    arms = np.flatnonzero(fresh & (constant == 0))
    shape, columns = (owner.size, width + arms.size), width + np.arange(arms.size)
    new = sp.csr_array(
        (
            np.repeat([1.0, -1.0], arms.size),
            (np.r_[arms, last[owner[arms]]], np.r_[columns, columns]),
        ),
        shape=shape,
    )
    taken = Affine(
        new + widened((sp.diags_array(1.0 * linked[owner]) @ own.matrix).tocsr(), shape[1]),
        constant,
    )
    long = last[safe & ~linked & (np.diff(disjunctions.arm_start) > 2)]
    rows = replace(form.lp.rows, matrix=widened(form.lp.rows.matrix, shape[1]))
    rows = rows.joined(Rows(-new[long], np.full(long.size, -np.inf), np.ones(long.size)))
    return taken, rows.joined(linking_rows(form, taken, safe[disjunctions.owner]))


class MixedInteger:
    def __init__(self, search: Search, form: Form, *, by_lps: bool = True) -> None:
        self._search, self._base = search, form.lp
        self.most_nodes: int | None = None  # for one solve
        if by_lps and (reaches(form) > _SAFE_LIMIT).any():
            lp = search.open(form.lp.with_cost(np.zeros(form.lp.width)), many_solves=True)
            form = limited_by_lps(form, lp, _SAFE_LIMIT)
        disjunctions, stated = form.disjunctions, form.program
        self.safe = (
            group_largest(disjunctions.owner, reaches(form), disjunctions.count) <= _SAFE_LIMIT
        )
        self._taken, self._rows = _with_binaries(form, self.safe)
        self._count = self._taken.matrix.shape[1] - form.lp.width
        self._integer = np.concatenate([form.integer, np.ones(self._count, dtype=bool)])
        self.is_doubtful = has_near_ties(form.lp.rows, form.integer) or is_large(
            *(form.lp.rows.matrix.data, form.lp.floor, form.lp.ceiling),
            *(
                stated.rows.matrix.data,
                stated.rows.lower,
                stated.rows.upper,
                stated.lower,
                stated.upper,
            ),
        )

    @property
    def checked_nodes(self) -> int:
        size = self._base.width + self._base.rows.count
        nodes = _NODES_IF_DOUBTFUL if self.is_doubtful else _NODES_IF_SMALL * (size <= _SMALL_SIZE)
        return min(nodes, 1_000_000 // max(size, 1))

    def solve(self, region: Region, *, any_point: bool = False) -> MilpClaim:
        """HiGHS's point and bound for a node. A claim in doubt is the weaker of two solves."""
        count, base = self._count, self._base.bounded(region.floor, region.ceiling)
        rows, own = self._rows, base.rows.count
        ends = np.r_[base.rows.lower, rows.lower[own:]], np.r_[base.rows.upper, rows.upper[own:]]
        dead = Affine(self._taken.matrix[~region.alive], self._taken.constant[~region.alive])
        lp = LinearProgram(
            np.concatenate([base.cost * (not any_point), np.zeros(count)]),
            Rows(rows.matrix, *ends).joined(Rows(dead.matrix, -dead.constant, -dead.constant)),
            np.concatenate([base.lower, np.zeros(count)]),
            np.concatenate([base.upper, np.ones(count)]),
            offset=base.offset,
        )
        # Just above the incumbent, so that the incumbent's own region is not found empty.
        objective = np.inf if any_point else self._search.objective
        cutoff = objective + 1e-5 * (1 + abs(objective))
        search = self._search
        left = int(search.nodes_left) + 1 if search.nodes_left < np.inf else None
        left = left if self.most_nodes is None else min(self.most_nodes, left or self.most_nodes)
        claim = self._run(lp, cutoff, left, presolve=True)
        search.nodes += max(0, claim.nodes - 1)  # its root is the node that the tree has counted
        if claim.bound > -np.inf and (self.is_doubtful or claim.z is None):
            # On sound numbers only a point can overturn "infeasible". The search for one has a
            # limit, because without presolve it may never end over unbounded integers.
            effort = left if self.is_doubtful else 1000 + 10 * claim.nodes
            second = self._run(lp, cutoff, effort, presolve=False)
            if self.is_doubtful or second.z is not None:
                points = [z for z in (claim.z, second.z) if z is not None]
                best = min(points, key=lp.value, default=None)
                claim = MilpClaim(best, min(claim.bound, second.bound))
        return claim if claim.z is None else replace(claim, z=claim.z[: base.width])

    def _run(
        self, lp: LinearProgram, cutoff: float, node_limit: int | None, presolve: bool
    ) -> MilpClaim:
        clock, options = self._search.clock, self._search.options
        if clock.should_stop():
            return MilpClaim()
        return solve_milp(
            lp,
            self._integer,
            clock,
            rel_gap=options.rel_gap / 2,
            abs_gap=options.abs_gap / 2,
            cutoff=cutoff,
            node_limit=node_limit,
            seed=options.seed,
            presolve=presolve,
        )
