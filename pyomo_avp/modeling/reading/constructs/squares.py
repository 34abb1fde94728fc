"""Convex quadratic rows, Euclidean norms and second-order cones, as sums of squares."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ....core.arrays import Vector
from ....core.clock import checkpoint
from ....core.rounding import net, without_dust
from ....core.tolerances import CANCELLED, FAINT_CURVATURE, HARMLESS, ROUNDING
from ....ir.builder.basis import ONE
from ....ir.programs.program import Kind
from ....reductions.convex_objective import curvature_noise
from ..algebra import Sum, total
from ..polynomials import factor_of, rebased, with_plain_factors
from ..reader import Reader
from ..refusals import require_room
from .extrema import absolute


def _roots(reader: Reader, parts: list[Sum], matrix: Vector) -> Iterator[tuple[bool, Sum]]:
    """Those whose squares make up parts' · matrix · parts, and whether each is subtracted."""
    diagonal = np.abs(matrix.diagonal())
    scale = np.sqrt(np.where(diagonal != 0, diagonal, np.abs(matrix).max(axis=1)))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    for value, vector in zip(values.tolist(), vectors.T, strict=True):
        checkpoint()
        if abs(value) > curvature_noise(len(parts)):
            vector = np.where(np.abs(vector) > 5 * CANCELLED, vector, 0)
            weights = (vector * scale * math.sqrt(abs(value))).tolist()
            root = total([part.times(a) for part, a in zip(parts, weights, strict=True) if a])
            faint = abs(value) <= FAINT_CURVATURE
            if not (faint and max(map(abs, reader.range_of(root))) <= HARMLESS**0.5):
                yield value < 0, root


def _diagonalised(
    reader: Reader, products: dict[tuple[int, int], float], node: Any
) -> list[list[Sum]]:
    """Expressions p and n, such that the products are Σ p² − Σ n²."""
    linked = sorted(
        {key for keys, a in products.items() if a and keys[0] != keys[1] for key in keys}
    )
    place, entries = {key: i for i, key in enumerate(linked)}, []
    found: list[list[Sum]] = [[], []]

    def own(key: int) -> Sum:
        return Sum(constant=1.0) if key == ONE else factor_of(reader, key)

    for (first, second), value in products.items():
        if value and first in place:
            entries.append((place[first], place[second], value / 2))
        elif value:
            found[value < 0].append(own(first).times(math.sqrt(abs(value))))
    if not linked:
        return found
    rows, columns, values = zip(*entries, strict=True)
    half = sp.csr_array((values, (rows, columns)), shape=(len(linked),) * 2)
    matrix, labels = half + half.T, connected_components(half, directed=False)[1]
    sizes = np.bincount(labels)
    require_room(node, "Write it as a sum of squares", coefficients=int(sizes @ sizes))
    for group in np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1]):
        block = (matrix if sizes.size == 1 else matrix[group][:, group]).toarray()
        for is_negative, root in _roots(reader, [own(linked[i]) for i in group], block):
            found[is_negative].append(root)
    return found


def _term(reader: Reader, kind: Kind, arguments: list[Sum], node: Any) -> Sum:
    value = reader.add_term(kind, arguments, node, object())
    reader.curved[next(iter(value.linear))] = reader.component, node
    return value


def _spellings(reader: Reader, polynomial: Sum, *, as_it_is: bool = True) -> Iterator[Sum]:
    if as_it_is:
        yield polynomial
    yield rebased(reader, polynomial)


def norm_of(reader: Reader, square: Sum, node: Any) -> Sum | None:
    """The square root of a polynomial, if that is a sum of squares."""
    for form in _spellings(reader, square, as_it_is=not square.linear):
        entries = {(ONE, key): value for key, value in form.linear.items()}
        entries[ONE, ONE] = form.as_factor
        positive, negative = _diagonalised(reader, entries | (form.products or {}), node)
        if len(positive) == 1 and not negative and not positive[0].is_constant:
            signature, lead = positive[0].signature()
            return reader.add_term(Kind.ABS, positive, node, signature, abs(lead))
        if positive and not negative:
            return _term(reader, Kind.NORM, positive, node)
    return None


def _sign(reader: Reader, expression: Sum) -> int:
    """1 or −1 if the variables' bounds keep it to one side of zero, and otherwise 0."""
    least, most = without_dust(reader.range_of(expression))
    room = ROUNDING * abs(expression.constant) + expression.error
    return 1 if least >= -room else -1 if most <= room else 0


def _size(reader: Reader, rest: Sum) -> float:
    """About what the squares beside this linear part can add up to."""
    value = rest.constant
    for key, slope in rest.linear.items():
        lower, upper = reader.bounds_of(key)
        value = net(value, slope * min(max(lower, 0.0), upper))
    return abs(float(without_dust(value))) or 1.0


def _rotated_cone(reader: Reader, form: Sum, node: Any) -> tuple[Sum, Sum] | None:
    """For squares <= s·t, where the bounds keep s and t from being negative."""
    products = dict(form.products or {})
    uses = Counter(key for keys in products for key in keys)
    pairs = [keys for keys in products if uses[keys[0]] == uses[keys[1]] == 1]
    if len(pairs) != 1 or form.linear or form.constant < -form.error or reader.settings.bounds:
        return None
    weight, factors = products.pop(pairs[0]), [factor_of(reader, key) for key in pairs[0]]
    ways = [_sign(reader, factor) for factor in factors]
    legs, negative = _diagonalised(reader, products, node)
    if negative or not weight * ways[0] * ways[1] < 0:
        return None
    legs += [Sum(constant=math.sqrt(max(form.constant - form.error, 0.0)))] * bool(form.constant)
    if not legs:
        return None
    for side, other in (factors, factors[::-1]):
        # At a side of zero the legs are zero. No tangent shows that, unless the other is bounded.
        if reader.is_whole(side) and math.isinf(sum(reader.range_of(other))):
            _zero_or_one_step(reader, side.times(_sign(reader, side)), legs)
    s, t = (
        side.times(way * math.sqrt(abs(weight))) for side, way in zip(factors, ways, strict=True)
    )
    cone = _term(reader, Kind.CONE, [*legs, s, t], node)
    return cone, total([cone, s, t])


def _zero_or_one_step(reader: Reader, side: Sum, legs: list[Sum]) -> None:
    choice = reader.add_choice(2)
    choice.require(0, 1, side, math.inf)
    for part in (side, *legs):
        choice.require(1, 0, part, 0)


def convex_form(reader: Reader, excess: Sum, node: Any) -> tuple[Sum, Sum | None] | None:
    """For `excess <= 0`: a convex expression to use in its place, and excess / that, if not one."""
    for form in _spellings(reader, excess):
        if (cone := _rotated_cone(reader, form, node)) is not None:
            return cone
        positive, negative = _diagonalised(reader, form.products or {}, node)
        if not negative:
            size = _size(reader, rest := with_plain_factors(reader, form))
            arguments = [part.times(size**-0.5) for part in positive]
            squares = _term(reader, Kind.SQUARES, arguments, node) if positive else Sum()
            return total([squares.times(size), rest]), None
        if len(negative) == 1 and not form.linear and form.constant >= -form.error:
            # |p|² + c − n² is (norm − |n|)(norm + |n|).
            if not (way := _sign(reader, negative[0])):
                return None
            positive += [Sum(constant=math.sqrt(max(form.constant - form.error, 0.0)))]
            norm, height = _term(reader, Kind.NORM, positive, node), negative[0].times(way)
            height = height if not reader.settings.bounds else absolute(reader, height, node)
            return norm.minus(height), total([norm, height])
    return None
