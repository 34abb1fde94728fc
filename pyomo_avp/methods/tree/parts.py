"""Parts of a model that share no row and no disjunction are searched apart.

Their trees then add up, where in one search they would multiply.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Indices, Mask, Vector, entry_rows
from ...forms.form import Form
from ..search.choices import Choices
from ..search.search import Search, allowed_gap
from ..search.subproblem import Subproblem, cut_out
from ..search.worker import Budget, Steps, Worker
from .engine_nodes import EngineNodes
from .tree import Tree, fits_tableau

_FEWEST_CHOICES = 12  # in all, below which one tree is quicker than setting up several
_MOST_PARTS = 300


def _labels(form: Form) -> Indices:
    """The part of each variable."""
    own, matrix, size = form.disjunctions, form.lp.rows.matrix, form.lp.floor.size
    first = np.concatenate([matrix.indices, own.variable])
    second = np.concatenate([form.lp.width + entry_rows(matrix), size + own.owner])
    links = sp.csr_array((np.ones(first.size), (first, second)), shape=(size + own.count,) * 2)
    return connected_components(links, directed=False)[1][:size]


def _groups(form: Form, start: Vector) -> list[Mask]:
    """The columns of each part that the relaxation leaves open. The rest are one more."""
    choices, own = Choices(form), form.disjunctions
    violated = choices.violated(choices.values(start, form.root), form.root)
    if choices.count < _FEWEST_CHOICES or violated.size < 2:
        return []
    labels = _labels(form)
    first_limits = np.searchsorted(own.owner, np.arange(own.count))
    opened = np.unique(labels[np.append(own.variable[first_limits], choices.integers)[violated]])
    group = np.zeros(labels.max() + 1, dtype=np.intp)
    group[opened[np.argsort(np.bincount(labels)[opened], kind="stable")]] = (
        np.arange(opened.size) + 1
    ) % _MOST_PARTS
    group = group[labels[: form.lp.width]]
    return [group == number for number in np.unique(group)] if opened.size > 1 else []


class Parts(Worker):
    """If their points fail the check together, or a gap stays open, the whole tree takes over."""

    name, is_essential = "parts", True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._parts: list[tuple[Mask, Subproblem]] = []
        self._trees: dict[Subproblem, Tree | None] = {}  # those that are not over, in turn
        self._offered = np.inf

    @property
    def least_share(self) -> float:
        return 0.6

    def can_run(self) -> bool:
        return self.search.is_relaxed and super().can_run()

    def _divide(self) -> None:
        search, base, options = self.search, self.search.base, self.search.options
        is_usable = options.node_limit is None and options.lp_solver == "auto"
        if search.relaxed is None or search.bound == -np.inf or not is_usable:
            return
        if base.is_curved or not base.disjunctions.count:
            return
        groups, nothing = _groups(base, search.relaxed), np.zeros(base.lp.width)
        gap = min(allowed_gap(options, 0.0), 1e-6) / max(len(groups), 1)
        for free in groups:
            part = Subproblem(search, cut_out(base, base.root, free, nothing)[0], gap)
            self._parts.append((free, part))
            self._trees[part] = None
        search.kernel.may_compile |= bool(groups)

    def slice(self, budget: Budget) -> Steps[None]:
        search = self.search
        if not self._parts:
            self._divide()
        search.is_in_parts = bool(self._trees)
        while self._trees and not search.proved:
            search.check_nodes()
            part = next(iter(self._trees))
            tree = self._trees.pop(part) or Tree(
                part,
                part.form,
                None,
                EngineNodes(part, part.form),
                has_tableau=fits_tableau(part.form),
            )
            yield from tree.explore(budget)
            search.nodes, part.nodes = search.nodes + part.nodes, 0
            if not (tree.is_over or part.proved):
                self._trees[part] = tree
            if part.bound == np.inf or budget.left <= 0:
                break
        if self._parts:
            self._publish()
        self.is_done, search.is_in_parts = not self._trees, bool(self._trees)

    def _publish(self) -> None:
        search, lp = self.search, self.search.base.lp
        bounds = [part.bound for _, part in self._parts]
        search.raise_bound(np.inf if np.inf in bounds else lp.offset + sum(bounds), "parts")
        z = np.zeros(lp.width)
        for free, part in self._parts:
            if part.x is None:
                return
            z[free] = part.x
        if lp.value(z) < self._offered:
            self._offered = lp.value(z)
            search.offer(z)
