"""The least ratio a / b, by a few solves of a − λb (Dinkelbach, 1967).

Where b >= m > 0, a bound L <= 0 on a − λb proves a / b >= λ + L / m. So λ is put just under the
best ratio so far: each solve finds a better one, or proves L >= 0. For b < 0, take −a and −b.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ..core.clock import Clock
from ..core.options import Options
from ..core.result import Result
from ..core.status import Reason, Status, Stopped
from ..methods.search.search import allowed_gap
from .reporting.conclusion import ON_SCIPS_WORD, message_for, optimal_message
from .reporting.log import Log

_MARGIN = 0.9  # of the gap, by which λ is under the best ratio
_ROUGH = (
    0.75  # relative gap of a solve that has found a better ratio. Above one it would prove none.
)
_ANY_GAP = 1e30
_CLEAR_OF_ZERO = 1.0, 1e-2, 1e-4  # denominators at which a point by its gap may have a twin
_FAR, _MOST_SOLVES = 1e3, 100
_LIMITS = Reason.TIME_LIMIT, Reason.NODE_LIMIT, Reason.INTERRUPTED
_NEAR_ZERO = (
    "The ratio improves as its denominator nears zero, and this point is at strict_gap from there. "
    "Keep the denominator from zero by a row."
)
_NOT_ATTAINED = "The ratio nears its bound along a ray, and never reaches it. Bound the variables."


@dataclass(frozen=True)
class Trial:
    """One solve. Without a point, or without a ray, those numbers are NaN."""

    result: Result
    above: float
    below: float
    slopes: tuple[float, float]  # of a and b, far along the ray
    source: Any  # the caller's

    @property
    def ratio(self) -> float:
        return self.above / self.below


class Ratio(Protocol):
    least: float  # |b| at any solution
    has_gap: bool  # whether `least` is only `strict_gap`, so that a smaller b exists
    ends: tuple[float, float]  # of b
    is_curved: bool  # whether b holds a norm or a square, which no row may bound from below
    is_exact: bool  # or else a and b hold auxiliaries, which may be loose on one side
    progress: tuple[float, int]  # the ratio's bound and the nodes before a solve, for a callback

    def solve(
        self,
        weights: tuple[float, float],
        ends: tuple[float, float],
        options: Options,
        start: Trial | None,
    ) -> Trial:
        """Minimise that sum of a and b, with b between the ends."""
        ...

    def tie_at(self, trial: Trial) -> str:
        """Names a condition that floating point decides against the reading on paper, if any."""
        ...


@dataclass
class _Side:
    sign: int
    least: float  # of sign · b
    needs_row: bool
    bound: float = -math.inf

    def ends(self, least: float | None = None) -> tuple[float, float]:
        least = least or (self.least if self.needs_row else -math.inf)
        return (least, math.inf) if self.sign > 0 else (-math.inf, -least)


class _Search:
    def __init__(self, ratio: Ratio, options: Options, clock: Clock, log: Log) -> None:
        self._ratio, self._options, self._clock, self._log = ratio, options, clock, log
        self.open_sides: list[_Side] = []
        self.rests_on_scip = False
        self.best: Trial | None = None
        self.last: Trial | None = None
        self.limit = math.inf  # the least ratio that a ray approaches
        self.nodes = self.iterations = self.solves = 0
        self.reason, self.message, self.is_unbounded = Reason.NUMERICAL, "", False

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.ratio

    @property
    def gap(self) -> float:
        target = min(self.value, self.limit)
        return allowed_gap(self._options, target if target < math.inf else 0.0)

    @property
    def is_asked_to_stop(self) -> bool:
        return self._clock.request is not None

    @property
    def is_stopped(self) -> bool:
        is_limited = self.reason in _LIMITS or self.is_asked_to_stop
        return is_limited or self.is_unbounded or self.solves >= _MOST_SOLVES

    def _solve(self, weights: Any, ends: Any, start: Trial | None, **gaps: Any) -> Trial:
        most = self._options.node_limit
        options = replace(self._options, node_limit=most and max(most - self.nodes, 0), **gaps)
        bound = min((side.bound for side in self.open_sides), default=-math.inf)
        self._ratio.progress = bound, self.nodes
        try:
            self.last = trial = self._ratio.solve(weights, ends, options, start)
        except Stopped as stop:  # before its search began
            if self.last is None:
                raise
            stopped = Result(status=Status.UNKNOWN, reason=stop.reason)
            trial = Trial(stopped, math.nan, math.nan, (math.nan, math.nan), None)
        result = trial.result
        self.nodes, self.iterations = self.nodes + result.nodes, self.iterations + result.iterations
        self.solves += 1
        self.rests_on_scip |= ON_SCIPS_WORD in result.message
        if (request := self._clock.request) is not None:
            self.reason, self.message = request, ""
        elif result.reason is not Reason.PROVED:
            self.reason, self.message = result.reason, result.message.replace(ON_SCIPS_WORD, "")
        return trial

    def _is_solution(self, trial: Trial) -> bool:
        return abs(trial.below) >= self._ratio.least - self._options.feasibility_tol / 2 and bool(
            trial.below
        )

    def _offer(self, trial: Trial) -> bool:
        is_better = self._is_solution(trial) and trial.ratio < self.value
        self.best = trial if is_better else self.best
        return is_better

    def sides(self) -> list[_Side]:
        """A row on b could make it nonconvex, so one solve tries to show that it needs none."""
        ratio, (low, high) = self._ratio, self._ratio.ends
        if max(low, -high) < ratio.least:
            sign = -1 if high <= 0 else 1
            trial = self._solve((0, sign), (-math.inf, math.inf), None, abs_gap=_ANY_GAP)
            self._offer(trial)
            if trial.result.status is Status.INFEASIBLE:
                return []
            bound = trial.result.bound
            low, high = (max(low, bound), high) if sign > 0 else (low, min(high, -bound))
        return [
            _Side(sign, max(near, ratio.least), near < ratio.least and not ratio.is_curved)
            for sign, near, far in ((1, low, high), (-1, -high, -low))
            if far > ratio.least / 2
        ]

    def _at_level(
        self, side: _Side, size: float, least: float | None = None
    ) -> tuple[Trial, float]:
        """Over `size`, the objective is about in the ratio's units."""
        target, margin = min(self.value, self.limit), _MARGIN * self.gap
        level = target - margin if target < math.inf else 0.0
        start = self.best if self.best and self.best.below * side.sign > 0 and not least else None
        weights = side.sign / size, -side.sign * level / size
        gaps = {"abs_gap": _MARGIN * margin, "rel_gap": 0.0 if least else _ROUGH}
        return self._solve(weights, side.ends(least), start, **gaps), level

    def _follow_ray(self, trial: Trial, sign: int, level: float) -> bool:
        """Returns whether it shows a lower ratio than any so far."""
        above, below = (sign * slope for slope in trial.slopes)
        if above < 0 and level >= 0 and not self._ratio.is_exact:
            limit = 0.0  # b lacks its epigraph, so it may grow faster than it shows
        elif above < 0 and below == 0 and self._is_solution(trial) and sign * trial.below > 0:
            self.is_unbounded, self.best = True, trial
            return False
        else:
            limit = above / below if below > 0 and math.isfinite(above) else math.inf
        before, self.limit = self.limit, min(self.limit, limit)
        return self.limit < before

    def close(self, side: _Side) -> None:
        size = None
        while not self.is_stopped and side.bound < min(self.value, self.limit) - self.gap:
            size = size or (1.0 if self.best is None else abs(self.best.below))
            trial, level = self._at_level(side, size)
            bound = trial.result.bound * size
            if bound == math.inf:
                side.bound = math.inf
            elif bound > -math.inf:
                side.bound = max(side.bound, level + min(bound, 0.0) / side.least)
            has_gained = self._offer(trial)
            if trial.result.status is Status.UNBOUNDED:
                has_gained |= self._follow_ray(trial, side.sign, level)
            self._log.ratio_line(self.solves, self.nodes, self.value, side.bound)
            if has_gained:
                size = None
            elif self._is_solution(trial) and abs(trial.below) < size / 2:
                size = abs(trial.below)  # at so small a b, the gap of that solve was too wide
            else:
                return

    def go_far(self, sides: list[_Side]) -> None:
        """For a point well along the ray."""
        far = _FAR * max(1.0, 0.0 if self.best is None else abs(self.best.below))
        for side in () if self._ratio.is_curved else sides:
            self._offer(self._at_level(side, far, far)[0])

    def is_at_gap(self, side: _Side) -> bool:
        assert self.best is not None
        is_near = abs(self.best.below) <= 2 * side.least
        return is_near and side.needs_row and self._ratio.has_gap

    def leave_gap(self, side: _Side) -> bool:
        """Returns whether a point as good as the best lies well clear of b = 0."""
        for least in (size for size in _CLEAR_OF_ZERO if size > 2 * side.least):
            if self.is_stopped:
                break
            trial = self._at_level(side, least, least)[0]
            if self._is_solution(trial) and trial.ratio <= max(side.bound + self.gap, self.value):
                self.best = trial
                return True
        return False


def _verdict(search: _Search, sides: list[_Side]) -> tuple[Status, Reason, float, str]:
    best, bound = search.best, min((side.bound for side in sides), default=math.inf)
    if search.is_unbounded:
        return Status.UNBOUNDED, Reason.PROVED, -math.inf, ""
    if best is None and bound == math.inf:
        return Status.INFEASIBLE, Reason.PROVED, bound, ""
    is_approached = search.limit - bound <= search.gap < search.value - bound
    if search.limit < search.value and is_approached and not search.is_asked_to_stop:
        search.go_far(sides)
        status = Status.UNKNOWN if search.best is None else Status.FEASIBLE
        return status, Reason.NO_CERTIFICATE, bound, _NOT_ATTAINED
    if best is not None:
        side = next((side for side in sides if side.sign * best.below > 0), None)
        is_closed = search.value - bound <= search.gap
        if (
            side is not None
            and search.is_at_gap(side)
            and not (is_closed and search.leave_gap(side))
        ):
            if not search.is_stopped:
                return Status.FEASIBLE, Reason.NO_CERTIFICATE, -math.inf, _NEAR_ZERO
            bound = -math.inf
        elif is_closed:
            return Status.OPTIMAL, Reason.PROVED, min(bound, search.value), ""
    status = Status.UNKNOWN if best is None else Status.FEASIBLE
    return status, search.reason, bound, search.message


def least_ratio(ratio: Ratio, options: Options, clock: Clock, log: Log) -> tuple[Result, Trial]:
    """The result, and the solve whose point it has."""
    search = _Search(ratio, options, clock, log)
    log.begin_ratio(options, clock)
    search.open_sides = sides = search.sides()
    for side in sides:
        search.close(side)
    status, reason, bound, message = _verdict(search, sides)
    best, last = search.best, search.last
    if status is Status.OPTIMAL and best is not None and (tie := ratio.tie_at(best)):
        # The bound is for the reading on paper, and the point's ratio is not.
        status, reason, message = Status.FEASIBLE, Reason.NUMERICAL, tie
    if last is None:  # its bounds keep the denominator at zero
        last = ratio.solve((0, 0), (ratio.least, -ratio.least), options, None)
    if best is not None and abs(last.below - best.below) + abs(last.above - best.above) == 0:
        best = last  # the last solve has the multipliers
    if status is Status.OPTIMAL:
        message = optimal_message(options, search.value, bound)
    message = message or message_for(status, reason)
    result = replace(
        (best or last).result,
        status=status,
        reason=reason,
        x=None if best is None else best.result.x,
        objective=None if best is None else best.ratio,
        violation=None if best is None else best.result.violation,
        ray=best.result.ray if best is not None and search.is_unbounded else None,
        bound=bound,
        iterations=search.iterations,
        nodes=search.nodes,
        seconds=clock.elapsed,
        message=message + ON_SCIPS_WORD * (search.rests_on_scip and bound > -math.inf),
    )
    log.end(result)
    return result, best or last
