"""Branch and bound on pairs and integers, with no big-M.

A branch sets e⁺ = 0 or e⁻ = 0, and the dual simplex method goes on from the parent's basis. An
unbounded node branches on a pair that its point and ray violate together; when there is none, the
problem is unbounded. A node is closed only by a proved bound, so the lowest bound among the closed
and the open nodes is valid at every moment.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Indices, Vector
from ..core.linear import LinearProgram
from ..core.status import Reason, Stopped
from ..engines.base import Outcome
from ..engines.checked import Verdict
from .branching import Brancher
from .disjunctions import Disjunctions, within
from .frontier import Frontier, Node
from .local import LocalSearch
from .mixed_integer import MixedInteger
from .search import Search

_MOST_FAILURES = 200  # nodes without a usable answer that are split before the tree gives them up
_MOST_LEAKS = 100
_PLUNGE = 0.25  # a dive ends when its bound has used this share of the gap
_HEURISTIC_SHARE = 0.1  # of the tree's pivots, for SLA inside the tree


class Tree:
    def __init__(
        self,
        search: Search,
        base: LinearProgram,
        start: Vector | None,
        local: LocalSearch | None,
        milp: MixedInteger | None,
    ) -> None:
        self._search, self._local, self._milp = search, local, milp
        self._choices = Disjunctions(search.form)
        self._brancher = Brancher(self._choices)
        # With no objective, only infeasibility prunes. A cost on the pairs then guides the search.
        self._guided = base.hessian is None and not base.cost.any() and milp is None
        if self._guided:
            cost = np.zeros(base.width)
            cost[search.form.pairs] = 1.0
            base = base.with_cost(cost)
        self._lp = search.open(base, many_solves=self._choices.count > 0 and milp is None)
        if start is not None:
            self._lp.start_near(start)
        self._frontier = Frontier(base.lower, base.upper, base.rows.count)
        self._current: Node | None = Node(
            -np.inf if self._guided else search.bound, base.lower, base.upper
        )
        self._closed_bound = np.inf  # the lowest bound of anything that was closed or given up
        self._failures = self._leaks = 0
        self._earlier_pivots = 0 if local is None else local.pivots

    @property
    def pivots(self) -> int:
        return self._lp.pivots

    @property
    def _cutoff(self) -> float:
        return np.inf if self._guided else self._search.cutoff

    def run(self, most_nodes: float = np.inf) -> bool:
        """Search on. Returns False if it was `most_nodes` that ended the search."""
        search, limit = self._search, self._search.options.node_limit
        try:
            while (self._current is not None or self._frontier) and not search.proved:
                if search.nodes >= most_nodes:
                    return False
                node = self._current = self._current or self._frontier.pop()
                if node.bound >= self._cutoff:
                    self._current = self._close(node)
                    continue
                if limit is not None and search.nodes >= limit:
                    raise Stopped(Reason.NODE_LIMIT)
                search.nodes += 1
                self._current = self._process(node)
                self._publish_bound()
        finally:
            self._publish_bound()
        return True

    def _publish_bound(self) -> None:
        current = np.inf if self._current is None else self._current.bound
        bound = min(self._closed_bound, self._frontier.bound, current)
        if bound == np.inf or not self._guided:
            self._search.raise_bound(bound)

    def _close(self, node: Node) -> Node | None:
        self._closed_bound = min(self._closed_bound, node.bound)
        return None

    def _process(self, node: Node) -> Node | None:
        """Close the node or split it. Returns the child to go on with, if any."""
        search, lp, choices = self._search, self._lp, self._choices
        if node.basis is not None:
            lp.restore(node.basis)
        for careful in (False, True):
            lp.set_bounds(node.lower, node.upper)
            verdict = lp.solve(self._cutoff, careful=careful)
            self._learn(node, verdict)
            if node.bound >= self._cutoff:
                return self._close(node)
            if verdict.z is None:
                break
            z = within(verdict.z, node.lower, node.upper)
            if verdict.ray is not None:
                violated, z = self._unbounded_node(node, z, verdict.ray)
            else:
                violated, z = self._bounded_node(node, z, verdict)
            if node.bound >= self._cutoff or search.proved:
                return self._close(node)
            if not violated.size:  # the check refused a point that holds up to a tolerance
                violated = choices.violated(z, tolerance=0.0)
            if violated.size:
                solved = verdict.outcome is Outcome.OPTIMAL and not careful and self._milp is None
                return self._split(node, z, violated, verdict.bound if solved else None)
        # A failure proves nothing. Smaller pieces may be easier; otherwise the node's bound stays.
        self._failures += 1
        undecided = choices.open_pairs(node.upper)
        if undecided.size and self._failures <= _MOST_FAILURES:
            return self._split(node, np.zeros(node.lower.size), undecided, None)
        return self._close(node)

    def _learn(self, node: Node, verdict: Verdict) -> None:
        node.bound = max(node.bound, verdict.bound)
        if node.origin is not None:
            choice, side, measure, parent = node.origin
            self._brancher.observe(choice, side, measure, min(verdict.bound, self._cutoff) - parent)
            node.origin = None

    def _bounded_node(self, node: Node, z: Vector, verdict: Verdict) -> tuple[Indices, Vector]:
        """Look for points. Returns the choices to branch on, and the point that violates them."""
        search, choices = self._search, self._choices
        violated = choices.violated(z)
        if not violated.size:
            search.offer(z)
        elif self._milp is not None:
            return self._hand_over(node, z, violated, None)
        else:
            self._fix_by_reduced_cost(node, verdict)
            self._search_locally(node, z)
        return violated, z

    def _unbounded_node(self, node: Node, z: Vector, ray: Vector) -> tuple[Indices, Vector]:
        violated = self._choices.violated(z)
        if not violated.size and self._search.x is None:
            self._search.offer(z)
        if (crossed := self._choices.crossed_by_ray(z, ray)).size:
            return crossed, z + ray * ~self._search.form.integer
        if violated.size and self._milp is not None:
            return self._hand_over(node, z, violated, ray)
        if not violated.size and not self._search.offer_ray(z, ray):
            self._search.offer_ray(z + ray * ~self._search.form.integer, ray)
        return violated, z

    def _hand_over(
        self, node: Node, z: Vector, violated: Indices, ray: Vector | None
    ) -> tuple[Indices, Vector]:
        """Give HiGHS the node, once the pairs that it cannot take hold."""
        search, choices, milp = self._search, self._choices, self._milp
        assert milp is not None
        unsafe = np.flatnonzero(~milp.safe)
        if (first := np.intersect1d(violated, unsafe)).size:
            return first, z
        claim = milp.solve(node.lower, node.upper, any_point=ray is not None)
        if ray is None or claim.bound == np.inf:
            node.bound = max(node.bound, claim.bound)
        found = z if claim.z is None else within(claim.z, node.lower, node.upper)
        if claim.z is not None:
            crossed = choices.violated(found) if ray is None else choices.crossed_by_ray(found, ray)
            if (first := np.intersect1d(crossed, unsafe)).size:
                return first, found
            self._accept_rounded(node, found, ray)
        if node.bound >= search.cutoff or search.proved:
            return violated, z
        search.clock.check()
        # HiGHS left the node open. If its integrality tolerance is why, branch where that leaked.
        self._leaks += 1
        leaking = choices.violated(found, tolerance=0.0)
        if claim.z is not None and leaking.size and self._leaks <= _MOST_LEAKS:
            return leaking, found
        self._milp = None  # the LP tree takes over from here
        return violated, z

    def _accept_rounded(self, node: Node, z: Vector, ray: Vector | None) -> None:
        """Check HiGHS's point with its integers rounded, and solve for the other columns again."""
        search = self._search
        lower, upper = search.form.pattern_bounds(z)
        if ray is not None:
            search.offer_ray(within(z, lower, upper), ray)
            return
        if not search.clock.should_stop():
            self._lp.set_bounds(lower, upper)
            polished = self._lp.solve().z
            self._lp.set_bounds(node.lower, node.upper)
            if polished is not None and search.offer(polished):
                return
        search.offer(within(z, lower, upper))

    def _fix_by_reduced_cost(self, node: Node, verdict: Verdict) -> None:
        """An integer cannot move further from its bound than the gap pays for."""
        integer, reduced = self._search.form.integer, verdict.reduced
        gap = self._search.objective - verdict.bound
        if reduced is None or self._guided or not (np.isfinite(gap) and integer.any()):
            return
        steps = np.floor(gap / np.abs(reduced).clip(1e-300) + 1e-6)
        lower, upper = node.lower, node.upper
        node.upper = np.where(integer & (reduced > 0), np.fmin(upper, lower + steps), upper)
        node.lower = np.where(integer & (reduced < 0), np.fmax(lower, upper - steps), lower)

    def _search_locally(self, node: Node, z: Vector) -> None:
        local = self._local
        if local is not None:
            spent = local.pivots - self._earlier_pivots
            if spent + 2 * node.lower.size < _HEURISTIC_SHARE * self._lp.pivots:
                local.descend(z, node.lower, node.upper, randomise=False)

    def _split(self, node: Node, z: Vector, violated: Indices, value: float | None) -> Node | None:
        """Branch. `value` is the node's optimum, if the LP is on that basis."""
        choices, basis = self._choices, self._lp.save()
        if value is None:
            distances = choices.distances(z)[violated]
            best = distances.min(axis=1).argmax()
            choice, gains, measures = int(violated[best]), distances[best], np.zeros(2)
        else:
            branch = self._brancher.select(self._lp, basis, z, violated, value, self._cutoff)
            choice, gains, measures = branch.choice, branch.gains, branch.measures
        first = int(gains.argmin())
        near, far = (
            Node(
                node.bound,
                *choices.take(choice, side, z, node.lower, node.upper),
                basis,
                None if value is None else (choice, side, measures[side], value),
            )
            for side in (first, 1 - first)
        )
        self._frontier.push(far)
        lowest = self._frontier.bound
        if not np.isfinite(lowest) or node.bound - lowest <= _PLUNGE * (self._cutoff - lowest):
            return replace(near, basis=None)
        self._frontier.push(near)
        return None
