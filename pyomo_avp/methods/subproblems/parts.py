"""Parts of a model that share no row and no disjunction are searched apart.

Their trees then add up, where in one search they would multiply.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Indices, Mask, Vector, entry_rows
from ...forms.choices import Choices
from ...forms.form import Form
from ...forms.restriction import cut_out
from ..search.search import Search, allowed_gap
from ..search.worker import MILLISECOND, Budget, Steps, Worker
from .subproblem import Subproblem

_FEWEST_CHOICES = 12  # in all, below which one tree is quicker than setting up several
_MOST_PARTS = 300
_WORK_TO_CUT_OUT = 1.5 * MILLISECOND


def _labels(form: Form) -> Indices:
    """The part of each variable."""
    disjunctions, matrix, size = form.disjunctions, form.lp.rows.matrix, form.lp.all_lower.size
    first = np.concatenate([matrix.indices, disjunctions.variable])
    second = np.concatenate([form.lp.width + entry_rows(matrix), size + disjunctions.owner])
    links = sp.csr_array(
        (np.ones(first.size), (first, second)), shape=(size + disjunctions.count,) * 2
    )
    return connected_components(links, directed=False)[1][:size]


def _groups(form: Form, start: Vector) -> list[Mask]:
    """The columns of each part that the relaxation leaves open. The rest are one more."""
    choices, disjunctions = Choices(form), form.disjunctions
    violated = choices.violated(choices.values(start, form.root), form.root)
    if choices.count < _FEWEST_CHOICES or violated.size < 2:
        return []
    labels = _labels(form)
    first_limits = np.searchsorted(disjunctions.owner, np.arange(disjunctions.count))
    opened = np.unique(
        labels[np.append(disjunctions.variable[first_limits], choices.integers)[violated]]
    )
    group = np.zeros(labels.max() + 1, dtype=np.intp)
    group[opened[np.argsort(np.bincount(labels)[opened], kind="stable")]] = (
        np.arange(opened.size) + 1
    ) % _MOST_PARTS
    group = group[labels[: form.lp.width]]
    return [group == number for number in np.unique(group)] if opened.size > 1 else []


@dataclass
class _Part:
    free: Mask
    search: Subproblem | None = None  # it is cut out at its first turn


class Parts(Worker):
    """If their points fail the check together, or a gap stays open, the whole tree takes over."""

    name, is_essential = "parts", True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._parts: list[_Part] = []
        self._turns: deque[_Part] = deque()
        self._offered = np.inf

    @property
    def least_share(self) -> float:
        return 5.0

    def can_run(self) -> bool:
        return self.search.is_relaxed and super().can_run()

    def _divide(self) -> None:
        search, base, options = self.search, self.search.base, self.search.options
        is_usable = options.node_limit is None and options.lp_solver == "auto"
        is_usable = is_usable and base.disjunctions.count > 0 and not base.is_curved
        if is_usable and search.relaxed is not None and search.bound > -np.inf:
            self._parts = list(map(_Part, _groups(base, search.relaxed)))
            self._turns.extend(self._parts)
            search.kernel.may_compile |= bool(self._parts)

    def _take_turn(self, part: _Part, budget: Budget) -> Steps[None]:
        search, base = self.search, self.search.base
        if part.search is None:
            form = cut_out(base, base.root, part.free, np.zeros(base.lp.width))[0]
            gap = min(allowed_gap(search.options, 0.0), 1e-6) / len(self._parts)
            part.search = Subproblem(search, form, gap)
            budget.used += _WORK_TO_CUT_OUT + 50 * base.lp.rows.matrix.nnz
        yield from part.search.tree.explore(budget)
        search.nodes, part.search.nodes = search.nodes + part.search.nodes, 0
        if part.search.bound == np.inf:
            search.raise_bound(np.inf, "parts")
        if part.search.is_over:
            del part.search.tree  # to free its tableau
        else:
            self._turns.append(part)

    def slice(self, budget: Budget) -> Steps[None]:
        search = self.search
        if not self._parts:
            self._divide()
        search.statistics.is_in_parts = bool(self._turns)
        while self._turns and not search.proved:
            search.check_nodes()
            yield from self._take_turn(self._turns.popleft(), budget)
            if budget.left <= 0:
                break
        self._publish()
        self.is_done, search.statistics.is_in_parts = not self._turns, bool(self._turns)

    def _publish(self) -> None:
        search, lp = self.search, self.search.base.lp
        searches = [part.search for part in self._parts if part.search is not None]
        if not searches or len(searches) < len(self._parts) or search.proved:
            return
        search.raise_bound(lp.offset + sum(sub.bound for sub in searches), "parts")
        z = np.zeros(lp.width)
        for part, sub in zip(self._parts, searches, strict=True):
            if sub.z is None:
                return
            z[part.free] = sub.z
        if lp.value(z) < self._offered:
            self._offered = lp.value(z)
            search.offer(z)

    def close(self) -> None:
        for part in self._parts:
            if part.search is not None:
                part.search.close()
