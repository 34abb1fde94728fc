"""The last resort for an LP whose answer fails: without its fixed columns, in units of its own.

The units of a form serve all its nodes. Where a big-M has set them, and its binary is now fixed,
the rest of that row can lie below the engines' tolerances. So can one side of a cone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Mask, Vector, with_entries
from ...core.residual import sizes_of
from ...core.rounding import significant
from ...core.tolerances import EPSILON, LEAST_ROOM, ROUNDING
from ...engines.checked import CheckedLp, Verdict
from ...forms.form import Form
from ...ir.programs.linear import LinearProgram, Rows
from ...reductions.scaling import in_units, units_at, units_of
from .search import Search
from .worker import Steps, solving

_CURVED_ROUNDS = 4  # each takes its units from the last one's point


def _without(form: Form, lp: LinearProgram, fixed: Mask) -> tuple[LinearProgram, Vector, float]:
    """These columns are zero, and in no row. Also the error in each bound and in the offset."""
    at, matrix = np.where(fixed, lp.lower, 0.0), lp.rows.matrix
    rest = with_entries(matrix, ~fixed[matrix.indices])
    rows = Rows(rest, lp.rows.lower - matrix @ at, lp.rows.upper - matrix @ at)
    lower, upper = (np.where(fixed, 0.0, end) for end in (lp.lower, lp.upper))
    offset = lp.offset + float(lp.cost @ at)
    errors = form.error + abs(lp.variables) @ (ROUNDING * sizes_of(at, form.integer))
    errors[: lp.width][fixed] = 0.0
    return (
        LinearProgram(lp.cost * ~fixed, rows, lower, upper, lp.hessian, offset),
        errors,
        2 * EPSILON * float(np.abs(lp.cost) @ np.abs(at)),
    )


class _Rescaled:
    """Its verdicts are in the form's units again, and have no multipliers."""

    def __init__(self, search: Search, form: Form, given: CheckedLp, z: Vector | None) -> None:
        lp, cones = given.lp, form.cones
        self._search, self._counter, self._form = search, given.counter, form
        fixed = lp.lower == lp.upper
        fixed[cones] = False
        if lp.hessian is not None:
            fixed &= np.diff(lp.hessian.indptr) == 0
        self._at = np.where(fixed, lp.lower, 0.0)
        self._lp, self._errors, self._offset_error = _without(form, lp, fixed)
        if cones.size:
            self._units = units_at(
                self._lp, cones, np.ones(lp.width) if z is None else z - self._at
            )
        else:
            self._units = units_of(in_units(self._lp, 1 / form.units)) / form.units

    def _solved(self, room: Vector, cutoff: float) -> Steps[Verdict]:
        lp, units, size = self._lp, self._units, 1.0
        scaled = in_units(lp.bounded(lp.all_lower - room, lp.all_upper + room), units)
        if self._form.cones.size and lp.hessian is None and lp.cost.any():
            size = 2.0 ** np.round(np.log2(np.abs(scaled.cost).max()))  # Clarabel is not told
        scaled = replace(scaled, cost=scaled.cost / size, offset=0.0)
        offset = lp.offset - self._offset_error
        checked = self._search.open(scaled, counter=self._counter)
        verdict = yield solving(checked, (cutoff - offset) / size, careful=True)
        checked.close()
        z = None if verdict.z is None else verdict.z * units[: lp.width] + self._at
        ray = None if verdict.ray is None else verdict.ray * units[: lp.width]
        return Verdict(verdict.outcome, verdict.bound * size + offset, z, ray=ray)

    def solve(self, cutoff: float) -> Steps[Verdict]:
        """The bound must hold however the sides were rounded. The point should keep to them."""
        room = significant(self._errors / self._units) * self._units
        verdict = yield from self._solved(room, cutoff)
        if verdict.bound == np.inf:  # finer units must not expose what the form took for dust
            room = room + LEAST_ROOM / np.maximum(self._form.units, 1)
            verdict = yield from self._solved(room, cutoff)
        if room.any() and verdict.z is not None and verdict.ray is None:
            exact = yield from self._solved(0 * room, np.inf)
            if exact.z is not None and exact.ray is None:
                return replace(verdict, z=exact.z)
        return verdict


def solve_until(
    search: Search,
    form: Form,
    lp: CheckedLp,
    cutoff: Callable[[], float],
    serves: Callable[[Verdict], bool],
) -> Steps[Verdict]:
    """Solve an LP of the form ever more carefully, until a verdict serves. Returns the first."""
    first = verdict = yield solving(lp, cutoff())
    if serves(verdict):
        return first
    if verdict.z is not None:  # or else that has tried the tight tolerances too
        verdict = yield solving(lp, cutoff(), careful=True)
        if serves(verdict):
            return first
    z = first.z if verdict.z is None else verdict.z
    for _ in range(_CURVED_ROUNDS if form.cones.size else 1):
        verdict = yield from _Rescaled(search, form, lp, z).solve(cutoff())
        if serves(verdict) or (z := verdict.z) is None:
            break
    return first
