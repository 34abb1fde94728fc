"""Parts of a model that share no row and no disjunction are searched apart.

Their trees then add up, where in one search they would multiply.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Indices, Mask, Vector, entry_rows
from ...forms import witness
from ...forms.form import Form
from ..choices import Choices
from ..search import Search, allowed_gap
from .rounds import Rounds, suits

_FEWEST_CHOICES = 12  # in all, below which one tree is quicker than setting up several
_MOST_PARTS = 300


class _Part(Search):
    """Its points are the LP's own. The whole search checks them together, on the problem."""

    def __init__(self, whole: Search, form: Form, share: float) -> None:
        options = replace(whole.options, abs_gap=share, rel_gap=0.0, node_limit=None, threads=1)
        super().__init__(form, form.program.check, options, whole.clock)
        self.kernel = whole.kernel

    @property
    def z(self) -> Vector | None:
        return self.x

    def offer(self, z: Vector) -> bool:
        if (value := self.form.lp.value(z)) < self.objective:
            self.x, self.objective = z, value
        return True


def _labels(form: Form) -> Indices:
    """The part of each variable."""
    own, matrix, size = form.disjunctions, form.lp.rows.matrix, form.lp.floor.size
    first = np.concatenate([matrix.indices, own.variable])
    second = np.concatenate([form.lp.width + entry_rows(matrix), size + own.owner])
    links = sp.csr_array((np.ones(first.size), (first, second)), shape=(size + own.count,) * 2)
    return connected_components(links, directed=False)[1][:size]


def _restricted(form: Form, kept: Mask) -> Form:
    own, limits = form.disjunctions, kept[form.disjunctions.variable]
    own = own.kept((np.bincount(own.owner, limits, own.count) > 0)[own.arm_owner], limits)
    part = replace(
        form,
        lp=form.lp.restricted(kept),
        integer=form.integer[kept[: form.lp.width]],
        disjunctions=replace(own, variable=(np.cumsum(kept) - 1)[own.variable]),
        known_floor=form.known_floor[kept],
        known_ceiling=form.known_ceiling[kept],
        from_w=lambda w: form.from_w(w)[kept[: form.lp.width]],
        units=form.units[kept],
        error=form.error[kept],
        objective_error=0.0,
    )
    return witness.in_form("parts", part, whole=False)


def _groups(form: Form, start: Vector) -> list[Mask]:
    """The variables of each part that the relaxation leaves open. The rest are one more."""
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
    return [group[labels] == number for number in np.unique(group)] if opened.size > 1 else []


def search_in_parts(search: Search, base: Form, start: Vector | None) -> None:
    """Leaves the search unproved if the model is one piece, or a part needs the checked engines."""
    if start is None or search.options.node_limit is not None or search.bound == -np.inf:
        return
    groups = _groups(base, start)
    forms = [_restricted(base, kept) for kept in groups]
    if not forms or not all(map(suits, forms)):
        return
    share = min(allowed_gap(search.options, 0.0), 1e-6) / len(forms)
    parts = [_Part(search, form, share) for form in forms]
    going, z = {part: Rounds(part, part.form) for part in parts}, np.zeros(base.lp.width)
    while going and not search.proved:
        before = sum(part.objective for part in parts)
        for part, rounds in list(going.items()):
            search.check_nodes()
            rounds.step()
            search.nodes, part.nodes = search.nodes + part.nodes, 0
            if part.bound == np.inf:
                search.raise_bound(np.inf, "parts")
            if rounds.left or search.proved:
                return
            if rounds.is_over:
                del going[part]
        search.raise_bound(base.lp.offset + sum(part.bound for part in parts), "parts")
        if sum(part.objective for part in parts) < before:
            for part, kept in zip(parts, groups, strict=True):
                z[kept[: z.size]] = part.x
            search.offer(z)
