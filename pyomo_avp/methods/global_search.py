"""The steps of the `local` and `global` methods, after the relaxation."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Vector
from ..core.linear import LinearProgram
from .bounds import hull_rows, propagate, without_bound_rows
from .local import LocalSearch
from .mixed_integer import MixedInteger
from .search import Search
from .tree import Tree


def strengthened(search: Search) -> LinearProgram:
    """The relaxation, with the integer bounds, settled pairs and hull rows that it implies."""
    form = search.form
    lp = without_bound_rows(form.lp, form.integer)
    lower, upper = propagate(lp, form.pairs, form.integer)
    kept = form.integer.copy()
    kept[form.pairs] |= upper[form.pairs] == 0
    return replace(
        lp,
        rows=lp.rows.joined(hull_rows(form.pairs, upper)),
        lower=np.where(form.integer, lower, lp.lower),
        upper=np.where(kept, upper, lp.upper),
    )


def search_locally(search: Search, start: Vector | None) -> None:
    local = LocalSearch(search, strengthened(search), start)
    if search.z is not None:
        local.improve(search.z)
    local.run(search.options.restarts)


def search_globally(search: Search, start: Vector | None) -> None:
    form, base = search.form, strengthened(search)
    if form.integer.any() and base.hessian is None:
        Tree(search, base, start, None, MixedInteger(search, base)).run()
        return
    local = None
    if len(form.pairs) or form.integer.any():
        local = LocalSearch(search, base, start)
        if search.z is not None:
            local.improve(search.z)
        local.attempt(randomise=False)
    if not search.proved:
        Tree(search, base, start, local, None).run()
