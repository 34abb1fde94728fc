"""The steps of the `local` and `global` methods, after the relaxation."""

from ..core.arrays import Vector
from ..methods.local.descent import first_descent
from ..methods.search import Search
from ..methods.tighten.strengthen import strengthened
from ..methods.tree.parts import search_in_parts
from ..methods.tree.rounds import suits
from ..methods.tree.stages import search_on_engines, search_on_kernel


def search_locally(search: Search, start: Vector | None) -> None:
    if local := first_descent(search, strengthened(search.form), start):
        local.run(search.options.restarts)


def search_globally(search: Search, start: Vector | None) -> None:
    """The kernel takes what fits a dense tableau, unless the user has named an engine."""
    base = strengthened(search.form)
    if search.options.lp_solver == "auto" and base.disjunctions.count and not base.is_curved:
        search.kernel.may_compile = True
        search_in_parts(search, base, start)
        if suits(base) and not search.proved:
            search_on_kernel(search, base, start)
            return
    if not search.proved:
        search_on_engines(search, base, start)
