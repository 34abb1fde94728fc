"""Reliability branching: pseudocosts, started by strong branching (Achterberg, Koch and Martin).

Nothing here prunes. The estimates are unchecked, and only decide where to branch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector
from ...engines.checked import CheckedLp
from ...forms.form import Region
from ..choices import Choices

_MOST_PROBES = 8
_LOOKAHEAD = 4  # probes in a row without a better choice
_PROBE_PIVOTS = 20


@dataclass(frozen=True)
class Side:
    region: Region
    distance: float  # of the parent's point, which the rise of the bound is taken to grow with
    gain: float  # the rise that is expected


def _score(gains: Vector, floor: float) -> Vector:
    return (gains[..., 0] + floor) * (gains[..., 1] + floor)


class Brancher:
    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._gain, self._distance = np.zeros((2, choices.count, 2))

    def observe(self, choice: int, side: int, distance: float, gain: float) -> None:
        if distance > 0 and np.isfinite(gain):
            self._gain[choice, side] += max(gain, 0.0)
            self._distance[choice, side] += distance

    def select(
        self,
        lp: CheckedLp,
        basis: Any,
        v: Vector,
        region: Region,
        violated: Indices,
        value: float,
        cutoff: float,
    ) -> tuple[int, list[Side]]:
        """Choose among the violated choices. The LP is left on the node's basis."""
        choices, seen = self._choices, self._distance[violated] > 0
        usual = (self._gain.sum() + 1e-9) / (self._distance.sum() + 1e-9)
        rates = np.where(seen, self._gain[violated] / (self._distance[violated] + 1e-300), usual)
        room = min(cutoff - value, 1e6 * (1 + abs(value)))
        gains = np.minimum(rates * choices.distances(v, region)[violated], room)
        floor = 1e-3 * np.median(gains) + 1e-12
        scores = _score(gains, floor)

        order = np.argsort(-scores, kind="stable")
        doubtful = order[~seen[order].all(axis=1)][:_MOST_PROBES]
        if violated.size > 1 and doubtful.size:
            scores[~seen.all(axis=1)], misses = 0.0, 0
            for index in doubtful:
                for side, (child, distance) in enumerate(choices.sides(violated[index], v, region)):
                    lp.set_bounds(child.floor, child.ceiling)
                    gain = max(0.0, lp.estimate(cutoff, _PROBE_PIVOTS) - value)
                    lp.restore(basis)
                    gains[index, side] = min(gain, room)
                    if np.isfinite(gain) or np.isfinite(cutoff):
                        self.observe(violated[index], side, distance, min(gain, room))
                score = _score(gains[index], floor)
                misses = 0 if score > scores.max() else misses + 1
                scores[index] = score
                if misses >= _LOOKAHEAD or gains[index].max() >= room:
                    break
            lp.set_bounds(region.floor, region.ceiling)
        best = scores.argmax()
        choice, rate = (
            int(violated[best]),
            self._gain[violated[best]] / self._distance[violated[best]],
        )
        sides = zip(choices.sides(choice, v, region), np.nan_to_num(rate, nan=usual), strict=True)
        return choice, [Side(child, distance, distance * own) for (child, distance), own in sides]
