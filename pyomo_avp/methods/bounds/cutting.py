"""Rounds of cuts at the root."""

from contextlib import closing

import numpy as np

from ...core.arrays import Mask, Vector
from ...engines.base import Outcome
from ...engines.checked import WorkCounter
from ...forms import debug_solution
from ...forms.choices import Choices
from ...forms.form import Form
from ..search.pacing import is_tree_promising, suits_kernel, unless_promising
from ..search.worker import MILLISECOND, Routine, Steps, Task, solving
from .cuts import batches_of_cuts

_ROUNDS = 40
_STALL = 0.03  # rounds end when they close less of the remaining gap than this
_WORTHWHILE = 0.4  # share of the gap that the cuts must close, to repay a slower LP
_DELAY = 60 * MILLISECOND
_WORK_PER_CUT = 0.3 * MILLISECOND


def _gap(bound: float, objective: float) -> float:
    """What is left to close. With no incumbent yet, a guess that only steers the effort."""
    return objective - bound if objective < np.inf else 0.3 * abs(bound)


def _stalled(bounds: list[float], objective: float) -> bool:
    if len(bounds) == 3 and bounds[-1] - bounds[0] <= _WORTHWHILE / 2 * _gap(bounds[0], objective):
        return True
    return len(bounds) > 3 and bounds[-1] - bounds[-4] <= 3 * _STALL * _gap(bounds[-1], objective)


class Cutting(Routine):
    name = "cuts"

    @property
    def delay(self) -> float:
        return unless_promising(self.search, _DELAY)

    @property
    def least_share(self) -> float:
        """A small tree that has stalled can start again on them, so the sooner the better."""
        return 1.5 if suits_kernel(self.search) and not is_tree_promising(self.search) else 0.2

    def _with_cuts(self, form: Form, basic: Mask, z: Vector) -> Steps[Form]:
        counter = WorkCounter()
        for count, separate in batches_of_cuts(form, basic, z):
            counter.work += count * _WORK_PER_CUT
            form = form.with_rows(
                (yield Task(separate, counter, counter.work, frees_interpreter=False))
            )
        return debug_solution.in_form("cuts", form)

    def steps(self) -> Steps[None]:
        search = self.search
        form = base = search.tightest
        if base.is_curved or not base.disjunctions.count:
            return
        z, basic = search.relaxed, search.basis if base is search.base else None
        best, size, choices = None, base.lp.all_lower.size, Choices(base)
        bounds: list[float] = []
        for _ in range(_ROUNDS):
            with closing(search.open(form.lp, many_solves=True, counter=WorkCounter())) as checked:
                if z is not None:
                    checked.start_near(z, basic)
                verdict = yield solving(checked)
                z, basic = verdict.z, checked.basic_variables()
            search.raise_bound(verdict.bound, "cuts")
            if verdict.outcome is not Outcome.OPTIMAL or z is None or basic is None:
                break
            needed = ~basic & (np.arange(basic.size) >= size)
            form = base.with_rows(form.lp.rows.selected(needed[form.lp.width :]))
            best = form, z
            bounds.append(verdict.bound)
            if not choices.violated(choices.values(z, base.root), base.root).size:
                search.offer(z)
            if search.proved or _stalled(bounds, search.objective):
                break
            basic = np.concatenate([basic[:size], basic[needed]])
            form = yield from self._with_cuts(form, basic, z)
            basic = np.append(basic, np.ones(form.lp.all_lower.size - basic.size, dtype=bool))
            if form.lp.rows.count == best[0].lp.rows.count:
                break
        if best and bounds[-1] - bounds[0] > _WORTHWHILE * _gap(bounds[0], search.objective):
            search.offer_form(*best, bounds[-1])
