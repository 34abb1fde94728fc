"""The part of a problem that HiGHS can take as a MILP.

A pair whose columns have small derived bounds U⁺ and U⁻ gets a binary β, with e⁺ <= U⁺β and
e⁻ <= U⁻(1 − β). Any other pair is left out, so the MILP is a relaxation until the tree has
branched on those.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Vector
from ..core.linear import LinearProgram, Rows
from ..engines.milp import MilpClaim, solve_milp
from .bounds import limit_pairs, propagate, rounded_up
from .doubt import has_near_ties, is_large
from .search import Search

# With HiGHS's integrality tolerance at 1e-7, a pair can leak 1e-3 at most, which the check sees.
_SAFE_LIMIT = 1e4
# Nodes that the checked tree gets before HiGHS is believed: on a small model, and on one in doubt.
_SMALL_SIZE, _NODES_IF_SMALL, _NODES_IF_DOUBTFUL = 100, 50, 2000


class MixedInteger:
    def __init__(self, search: Search, base: LinearProgram) -> None:
        self._search, form = search, search.form
        upper = propagate(base, form.splits, form.integer)[1]
        if (upper[form.pairs] > _SAFE_LIMIT).any():
            lp = search.open(base.with_cost(np.zeros(base.width)), many_solves=True)
            upper = limit_pairs(lp, form.pairs, upper, np.full(base.width, _SAFE_LIMIT))
        self.safe = (upper[form.pairs] <= _SAFE_LIMIT).all(axis=1)
        self._base, self._pairs = base, form.pairs[self.safe]

        count, rows = len(self._pairs), base.rows
        limits = rounded_up(upper[self._pairs])
        binaries = np.repeat(base.width + np.arange(count), 2)
        columns = np.column_stack([self._pairs.ravel(), binaries])
        values = np.column_stack([np.ones(2 * count), (limits * [-1, 1]).ravel()])
        links = sp.csr_array(
            (values.ravel(), columns.ravel(), 2 * np.arange(2 * count + 1)),
            shape=(2 * count, base.width + count),
        )
        matrix = rows.matrix.copy()
        matrix.resize((rows.count, base.width + count))
        self._rows = replace(rows, matrix=matrix).joined(
            Rows(links, np.full(2 * count, -np.inf), (limits * [0, 1]).ravel())
        )
        self._integer = np.concatenate([form.integer, np.ones(count, dtype=bool)])
        stated = form.program
        self._doubtful = has_near_ties(rows, form.integer) or is_large(
            *(matrix.data, base.lower, base.upper, rows.lower, rows.upper),
            *(stated.matrix.data, stated.lower, stated.upper, stated.row_lower, stated.row_upper),
        )

    @property
    def checked_nodes(self) -> int:
        size = self._base.width + self._base.rows.count
        nodes = _NODES_IF_DOUBTFUL if self._doubtful else _NODES_IF_SMALL * (size <= _SMALL_SIZE)
        return min(nodes, 1_000_000 // size)

    def solve(self, lower: Vector, upper: Vector, *, any_point: bool = False) -> MilpClaim:
        """HiGHS's point and bound for a node. A claim in doubt is the weaker of two solves."""
        count, base = len(self._pairs), self._base
        lp = LinearProgram(
            np.concatenate([base.cost * (not any_point), np.zeros(count)]),
            self._rows,
            np.concatenate([lower, np.zeros(count)]),
            np.concatenate([upper, np.ones(count)]),
            offset=base.offset,
        )
        # Just above the incumbent, so that the incumbent's own region is not found empty.
        objective = np.inf if any_point else self._search.objective
        cutoff = objective + 1e-5 * (1 + abs(objective))
        search, limit = self._search, self._search.options.node_limit
        left = None if limit is None else limit - search.nodes + 1
        claim = self._run(lp, cutoff, left, presolve=True)
        search.nodes += max(0, claim.nodes - 1)  # its root is the node that the tree has counted
        if claim.bound > -np.inf and (self._doubtful or claim.z is None):
            # On sound numbers only a point can overturn "infeasible". The search for one has a
            # limit, because without presolve it may never end over unbounded integers.
            effort = left if self._doubtful else 1000 + 10 * claim.nodes
            second = self._run(lp, cutoff, effort, presolve=False)
            if self._doubtful or second.z is not None:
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
