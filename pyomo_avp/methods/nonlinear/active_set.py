"""The exact finish: the smooth piece that the path has reached, and its better neighbours.

A piece holds one slack of each exact pair at zero. Where the other is zero too, the point is at a
kink, and the held slack's reduced cost says whether the piece beyond it goes further down.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.clock import Clock
from ...engines.nlp.ipopt import solve_nlp
from ...engines.nlp.nlp_protocol import Ending, NlpPoint
from .incumbent import Found, Record
from .scales import Scales
from .smoothed import Smoothed, ipopt_settings
from .stationarity import stationary_multipliers

_TOLERANCE, _BARRIER = 1e-10, 1e-6
_AT_KINK = 1e-4  # in a slack's scale. With a zero multiplier, Ipopt stops about √μ from a bound.
_DESCENT = 1e-7  # a slope or a gain under this share of the cost's scale is noise
_PATIENCE = 3  # crossings in a row that gain nothing
_POLISH_ITERATIONS = 30


@dataclass(frozen=True)
class _Solved:
    held: Mask
    point: NlpPoint
    found: Found
    reduced_costs: Vector  # of all the lifted variables


@dataclass(frozen=True)
class Pieces:
    smoothed: Smoothed
    scales: Scales
    record: Record
    clock: Clock
    random: np.random.Generator

    def finish(self, start: NlpPoint) -> bool:
        """Returns whether it found a stationary point that passes the check."""
        best = self._solve(self._nearest(start.x), start, "piece")
        if best is None and self.record.latest is not None:
            # That piece may be empty. The one that a feasible point lies on is not.
            z = self.smoothed.lifted.point(self.record.latest.x)
            best = self._solve(self._nearest(z), NlpPoint(z), "piece")
        if best is None:
            return False
        best = self._descend(best)
        self.record.offer_optimum(self._on_kinks(best))
        return True

    def _slacks(self, z: Vector) -> Vector:
        """In their scales. One that the bounds keep from zero counts as infinite."""
        smooth, pairs = self.smoothed.lifted.smooth, self.smoothed.lifted.pairs
        lower, upper = smooth.lower[pairs.column], smooth.upper[pairs.column]
        reachable = (lower <= pairs.root) & (pairs.root <= upper)
        return np.where(reachable, pairs.at(z) / self.scales.slacks, np.inf)

    def _nearest(self, z: Vector) -> Mask:
        is_least = self._slacks(z).argmin(axis=1)[:, None] == np.arange(2)
        return is_least & self.smoothed.lifted.pairs.is_exact[:, None]

    def _solve(self, held: Mask, start: NlpPoint, label: str, **more: float) -> _Solved | None:
        smoothed, nlp, record = self.smoothed, self.smoothed.nlp, self.record
        if not smoothed.set_piece(held, self.scales):
            return None
        point = replace(start, x=start.x.clip(nlp.lower, nlp.upper))
        if (nlp.lower < nlp.upper).any():
            settings = ipopt_settings(start, _BARRIER, _TOLERANCE, smoothed.miss) | more
            point = solve_nlp(smoothed.binding, nlp, point, self.clock, **settings)
        else:
            zeros = np.zeros(nlp.row_lower.size), 0 * point.x, 0 * point.x
            point = NlpPoint(point.x, zeros, 0, Ending.CONVERGED)
        record.iterations += point.iterations
        record.has_diverged |= point.ending is Ending.DIVERGED
        found = record.offer(point.x, label)
        self.clock.check()
        if point.ending is not Ending.CONVERGED or not found.check.passes(record.tolerance):
            return None
        assert point.multipliers is not None
        multipliers = stationary_multipliers(nlp, point.x, point.multipliers[0], self.clock)
        if multipliers is None:
            return None
        duals, costs = nlp.prices(point.x, multipliers)
        prices = duals[: smoothed.lifted.original.rows.count], costs[: found.x.size]
        return _Solved(held, point, replace(found, prices=prices), costs)

    def _noise(self, solved: _Solved) -> float:
        return 1e-9 * (min(self.scales.cost, 1.0) + abs(solved.found.check.objective))

    def _downhill(self, solved: _Solved) -> Mask:
        """The pairs at a kink whose held slack would lower the cost if it were let go."""
        pairs = self.smoothed.lifted.pairs
        slopes = pairs.sign * solved.reduced_costs[pairs.column] * self.scales.slacks
        falls = (solved.held & (slopes < -_DESCENT * min(self.scales.cost, 1.0))).any(axis=1)
        return falls & (self._slacks(solved.point.x).max(axis=1) <= _AT_KINK)

    def _descend(self, best: _Solved) -> _Solved:
        """Where multipliers are not unique, crossing some kinks can gain when all do not."""
        failures, tried = 0, {best.held.tobytes()}
        while failures < _PATIENCE and (crossing := self._downhill(best)).any():
            crossing &= self.random.random(crossing.size) < (0.5 if failures else 1.0)
            held, failures = best.held ^ crossing[:, None], failures + 1
            if held.tobytes() in tried:
                continue
            tried.add(held.tobytes())
            beyond = self._solve(held, best.point, "piece")
            gain = best.found.check.objective - beyond.found.check.objective if beyond else -np.inf
            if beyond is not None and gain >= -self._noise(best):
                best, failures = beyond, 0 if gain > self._noise(best) else failures
        return best

    def _on_kinks(self, solved: _Solved) -> Found:
        """With the active kinks as equalities. The duals stay, as theirs may have any sign."""
        active = self._slacks(solved.point.x).max(axis=1) <= _AT_KINK
        if not active.any():
            return solved.found
        held = solved.held | active[:, None]
        exact = self._solve(held, solved.point, "kinks", max_iter=_POLISH_ITERATIONS)
        worst = solved.found.check.objective + self._noise(solved)
        if exact is None or exact.found.check.objective > worst:
            return solved.found
        return replace(exact.found, prices=solved.found.prices)
