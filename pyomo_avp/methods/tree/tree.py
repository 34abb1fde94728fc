"""Branch and bound on disjunctions and integers, with no big-M.

A branch tightens bounds, and the dual simplex method goes on from the parent's basis. An unbounded
node branches on a disjunction that its point and ray violate together; when there is none, the
problem is unbounded. A node is closed only by a proved bound, so the lowest bound among the closed
and the open nodes is valid at every moment.
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from ...core.arrays import Indices, Vector, within
from ...core.rounding import INTEGRALITY, whole_below
from ...core.status import Reason, Stopped
from ...engines.base import Outcome
from ...engines.checked import Verdict
from ...forms import witness
from ...forms.form import Form
from ..choices import Choices
from ..local.descent import LocalSearch
from ..objective import guide_of
from ..search import SETTLED, Search
from .branching import Brancher, Side
from .frontier import Frontier, Node
from .mixed_integer import MixedInteger

_MOST_FAILURES = 200  # nodes without a usable answer that are split before the tree gives them up
_MOST_LEAKS = 100
_MOST_ENDLESS = 300  # branches in a row
_PLUNGE = 0.25  # a dive ends when its bound has used this share of the gap
_HEURISTIC_SHARE = 0.1  # of the tree's pivots, for SLA inside the tree


class Tree:
    def __init__(
        self,
        search: Search,
        form: Form,
        start: Vector | None,
        local: LocalSearch | None,
        milp: MixedInteger | None,
    ) -> None:
        self._search, self._local, self._milp = search, local, milp
        self._form, self._choices, base = form, Choices(form), form.lp
        self._brancher = Brancher(self._choices)
        self._guided = not form.is_curved and not base.cost.any() and milp is None
        base = guide_of(form) if self._guided else base
        self._lp = search.open(base, many_solves=self._choices.count > 0 and milp is None)
        if start is not None:
            self._lp.start_near(start)
        self._frontier = Frontier(form.root)
        self._current: Node | None = Node(-np.inf if self._guided else search.bound, form.root)
        self._closed_bound = np.inf  # the lowest bound of anything that was closed or given up
        self._elsewhere = np.inf
        self._failures = self._leaks = self._endless = 0
        self._last_state = search.bound, search.objective
        self._earlier_pivots = 0 if local is None else local.pivots

    def restrict(self, nodes: list[Node], closed_bound: float) -> None:
        """Search only these nodes. Another search has closed the rest, with that bound."""
        self._current, self._elsewhere = None, closed_bound
        for node in nodes:
            self._frontier.push(node)

    @property
    def pivots(self) -> int:
        return self._lp.pivots

    @property
    def _cutoff(self) -> float:
        return np.inf if self._guided else self._search.cutoff

    def run(self, most_nodes: float = np.inf) -> bool:
        """Search on. Returns False if it was `most_nodes` that ended the search."""
        search = self._search
        try:
            while (self._current is not None or self._frontier) and not search.proved:
                if search.nodes >= most_nodes:
                    return False
                node = self._current = self._current or self._frontier.pop()
                if node.bound >= self._cutoff:
                    self._current = self._close(node)
                    continue
                search.check_nodes()
                search.nodes += 1
                self._current = self._process(node)
                self._follow_witness()
                self._publish_bound()
        finally:
            self._publish_bound()
        return True

    @property
    def own_bound(self) -> float:
        current = np.inf if self._current is None else self._current.bound
        return min(self._closed_bound, self._frontier.bound, current)

    def _stop_if_endless(self, choice: int) -> None:
        """Branching on integers that have no bounds can go on forever, and gain nothing."""
        search, lp, first = self._search, self._form.lp, self._choices.disjunctions.count
        if choice >= first and np.isinf(
            (lp.upper - lp.lower)[self._choices.integers[choice - first]]
        ):
            state = round(search.bound, 7), round(search.objective, 7)
            self._endless, self._last_state = (
                (self._endless + 1) * (state == self._last_state),
                state,
            )
            if self._endless > _MOST_ENDLESS:
                search.note = "Branching on integers that have no bounds gains nothing: bound them."
                raise Stopped(Reason.ITERATION_LIMIT)

    def _follow_witness(self) -> None:
        if witness.current() and not self._search.proved:
            nodes = chain([self._current] if self._current else [], self._frontier)
            closed = min(self._closed_bound, self._elsewhere, self._search.objective)
            closed = -np.inf if self._guided and closed < np.inf else closed
            own = ((-np.inf if self._guided else node.bound, node.region) for node in nodes)
            witness.in_tree("nodes", self._form, closed, own)

    def _publish_bound(self) -> None:
        bound = min(self.own_bound, self._elsewhere)
        if bound == np.inf or not self._guided:
            self._search.raise_bound(bound, "nodes")

    def _close(self, node: Node) -> Node | None:
        self._closed_bound = min(self._closed_bound, node.bound)
        return None

    def _process(self, node: Node) -> Node | None:
        """Close the node or split it. Returns the child to go on with, if any."""
        search, lp, choices = self._search, self._lp, self._choices
        if node.basis is not None:
            lp.restore(node.basis)
        refused = None
        for careful in (False, True):
            lp.set_bounds(node.region.floor, node.region.ceiling)
            verdict = lp.solve(self._cutoff, careful=careful)
            self._learn(node, verdict)
            if node.bound >= self._cutoff:
                return self._close(node)
            if verdict.z is None:
                break
            v = choices.values(verdict.z, node.region)
            if verdict.ray is not None:
                violated, v = self._unbounded_node(node, v, verdict.ray)
            else:
                violated, v = self._bounded_node(node, v, verdict)
            if node.bound >= self._cutoff or search.proved:
                return self._close(node)
            if not violated.size:  # the check refused a point that holds up to a tolerance
                violated = choices.violated(v, node.region, tolerance=0.0)
            refused = v if not violated.size and verdict.ray is None else None
            if violated.size:
                solved = verdict.outcome is Outcome.OPTIMAL and not careful and self._milp is None
                return self._split(node, v, violated, verdict.bound if solved else None)
        # A failure proves nothing. Smaller pieces may be easier; otherwise the node's bound stays.
        self._failures += 1
        undecided = choices.undecided(node.region)
        if undecided.size and self._failures <= _MOST_FAILURES:
            return self._split(node, np.zeros(node.region.floor.size), undecided, None)
        whole, region = choices.integers, node.region
        loose = np.flatnonzero(region.floor[whole] < region.ceiling[whole])
        if refused is not None and loose.size and self._failures <= _MOST_FAILURES:
            # The model may take other whole values. Branch beside the ones that it has refused.
            v, column = refused.copy(), whole[loose[0]]
            v[column] = min(np.round(v[column]) + 0.5, region.ceiling[column] - 0.5)
            return self._split(node, v, choices.disjunctions.count + loose[:1], None)
        return self._close(node)

    def _learn(self, node: Node, verdict: Verdict) -> None:
        node.bound = max(node.bound, verdict.bound)
        if node.origin is not None:
            choice, side, distance, parent = node.origin
            self._brancher.observe(
                choice, side, distance, min(verdict.bound, self._cutoff) - parent
            )
            node.origin = None

    def _bounded_node(self, node: Node, v: Vector, verdict: Verdict) -> tuple[Indices, Vector]:
        """Look for points. Returns the choices to branch on, and the point that violates them."""
        violated = self._choices.violated(v, node.region)
        if not violated.size:
            self._search.offer(v[: self._form.lp.width])
        elif self._form.is_curved:
            self._search.offer_unsettled(v[: self._form.lp.width])
        if violated.size and self._milp is not None:
            return self._hand_over(node, v, violated, None)
        if violated.size:
            self._fix_by_reduced_cost(node, verdict)
            self._search_locally(node, v)
        return violated, v

    def _unbounded_node(self, node: Node, v: Vector, ray: Vector) -> tuple[Indices, Vector]:
        form, search, z = self._form, self._search, v[: ray.size]
        violated = self._choices.violated(v, node.region)
        if not violated.size and search.x is None:
            search.offer(z)
        further = z + ray * ~form.integer
        if (crossed := self._choices.crossed_by_ray(v, ray, node.region)).size:
            return crossed, form.lp.extended(further)
        if violated.size and self._milp is not None:
            return self._hand_over(node, v, violated, ray)
        if not violated.size and not search.offer_ray(z, ray):
            search.offer_ray(further, ray)
        return violated, v

    def _hand_over(
        self, node: Node, v: Vector, violated: Indices, ray: Vector | None
    ) -> tuple[Indices, Vector]:
        """Give HiGHS the node, once the disjunctions that it cannot take hold."""
        search, choices, milp, region = self._search, self._choices, self._milp, node.region
        assert milp is not None
        unsafe = np.flatnonzero(~milp.safe)
        if (first := np.intersect1d(violated, unsafe)).size:
            return first, v
        claim = milp.solve(region, any_point=ray is not None)
        if ray is None or claim.bound == np.inf:
            witness.in_node("MILP", self._form, claim.bound, region)
            node.bound = max(node.bound, claim.bound)
        found = v if claim.z is None else choices.values(claim.z, region)
        if claim.z is not None:
            crossed = choices.violated(found, region)
            if ray is not None:
                crossed = choices.crossed_by_ray(found, ray, region)
            if (first := crossed if ray is not None else np.intersect1d(crossed, unsafe)).size:
                return first, found
            self._accept_rounded(node, claim.z, ray)
        if node.bound >= search.cutoff or search.proved:
            return violated, v
        search.clock.check()
        # HiGHS left the node open. If its integrality tolerance is why, branch where that leaked.
        self._leaks += 1
        leaking = choices.violated(found, region, tolerance=0.0)
        if claim.z is not None and leaking.size and self._leaks <= _MOST_LEAKS:
            return leaking, found
        self._milp = None  # the LP tree takes over from here
        return violated, v

    def _accept_rounded(self, node: Node, z: Vector, ray: Vector | None) -> None:
        """Check HiGHS's point with its integers rounded, and solve for the other columns again."""
        search, pattern = self._search, self._form.pattern(z, node.region.alive)
        z = within(z, pattern.floor[: z.size], pattern.ceiling[: z.size])
        if ray is not None:
            search.offer_ray(z, ray)
            return
        if not search.clock.should_stop():
            self._lp.set_bounds(pattern.floor, pattern.ceiling)
            polished = self._lp.solve().z
            self._lp.set_bounds(node.region.floor, node.region.ceiling)
            if polished is not None and search.offer(polished):
                return
        search.offer(z)

    def _fix_by_reduced_cost(self, node: Node, verdict: Verdict) -> None:
        """An integer cannot move further from its bound than the gap pays for."""
        whole, gap = self._choices.integers, self._search.objective - verdict.bound
        if verdict.reduced is None or self._guided or not (np.isfinite(gap) and whole.size):
            return
        if self._form.lp.hessian is not None:
            whole = whole[self._form.lp.hessian.diagonal()[whole] == 0]
        reduced, floor, ceiling = (
            verdict.reduced[whole],
            node.region.floor.copy(),
            node.region.ceiling.copy(),
        )
        lower, upper, steps = (
            floor[whole],
            ceiling[whole],
            whole_below(gap / np.abs(reduced).clip(1e-300), INTEGRALITY),
        )
        ceiling[whole] = np.where(reduced > 0, np.fmin(upper, lower + steps), upper)
        floor[whole] = np.where(reduced < 0, np.fmax(lower, upper - steps), lower)
        node.region = replace(node.region, floor=floor, ceiling=ceiling)

    def _search_locally(self, node: Node, v: Vector) -> None:
        local = self._local
        if local is not None:
            spent = local.pivots - self._earlier_pivots
            if spent + 2 * self._form.lp.width < _HEURISTIC_SHARE * self._lp.pivots:
                local.descend(v, node.region, randomise=False)

    def _split(self, node: Node, v: Vector, violated: Indices, value: float | None) -> Node | None:
        """Branch. `value` is the node's optimum, if the LP is on that basis."""
        choices, basis, region = self._choices, self._lp.save(), node.region
        if node.unfinished in violated:
            violated = np.array([node.unfinished])
        if value is None:
            choice = int(violated[choices.distances(v, region)[violated].min(axis=1).argmax()])
            sides = [Side(child, miss, miss) for child, miss in choices.sides(choice, v, region)]
        else:
            choice, sides = self._brancher.select(
                self._lp, basis, v, region, violated, value, self._cutoff
            )
        if self._form.is_curved:
            self._stop_if_endless(choice)
        children = [
            Node(
                node.bound,
                side.region,
                basis,
                None if value is None else (choice, number, side.distance, value),
                choice if side.distance <= SETTLED else -1,
            )
            for number, side in enumerate(sides)
        ]
        near, far = children if sides[0].gain <= sides[1].gain else children[::-1]
        self._frontier.push(far)
        lowest = self._frontier.bound
        if not np.isfinite(lowest) or node.bound - lowest <= _PLUNGE * (self._cutoff - lowest):
            return replace(near, basis=None)
        self._frontier.push(near)
        return None
