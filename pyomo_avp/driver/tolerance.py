"""A problem that has no exact point is infeasible only if none comes within the tolerance."""

from contextlib import suppress

import numpy as np

from ..core.status import Reason, Stopped
from ..reductions.within_tolerance import within_tolerance
from .attempts import Attempts, form_for
from .failed_check import search_and_check
from .reporting.conclusion import Ending

# The first leaves an engine room for its misses. The second gives a neater point, if it can.
WIDE_SHARE, _NARROW_SHARE = 0.9, 1e-3
_SPARE_NODES = 2000


def has_no_exact_point(ending: Ending) -> bool:
    """A point that passes by the tolerance alone hides that, and need not be the best such one."""
    search, check = ending.search, ending.check
    is_inexact = check is not None and check.excess > 0 and search.clock.request is None
    return search.bound == np.inf or (search.claimed == np.inf and is_inexact)


def search_within_tolerance(attempts: Attempts, empty: Ending) -> Ending:
    form, options = empty.search.form, empty.search.options

    def within(share: float) -> Ending:
        program = within_tolerance(form, share * options.feasibility_tol)
        return search_and_check(attempts, form_for(program, options), options)

    attempts.log.remark("No point meets the rows exactly. Searching within the tolerance.")
    # Room in the rows can make the search far harder, or endless over unbounded integers.
    attempts.most_nodes = 5 * attempts.nodes + _SPARE_NODES
    ending = within(WIDE_SHARE)
    is_open = ending.reason in (Reason.NUMERICAL, Reason.NO_CERTIFICATE)
    if ending.search.bound == np.inf or not (ending.search.has_point or is_open):
        return empty
    with suppress(Stopped):
        attempts.clock.check()
        neater = within(_NARROW_SHARE)
        is_cut_short = attempts.clock.stopped and neater.search.objective > ending.search.objective
        if neater.search.has_point and not (is_cut_short or has_no_exact_point(neater)):
            return neater
    return ending
