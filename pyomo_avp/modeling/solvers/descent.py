"""A nonlinear model with jumps, a piece at a time.

A descent ends where no piece beyond an edge that the point lies on has a better one.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.clock import Clock
from ...core.errors import ModelError
from ...core.options import Options
from ...core.status import Reason, Stopped
from ...core.tolerances import ROUNDING
from ...driver.log import PathLog
from ...driver.nonlinear import LocalResult, run_nonlinear
from ...methods.nonlinear.starts import UndefinedAtStart, first_start, random_point
from ..checking.evaluation import Evaluation
from ..checking.last_check import LastCheck
from ..reading.nonlinear.model import NonlinearModel, read_nonlinear
from ..reading.nonlinear.reader import Edge, starting_value
from ..reading.refusals import brief, refusal
from ..reading.walking import Values, variables_in

_AT_EDGE = 1e-4  # relative to one plus the terms of its margin
_FEW_EDGES = 8  # that are each crossed alone, whatever the jump
_JUMP = 1e-3  # relative to one plus the objective. More than this on crossing is a wall.
_HALVES, _NEWTON_STEPS = 3, 20
Crossing = tuple[Edge, float]  # with the level that its margin is to have


def first_piece(model: Any, strict_gap: float, point: Values | None = None) -> NonlinearModel:
    """The one that the point is on, or else the variables' own values."""
    read = read_nonlinear(model, strict_gap, point or {})
    try:
        with np.errstate(all="ignore"):
            return replace(read, start=first_start(read.program, read.start))
    except UndefinedAtStart as error:
        component, node = read.nodes[error.node]
        raise refusal(
            component,
            f"{brief(node)} is undefined at the starting point, where a variable with no value "
            "counts as zero. Give its variables values, or bounds, within its domain",
        ) from None


def _crossings(edges: list[Edge]) -> list[Crossing]:
    return [(edge, level) for edge in edges for level in edge.beyond]


def _one_for_each_edge(crossings: list[Crossing]) -> list[Crossing]:
    return list({id(own[0]): own for own in reversed(crossings)}.values())


def _cross(point: Values, edge: Edge, level: float) -> None:
    """Newton's method on one margin, with differences for its slopes."""
    variables = list(variables_in(edge.margin))
    lower, upper = np.array([own.bounds for own in variables], dtype=float).reshape(-1, 2).T
    x = np.array([starting_value(own, point) for own in variables])

    def miss(at: Vector) -> float:
        values = dict(zip(map(id, variables), at.tolist(), strict=True))
        return float(Evaluation(values)(edge.margin) - level)

    for _ in range(_NEWTON_STEPS):
        if not abs(here := miss(x)) > 1e-13:
            break
        steps = 1e-7 * (1 + np.abs(x))
        slopes = np.nan_to_num([(miss(x + move) - here) for move in np.diag(steps)]) / steps
        slopes[np.where(slopes * here > 0, x <= lower, x >= upper)] = 0
        if not slopes.any():
            break
        x = np.fmin(np.fmax(x - here * slopes / (slopes @ slopes), lower), upper)
    point.update(zip(map(id, variables), x.tolist(), strict=True))


@dataclass(frozen=True)
class _Solved:
    read: NonlinearModel
    local: LocalResult

    @property
    def point(self) -> Values:
        nearest, x = self.local.nearest, self.local.result.x
        if x is None:
            x = self.read.start if nearest is None else nearest.x
        return self.read.values_by_id(x)

    @property
    def edges_at_point(self) -> list[Edge]:
        at = Evaluation(self.point)
        return [
            edge
            for edge in self.read.edges
            if not abs(at(edge.margin) - edge.level)
            > _AT_EDGE * (1 + at.rounding(edge.margin) / ROUNDING)
        ]

    @property
    def is_optimum(self) -> bool:
        return self.local.result.reason is Reason.LOCALLY_OPTIMAL

    @property
    def rank(self) -> tuple[bool, float]:
        """Any feasible point comes before the nearest of the others."""
        if (objective := self.local.result.objective) is not None:
            return False, objective
        return True, self.local.nearest.check.violation if self.local.nearest else math.inf

    def beats(self, other: "_Solved") -> bool:
        is_infeasible, value = self.rank
        noise = 1e-3 * value if is_infeasible else ROUNDING * (1 + 10 * abs(value))
        return (is_infeasible, value + noise) < other.rank


class Descent:
    def __init__(self, model: Any, options: Options, clock: Clock, log: PathLog) -> None:
        self._model, self._options, self._clock, self._log = model, options, clock, log
        self._random, self.iterations = np.random.default_rng(options.seed), 0

    def solve(self, read: NonlinearModel, starts: int = 1) -> _Solved:
        options, clock = replace(self._options, starts=starts), self._clock
        local = run_nonlinear(
            read.program,
            read.start,
            options,
            clock,
            self._log,
            LastCheck(read),
            lambda row: read.owners[row].name,
        )
        self.iterations += local.result.iterations
        return _Solved(read, local)

    def _from(self, point: Values, crossings: Sequence[Crossing] = ()) -> _Solved | None:
        """None if a function is undefined there."""
        for crossing in crossings:
            _cross(point, *crossing)
        with suppress(ModelError, Stopped):
            return self.solve(first_piece(self._model, self._options.strict_gap, point))
        return None

    def _is_wall(self, solved: _Solved, crossing: Crossing) -> bool:
        read, point, (is_infeasible, value) = solved.read, solved.point, solved.rank
        if is_infeasible or read.objective is None:
            return False
        _cross(point, *crossing)
        beyond = read.sense * Evaluation(point)(read.objective.expr)
        return bool(beyond > value + _JUMP * (1 + abs(value)))

    def _moves(self, solved: _Solved) -> Iterator[list[Crossing]]:
        edges = solved.read.edges if solved.rank[0] else solved.edges_at_point
        crossings = _crossings(edges)
        if len(edges) > _FEW_EDGES:
            crossings = [own for own in crossings if not self._is_wall(solved, own)]
        together = _one_for_each_edge(crossings)
        if len(together) > 1:
            yield together
        if len(together) <= _FEW_EDGES:
            yield from ([own] for own in crossings)
            return
        for _ in range(_HALVES):
            self._random.shuffle(crossings)
            yield _one_for_each_edge(crossings[::2])

    def _across(self, best: _Solved, move: list[Crossing]) -> _Solved | None:
        """Rows can tie two edges together, in any units. The gap of the one then hides the other.

        It shows once the first is crossed: that piece is empty, or pinched between the two.
        """
        found, crossed = self._from(best.point, move), {edge.name for edge, _ in move}
        known = crossed | {edge.name for edge in best.edges_at_point}
        while found is not None and not (found.beats(best) or best.rank[0] or self._clock.stopped):
            edges = found.edges_at_point
            is_pinched = found.rank[0] or any(edge.name in crossed for edge in edges)
            if not (is_pinched and (hidden := [edge for edge in edges if edge.name not in known])):
                break
            known |= {edge.name for edge in hidden}
            found = self._from(found.point, [*_one_for_each_edge(_crossings(hidden)), *move])
        return found

    def descend(self, best: _Solved) -> _Solved:
        moves = self._moves(best)
        while not self._clock.stopped and (move := next(moves, None)) is not None:
            if (found := self._across(best, move)) is not None and found.beats(best):
                best, moves = found, self._moves(found)
        return best

    def search(self, first: NonlinearModel) -> _Solved:
        """Every other start is across one of the best point's edges, near or far."""
        best, origin = self.descend(self.solve(first)), first.start[: len(first.variables)]
        untried = iter(_crossings(best.read.edges))
        own = np.array([v.bounds for v in first.variables], dtype=float).reshape(-1, 2).T
        box = np.fmax(own[0], -np.inf), np.fmin(own[1], np.inf)
        for number in range(1, self._options.starts):
            if self._clock.stopped:
                break
            if number % 2 and (crossing := next(untried, None)) is not None:
                found = self._from(best.point, [crossing])
            else:
                found = self._from(first.values_by_id(random_point(*box, origin, self._random)))
            found = best if found is None else self.descend(found)
            if found.beats(best) and found.is_optimum >= best.is_optimum:
                best, untried = found, iter(_crossings(found.read.edges))
        return best
