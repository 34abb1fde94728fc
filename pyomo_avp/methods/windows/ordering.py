"""The worker that looks for a model's order, and the base of the workers that use it."""

from ...engines.base import Outcome
from ..search.pacing import is_kernel_missed, unless_promising
from ..search.search import Search
from ..search.worker import MILLISECOND, Rank, Routine, Steps, Worker, open_at_root
from .chain import Chain
from .order import find_order

_FEWEST_CHOICES = 36
_DELAY, _READING = 25 * MILLISECOND, 10_000  # reading takes about this long for each entry
_USUAL_SIZE = 100_000  # variables. Beyond it slices grow, as each ends with a look at them all.


class Ordering(Routine):
    """On a large model it solves the base's LP while the plain relaxation is being solved."""

    name, rank = "order", Rank.FIRST

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        form, options = search.form, search.options
        is_usable = (
            options.lp_solver == "auto" and options.node_limit is None and not form.is_curved
        )
        is_long = form.disjunctions.count + form.integer.sum() >= _FEWEST_CHOICES
        self.is_done, self._is_chain = not (is_usable and is_long), False

    @property
    def delay(self) -> float:
        """So that a model with no order hardly notices the search for one."""
        return unless_promising(self.search, max(_DELAY - _READING * self._entries, 0.0))

    @property
    def _entries(self) -> int:
        return self.search.form.lp.rows.matrix.nnz

    @property
    def least_share(self) -> float:
        return 10.0

    @property
    def holds_others(self) -> bool:
        return self._is_chain

    def can_run(self) -> bool:
        return not self.slices_running and (self.search.is_relaxed or not self.delay)

    def steps(self) -> Steps[None]:
        search = self.search
        if (order := find_order(search.base)) is None:
            return
        self._is_chain = search.kernel.may_compile = True
        lp, verdict = yield from open_at_root(search, search.base)
        lp.close()
        if verdict.outcome is Outcome.OPTIMAL:
            search.chain = Chain(search.base, order, verdict)


class WindowWorker(Worker):
    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.stride = 2 + search.form.lp.floor.size / _USUAL_SIZE

    @property
    def rank(self) -> Rank:
        return Rank.WINDOWS

    @property
    def chain(self) -> Chain:
        assert self.search.chain is not None
        return self.search.chain

    def can_run(self) -> bool:
        return self.search.chain is not None and not is_kernel_missed(self.search)
