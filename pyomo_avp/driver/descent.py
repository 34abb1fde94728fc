"""A nonlinear model with jumps, a piece at a time.

A descent ends where no piece beyond an edge that the point lies on has a better one.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TextIO

import numpy as np

from ..core.arrays import Vector
from ..core.errors import ModelError
from ..core.status import Reason, Status, Stopped
from ..core.tolerances import ROUNDING
from ..ir.builder.nonlinear_builder import Edge
from ..ir.graph.term_graph import TermGraph
from ..methods.nonlinear.starts import UndefinedAtStart, first_start, random_point
from ..reductions.nonlinear.piece import Piece, piece_at
from .local_run import LocalResult, run_nonlinear
from .reporting.conclusion import message_for
from .reporting.log import PathLog
from .request import Request

_AT_EDGE = 1e-4  # relative to one plus the terms of its margin
_FEW_EDGES = 8  # that are each crossed alone, whatever the jump
_JUMP = 1e-3  # relative to one plus the objective. More than this on crossing is a wall.
_HALVES, _NEWTON_STEPS = 3, 20
Crossing = tuple[Edge, float]  # with the level that its margin is to have


def first_piece(graph: TermGraph, strict_gap: float, values: Vector) -> Piece:
    """The one that these values are on, with a start at which each function is defined."""
    piece = piece_at(graph, strict_gap, values)
    try:
        with np.errstate(all="ignore"):
            return replace(piece, start=first_start(piece.program, piece.start))
    except UndefinedAtStart as error:
        component, node = piece.nodes[error.node]
        raise graph.source.refusal(
            component,
            f"{graph.source.text(node)} is undefined at the starting point, where a variable with "
            "no value counts as zero. Give its variables values, or bounds, within its domain",
        ) from None


def _crossings(edges: list[Edge]) -> list[Crossing]:
    return [(edge, level) for edge in edges for level in edge.beyond]


def _one_for_each_edge(crossings: list[Crossing]) -> list[Crossing]:
    return list({id(crossing[0]): crossing for crossing in reversed(crossings)}.values())


def _cross(graph: TermGraph, point: Vector, edge: Edge, level: float) -> None:
    """Newton's method on one margin, with differences for its slopes."""
    keys, variables = graph.source.keys_in(edge.margin), graph.variables
    lower, upper = (np.array([end[k] for k in keys]) for end in (variables.lower, variables.upper))
    x = np.minimum(np.maximum(point[keys], lower), upper)

    def miss(at: Vector) -> float:
        return graph.source.at(dict(zip(keys, at.tolist(), strict=True)))(edge.margin) - level

    for _ in range(_NEWTON_STEPS):
        if not abs(here := miss(x)) > 1e-13:
            break
        steps = 1e-7 * (1 + np.abs(x))
        slopes = np.nan_to_num([(miss(x + move) - here) for move in np.diag(steps)]) / steps
        slopes[np.where(slopes * here > 0, x <= lower, x >= upper)] = 0
        if not slopes.any():
            break
        x = np.fmin(np.fmax(x - here * slopes / (slopes @ slopes), lower), upper)
    point[keys] = x


@dataclass(frozen=True)
class _Solved:
    piece: Piece
    local: LocalResult

    @property
    def point(self) -> Vector:
        nearest, x = self.local.nearest, self.local.result.x
        if x is None:
            x = self.piece.start if nearest is None else nearest.x
        return self.piece.carried_back(x)

    @property
    def edges_at_point(self) -> list[Edge]:
        at = self.piece.source.at(dict(enumerate(self.point.tolist())))
        return [
            edge
            for edge in self.piece.edges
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
    def __init__(self, graph: TermGraph, request: Request, log: PathLog) -> None:
        self._graph, self._checker_of, self._log = graph, request.checker_of, log
        self._options, self._clock = request.options, request.clock
        self._random, self.iterations = np.random.default_rng(request.options.seed), 0

    def solve(self, piece: Piece, starts: int = 1) -> _Solved:
        options, clock = replace(self._options, starts=starts), self._clock
        local = run_nonlinear(
            piece.program,
            piece.start,
            options,
            clock,
            self._log,
            self._checker_of(piece),
            lambda row: piece.source.text(piece.owners[row]),
        )
        self.iterations += local.result.iterations
        return _Solved(piece, local)

    def _from(self, point: Vector, crossings: Sequence[Crossing] = ()) -> _Solved | None:
        """None if a function is undefined there."""
        for crossing in crossings:
            _cross(self._graph, point, *crossing)
        with suppress(ModelError, Stopped):
            return self.solve(first_piece(self._graph, self._options.strict_gap, point))
        return None

    def _is_wall(self, solved: _Solved, crossing: Crossing) -> bool:
        piece, point, (is_infeasible, value) = solved.piece, solved.point, solved.rank
        if is_infeasible or piece.objective is None:
            return False
        _cross(self._graph, point, *crossing)
        beyond = piece.sense * piece.source.at(dict(enumerate(point.tolist())))(
            piece.objective.expression
        )
        return bool(beyond > value + _JUMP * (1 + abs(value)))

    def _moves(self, solved: _Solved) -> Iterator[list[Crossing]]:
        edges = solved.piece.edges if solved.rank[0] else solved.edges_at_point
        crossings = _crossings(edges)
        if len(edges) > _FEW_EDGES:
            crossings = [c for c in crossings if not self._is_wall(solved, c)]
        together = _one_for_each_edge(crossings)
        if len(together) > 1:
            yield together
        if len(together) <= _FEW_EDGES:
            yield from ([crossing] for crossing in crossings)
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

    def search(self, first: Piece) -> _Solved:
        """Every other start is across one of the best point's edges, near or far."""
        best, origin = self.descend(self.solve(first)), first.carried_back(first.start)
        untried = iter(_crossings(best.piece.edges))
        lower, upper = np.array([self._graph.variables.lower, self._graph.variables.upper], float)
        for number in range(1, self._options.starts):
            if self._clock.stopped:
                break
            if number % 2 and (crossing := next(untried, None)) is not None:
                found = self._from(best.point, [crossing])
            else:
                found = self._from(random_point(lower, upper, origin, self._random))
            found = best if found is None else self.descend(found)
            if found.beats(best) and found.is_optimum >= best.is_optimum:
                best, untried = found, iter(_crossings(found.piece.edges))
        return best


def solve_locally(
    graph: TermGraph, request: Request, streams: Sequence[TextIO]
) -> tuple[Piece, LocalResult]:
    first, clock = first_piece(graph, request.options.strict_gap, request.values), request.clock
    descent = Descent(graph, request, log := PathLog(streams, first.sense))
    with np.errstate(all="ignore"):
        if not first.edges:
            return first, descent.solve(first, request.options.starts).local
        best = descent.search(first)
    result = replace(best.local.result, iterations=descent.iterations, seconds=clock.elapsed)
    if clock.stopped:  # a piece beyond an edge may still be better
        reason = clock.reason
        result = replace(result, reason=reason, message=message_for(Status.FEASIBLE, reason))
    log.end(result)
    return best.piece, replace(best.local, result=result)
