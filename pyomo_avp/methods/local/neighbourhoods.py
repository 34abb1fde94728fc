"""Neighbourhood search: keep most of the incumbent's choices, and solve the rest with the kernel.

Several rules say which choices to open. Each opens more after a search that ends early, and fewer
after one that does not, and the rules that find points are used more (Ropke and Pisinger, 2006).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Mask, Vector, with_values
from ...forms.form import Form
from ...kernel.tree.state import EMPTY, FAILED, POINT
from ...kernel.worker import Worker
from ..choices import Choices
from ..objective import Objective
from ..search import Search

_OVERHEAD = 300_000  # the work that Python adds to one search
_MOST_EFFORT = 1e6  # keeps the work of a search within the kernel's integers
_SHARES = 0.08, 1.5  # of the tree's work: when long without a point, and just after one


class Neighbourhoods:
    def __init__(self, search: Search, form: Form, worker: Worker, objective: Objective) -> None:
        self._search, self._form, self._worker, self._objective = search, form, worker, objective
        self._choices, self._random = Choices(form), search.random
        worker.status["uses_cutoff"], worker.status["lossy"], worker.status["reliable"] = 1, 1, 1
        self._relaxed: Vector | None = None
        self._rules = [self._by_columns, self._by_nearness, self._by_walk, self._by_relaxation]
        self._sizes = np.full(len(self._rules), max(8.0, 0.1 * self._choices.count))
        self._merits = np.ones(len(self._rules))
        self._spent = self._allowed = self._tree_work = self._last_success = 0.0
        self._effort, self._known = 1.0, np.inf
        own, width = form.disjunctions, form.lp.width
        variables = with_values(form.lp.variables, np.ones(form.lp.variables.nnz))
        limits = sp.csr_array(
            (np.ones(own.owner.size), (own.owner, own.variable)), (own.count, variables.shape[0])
        )
        self._columns = sp.vstack([limits @ variables, variables[self._choices.integers]], "csr")
        self._columns.data[:] = 1.0
        self._links = with_values(form.lp.rows.matrix, np.ones(form.lp.rows.matrix.nnz))
        self._base = 3000 * (width + form.lp.rows.count) + 500_000

    def keep_up(self, tree_work: int, progress: float, history: Vector) -> None:
        """Search until this has had its share of the work."""
        search, worker = self._search, self._worker
        if search.objective < self._known:
            self._known, self._last_success = search.objective, self._spent
        fresh = self._spent - self._last_success <= 10 * self._base + self._last_success
        share = _SHARES[1] if fresh or search.x is None else _SHARES[0]
        share *= 1 if progress < 1e-3 else 0.5 if progress < 0.1 else 0.2
        self._allowed += share * (tree_work - self._tree_work)
        self._tree_work, worker.history[:] = tree_work, history
        while self._spent < self._allowed and not search.proved:
            before = worker.work
            self._dive() if search.x is None else self._improve()
            self._spent += worker.work - before + _OVERHEAD

    def _solve(self, work: float) -> bool:
        """The node that is loaded. Returns whether its search ended."""
        search, worker = self._search, self._worker
        worker.tune()
        until = worker.work + int(work)
        while True:
            worker.status["cutoff"] = self._objective.cutoff
            outcome = worker.advance(until)
            if outcome == POINT and not worker.has_drifted:
                search.offer(worker.point[: self._form.lp.width])
            elif outcome == FAILED:
                worker.give_up()
            search.clock.check()
            if outcome not in (POINT, FAILED) or search.proved:
                return outcome == EMPTY

    def _relaxation(self) -> Vector:
        if self._relaxed is None:
            worker = self._worker
            worker.load(worker.root)
            worker.status["node_limit"] = worker.status["nodes"] + 1
            self._solve(1000 * self._base)
            worker.status["node_limit"], self._relaxed = 2**62, worker.point
        return self._relaxed

    def _dive(self) -> None:
        """For a first point. Each attempt has other pseudocosts, and more work."""
        worker, root = self._worker, self._form.root
        self._relaxation()
        worker.history[:, 0] *= np.exp(self._random.normal(size=len(worker.history)))
        worker.load(worker.within(root.alive, root.floor, root.ceiling))
        self._effort = min(1.3 * self._effort, _MOST_EFFORT)
        if self._choices.integers.size:
            worker.round_integers(int(100 * self._effort * self._base))
        self._solve(5 * self._effort * self._base)

    def _improve(self) -> None:
        search, form, own = self._search, self._form, self._form.disjunctions
        self._relaxation()
        assert search.z is not None
        v = form.lp.extended(search.z)
        missed = own.violations(own.levels(v))
        taken = own.cheapest(
            missed * (missed > 1e-7) + 1e-9 * self._random.random(missed.size), own.every_arm
        )
        rule = self._random.choice(len(self._rules), p=self._merits / self._merits.sum())
        order = self._rules[rule](v, missed, taken) + 1e-9 * self._random.random(
            self._choices.count
        )
        opened = np.zeros(order.size, dtype=bool)
        opened[np.argsort(order)[: int(self._sizes[rule])]] = True
        floor, ceiling = form.lp.floor.copy(), form.lp.ceiling.copy()
        fixed = self._choices.integers[~opened[own.count :]]
        floor[fixed] = ceiling[fixed] = np.round(v[fixed])
        self._worker.load(self._worker.within(taken | opened[own.arm_owner], floor, ceiling))
        before = search.objective
        ended = self._solve(self._effort * self._base)
        found = search.objective < before
        self._sizes[rule] = np.clip(self._sizes[rule] * (1.1 if ended else 0.85), 3, order.size)
        self._merits[rule] = 0.9 * self._merits[rule] + found + 0.01
        self._effort = (
            max(1.0, self._effort * 0.9) if found else min(1.02 * self._effort, _MOST_EFFORT)
        )

    # Each rule gives a number for each choice. The lowest are opened.

    def _by_columns(self, *_: Any) -> Vector:
        """All the choices of a few columns, such as one room of a layout."""
        ranks = self._random.random(self._columns.shape[1])[self._columns.indices]
        return np.minimum.reduceat(np.append(ranks, 1.0), self._columns.indptr[:-1])

    def _by_walk(self, *_: Any) -> Vector:
        """Those near a few columns, by the weight that reaches them along the rows."""
        links, weight = self._links, np.zeros(self._links.shape[1])
        weight[self._random.choice(self._columns.indices, self._random.integers(1, 4))] = 1.0
        lengths = np.diff(links.indptr).clip(1)
        for _step in range(5):
            spread = (links @ weight / lengths) @ links
            weight = weight + spread * (weight.sum() / (spread.sum() + 1e-300))
        reached = self._columns @ weight / np.diff(self._columns.indptr).clip(1)
        return (
            -reached / (reached.max() + 1e-300) * np.exp(self._random.normal(size=reached.size) / 2)
        )

    def _by_nearness(self, v: Vector, missed: Vector, taken: Mask) -> Vector:
        """Those for which another arm is all but met."""
        own = self._form.disjunctions
        distances = missed[own.cheapest(missed, ~taken)]
        usual = np.median(distances) if own.count else 1.0
        distances = np.append(distances, np.full(self._choices.integers.size, usual)) + 0.05 * usual
        return distances * np.exp(self._random.normal(size=distances.size))

    def _by_relaxation(self, v: Vector, missed: Vector, taken: Mask) -> Vector:
        """Those on which the relaxation disagrees (Danna, Rothberg and Le Pape, 2005)."""
        own, whole, relaxed = self._form.disjunctions, self._choices.integers, self._relaxation()
        apart = np.append(own.violations(own.levels(relaxed))[taken], np.abs(relaxed - v)[whole])
        return self._random.random(apart.size) * np.where(apart > 1e-6, 0.1, 1.0)
