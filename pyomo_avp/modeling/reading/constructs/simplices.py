"""`contrib.piecewise`: a function that is linear on each of some simplices.

Its arguments and its value are one weighted mean of the vertices. Each simplex is an arm, in which
the weights of all other vertices are zero.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from pyomo.contrib.piecewise import PiecewiseLinearExpression

from ....core.clock import checkpoint
from ....core.tolerances import CANCELLED, DUST, TOUCHING
from ..algebra import Sum
from ..guards import Guard
from ..program_builder import Filler
from ..reader import Observed, Reader
from ..walking import expressions_of, inner_first, number
from .products import flat


@dataclass(frozen=True)
class _Mesh:
    """A point at which two pieces disagree is a vertex for each."""

    points: list[tuple[float, ...]]
    values: list[float]
    simplices: list[list[int]]
    error: float  # of the values, which the user's own functions have computed


def _error_in(points: list[tuple[float, ...]], heights: list[float]) -> float:
    """A piece is evaluated as slope · point + intercept, and those can cancel."""
    checkpoint()
    edges = [math.dist(points[0], point) for point in points if point != points[0]]
    slope = (max(heights) - min(heights)) / min(edges, default=1.0)
    return CANCELLED * (
        max(map(abs, heights)) + slope * max(math.hypot(*point) for point in points)
    )


def _mesh(function: Any) -> _Mesh:
    if not function._simplices:  # Pyomo has no public way to the pieces
        raise ValueError(f"the function '{function.name}' has no pieces")
    corners = [[tuple(map(float, function._points[i])) for i in s] for s in function._simplices]
    heights = [
        [number(piece(*point)) for point in points]
        for piece, points in zip(function._linear_functions, corners, strict=True)
    ]
    error = max(map(_error_in, corners, heights))
    dust = min(error, DUST * (1 + max(map(abs, chain(*heights)))))  # a steep piece has more error
    heights = [[height * (abs(height) > dust) for height in own] for own in heights]
    mesh, at_point = _Mesh([], [], [], 2 * error), defaultdict[tuple[float, ...], list[int]](list)
    for points, own in zip(corners, heights, strict=True):
        mesh.simplices.append([])
        for point, height in zip(points, own, strict=True):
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
    earlier = defaultdict[tuple[float, ...], list[tuple[int, int]]](list)  # vertex, simplex
    found = []
    for arm, vertices in enumerate(mesh.simplices):
        rivals = {other for v in vertices for own, other in earlier[mesh.points[v]] if own != v}
        for rival in sorted(rivals):
            face = {mesh.points[v] for v in mesh.simplices[rival]}
            found.append((arm, [v for v in vertices if mesh.points[v] not in face]))
        for vertex in vertices:
            earlier[mesh.points[vertex]].append((vertex, arm))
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


def _guard_of(reader: Reader, node: Any) -> Guard | None:
    """Its domain holds where the function is declared, and wherever else this value is used."""
    guards = reader.guards
    if (declared := guards.around(node.pw_linear_function)) is None:
        return None
    if not reader.uses:
        for component in reader.components:
            parts = expressions_of(component)
            for own in chain.from_iterable(inner_first(part, {}) for part in parts):
                if isinstance(own, PiecewiseLinearExpression):
                    reader.uses[id(own)] += guards.places(component)
    chains = [place.chain if place else [] for place in reader.uses[id(node)]]
    return next((guard for guard in declared.chain if all(guard in own for own in chains)), None)


def read_simplices(reader: Reader, node: Any) -> Sum:
    arguments = [flat(reader, reader.read(argument)) for argument in node.args]
    if reader.symbolic or any(argument.products for argument in arguments):
        return reader.nonlinear(node)
    if all(argument.is_constant for argument in arguments):
        return Sum(constant=number(node.pw_linear_function(*(a.constant for a in arguments))))
    mesh = _mesh(node.pw_linear_function)
    if len(arguments) != len(mesh.points[0]):
        raise ValueError(f"{node} needs {len(mesh.points[0])} arguments")
    weights = [reader.add_hidden(node, 0, 1) for _ in mesh.points]
    holders: list[list[int]] = [[] for _ in weights]
    for arm, vertices in enumerate(mesh.simplices):
        for vertex in vertices:
            holders[vertex].append(arm)

    def mean(numbers: Any) -> Sum:
        return Sum(dict(zip(weights, numbers, strict=True))).tidied()

    reader.fillers.append(Filler(weights, arguments, partial(_weights, mesh)))
    with reader.within(_guard_of(reader, node)):
        reader.add_row(1, mean([1.0] * len(weights)), 1)
        for argument, coordinates in zip(arguments, zip(*mesh.points, strict=True), strict=True):
            reader.add_row(0, argument.minus(mean(coordinates)), 0)
        choice = reader.add_choice(len(mesh.simplices))
        for weight, arms in zip(weights, holders, strict=True):
            choice.require_unless(arms, -math.inf, Sum({weight: 1.0}), 0)
        for arm, off_face in _jumps(mesh):
            corners = [mesh.points[vertex] for vertex in mesh.simplices[arm]]
            length = max(math.dist(corners[0], corner) for corner in corners) or 1.0
            away = Sum({weights[vertex]: length for vertex in off_face})
            choice.require(arm, reader.strict_gap, away, math.inf)
        seen = Observed(reader.component, node, mean(mesh.values), guard=reader.guard)
        reader.observed.append(seen)
        reader.expect(-math.inf, node, math.inf)  # Pyomo evaluates it even in a branch not taken
    return replace(mean(mesh.values), error=mesh.error)
