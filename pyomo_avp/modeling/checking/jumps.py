"""Makes `pyo.value` take the program's branches at a point.

An optimum usually lies right on a jump, where the last digit decides the branch. So each condition
is evaluated as Pyomo would, and a point on the wrong side is moved by a few digits.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import DUST, ROUNDING, SAME_FUNCTION_VALUE
from ...ir.builder.program_builder import Observed
from ...reductions.formulation.formulated import Formulation
from ...reductions.nonlinear.piece import Piece
from ..reading.evaluation import Evaluation
from ..reading.inspecting import Values, variables_in
from ..reading.source import origin_of
from .as_written import is_on, values_at

_SWEEPS, _PATIENCE, _QUICK_TRIES = 3, 2, 3
_FARTHEST_MOVE = 1e-6  # relative to one plus the variable
_SHAKES = [0.0] * 3 + np.geomspace(1e-16, _FARTHEST_MOVE / 10, 60).tolist()


class _Dispute:
    """One point, and what the program makes of each condition there."""

    def __init__(self, model: Formulation | Piece, x: Vector) -> None:
        self._program = program = model.program
        self.values = values_at(model, x)
        self.observed, at_x = list[tuple[Observed, float]](), Evaluation(dict(self.values))
        for seen, wanted in zip(model.observed, model.observed_at(x).tolist(), strict=True):
            if is_on(seen.guard, at_x):
                self.observed.append((seen, wanted))
        self.wrong = [k for k in range(len(self.observed)) if not self._agrees(k, at_x)]
        keys, listed = model.keys.tolist() if self.wrong else [], set(model.listed_keys)
        self.movable = {
            id(model.variables[key]): column
            for column, key in enumerate(keys)
            if not (program.integer[column] or key in listed)
        }
        self._variables: list[list[int]] = []
        self._past_bounds = 0.0

    def _agrees(self, number: int, at: Evaluation) -> bool:
        seen, wanted = self.observed[number]
        found = at(origin_of(seen.node))
        if seen.gap is None and seen.margin is not None:
            return abs(found - wanted) < 0.5
        if seen.gap is None:
            return abs(found - wanted) <= SAME_FUNCTION_VALUE * (1 + abs(wanted)) or (
                abs(found - wanted) <= at.rounding(origin_of(seen.node))
            )
        return found == found and bool(found) == (wanted >= -seen.gap / 2)

    def _at(self, number: int, moved: Values) -> Evaluation:
        return Evaluation({v: moved.get(v, self.values[v]) for v in self._variables[number]})

    def _wrong(self, numbers: Iterable[int], moved: Values) -> list[int]:
        return [k for k in numbers if not self._agrees(k, self._at(k, moved))]

    def _within(self, variable: int, value: float) -> float:
        column, room = self.movable[variable], self._past_bounds * (1 + abs(value))
        lower, upper = self._program.lower[column], self._program.upper[column]
        return float(min(max(value, lower - room), upper + room))

    def settle(self, failures: Counter[int]) -> None:
        """Leaves in `wrong` the conditions that no move has put right.

        For some, no double will do. One that has often failed gets only the likeliest moves.
        """
        values, everything = self.values, range(len(self.observed))
        self._variables = [
            [id(v) for v in variables_in(origin_of(seen.node)) if id(v) in values]
            for seen, _ in self.observed
        ]
        holders = defaultdict[int, list[int]](list)
        for k, variables in enumerate(self._variables):
            for variable in filter(self.movable.__contains__, variables):
                holders[variable].append(k)
        for variable in holders:  # rounding alone ends most disputes
            neat = float(f"{values[variable]:.13g}") * (abs(values[variable]) > ROUNDING)
            if abs(neat - values[variable]) < DUST:
                values[variable] = self._within(variable, neat)
        random = np.random.default_rng(0)
        for sweep in range(_SWEEPS + 1):
            # As a last resort: on paper, 0.7x >= 2.1 holds at the bound x = 3.
            self._past_bounds = ROUNDING * (sweep >= _SWEEPS - 1)
            for k in self._wrong(everything, {}):
                movers = [variable for variable in self._variables[k] if variable in holders]
                near = sorted({other for variable in movers for other in holders[variable]})
                if k in (before := self._wrong(near, {})):
                    tries = _QUICK_TRIES if failures[id(self.observed[k][0])] >= _PATIENCE else None
                    moves = self._moves(k, movers, _SHAKES[:tries], random)
                    better = (m for m in moves if len(self._wrong(near, m)) < len(before))
                    values.update(next(better, {}))
        self.wrong = self._wrong(everything, {})
        failures.update(id(self.observed[k][0]) for k in self.wrong)

    def _moves(
        self, number: int, movers: list[int], shakes: list[float], random: Any
    ) -> Iterator[Values]:
        """Points at which one condition is right: shaken ever harder, then put on the jump."""
        values = self.values
        for shake, pivot in zip(shakes, cycle(movers), strict=False):
            steps = (shake * (1 + min(abs(values[v]), 1e3)) * random.uniform(-1, 1) for v in movers)
            moved = {v: self._within(v, values[v] + s) for v, s in zip(movers, steps, strict=True)}
            for value in list(self._onto_the_jump(number, pivot, moved)):
                moved[pivot] = self._within(pivot, value)
                if not self._wrong([number], moved):
                    yield moved
                    break

    def _onto_the_jump(self, number: int, variable: int, moved: Values) -> Iterator[float]:
        """Values of one variable at which the margin is exact, by the secant on each side."""
        (seen, wanted), start = self.observed[number], moved[variable]
        yield start
        if seen.margin is None:
            yield from (start + k * math.ulp(start) for k in (1, -1, 3, -3))
            return
        here = self._at(number, moved)(origin_of(seen.margin))
        target = wanted if seen.gap is None else 0.0 if wanted >= -seen.gap / 2 else -seen.gap
        for step in (way * _FARTHEST_MOVE * (1 + abs(start)) for way in (1, -1)):
            there = self._at(number, moved | {variable: start + step})(origin_of(seen.margin))
            if abs(target - here) < abs(there - here):
                centre = float(start + step * (target - here) / (there - here))
                yield from (centre + k * math.ulp(centre) for k in (0, 1, -1, 2, -2))


def on_its_branches(
    model: Formulation | Piece, x: Vector, failures: Counter[int]
) -> tuple[Vector, Observed | None]:
    """x, or a point a few digits from it; and a condition that Pyomo still decides otherwise."""
    if not model.observed or not (dispute := _Dispute(model, x)).wrong:
        return x, None
    dispute.settle(failures)
    x = x.copy()
    x[list(dispute.movable.values())] = [dispute.values[variable] for variable in dispute.movable]
    return x + 0.0, dispute.observed[dispute.wrong[0]][0] if dispute.wrong else None
