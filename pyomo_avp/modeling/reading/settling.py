"""Makes `pyo.value` agree with the program at a point.

An optimum usually lies right on a jump, where the last digit decides the branch. So each condition
is evaluated as Pyomo would, and a point on the wrong side is moved by a few digits, or refused.
"""

import math
from collections import ChainMap, defaultdict
from collections.abc import Iterator, MutableMapping
from copy import copy
from itertools import cycle
from typing import Any

import numpy as np
from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import identify_variables

from ...core.arrays import Indices, Vector
from ...core.residual import ROUNDING
from ...forms.program import Program
from .assembly import affine
from .reader import READING_ERRORS, Observed, Reader, inner_first

_SWEEPS = 3
_FARTHEST_MOVE = 1e-6  # relative to one plus the variable
_SHAKES = [0.0] * 3 + np.geomspace(1e-16, _FARTHEST_MOVE / 10, 60).tolist()
_SAME_VALUE = 1e-7

Values = MutableMapping[int, float]  # by the id of a variable


def _applied(node: Any, arguments: list[Any]) -> Any:
    if isinstance(node, PiecewiseLinearExpression):  # Pyomo 6.10 cannot evaluate this node
        return node.pw_linear_function(*arguments)
    return node._apply_operation(arguments)


def _evaluated(node: Any, values: Values) -> Any:
    """What `pyo.value` would give at these values, or None. The model is left as it is."""
    known: dict[int, Any] = {}

    def result(part: Any) -> Any:
        if part.__class__ in native_types:
            return part
        found = known.get(id(part), values.get(id(part)))
        return part() if found is None else found

    try:
        for part in inner_first(node, {}):
            known[id(part)] = _applied(part, [result(inner) for inner in part.args])
        return result(node)
    except READING_ERRORS:
        return None


def _agrees(seen: Observed, wanted: float, values: Values) -> bool:
    found = _evaluated(seen.node, values)
    if found is None:
        return False
    if seen.gap is None:
        return abs(found - wanted) <= _SAME_VALUE * (1 + abs(wanted))
    return bool(found) == (wanted >= -seen.gap / 2)


def _onto_the_jump(seen: Observed, wanted: float, variable: int, values: Values) -> Iterator[float]:
    """Values of one variable at which the margin is exact, by the secant on each side."""
    start = values[variable]
    yield start
    if seen.gap is None or (here := _evaluated(seen.margin, values)) is None:
        return
    target = 0.0 if wanted >= -seen.gap / 2 else -seen.gap
    for step in _FARTHEST_MOVE * (1 + abs(start)) * np.array([1, -1]):
        there = _evaluated(seen.margin, ChainMap({variable: start + step}, values))
        if there is not None and abs(target - here) < abs(there - here):
            centre = float(start + step * (target - here) / (there - here))
            yield from (centre + k * math.ulp(centre) for k in (0, 1, -1))


class Settler:
    def __init__(self, reader: Reader, program: Program, variables: list[Any], column: Indices):
        def in_use(*sums: Any) -> bool:
            return all(column[key] >= 0 for own in sums for key in own.linear)

        self._program, self._variables, width = program, variables, program.cost.size
        self._observed = [seen for seen in reader.observed if in_use(seen.value)]
        self._wanted = affine([seen.value for seen in self._observed], column, width)
        self._booleans = list(reader.booleans.values())
        rows = reader.product_rows
        self._factors = [
            affine(side, column, width) for side in ([r[0] for r in rows], [r[1] for r in rows])
        ]
        self._ends = np.array([row[2:] for row in rows]).reshape(-1, 2).T

    def __bool__(self) -> bool:
        return bool(self._observed or self._ends.size)

    def over(self, program: Program) -> "Settler":
        """For the same program with other bounds."""
        settler = copy(self)
        settler._program = program
        return settler

    def _products_hold(self, w: Vector, size: Vector, tolerance: float) -> bool:
        """A factor that is all but zero can still be large in its product."""
        a, b = (factor.at(w) for factor in self._factors)
        of_a, of_b = (abs(f.matrix) @ size + np.abs(f.constant) for f in self._factors)
        miss = np.maximum(self._ends[0] - a * b, a * b - self._ends[1])
        return bool((miss <= tolerance + ROUNDING * (of_a * np.abs(b) + of_b * np.abs(a))).all())

    def settled(self, x: Vector, tolerance: float) -> Vector | None:
        """x, or a point a few digits from it, at which the model is read as the program is."""
        w, size = self._program.extend(x)
        if not self._products_hold(w, size, tolerance):
            return None
        ids, wanted = list(map(id, self._variables)), self._wanted.at(w).tolist()
        values: dict[int, float] = dict(zip(ids, x.tolist(), strict=False))
        values |= {id(own): values.get(id(y), y.value) for own, y in self._booleans}
        if self._wrong(range(len(wanted)), wanted, values):
            movable = {i: j for j, i in enumerate(ids) if not self._program.integer[j]}
            for i, j in movable.items():  # rounding alone ends most disputes
                values[i] = self._within(j, float(f"{values[i]:.13g}") * (abs(values[i]) > 1e-13))
            if not self._repair(wanted, values, movable):
                return None
        return np.concatenate([[values[i] for i in ids], x[len(ids) :]]) + 0.0

    def _within(self, column: int, value: float) -> float:
        return float(min(max(value, self._program.lower[column]), self._program.upper[column]))

    def _wrong(self, numbers: Any, wanted: list[float], values: Values) -> list[int]:
        return [k for k in numbers if not _agrees(self._observed[k], wanted[k], values)]

    def _repair(self, wanted: list[float], values: Values, movable: dict[int, int]) -> bool:
        """Move each wrong condition's variables, whenever that leaves fewer conditions wrong."""
        held = [
            [id(v) for v in identify_variables(seen.node) if id(v) in movable]
            for seen in self._observed
        ]
        holders = defaultdict[int, list[int]](list)
        for k, variables in enumerate(held):
            for variable in variables:
                holders[variable].append(k)
        random = np.random.default_rng(0)
        for _ in range(_SWEEPS):
            for k in self._wrong(range(len(wanted)), wanted, values):
                near = sorted({other for variable in held[k] for other in holders[variable]})
                if k in (before := self._wrong(near, wanted, values)):
                    own = {variable: movable[variable] for variable in held[k]}
                    for moved in self._moves(self._observed[k], wanted[k], own, values, random):
                        if len(self._wrong(near, wanted, moved)) < len(before):
                            values.update(moved.maps[0])
                            break
        return not self._wrong(range(len(wanted)), wanted, values)

    def _moves(
        self, seen: Observed, wanted: float, own: dict[int, int], values: Values, random: Any
    ) -> Iterator[ChainMap[int, float]]:
        """Points at which one condition is right: shaken ever harder, then put on the jump."""
        for shake, pivot in zip(_SHAKES, cycle(own), strict=False):
            shaken = {
                v: self._within(j, values[v] + shake * (1 + abs(values[v])) * random.uniform(-1, 1))
                for v, j in own.items()
            }
            moved = ChainMap(shaken, values)
            for value in list(_onto_the_jump(seen, wanted, pivot, moved)):
                shaken[pivot] = self._within(own[pivot], value)
                if _agrees(seen, wanted, moved):
                    yield moved
                    break
