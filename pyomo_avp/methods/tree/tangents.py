"""The tree for a quadratic objective or curves: the kernel searches an LP of their tangents.

That LP is a relaxation, so whatever it closes is closed. A leaf that it cannot close goes to the
checked tree on the true problem. When there are many, the search starts again with their tangents.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from ...core.arrays import Vector
from ...forms import witness
from ...forms.form import Form, Region
from ...forms.quadratic.curves import (
    ratios_at,
    square_root,
    tangents,
    with_objective_as_curves,
    with_rows,
)
from ..local.descent import LocalSearch, first_descent, offer_nearest
from ..search import Search
from .frontier import Node
from .rounds import Rounds, suits
from .tree import Tree

_MOST_SQUARES = 400
# Tangents stand at these shares of the distance in which the gap is used up.
_SPREAD = np.array([0.0, 0.1, -0.1, 0.28, -0.28, 0.6, -0.6])
_FIRST_PATIENCE = 8  # leaves; it triples at each new start
_NODES_FOR_A_LEAF = 30


class _Relaxed:
    def __init__(self, base: Form) -> None:
        self._base, lp, self._curves = base, base.lp, base.curves
        self._root = None if lp.hessian is None else square_root(lp.hessian)
        if self._root is not None:
            lp, own = with_objective_as_curves(lp, self._root)
            self._curves = np.concatenate([self._curves, own])
        self._lp = lp

    def _ratios(self, z: Vector) -> Vector:
        own = ratios_at(self._base.curves, z)
        return own if self._root is None else np.append(own, self._root @ z)

    def form(self, centre: Vector, gap: float, points: list[Vector]) -> Form:
        base, middle, own_count = self._base, self._ratios(centre), len(self._base.curves)
        # A square in the objective has used up the gap after √(2 gap).
        reach = np.full(middle.size, np.sqrt(2 * gap))
        reach[:own_count] = 4 * np.sqrt(np.sum(middle[:own_count] ** 2) / max(own_count, 1) + 1e-6)
        places = [middle + share * reach for share in _SPREAD] + list(map(self._ratios, points))
        rows = [tangents(self._curves, self._lp.width, ratios) for ratios in places]
        lp = with_rows(self._lp, rows)
        floor, ceiling, own = lp.floor.copy(), lp.ceiling.copy(), self._places
        floor[own], ceiling[own] = base.known_floor, base.known_ceiling
        units = np.ones(floor.size)
        units[own] = base.units
        relaxed = replace(
            base,
            lp=lp,
            integer=np.append(base.integer, np.zeros(lp.width - base.lp.width, dtype=bool)),
            disjunctions=base.disjunctions.on(own),
            known_floor=floor,
            known_ceiling=ceiling,
            from_w=self._from_w,
            units=units,
            error=np.zeros(floor.size),
        )
        return witness.in_form("tangents", relaxed)

    def _from_w(self, w: Vector) -> Vector:
        z = self._base.from_w(w)
        if self._root is None:
            return z
        u = self._root @ (z / self._base.units[: z.size])
        return np.concatenate([z, u, u**2, [1.0]])

    @property
    def _places(self) -> Vector:
        """Of the true problem's variables."""
        width = self._base.lp.width
        return np.append(np.arange(width), self._lp.width + np.arange(self._base.lp.rows.count))

    def true_node(self, node: Node) -> Node:
        region = node.region
        return Node(
            node.bound,
            Region(region.alive, region.floor[self._places], region.ceiling[self._places]),
        )


def _suits(base: Form) -> bool:
    lp = base.lp
    squares = len(base.curves) + (0 if lp.hessian is None else (lp.hessian.diagonal() > 0).sum())
    return squares <= _MOST_SQUARES and not np.isinf((lp.upper - lp.lower)[base.integer]).any()


def _find_a_point(search: Search, base: Form, tangent_form: Form, start: Vector) -> None:
    """Without curves, any point of the tangents' LP is feasible, and SLA is far quicker there."""
    if base.curves.size:
        first_descent(search, base, start)
        return
    LocalSearch(search, tangent_form, None).attempt(randomise=False)
    if (z := search.z) is not None:
        offer_nearest(search, base, z)


def _close_leaves(search: Search, base: Form, relaxed: _Relaxed, rounds: Rounds) -> int:
    """Returns the effort, in leaves."""
    effort = 0
    while rounds.left and not search.proved:
        tree, before = Tree(search, base, None, None, None), search.nodes
        others = min([rounds.closed_bound, *(node.bound for node in rounds.left[:-1])])
        tree.restrict([relaxed.true_node(rounds.left[-1])], others)
        tree.run()
        rounds.take_back(tree.own_bound)
        effort += 1 + (search.nodes - before) // _NODES_FOR_A_LEAF
    return effort


def search_on_tangents(search: Search, base: Form, start: Vector) -> None:
    """Leaves the search unproved where this does not suit, or the checked tree fails on a leaf."""
    if search.proved or not _suits(base):
        return
    relaxed, points, root = _Relaxed(base), list[Vector](), search.bound
    search.kernel.may_compile = True
    for number in count():
        gap = search.objective - root if search.x is not None else 0.1 * (1 + abs(root))
        best = [] if search.z is None else [search.z]
        form = relaxed.form(start, max(gap, 0.0), best + points[-4:])
        if search.proved or not suits(form):
            return
        if number == 0 and search.x is None:
            _find_a_point(search, base, form, start)
            continue
        rounds, effort = Rounds(search, form, is_relaxation=True), 0
        while not rounds.is_over and effort <= _FIRST_PATIENCE * 3**number:
            rounds.step()
            effort += _close_leaves(search, base, relaxed, rounds)
        if rounds.is_over:
            return
        points += rounds.points[-2:]
