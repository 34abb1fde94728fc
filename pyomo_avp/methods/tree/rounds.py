"""The tree on the kernel: rounds of depth-first search from the most promising nodes.

Each worker gets some nodes and a fixed amount of work. Points and open nodes are exchanged only
between rounds, and in the workers' order, so a run repeats exactly on any machine's timing.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain

import numpy as np

from ...core.arrays import Vector
from ...core.isolation import begin
from ...forms import witness
from ...forms.form import Form
from ...kernel.lp.state import sides_at
from ...kernel.tree.state import EMPTY, FAILED, FULL, PAUSED, POINT, rules_of
from ...kernel.worker import Worker
from ..local.neighbourhoods import Neighbourhoods
from ..objective import Objective
from ..search import Search
from .frontier import Node
from .pool import Pool

_MOST_CELLS = 8_000_000
_FIRST_ROUND, _LONGEST_ROUND = 400_000, 60_000_000  # work; a unit is about a nanosecond
_WORK_BEFORE_THREADS = 300_000_000
_WORK_BEFORE_PROPAGATION = 1_000_000
_BATCH = 24
_MOST_FAILURES = 200
_WORK_BEFORE_NEIGHBOURHOODS = 20_000_000


def suits(form: Form) -> bool:
    lp = form.lp
    return lp.hessian is None and lp.width > 0 and (lp.rows.count + 1) * lp.width <= _MOST_CELLS


class Rounds:
    def __init__(
        self,
        search: Search,
        form: Form,
        start: Vector | None = None,
        *,
        is_relaxation: bool = False,
    ) -> None:
        """The form may be a relaxation with more columns. Its leaves are then left, too."""
        self._is_relaxation, self.points = is_relaxation, list[Vector]()
        self._taken_back = np.inf
        self._search, self._objective = search, Objective(search, form)
        self._stated = form
        self._form = form = replace(form, lp=self._objective.lp)
        self._rules = rules_of(form.lp, form.disjunctions, form.integer)
        self._workers = [self._new_worker(0)]
        root = self._workers[0].root[[0]]
        root.facts["bound"] = self._objective.inner(search.bound)
        if start is not None:
            sides = sides_at(form.lp.extended(start), form.lp.floor, form.lp.ceiling)
            root.flags[0, -sides.size - 1 : -1] = sides
        self._pool = Pool(root)
        self._helper: Neighbourhoods | None = None
        self.work, self._round = 0, _FIRST_ROUND
        self._work_each = 0  # of one thread. The neighbourhood search runs alone, on a share of it.
        self.root_work, self.root_bound = 0, -np.inf  # at the first round that has branched
        self.left: list[Node] = []  # what the kernel failed on, for the checked engines

    def _new_worker(self, number: int) -> Worker:
        search = self._search
        seed = number + 100 * (search.options.seed % 2**16)
        worker = Worker(search.kernel, search.clock, self._form, self._rules, seed)
        return worker

    @property
    def progress(self) -> float:
        """The share of the tree that is closed, if all children counted alike."""
        return float(sum(worker.status["done"] for worker in self._workers))

    @property
    def closed_bound(self) -> float:
        """Of all but the nodes that were left."""
        bounds = [self._pool.bound, *(worker.lowest_bound for worker in self._workers)]
        return min(self._objective.outer(min(bounds)), self._taken_back)

    @property
    def is_over(self) -> bool:
        return self._search.proved or not len(self._pool)

    def step(self) -> None:
        """One round, and then the neighbourhood search's share."""
        if self.is_over:
            return
        try:
            with ThreadPoolExecutor(self._search.options.usable_threads) as threads:
                self._run_round(threads)
            self._follow_witness()
        finally:
            self._publish()
        if not self.root_work and len(self._pool) > 1:
            self.root_work, self.root_bound = self.work, self.closed_bound
        if len(self.left) > _MOST_FAILURES:
            self._leave_all()
        elif not (self.is_over or self._is_relaxation):
            self._look_for_points()

    def take_back(self, bound: float) -> None:
        """Another search has closed the last of the nodes that were left."""
        self.left.pop()
        self._taken_back = min(self._taken_back, bound)
        self._publish()

    def _publish(self) -> None:
        self._search.raise_bound(
            min([self.closed_bound, *(node.bound for node in self.left)]), "kernel"
        )

    def _follow_witness(self) -> None:
        if witness.current() and not self._search.proved:
            outer, nodes, worker = self._objective.outer, self._pool.nodes, self._workers[0]
            closed = min(outer(min(own.lowest_bound for own in self._workers)), self._taken_back)
            bounds = map(outer, nodes.facts["bound"].tolist())
            pooled = ((bound, worker.domain_of(nodes, k)) for k, bound in enumerate(bounds))
            left = ((node.bound, node.region) for node in self.left)
            step = "kernel" if len(self._workers) == 1 else "threads"
            witness.in_tree(step, self._stated, closed, chain(pooled, left))

    def _leave_all(self) -> None:
        self.left = [Node(self._search.bound, self._form.root)]
        self._pool.take(len(self._pool), newest=True)

    def _deal(self) -> list[Worker]:
        search, workers = self._search, self._workers
        limit = search.options.node_limit
        search.check_nodes()
        if self.work >= _WORK_BEFORE_THREADS and limit is None:
            while len(workers) < min(search.options.usable_threads, len(self._pool)):
                workers.append(self._new_worker(len(workers)))
        busy = workers[: len(self._pool)]
        nodes = self._pool.take(
            len(busy) * min(_BATCH, workers[0].room // 2), newest=search.x is None
        )
        for number, worker in enumerate(busy):
            worker.load(nodes[(len(nodes) - 1 - number) % len(busy) :: len(busy)])
            worker.history[:] = workers[0].history
            worker.status["uses_cutoff"], worker.status["nodes"] = (
                self.work >= _WORK_BEFORE_PROPAGATION,
                0,
            )
            worker.status["node_limit"] = (
                2**62 if limit is None else min(limit - search.nodes, 2**62)
            )
            worker.tune()
        return busy

    def _run_round(self, threads: ThreadPoolExecutor) -> None:
        search, busy = self._search, self._deal()
        history, before = busy[0].history.copy(), sum(worker.work for worker in busy)
        going = {worker: worker.work + self._round for worker in busy}
        while going and not search.proved:
            for worker in going:
                worker.status["cutoff"] = self._objective.cutoff
            first, *others = going
            running = [begin(threads, worker.advance, going[worker]) for worker in others]
            outcomes = [first.advance(going[first]), *(future.result() for future in running)]
            for worker, outcome in zip(list(going), outcomes, strict=True):
                search.nodes, worker.status["nodes"] = search.nodes + int(worker.status["nodes"]), 0
                if outcome == POINT and not self._is_relaxation:
                    if not worker.has_drifted:  # or else the kernel builds its tableau again
                        search.offer(worker.point[: self._form.lp.width])
                elif outcome in (POINT, FAILED):
                    self.points = [*self.points[-3:], worker.point[: search.form.lp.width]]
                    region, bound = worker.give_up()
                    self.left.append(Node(self._objective.outer(bound), region))
                at_once = self._is_relaxation or search.options.node_limit is not None
                if outcome in (PAUSED, EMPTY, FULL) or at_once:
                    del going[worker]
            if not search.proved:
                search.clock.check()
        for worker in busy:
            self._pool.add(worker.unload())
        for worker in busy[1:]:
            busy[0].history[:] += worker.history - history
        done = sum(worker.work for worker in busy) - before
        self.work, self._work_each = self.work + done, self._work_each + done // len(busy)
        self._round = min(self._round * 3 // 2, _LONGEST_ROUND)

    def _look_for_points(self) -> None:
        if not self.root_work or self.work < max(_WORK_BEFORE_NEIGHBOURHOODS, 3 * self.root_work):
            return
        if self._helper is None:
            self._helper = Neighbourhoods(
                self._search, self._form, self._new_worker(99), self._objective
            )
        self._helper.keep_up(self._work_each, self.progress, self._workers[0].history)
