"""The worker that looks for a model's order, and the base of the workers that use it."""

from contextlib import closing

import numpy as np

from ...engines.base import Outcome
from ..order.chain import Chain
from ..order.order import Order, find_order
from ..search.pacing import is_kernel_missed, kernel_delay, unless_promising
from ..search.search import Search
from ..search.worker import MILLISECOND, Rank, Routine, Steps, Worker, open_at_root

_FEWEST_CHOICES = 36
# A long chain has so many choices for each link, and more still if it is not narrow. On any other,
# one tree or HiGHS is often quicker.
_LONG, _FEWEST_LINKS, _NARROW = 50, 4, 8
_DENSE = 0.125  # share of the matrix, above which it is no chain worth the name
_DELAY, _READING = 25 * MILLISECOND, 10_000  # reading takes about this long for each entry
_DELAY_IF_SHORT, _SHARE_IF_SHORT = 1000 * MILLISECOND, 0.1
_USUAL_SIZE = 100_000  # variables. Beyond it slices grow, as each ends with a look at them all.


class Ordering(Routine):
    """First the order, which need not wait for the relaxation. Then the chain's multipliers."""

    name, rank, least_share = "order", Rank.FIRST, 10.0

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        form, options = search.form, search.options
        self._order: Order | None = None
        self._choices = form.disjunctions.count + int(form.integer.sum())
        is_usable = options.lp_solver == "auto" and options.node_limit is None
        is_dense = form.lp.rows.matrix.nnz > _DENSE * form.lp.rows.count * form.lp.width
        self.is_done = (
            form.is_curved or is_dense or not is_usable or self._choices < _FEWEST_CHOICES
        )

    @property
    def delay(self) -> float:
        search = self.search
        if self._order is None:  # so that a model with no order hardly notices the search for one
            reading = _READING * search.form.lp.rows.matrix.nnz
            return unless_promising(search, max(_DELAY - reading, 0))
        return (
            0.0 if search.statistics.is_long_chain else max(_DELAY_IF_SHORT, kernel_delay(search))
        )

    @property
    def holds_others(self) -> bool:
        return self.search.statistics.is_long_chain

    @property
    def goes_again(self) -> bool:
        return self._order is not None

    def can_run(self) -> bool:
        is_early = self._order is None and not self.delay
        return not self.slices_running and (self.search.is_relaxed or is_early)

    def steps(self) -> Steps[None]:
        search, order, self._order = self.search, self._order, None
        if order is None:
            self._order = order = find_order(search.base)
            links = np.inf if order is None else max(order.links, _FEWEST_LINKS)
            search.statistics.is_long_chain = self._choices >= _LONG * links * max(
                1, links / _NARROW
            )
            return
        search.kernel.may_compile = True
        lp, verdict = yield from open_at_root(search, search.base)
        with closing(lp):
            if verdict.outcome is Outcome.OPTIMAL:
                search.chain = Chain(search.base, order, verdict)


class WindowWorker(Worker):
    """On a long chain, the other workers wait for as long as it leads."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.stride = 2 + search.form.lp.all_lower.size / _USUAL_SIZE

    @property
    def chain(self) -> Chain:
        assert self.search.chain is not None
        return self.search.chain

    @property
    def rank(self) -> Rank:
        return Rank.WINDOWS

    @property
    def leads(self) -> bool:
        return False

    @property
    def holds_others(self) -> bool:
        return self.search.statistics.is_long_chain and self.leads

    @property
    def usual_share(self) -> float:
        """On a long chain."""
        return 1.0

    @property
    def least_share(self) -> float:
        return self.usual_share * (1.0 if self.search.statistics.is_long_chain else _SHARE_IF_SHORT)

    def can_run(self) -> bool:
        return self.search.chain is not None and not is_kernel_missed(self.search)
