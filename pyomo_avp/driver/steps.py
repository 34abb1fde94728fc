"""The steps of the `local` and `global` methods, after the relaxation."""

from ..core.arrays import Vector
from ..forms.form import Form
from ..methods.local.descent import LocalSearch
from ..methods.search import Search
from ..methods.tighten.cuts import with_cuts
from ..methods.tighten.strengthen import strengthened
from ..methods.tree.mixed_integer import MixedInteger
from ..methods.tree.tree import Tree

# An easy problem is over before cuts or restarts could repay their cost, so the tree goes first.
_NODES_BEFORE_CUTS = 30
_NODES_BEFORE_RESTARTS = 300
_PATIENCE = 3
_LARGE = 2000  # rows, from which a few nodes cost more than a round of cuts


def search_locally(search: Search, start: Vector | None) -> None:
    if local := _first_descent(search, strengthened(search.form), start):
        local.run(search.options.restarts)


def search_globally(search: Search, start: Vector | None) -> None:
    form, base = search.form, strengthened(search.form)
    if form.integer.any() and base.lp.hessian is None:
        milp = MixedInteger(search, base)
        if not Tree(search, base, start, None, None).run(milp.checked_nodes):
            Tree(search, base, start, None, milp).run()
        return
    local = _first_descent(search, base, start)
    if search.proved:
        return
    tree = Tree(search, base, start, local, None)
    if tree.run(0 if base.lp.rows.count > _LARGE else _NODES_BEFORE_CUTS):
        return
    if (
        base.lp.hessian is None
        and base.disjunctions.count
        and (tighter := with_cuts(search, base, start)) is not None
    ):
        local = _first_descent(search, *tighter)
        tree = Tree(search, *tighter, local, None)
    if tree.run(_NODES_BEFORE_RESTARTS):
        return
    if local is not None:
        local.run(_PATIENCE)
    tree.run()


def _first_descent(search: Search, base: Form, start: Vector | None) -> LocalSearch | None:
    if search.proved or base.is_convex:
        return None
    local = LocalSearch(search, base, start)
    if (z := search.z) is not None:
        local.improve(z)
    local.attempt(randomise=False)
    return local
