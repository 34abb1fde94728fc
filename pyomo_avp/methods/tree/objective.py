"""The objective as a tree sees it: scaled, without its constant, and if possible not zero."""

import math

import numpy as np

from ...core.arrays import clean_product
from ...core.rounding import integer_above, room
from ...core.tolerances import INTEGRALITY
from ...forms.form import Form
from ...ir.programs.linear import LinearProgram
from ...reductions.scaling import typical_unit
from ..search.search import Search


def guide_of(form: Form) -> LinearProgram:
    """With no objective, only infeasibility prunes. A cost on the disjuncts then leads the way."""
    limits, lp = form.disjunctions, form.lp
    pressable = limits.least_levels(lp.all_lower, lp.all_upper) >= limits.tightest
    slopes = np.bincount(limits.variable, limits.way * pressable, lp.all_lower.size)
    return lp.with_cost(clean_product(slopes, lp.variables))


class Objective:
    def __init__(self, search: Search, form: Form) -> None:
        self._search, lp, priced = search, form.lp, form.lp.cost != 0
        is_linear = lp.hessian is None
        self._offset, self.is_guided = lp.offset, is_linear and not priced.any()
        self._unit = typical_unit(lp.cost)
        self.lp = guide_of(form) if self.is_guided else lp.with_cost(lp.cost / self._unit)
        # Whole costs on integers leave no values in between.
        is_integral = is_linear and form.integer[priced].all() and not (lp.cost % 1).any()
        is_integral = is_integral and abs(lp.cost).max(initial=0.0) < 1e9
        self._step = float(np.gcd.reduce(lp.cost.astype(np.int64))) if is_integral else 0.0

    def inner(self, value: float) -> float:
        return -math.inf if self.is_guided else (value - self._offset) / self._unit

    def outer(self, bound: float) -> float:
        """A bound of the kernel's, in the user's terms."""
        if self.is_guided or math.isinf(bound):
            return bound if bound == math.inf else -math.inf
        return self._on_step(bound * self._unit) + self._offset

    def rounded(self, bound: float) -> float:
        """A bound in the user's terms, raised to the next value that the objective can take."""
        if not self._step or math.isinf(bound):
            return bound
        return max(bound, self._on_step(bound - self._offset - room(abs(bound))) + self._offset)

    def _on_step(self, bound: float) -> float:
        step = self._step
        return step * float(integer_above(bound / step, INTEGRALITY)) if step else bound

    @property
    def outer_cutoff(self) -> float:
        search = self._search
        if self.is_guided or not search.has_point:
            return math.inf
        best = search.objective - self._offset
        below = search.objective - 0.99 * self._step if abs(best) < 1e9 * self._step else math.inf
        return min(search.cutoff, below)

    @property
    def cutoff(self) -> float:
        return math.inf if (cutoff := self.outer_cutoff) == math.inf else self.inner(cutoff)
