"""The best points that differ in an integer or a disjunct."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Mask, Vector
from ..core.tolerances import SAME_VALUE
from ..forms.form import Form
from ..reductions.formulation.formulated import Formulation

_HOLDS = 1e-6  # in scaled units. On a kink both disjuncts hold, so the point differs from neither.


@dataclass(frozen=True)
class Pooled:
    objective: float  # of the minimisation
    values: Vector  # of the graph's variables
    integers: Vector
    disjuncts: Mask  # that hold


class SolutionPool:
    """All points are compared in the first form, as a solve may search several."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._points = capacity, list[Pooled]()
        self._first: tuple[Formulation, Form] | None = None

    @property
    def cutoff(self) -> float:
        """A point must be under this to be worth a check."""
        if self._capacity == 1:
            return -math.inf
        return self._points[-1].objective if len(self._points) == self._capacity else math.inf

    @np.errstate(all="ignore")
    def _described(self, objective: float, values: Vector) -> Pooled:
        assert self._first is not None
        (formulation, form), disjunctions = self._first, self._first[1].disjunctions
        x = formulation.point(values)
        misses = disjunctions.violations(disjunctions.levels(form.lp.extended(form.columns(x))))
        holds = (misses <= _HOLDS) | disjunctions.cheapest(misses, disjunctions.every_disjunct)
        indicators = values[[key for key, _, _ in formulation.indicators]]
        integers = np.append(x[formulation.program.integer], indicators).round()
        return Pooled(objective, values, integers, holds)

    def _likeness_to(self, point: Pooled) -> Callable[[Pooled], bool]:
        assert self._first is not None
        disjunctions = self._first[1].disjunctions

        def is_alike(other: Pooled) -> bool:
            shared = disjunctions.alive_counts(point.disjuncts & other.disjuncts)
            return bool(shared.all()) and np.array_equal(point.integers, other.integers, True)

        return is_alike

    def add(self, objective: float, values: Vector, formulation: Formulation, form: Form) -> None:
        self._first = self._first or (formulation, form)
        is_alike = self._likeness_to(point := self._described(objective, values))
        if not any(other.objective <= objective and is_alike(other) for other in self._points):
            kept = [*(other for other in self._points if not is_alike(other)), point]
            self._points = sorted(kept, key=lambda other: other.objective)[: self._capacity]

    def after(self, objective: float, values: Vector) -> list[Pooled]:
        """Those that follow the solve's own point. A tie may be better in its last digits."""
        if not self._points:
            return []
        is_alike = self._likeness_to(self._described(objective, values))
        least = objective - SAME_VALUE * (1 + abs(objective))
        others = [p for p in self._points if p.objective >= least and not is_alike(p)]
        return others[: self._capacity - 1]
