"""For a quadratic objective or cones: an LP of their tangents, which the kernel can search.

It is a relaxation, so whatever it closes is closed. A leaf that it cannot close goes to an engine,
on the true problem. When there are many, the search starts again with their tangents.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Indices, Vector
from ...forms import debug_solution
from ...forms.cones import (
    NO_CONES,
    ratios_at,
    square_root,
    tangents,
    with_objective_as_cones,
    with_rows,
)
from ...forms.form import Form
from ..search.search import Search

_MOST_SQUARES, _MOST_LINKED = 5000, 400  # the second are factorised as a dense matrix
# Tangents stand at these shares of the distance in which the gap is used up.
_SPREAD = np.array([0.0, 0.1, -0.1, 0.28, -0.28, 0.6, -0.6])


class Tangents:
    def __init__(self, base: Form, centre: Vector, bound: float, memory: int) -> None:
        """At the optimum of the relaxation, and at so many of the latest points."""
        self._memory = memory
        self._centre, self._bound, self._points = centre, bound, list[Vector]()
        self._base, lp, self._cones = base, base.lp, base.cones
        self._root = None if lp.hessian is None else square_root(lp.hessian)
        if self._root is not None:
            lp, of_objective = with_objective_as_cones(lp, self._root)
            self._cones = np.concatenate([self._cones, of_objective])
        self._lp = lp

    def _ratios(self, z: Vector) -> Vector:
        of_rows = ratios_at(self._base.cones, z)
        return of_rows if self._root is None else np.append(of_rows, self._root @ z)

    def form(self, search: Search, leaves: list[Vector]) -> Form:
        base, middle, row_cones = self._base, self._ratios(self._centre), len(self._base.cones)
        self._points = [*self._points, *leaves][-self._memory :]
        points, gap = self._points, 0.1 * (1 + abs(self._bound))
        if search.z is not None:
            points, gap = [search.z, *points], max(search.objective - self._bound, 0.0)
        # A square in the objective has used up the gap after √(2 gap).
        radius = np.full(middle.size, np.sqrt(2 * gap))
        radius[:row_cones] = 4 * np.sqrt(np.sum(middle[:row_cones] ** 2) / max(row_cones, 1) + 1e-6)
        places = [middle + share * radius for share in _SPREAD] + list(map(self._ratios, points))
        rows = [tangents(self._cones, self._lp.width, ratios) for ratios in places]
        lp = with_rows(self._lp, rows)
        lower, upper, kept_places = lp.all_lower.copy(), lp.all_upper.copy(), self.places
        lower[kept_places], upper[kept_places] = base.known_lower, base.known_upper
        units = np.ones(lower.size)
        units[kept_places] = base.units
        relaxed = replace(
            base,
            lp=lp,
            integer=np.append(base.integer, np.zeros(lp.width - base.lp.width, dtype=bool)),
            disjunctions=base.disjunctions.on(kept_places),
            known_lower=lower,
            known_upper=upper,
            from_w=self._from_w,
            cones=NO_CONES,
            units=units,
            error=np.zeros(lower.size),
        )
        return debug_solution.in_form("tangents", relaxed)

    def _from_w(self, w: Vector) -> Vector:
        z = self._base.from_w(w)
        return np.append(z, self.lifted(z / self._base.units[: z.size])[z.size :])

    def lifted(self, z: Vector) -> Vector:
        """A point of the true problem, in the columns of the tangents' form."""
        if self._root is None:
            return z
        u = self._root @ z
        return np.concatenate([z, u, u**2, [1.0]])

    @property
    def places(self) -> Indices:
        """Of the true problem's variables."""
        width = self._base.lp.width
        return np.append(np.arange(width), self._lp.width + np.arange(self._base.lp.rows.count))


def tangents_of(search: Search, memory: int = 4) -> Tangents | None:
    """If the problem is curved, and they suit it."""
    base, lp = search.base, search.base.lp
    squares = len(base.cones) + (0 if lp.hessian is None else (lp.hessian.diagonal() > 0).sum())
    if not 0 < squares <= _MOST_SQUARES or np.isinf((lp.upper - lp.lower)[base.integer]).any():
        return None
    if lp.hessian is not None and (np.diff(lp.hessian.indptr) > 1).sum() > _MOST_LINKED:
        return None
    if search.options.lp_solver != "auto" or search.relaxed is None or search.bound == -np.inf:
        return None
    return Tangents(base, search.relaxed, search.bound, memory)
