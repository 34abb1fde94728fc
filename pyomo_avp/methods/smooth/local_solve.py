"""From a point to a local optimum with its integers: successive LPs (Griffith and Stewart, 1961).

Each smooth term is linearised, and each of its arguments may move only so far. An LP's answer
tells which constraints are active, and Newton's method on those then usually ends the solve.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Mask, Vector, identity
from ...core.tolerances import SETTLED, STATIONARY
from ...engines.checked import Verdict, WorkCounter
from ...forms.form import Region
from ...ir.programs.linear import LinearProgram
from ...reductions.scaling import in_units, units_at
from ..points.polish import cheaper_disjuncts
from ..search.main_search import MainSearch
from ..search.worker import MILLISECOND, Steps, solving
from .kkt_steps import KktPoint, kkt_point
from .linearisation import Linearisation

_MOST_STEPS, _MOST_STALLS = 15, 3
_SHRINKS, _GROWS = 0.3, 4.0  # factors on a move limit
_INSIDE = 1e-12  # of its size: how far an argument is kept from a pole, or from an edge it crossed
_UNEVEN = 1e3  # slopes further from one than this call for other units
_NEWTON_WORK = 4 * MILLISECOND


def _elastic(lp: LinearProgram, first: int, count: int) -> LinearProgram:
    """The least sum of the misses of so many rows."""
    slack = identity(lp.rows.count)[:, first : first + count]
    rows = replace(lp.rows, matrix=sp.hstack([lp.rows.matrix, slack, -slack], format="csr"))
    zeros = np.zeros(2 * count)
    ends = np.append(lp.lower, zeros), np.append(lp.upper, zeros + np.inf)
    return LinearProgram(np.append(0 * lp.cost, zeros + 1), rows, *ends)


class _MoveLimits:
    """One grows while its argument keeps going one way, and shrinks once that turns or rests."""

    def __init__(self, radius: Vector) -> None:
        self.radius, self._last, self._has_turned = radius, 0 * radius, radius < 0

    def follow(self, step: Vector, *, is_elastic: bool) -> None:
        turns = step * self._last < 0
        self._has_turned |= turns
        onward = np.where(self._has_turned & (not is_elastic), 1.0, _GROWS)
        onward[(np.abs(step) < 0.9 * self.radius) & (not is_elastic)] = _SHRINKS
        self.radius, self._last = self.radius * np.where(turns, _SHRINKS, onward), step


class LocalSolve:
    def __init__(self, search: MainSearch) -> None:
        self._search, self._form, self._terms = search, search.form, Linearisation(search.form)
        self._counter = WorkCounter()

    def _limits(self, z: Vector, radius: Vector, margin: float) -> tuple[Vector, Vector, Vector]:
        """Where to linearise, and each argument's limits: in its domain, on its side of a pole."""
        terms, at = self._terms, self._terms.arguments(z)
        side = np.where(terms.nonnegative | (at >= 0), 1.0, -1.0)
        is_restricted, distance = terms.nonnegative | terms.nonzero, side * at
        inside = margin * terms.sizes(z)
        distance = np.where(
            terms.nonzero & (distance <= 0), radius / 10, np.maximum(distance, inside)
        )
        nearest = np.maximum(distance - radius, np.where(terms.nonzero, distance / 10, inside))
        at = np.where(is_restricted, side * distance, at)
        least = np.where(is_restricted & (side > 0), nearest, at - radius)
        return at, least, np.where(is_restricted & (side < 0), -nearest, at + radius)

    def _solved(self, lp: LinearProgram, z: Vector, *, is_elastic: bool) -> Steps[Verdict]:
        """In units that suit the point, if the slopes there are extreme."""
        form, width, units = self._form, lp.width, np.ones(lp.all_lower.size)
        sizes = np.abs(lp.rows.matrix.data[form.lp.rows.matrix.nnz :])
        if sizes.max(initial=1.0) > _UNEVEN or sizes.min(initial=1.0) < 1 / _UNEVEN:
            z = z + self._terms.of_values.T @ self._shortfall(z)
            lp = in_units(lp, units := units_at(lp, form.cones, z))
        if is_elastic:
            lp = _elastic(lp, form.lp.rows.count, self._terms.count)
        checked = self._search.open(lp, counter=self._counter)
        try:
            checked.start_near(np.append(z / units[:width], np.zeros(lp.width - width)))
            verdict = yield solving(checked)
        finally:
            checked.close()
        column, row = units[:width], units[width:]
        return replace(
            verdict,
            z=None if verdict.z is None else verdict.z[:width] * column,
            ray=None if verdict.ray is None else verdict.ray[:width] * column,
            reduced=None if verdict.reduced is None else verdict.reduced[:width] / column,
            y=None if verdict.y is None else verdict.y / row,
        )

    def _shortfall(self, z: Vector) -> Vector:
        """For each term's column, what it lacks of the term's value, over its squared slope."""
        terms = self._terms
        lack = np.nan_to_num(
            terms.expansion(terms.arguments(z)).values - terms.values(z), posinf=0, neginf=0
        )
        return lack / terms.of_values.power(2).sum(axis=1)

    def _settled(self, base: LinearProgram, verdict: Verdict) -> KktPoint | None:
        if self._form.cones.size or verdict.y is None or verdict.z is None:
            return None
        self._counter.work += _NEWTON_WORK + 2000 * base.rows.matrix.nnz
        first, prices = base.all_lower.size, verdict.prices
        weights, of_limits = np.split(prices[first:], [self._terms.count])
        is_vertex = not of_limits.any()
        return kkt_point(base, self._terms, verdict.z, prices[:first], weights, is_vertex=is_vertex)

    def _beside(self, region: Region, z: Vector, prices: Vector) -> Region:
        """The same region, unless another disjunct holds too and frees a costly bound."""
        form = self._form
        if not form.disjunctions.count:
            return region
        disjuncts = cheaper_disjuncts(form, region, z, prices[: form.lp.all_lower.size])
        return region if disjuncts is None else form.pattern(z, disjuncts)

    def _at_rest(self, lp: LinearProgram, verdict: Verdict) -> KktPoint | None:
        """The LP's own point, if it meets the terms. It is stationary if no move limit holds it."""
        terms, z, first = self._terms, verdict.z, self._form.lp.all_lower.size
        if z is None or terms.miss(z, terms.expansion(terms.arguments(z))) > SETTLED:
            return None
        if verdict.y is None:
            return KktPoint(z, np.zeros(first), False)
        return KktPoint(z, verdict.prices[:first], self._is_free_of_limits(lp, z, verdict.y))

    def _is_free_of_limits(self, lp: LinearProgram, z: Vector, y: Vector) -> bool:
        terms = self._terms
        of_limits = np.abs(y[-terms.owner.size :]) * (terms.sizes(z) + terms.units)
        largest = np.abs(lp.gradient(z) * (1 + np.abs(z))).max(initial=0.0)
        return bool(of_limits.max() <= 10 * STATIONARY * largest)

    def _prices_by_lp(self, z: Vector, share: float, is_steep: Mask) -> Steps[Vector | None]:
        """Each infinite slope is taken this `share` from its edge, and the model's rows hold it."""
        form, terms = self._form, self._terms
        radius, region = share * (terms.sizes(z) + terms.units), form.pattern(z)
        at, least, most = self._limits(z, radius, 0.0)
        if (rows := terms.rows(at, np.where(is_steep, -radius, least), most)) is None:
            return None
        lp = replace(form.lp.bounded(region.lower, region.upper), rows=form.lp.rows.joined(rows))
        verdict = yield from self._solved(lp, z, is_elastic=False)
        is_stationary = verdict.y is not None and self._is_free_of_limits(lp, z, verdict.y)
        return verdict.prices if is_stationary else None

    def multipliers(self, x: Vector, share: float) -> Steps[KktPoint | None]:
        """Of the local optimum at x, with its disjuncts.

        A root is infinitely steep at zero. If it costs to leave zero, any slope is a subgradient.
        If it gains, there are multipliers only if they do not grow with that slope.
        """
        form, terms, first = self._form, self._terms, self._form.lp.all_lower.size
        found = yield from self.steps(x, share, may_cross=False)
        if (z := self._search.z) is None:
            return None
        slopes = terms.expansion(self._limits(z, terms.units, 0.0)[0]).slopes
        is_steep = np.isinf(slopes)
        if found is not None and not is_steep.any():
            return found
        # Where the active rows are dependent, only an LP finds multipliers of the right signs.
        if (prices := (yield from self._prices_by_lp(z, share, is_steep))) is None:
            return None
        if (prices[first + terms.owner] * np.sign(slopes) < 0)[is_steep].any():
            steeper = yield from self._prices_by_lp(z, share / 100, is_steep)
            rows = slice(form.lp.width, first)
            if steeper is None or not np.allclose(
                form.multipliers(prices[rows]), form.multipliers(steeper[rows])
            ):
                return None
        return KktPoint(z, prices[:first], True)

    def steps(self, x: Vector, share: float, *, may_cross: bool = True) -> Steps[KktPoint | None]:
        """Offers the search its points. Each argument first moves by this `share` of its size.

        Unless it `may_cross`, it keeps to the disjuncts of x. Returns the optimum that it ends on.
        """
        search, form, terms = self._search, self._form, self._terms
        z, ray, margin = form.columns(x), None, 0.0
        region, limits = form.pattern(z), _MoveLimits(share * (terms.sizes(z) + terms.units))
        stalls, missed, best, pause, failures = 0, np.inf, np.inf, 0, 0
        for _ in range(_MOST_STEPS):
            at, least, most = self._limits(z, limits.radius, margin)
            if stalls > _MOST_STALLS or (rows := terms.rows(at, least, most)) is None:
                break
            base = form.lp.bounded(region.lower, region.upper)
            base = base if ray is None else base.with_cost(0 * base.cost)
            lp = replace(base, rows=base.rows.joined(rows))
            verdict = yield from self._solved(lp, z, is_elastic=False)
            if is_elastic := verdict.z is None:  # first come nearer to the terms
                verdict = yield from self._solved(lp, z, is_elastic=True)
                stalls, missed = stalls + (not verdict.bound < 0.7 * missed), verdict.bound
            if verdict.z is None:
                limits.radius *= _GROWS**2
                continue
            z, ray, found = verdict.z, verdict.ray if ray is None else ray, None
            limits.follow(terms.arguments(z) - at, is_elastic=is_elastic)
            if not (is_elastic or margin) and (pause := pause - 1) < 0:
                # Where Newton's method keeps failing, it is tried ever less often.
                found, pause, failures = self._settled(base, verdict), failures, 2 * failures + 1
                pause, failures = (0, 0) if found else (pause, failures)
            found = found or (None if is_elastic else self._at_rest(lp, verdict))
            z, before = z if found is None else found.z, region
            if may_cross and ray is None and verdict.y is not None:
                region = self._beside(region, z, (found or verdict).prices)
            if found is None:
                continue
            if not (search.offer(z) if ray is None else search.offer_ray(z, ray)):
                # Its last digit may lie outside a domain, or a large term may miss its tangent.
                stalls, margin, limits.radius = stalls + 1, _INSIDE, limits.radius * _SHRINKS**2
            elif ray is not None or (found.is_stationary and region is before):
                return found
            else:
                value = base.value(z)
                stalls, best = stalls + 2 * (not value < best - search.gap / 10), min(best, value)
        return None
