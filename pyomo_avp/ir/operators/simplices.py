"""`contrib.piecewise`: a function that is linear on each of some simplices.

Its arguments and its value are one weighted mean of the vertices. Each simplex is a disjunct, in
which the weights of all other vertices are zero.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ...core.clock import checkpoint
from ...core.tolerances import CANCELLED, DUST, TOUCHING
from ..builder.expansion import Builder
from ..builder.program_builder import Filler, Observed
from ..graph.algebra import Sum
from ..graph.expression_nodes import Node, Op, bottom_up
from ..graph.operator import Operator
from ..graph.statements import Guard, Row
from ..linearization.products import flat

Point = tuple[float, ...]


@dataclass(frozen=True)
class Pieces:
    """The data of such a node."""

    read: Callable[[], tuple[list[list[Point]], list[list[float]]]]  # corners, and their heights
    guard: Guard | None  # in which the function is declared
    at: Callable[..., float]


@dataclass(frozen=True)
class _Mesh:
    """A point at which two pieces disagree is a vertex for each."""

    points: list[Point]
    values: list[float]
    simplices: list[list[int]]
    error: float  # of the values, which the user's functions have computed


def _error_in(points: list[Point], heights: list[float]) -> float:
    """A piece is evaluated as slope · point + intercept, and those can cancel."""
    checkpoint()
    edges = [math.dist(points[0], point) for point in points if point != points[0]]
    slope = (max(heights) - min(heights)) / min(edges, default=1.0)
    return CANCELLED * (
        max(map(abs, heights)) + slope * max(math.hypot(*point) for point in points)
    )


def _mesh(corners: list[list[Point]], heights: list[list[float]]) -> _Mesh:
    error = max(map(_error_in, corners, heights))
    dust = min(error, DUST * (1 + max(map(abs, chain(*heights)))))  # a steep piece has more error
    heights = [[height * (abs(height) > dust) for height in piece] for piece in heights]
    mesh, at_point = _Mesh([], [], [], 2 * error), defaultdict[Point, list[int]](list)
    for points, piece in zip(corners, heights, strict=True):
        mesh.simplices.append([])
        for point, height in zip(points, piece, strict=True):
            room = TOUCHING * abs(height) + 2 * error
            known = [v for v in at_point[point] if abs(mesh.values[v] - height) <= room]
            if not known:
                at_point[point].append(len(mesh.points))
                mesh.points.append(point)
                mesh.values.append(height)
            mesh.simplices[-1].append((known or at_point[point])[-1])
    return mesh


def _jumps(mesh: _Mesh) -> list[tuple[int, list[int]]]:
    """Each simplex that disagrees with an earlier one, and its vertices off the face they share.

    Pyomo evaluates the first piece that holds a point, so that face belongs to the earlier one.
    """
    earlier = defaultdict[Point, list[tuple[int, int]]](list)  # vertex, simplex
    found = []
    for disjunct, vertices in enumerate(mesh.simplices):
        rivals = {other for v in vertices for twin, other in earlier[mesh.points[v]] if twin != v}
        for rival in sorted(rivals):
            face = {mesh.points[v] for v in mesh.simplices[rival]}
            found.append((disjunct, [v for v in vertices if mesh.points[v] not in face]))
        for vertex in vertices:
            earlier[mesh.points[vertex]].append((vertex, disjunct))
    return found


def _weights(mesh: _Mesh, point: list[float]) -> list[float]:
    """Of the vertices, in the first simplex that holds the point, or else in the nearest."""
    best, weights = -math.inf, np.zeros(len(mesh.points))
    for vertices in mesh.simplices if math.isfinite(sum(point)) else ():
        corners = np.array([mesh.points[vertex] for vertex in vertices])
        shares = np.linalg.lstsq((corners[1:] - corners[0]).T, point - corners[0], rcond=None)[0]
        shares = np.append(1 - shares.sum(), shares)
        if shares.min() > best + DUST and best < -DUST:
            best, weights[:] = shares.min(), 0.0
            weights[vertices] = shares.clip(0, 1)
    return weights.tolist()


def _guard_of(builder: Builder, node: Node) -> Guard | None:
    """Its domain holds where the function is declared, and wherever else this value is used."""
    if (declared := node.data.guard) is None:
        return None
    if not (uses := builder.caches["uses of pieces"]):
        for statement in builder.graph.statements:
            for part in chain.from_iterable(map(bottom_up, statement.expressions)):
                if part.op == Op.PIECEWISE:
                    uses.setdefault(part, []).append(statement.guard)
    chains: list[list[Guard]] = [place.chain if place else [] for place in uses.get(node, ())]
    return next((guard for guard in declared.chain if all(guard in c for c in chains)), None)


def _by_weights(builder: Builder, node: Node) -> Sum:
    arguments = [flat(builder, builder.expand(argument)) for argument in node.args]
    if builder.symbolic or any(argument.products for argument in arguments):
        return builder.nonlinear(node)
    if all(argument.is_constant for argument in arguments):
        return Sum(constant=node.data.at(*(a.constant for a in arguments)))
    mesh = _mesh(*node.data.read())
    if len(arguments) != len(mesh.points[0]):
        raise ValueError(f"{builder.source.text(node)} needs {len(mesh.points[0])} arguments")
    weights = [builder.add_auxiliary(node, 0, 1) for _ in mesh.points]
    holders: list[list[int]] = [[] for _ in weights]
    for disjunct, vertices in enumerate(mesh.simplices):
        for vertex in vertices:
            holders[vertex].append(disjunct)

    def mean(numbers: Any) -> Sum:
        return Sum(dict(zip(weights, numbers, strict=True))).tidied()

    builder.fillers.append(Filler(weights, arguments, partial(_weights, mesh)))
    with builder.within(_guard_of(builder, node)):
        builder.add_row(1, mean([1.0] * len(weights)), 1)
        for argument, coordinates in zip(arguments, zip(*mesh.points, strict=True), strict=True):
            builder.add_row(0, argument.minus(mean(coordinates)), 0)
        choice = builder.add_choice(len(mesh.simplices))
        for weight, disjuncts in zip(weights, holders, strict=True):
            choice.require_unless(disjuncts, -math.inf, Sum({weight: 1.0}), 0)
        for disjunct, off_face in _jumps(mesh):
            corners = [mesh.points[vertex] for vertex in mesh.simplices[disjunct]]
            length = max(math.dist(corners[0], corner) for corner in corners) or 1.0
            away = Sum({weights[vertex]: length for vertex in off_face})
            choice.require(disjunct, builder.strict_gap, away, math.inf)
        seen = Observed(builder.component, node, mean(mesh.values), guard=builder.guard)
        builder.observed.append(seen)
        # Pyomo evaluates it even in a branch that is not taken.
        builder.rewritten.append(Row(builder.component, builder.guard, -math.inf, node, math.inf))
    return replace(mean(mesh.values), error=mesh.error)


class Piecewise(Operator):
    name = Op.PIECEWISE

    def formulate(self, builder: Builder, node: Node) -> Sum:
        return _by_weights(builder, node)
