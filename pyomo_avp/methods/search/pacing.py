"""What the workers judge their delays and shares by. Nothing here can change an answer's status."""

import numpy as np

from ...engines.choice import work_of
from ...kernel.lp.lp_state import table_cells
from .search import Search
from .worker import MILLISECOND

QUICK_TABLEAU = 1_000_000  # cells
_NARROW_GAP, _WIDE_GAP = 0.03, 0.1
_LEFT_ALONE = {False: 3, True: 8}  # times a delay, by whether there is a point
_LPS_BEFORE_DESCENT = {False: 2, True: 12}  # by whether the gap is narrow
# Where HiGHS is likely to finish alone, it is not made to wait for the kernel's compiler.
_BEFORE_LOADING, _BEFORE_COMPILING = 1000 * MILLISECOND, 3000 * MILLISECOND


def relative_gap(search: Search) -> float:
    """The objective's constant does not count."""
    if not search.has_point:
        return np.inf
    size = abs(search.objective - search.form.lp.offset)
    return (search.objective - search.bound) / max(size, 1e-300)


def is_gap_hopeless(search: Search) -> bool:
    """Whether a time limit is likely to end the run, so that it is the point that counts."""
    return search.clock.limited and relative_gap(search) > _WIDE_GAP


def has_quick_tableau(search: Search) -> bool:
    return search.options.lp_solver == "auto" and table_cells(search.form.lp) <= QUICK_TABLEAU


def suits_kernel(search: Search) -> bool:
    """Whether the kernel, and not HiGHS, is the first choice."""
    form = search.form
    return has_quick_tableau(search) and form.disjunctions.count > int(form.integer.sum())


def is_tree_promising(search: Search) -> bool:
    return (
        search.statistics.is_tree_on_pace
        and search.options.method == "global"
        and suits_kernel(search)
    )


def is_kernel_missed(search: Search) -> bool:
    """Whether it is being compiled, while a time limit runs. Without one, it is interpreted."""
    return search.clock.limited and bool(search.kernel.notice) and search.kernel.is_cold()


def kernel_delay(search: Search) -> float:
    base = search.base
    is_quick = base.disjunctions.count > 0 and table_cells(base.lp) <= QUICK_TABLEAU
    if search.statistics.checked_nodes or search.statistics.needs_checked_nodes or is_quick:
        return 0.0
    if not search.clock.limited:  # the result must not depend on whether it is compiled
        return _BEFORE_COMPILING
    return 0.0 if search.kernel.is_compiled else _BEFORE_LOADING


def unless_promising(search: Search, delay: float) -> float:
    """A tree that is well on its way is left alone for longer, and more so if it has a point."""
    return delay * (_LEFT_ALONE[search.has_point] if is_tree_promising(search) else 1)


def descent_delay(search: Search, delay: float) -> float:
    """For a worker that solves many LPs for a new point. A narrow gap leaves it little to gain."""
    lps = _LPS_BEFORE_DESCENT[bool(relative_gap(search) < _NARROW_GAP)]
    solve = search.statistics.root_work or work_of(search.form.lp, search.form.lp.rows.count / 2)
    return unless_promising(search, max(delay, lps * solve))
