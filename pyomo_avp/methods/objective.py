"""The objective as a tree sees it: scaled, without its constant, and if possible not zero."""

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import clean_product
from ..core.rounding import INTEGRALITY, whole_above
from ..forms.form import Form
from ..forms.linear import LinearProgram
from ..forms.numerics.scaling import typical_unit
from .search import Search


def guide_of(form: Form) -> LinearProgram:
    """With no objective, only infeasibility prunes. A cost on the arms then guides the search."""
    limits, lp = form.disjunctions, form.lp
    pressable = limits.least_levels(lp.floor, lp.ceiling) >= limits.tightest
    slopes = np.bincount(limits.variable, limits.way * pressable, lp.floor.size)
    return lp.with_cost(clean_product(slopes, lp.variables))


class Objective:
    def __init__(self, search: Search, form: Form) -> None:
        self._search, lp = search, form.lp
        self._offset, self._guided, priced = lp.offset, not lp.cost.any(), lp.cost != 0
        self._unit = typical_unit(lp.cost)
        self.lp = (
            guide_of(form) if self._guided else replace(lp, cost=lp.cost / self._unit, offset=0.0)
        )
        # Whole costs on integers leave no values in between.
        whole = form.integer[priced].all() and not (lp.cost % 1).any() and abs(lp.cost).max() < 1e9
        self._step = float(np.gcd.reduce(lp.cost.astype(np.int64))) if whole else 0.0

    def inner(self, value: float) -> float:
        return -math.inf if self._guided else (value - self._offset) / self._unit

    def outer(self, bound: float) -> float:
        """A bound of the kernel's, in the user's terms."""
        if self._guided or math.isinf(bound):
            return bound if bound == math.inf else -math.inf
        bound *= self._unit
        if self._step:
            bound = self._step * float(whole_above(bound / self._step, INTEGRALITY))
        return bound + self._offset

    @property
    def cutoff(self) -> float:
        search = self._search
        if self._guided or search.x is None:
            return math.inf
        best = search.objective - self._offset
        below = search.objective - 0.99 * self._step if abs(best) < 1e9 * self._step else math.inf
        return self.inner(min(search.cutoff, below))
