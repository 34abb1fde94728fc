"""Where to cut a chain, and how large a stretch of it is."""

from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector, starts
from ...forms.choices import Choices
from ...forms.form import Form
from .order import Order, crossings

_CALM_CHOICE, _PLACE = 0.3, 0.02  # in the size of a stretch, where a violated choice counts one
_NEARBY = 3.0, 6.0  # sizes within which violated choices count against a cut
_PRESSED = 0.2  # the least that a link counts


class Ruler:
    """It judges by the relaxation: its point z, and its reduced costs."""

    def __init__(self, form: Form, order: Order, z: Vector, reduced: Vector) -> None:
        choices, self._length = Choices(form), order.length
        places = np.append(order.disjunction_place, order.first[choices.integers])
        violated = self._counts(places[choices.violated(choices.values(z, form.root), form.root)])
        calm = self._counts(places) - violated
        self._violated = starts(violated)
        self._sizes = np.append(0.0, np.cumsum(_PLACE + _CALM_CHOICE * calm + violated))
        self._losses = self._link_losses(form, order, reduced)
        for distance in _NEARBY:
            low, high = (
                np.searchsorted(self._sizes[:-1], self._sizes + by) for by in (-distance, distance)
            )
            self._losses += 0.4 / distance * (self._violated[high] - self._violated[low])

    def _counts(self, places: Indices) -> Indices:
        return np.bincount(places[places >= 0], minlength=self._length)

    @staticmethod
    def _link_losses(form: Form, order: Order, reduced: Vector) -> Vector:
        """A link that is pressed against a bound is likely to stay there on both sides of a cut."""
        ranges = (form.known_upper - form.known_lower)[: form.lp.width]
        pressure = np.abs(reduced) * ranges.clip(0, 1e6)
        usual = np.median(pressure[pressure > 0]) if pressure.any() else 1.0
        weights = _PRESSED + (1 - _PRESSED) * usual / (usual + 4 * pressure)
        return crossings(order.first, order.last, order.length, weights * (ranges > 1e-9))

    def size(self, start: Any, end: Any) -> Any:
        return self._sizes[end] - self._sizes[start]

    def share(self, start: int, end: int) -> float:
        return float(self.size(start, end) / self._sizes[-1])

    def is_calm(self, start: int, end: int) -> bool:
        """Whether the relaxation keeps to its disjuncts there."""
        return bool(self._violated[start] == self._violated[end])

    def best_cut(self, start: int, size: float, leeway: float = 0.35) -> int:
        """About this far on from a place; or back, for a negative size."""
        near = self._sizes[start] + size + leeway * abs(size) * np.array([-1, 1])
        low, high = np.searchsorted(self._sizes, near).tolist()
        if high > self._length or low == 0:
            return self._length * (size > 0)
        low, high = (max(low, start + 1), high) if size > 0 else (low, min(high, start - 1))
        low = low if size > 0 else min(low, high)
        return low + int(self._losses[low : max(high, low) + 1].argmin())
