"""Reliability branching: pseudocosts, started by strong branching (Achterberg, Koch and Martin).

Nothing here prunes. The estimates are unchecked, and only decide where to branch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Indices, Vector
from ..engines.checked import CheckedLp
from .disjunctions import Disjunctions

_RELIABLE = 1  # observations of each side before a pseudocost is believed
_MOST_PROBES = 8
_LOOKAHEAD = 4  # probes in a row without a better choice
_PROBE_PIVOTS = 20


@dataclass(frozen=True)
class Branch:
    choice: int
    gains: Vector  # the expected rise of the bound on each side
    measures: Vector  # what the rise is taken to be proportional to


def _score(gains: Vector, floor: float) -> Vector:
    return (gains[..., 0] + floor) * (gains[..., 1] + floor)


class Brancher:
    def __init__(self, choices: Disjunctions) -> None:
        self._choices = choices
        self._gain = np.zeros((choices.count, 2))
        self._measure = np.zeros((choices.count, 2))
        self._seen = np.zeros((choices.count, 2))

    def observe(self, choice: int, side: int, measure: float, gain: float) -> None:
        if measure > 0 and np.isfinite(gain):
            self._gain[choice, side] += max(gain, 0.0)
            self._measure[choice, side] += measure
            self._seen[choice, side] += 1

    def select(
        self, lp: CheckedLp, basis: Any, z: Vector, violated: Indices, value: float, cutoff: float
    ) -> Branch:
        """Choose among the violated choices. The LP is left on the node's basis."""
        choices = self._choices
        measures = choices.distances(z)[violated]
        first = lp.first_pivot_gains(
            choices.columns[violated].ravel(), choices.targets(z)[violated].ravel()
        )
        usual = (self._gain.sum(axis=0) + 1e-9) / (self._measure.sum(axis=0) + 1e-9)
        seen = self._seen[violated]
        rates = np.where(seen > 0, self._gain[violated] / (self._measure[violated] + 1e-300), usual)
        room = min(cutoff - value, 1e6 * (1 + abs(value)))
        gains = rates * measures
        if first is not None:
            gains = np.maximum(gains, first.reshape(-1, 2))
        gains = np.minimum(gains, room)
        floor = 1e-3 * np.median(gains) + 1e-12
        scores = _score(gains, floor)

        order = np.argsort(-scores, kind="stable")
        doubtful = order[seen[order].min(axis=1) < _RELIABLE][:_MOST_PROBES]
        if violated.size > 1 and doubtful.size:
            lower, upper = lp.lp.lower, lp.lp.upper
            scores[seen.min(axis=1) < _RELIABLE] = 0.0
            misses = 0
            for index in doubtful:
                for side in (0, 1):
                    lp.set_bounds(*choices.take(violated[index], side, z, lower, upper))
                    gain = max(0.0, lp.estimate(cutoff, _PROBE_PIVOTS) - value)
                    lp.restore(basis)
                    gains[index, side] = min(gain, room)
                    if np.isfinite(gain) or np.isfinite(cutoff):
                        self.observe(violated[index], side, measures[index, side], min(gain, room))
                score = _score(gains[index], floor)
                misses = 0 if score > scores.max() else misses + 1
                scores[index] = score
                if misses >= _LOOKAHEAD or gains[index].max() >= room:
                    break
            lp.set_bounds(lower, upper)
        best = scores.argmax()
        return Branch(int(violated[best]), gains[best], measures[best])
