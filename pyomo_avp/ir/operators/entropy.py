"""u·log(u), which a product becomes where its factors are those."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.interval_arithmetic import Derivatives, Enclosure, continued
from ..builder.smooth_terms import ENTROPY
from ..graph.smooth_operator import Smooth

_LEAST_AT = np.exp(-1)


class Entropy(Smooth):
    name = ENTROPY

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return arguments[0] * np.log(arguments[0])

    def domain(self, arguments: Vector) -> tuple[Mask, Mask]:
        always = np.ones(arguments.shape[1:], dtype=bool)
        return always, always

    def derivatives(self, u: Enclosure, *numbers: Vector) -> Derivatives:
        inside = u.nonnegative()
        places = inside.lower, inside.upper, np.clip(_LEAST_AT, inside.lower, inside.upper)
        first, last, least = (np.where(at > 0, at * np.log(at), 0.0) for at in places)
        value = Enclosure.around(least, np.maximum(first, last))
        found = value, inside.rising(np.log).plus(1.0), inside.power(np.float64(-1))
        return continued(found, u.lower < 0)

    def written(self, arguments: Sequence[Any], library: Any) -> Any:
        return arguments[0] * library.log(arguments[0])
