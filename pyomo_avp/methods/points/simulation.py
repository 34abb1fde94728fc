"""Points by simulation: choose the inputs of a long recurrence, and let its states follow.

A relaxation gets every state a little wrong, and no rounding mends them all. But any inputs give
states that meet their equations. Many are tried at once, at all distances from the best so far.
"""

from functools import partial

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import PRIMAL
from ...engines.checked import WorkCounter
from ...ir.graph.operator import Kind
from ...ir.programs.program import Program
from ...ir.programs.recurrences import Recurrence, feedback_of, recurrence_of
from ..search.main_search import MainSearch
from ..search.pacing import descent_delay
from ..search.worker import MILLISECOND, Rank, Routine, Steps, Task

_DELAY = 150 * MILLISECOND
_LEAST_STAGES = 30
_CELLS, _MOST_TRIALS = 1_000_000, 128  # entries of w in all, and columns
_WORK_PER_STAGE, _WORK_PER_CELL, _SETUP_PER_ENTRY = 15_000, 30, 10_000
_PATIENCE = 8  # rounds in a row that may gain nothing
_GAIN = 0.9  # a round without a point must bring its miss below this share


def _best_trial(
    program: Program, recurrence: Recurrence, trials: Vector
) -> tuple[Vector, float, float]:
    """Its x, by how much it misses the rows and the bounds, and its cost."""
    w, rows = recurrence.extend(trials), program.rows
    misses = np.zeros(trials.shape[1])
    for values, lower, upper in (
        (w[: program.n], program.lower, program.upper),
        (rows.matrix @ w, rows.lower, rows.upper),
    ):
        beyond = np.maximum(lower[:, None] - values, values - upper[:, None])
        misses += (beyond - PRIMAL * (1 + np.abs(values))).clip(0).sum(axis=0)
    costs = program.cost @ w
    if program.hessian is not None:
        costs += (w * (program.hessian @ w)).sum(axis=0) / 2
    best = np.lexsort((costs, misses))[0]
    return w[: program.n, best], float(misses[best]), float(costs[best])


class Simulation(Routine):
    search: MainSearch
    name, finds_first_points = "simulation", True

    @property
    def delay(self) -> float:
        return _DELAY if not self.search.has_point else descent_delay(self.search, 4 * _DELAY)

    @property
    def least_share(self) -> float:
        return 0.2

    @property
    def rank(self) -> Rank:
        """Windows fare badly where a state's error runs on, so they must not hold this up."""
        return Rank.FIRST

    def _trials(self, centre: Vector, count: int) -> Vector:
        """The centre itself; the nearest to zero; and then some of its entries moved."""
        program, random = self.search.form.program, self.search.random
        widths = program.upper - program.lower
        widths = np.where(np.isfinite(widths), widths, 2 + 2 * np.abs(centre))[:, None]
        steps = widths * random.normal(size=(centre.size, count)) * np.geomspace(1e-3, 0.5, count)
        trials = centre[:, None] + steps * (random.random(steps.shape) < 2 * random.random(count))
        trials[:, 0], trials[:, 1] = centre, 0.0
        trials[program.integer] = trials[program.integer].round()
        return trials.clip(program.lower[:, None], program.upper[:, None])

    def steps(self) -> Steps[None]:
        search, program, counter = self.search, self.search.form.program, WorkCounter()
        if (program.terms.kind > Kind.SELECT).any() or feedback_of(program) < _LEAST_STAGES:
            return
        if not search.form.disjunctions.count or program.choices.count:
            return
        counter.work = setup = _SETUP_PER_ENTRY * program.cost.size
        recurrence = yield Task(partial(recurrence_of, program), counter, setup, False)
        if recurrence is None or len(recurrence.stages) < _LEAST_STAGES:
            return
        count = int(np.clip(_CELLS // program.cost.size, 4, _MOST_TRIALS))
        work = _WORK_PER_STAGE * len(recurrence.stages) + _WORK_PER_CELL * count * program.cost.size
        x = search.form.point(
            np.zeros(search.form.lp.width) if search.relaxed is None else search.relaxed
        )
        best, failures = (np.inf, np.inf), 0
        while failures < _PATIENCE:
            if search.x is not None and (0.0, search.objective - program.offset) < best:
                x, best = search.x, (0.0, search.objective - program.offset)
            counter.work, trials = work, self._trials(x, count)
            found, miss, cost = yield Task(
                partial(_best_trial, program, recurrence, trials), counter, work, False
            )
            has_gained = miss < _GAIN * best[0] or (not miss and cost < best[1] - search.gap)
            failures = 0 if has_gained else failures + 1
            if (miss, cost) < best:
                x, best = found, (miss, cost)
                if not miss:
                    search.offer_point(search.form.tidy(x))
