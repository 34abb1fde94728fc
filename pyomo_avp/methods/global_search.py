"""The steps of the `local` and `global` methods, after the relaxation."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Vector
from ..core.linear import LinearProgram
from .bounds import hull_rows, propagate, without_bound_rows
from .coefficients import with_tight_coefficients
from .curvature import tighter_hessian
from .cuts import with_cuts
from .local import LocalSearch
from .mixed_integer import MixedInteger
from .search import Search
from .tree import Tree

# An easy problem is over before cuts or restarts could repay their cost, so the tree goes first.
_NODES_BEFORE_CUTS = 30
_NODES_BEFORE_RESTARTS = 300
_PATIENCE = 3
_LARGE = 2000  # rows, from which a few nodes cost more than a round of cuts


def strengthened(search: Search) -> LinearProgram:
    """The relaxation, with the bounds, hull rows and curvature that the pairs imply."""
    form = search.form
    lp = without_bound_rows(form.lp, form.integer, form.row_scale * search.options.feasibility_tol)
    lower, upper = propagate(lp, form.splits, form.integer)
    rows = with_tight_coefficients(lp.rows, lower, upper, form.integer)
    kept = form.integer.copy()
    kept[form.pairs] |= upper[form.pairs] == 0
    return replace(
        lp,
        hessian=tighter_hessian(form),
        rows=rows.joined(hull_rows(form.pairs, upper)),
        lower=np.where(form.integer, lower, lp.lower),
        upper=np.where(kept, upper, lp.upper),
    )


def search_locally(search: Search, start: Vector | None) -> None:
    if local := _first_descent(search, strengthened(search), start):
        local.run(search.options.restarts)


def search_globally(search: Search, start: Vector | None) -> None:
    form, base = search.form, strengthened(search)
    if form.integer.any() and base.hessian is None:
        milp = MixedInteger(search, base)
        if not Tree(search, base, start, None, None).run(milp.checked_nodes):
            Tree(search, base, start, None, milp).run()
        return
    local = _first_descent(search, base, start)
    if search.proved:
        return
    tree = Tree(search, base, start, local, None)
    if tree.run(0 if base.rows.count > _LARGE else _NODES_BEFORE_CUTS):
        return
    if base.hessian is None and (tighter := with_cuts(search, base, start)) is not None:
        local = _first_descent(search, *tighter)
        tree = Tree(search, *tighter, local, None)
    if tree.run(_NODES_BEFORE_RESTARTS):
        return
    if local is not None:
        local.run(_PATIENCE)
    tree.run()


def _first_descent(search: Search, base: LinearProgram, start: Vector | None) -> LocalSearch | None:
    if search.proved or not (len(search.form.pairs) or search.form.integer.any()):
        return None
    local = LocalSearch(search, base, start)
    if search.z is not None:
        local.improve(search.z)
    local.attempt(randomise=False)
    return local
