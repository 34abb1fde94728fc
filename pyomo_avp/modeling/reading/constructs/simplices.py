"""`contrib.piecewise`: a function that is linear on each of some simplices.

Its arguments and its value are one weighted mean of the vertices. Each simplex is an arm, in which
the weights of all other vertices are zero.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ..algebra import Sum
from ..reader import Observed, Reader, number
from .products import linear_part

_SAME_VALUE = 1e-11  # relative to the function's largest


@dataclass(frozen=True)
class _Mesh:
    """A point at which two pieces disagree is a vertex for each."""

    points: list[tuple[float, ...]]
    values: list[float]
    simplices: list[list[int]]


def _mesh(function: Any) -> _Mesh:
    if not function._simplices:  # Pyomo has no public way to the pieces
        raise ValueError(f"the function '{function.name}' has no pieces")
    corners = [[tuple(map(float, function._points[i])) for i in s] for s in function._simplices]
    heights = [
        [number(piece(*point)) for point in points]
        for piece, points in zip(function._linear_functions, corners, strict=True)
    ]
    room = _SAME_VALUE * max(abs(height) for own in heights for height in own)
    mesh, at_point = _Mesh([], [], []), defaultdict[tuple[float, ...], list[int]](list)
    for points, own in zip(corners, heights, strict=True):
        mesh.simplices.append([])
        for point, height in zip(points, own, strict=True):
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


def read_simplices(reader: Reader, node: Any) -> Sum:
    arguments = [linear_part(reader, reader.read(argument)) for argument in node.args]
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

    with reader.within(reader.guards.around(node.pw_linear_function)):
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
        if reader.guard is None:
            reader.observed.append(Observed(node, mean(mesh.values)))
    return mean(mesh.values)
