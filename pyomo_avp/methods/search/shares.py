"""Whose turn it is. A worker's share of the time grows with the gap that it has lately closed."""

from dataclasses import dataclass

from .worker import MILLISECOND, Worker

_LEAST_WORK = 0.6 * MILLISECOND
_MEMORY = 0.3  # the part of the run so far that counts as "lately"
_MODEST_GAIN = 0.1  # of the gap, in as much work as the run has had
# The share of a worker for first points, until there is one; and the slices that halve it.
_WITHOUT_A_POINT, _PATIENCE = 3.0, 10


@dataclass
class Account:
    """A worker's recent past. Its work and its gain fade as the run goes on."""

    work: float = 0.0
    gain: float = 0.0  # in parts of the gap
    booked: float = 0.0  # for its slices that are running
    share: float = 1.0
    slices: int = 0  # in all

    @property
    def lead(self) -> float:
        return (self.work + self.booked + _LEAST_WORK / 10) / self.share

    @property
    def rate(self) -> float:
        return self.gain / (self.work + _LEAST_WORK)


class Shares:
    def __init__(self, workers: list[Worker]) -> None:
        self.accounts = {worker: Account() for worker in workers}
        self.now = 0.0

    def pass_time(self, now: float) -> None:
        if now > self.now:
            kept = ((self.now + _LEAST_WORK) / (now + _LEAST_WORK)) ** (1 / _MEMORY)
            self.now = now
            for account in self.accounts.values():
                account.work, account.gain = account.work * kept, account.gain * kept

    def furthest_behind(self, due: list[Worker], *, may_idle: bool) -> Worker | None:
        """A core is better idle than given to a worker that gains nothing, and slows the others.

        So it takes a share of about a quarter to fill one.
        """
        accounts = self.accounts
        # A gain counts against the best one, or against a modest one if none is any better.
        best = max([_MODEST_GAIN / (self.now + 1), *(accounts[worker].rate for worker in due)])
        for worker in due:
            account = accounts[worker]
            account.share = worker.least_share + account.rate / best
            if worker.finds_first_points and not worker.search.has_point:
                account.share += _WITHOUT_A_POINT / (1 + account.slices / _PATIENCE)
        first = min(due, key=lambda worker: accounts[worker].lead, default=None)
        return None if first is None or (may_idle and accounts[first].lead > self.now) else first
