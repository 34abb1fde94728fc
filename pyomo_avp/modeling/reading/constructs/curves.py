"""Convex quadratic rows, Euclidean norms and second-order cones, as sums of squares."""

import math
from typing import Any

import numpy as np

from ....forms.program import Kind
from ..algebra import Sum, total
from ..reader import Reader
from .products import factor_of, without_factors

_ROUNDING = 1e-11  # of an eigenvalue, with the diagonal scaled to one


def _diagonalised(reader: Reader, products: dict[tuple[int, int], float]) -> list[list[Sum]]:
    """Expressions p and n, such that the products are Σ p² − Σ n². The key −1 stands for one."""
    linked = sorted({key for keys in products if keys[0] != keys[1] for key in keys})
    place, matrix = {key: i for i, key in enumerate(linked)}, np.zeros((len(linked),) * 2)
    found: list[list[Sum]] = [[], []]

    def own(key: int) -> Sum:
        return Sum(constant=1.0) if key < 0 else factor_of(reader, key)

    for (first, second), value in products.items():
        if first in place:
            matrix[place[first], place[second]] += value / 2
            matrix[place[second], place[first]] += value / 2
        elif value:
            found[value < 0].append(own(first).times(math.sqrt(abs(value))))
    scale = np.sqrt(
        np.where(
            matrix.diagonal() != 0, np.abs(matrix.diagonal()), np.abs(matrix).max(axis=1, initial=0)
        )
    )
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    for value, vector in zip(values.tolist(), vectors.T, strict=True):
        if abs(value) > _ROUNDING:
            weights = np.where(np.abs(vector) > 1e-14, vector, 0) * scale * math.sqrt(abs(value))
            parts = zip(linked, weights.tolist(), strict=True)
            found[value < 0].append(total([own(key).times(a) for key, a in parts if a]))
    return found


def _term(reader: Reader, kind: Kind, arguments: list[Sum], node: Any) -> Sum:
    value = reader.add_term(kind, arguments, node, object())
    reader.curved[next(iter(value.linear))] = reader.component, node
    return value


def norm_of(reader: Reader, square: Sum, node: Any) -> Sum | None:
    """The square root of a polynomial, if that is a sum of squares."""
    for form in (square, without_factors(reader, square)):
        entries = {(-1, key): value for key, value in form.linear.items()} | {
            (-1, -1): form.constant
        }
        positive, negative = _diagonalised(reader, entries | (form.products or {}))
        if len(positive) == 1 and not negative and not positive[0].is_constant:
            signature, lead = positive[0].signature()
            return reader.add_term(Kind.ABS, positive, node, signature, abs(lead))
        if positive and not negative:
            return _term(reader, Kind.NORM, positive, node)
    return None


def _sign(reader: Reader, expression: Sum) -> int:
    """1 or −1 if the variables' bounds keep it to one side of zero, and otherwise 0."""
    if expression.linear.keys() & (reader.terms.keys() | reader.hidden.keys()):
        return 0
    for way in (1, -1):
        least = way * expression.constant
        for key, value in expression.linear.items():
            end = reader.origins[key].bounds[way * value < 0]
            least += -math.inf if end is None else way * value * end
        if least >= -1e-13 * abs(expression.constant):
            return way
    return 0


def convex_form(reader: Reader, excess: Sum, node: Any) -> tuple[Sum, Sum | None] | None:
    """For `excess <= 0`: a convex expression to use in its place, and excess / that, if not one."""
    for form in (excess, without_factors(reader, excess)):
        positive, negative = _diagonalised(reader, form.products or {})
        if not negative:
            size = abs(form.constant) or 1.0  # so that the squares add up to about one
            arguments = [part.times(size**-0.5) for part in positive]
            squares = _term(reader, Kind.SQUARES, arguments, node) if positive else Sum()
            return total([squares.times(size), Sum(form.linear, form.constant)]), None
        if len(negative) == 1 and not form.linear and form.constant >= 0:
            # |p|² + c − n² is (norm − |n|)(norm + |n|).
            if not (way := _sign(reader, negative[0])):
                return None
            positive += [Sum(constant=math.sqrt(form.constant))]
            norm, height = _term(reader, Kind.NORM, positive, node), negative[0].times(way)
            return norm.minus(height), total([norm, height])
    return None
