"""Convex quadratic rows, Euclidean norms and second-order cones, as sums of squares."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector
from ...core.clock import checkpoint
from ...core.rounding import net, without_dust, without_noise
from ...core.tolerances import CANCELLED, FAINT_CURVATURE, HARMLESS, ROUNDING
from ..builder.basis import ONE, curvature_noise
from ..builder.expansion import Builder
from ..builder.polynomials import factor_of, rebased, with_plain_factors
from ..graph.algebra import Sum, total
from ..graph.expression_nodes import Node
from ..graph.operator import BOTH, CONVEX, Kind, Operator
from .absolute import Absolute, absolute


def _roots(builder: Builder, parts: list[Sum], matrix: Vector) -> Iterator[tuple[bool, Sum]]:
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
            if not (faint and max(map(abs, builder.range_of(root))) <= HARMLESS**0.5):
                yield value < 0, root


def _diagonalised(
    builder: Builder, products: dict[tuple[int, int], float], node: Node
) -> list[list[Sum]]:
    """Expressions p and n, such that the products are Σ p² − Σ n²."""
    linked = sorted(
        {key for keys, a in products.items() if a and keys[0] != keys[1] for key in keys}
    )
    place, entries = {key: i for i, key in enumerate(linked)}, []
    found: list[list[Sum]] = [[], []]

    def factor(key: int) -> Sum:
        return Sum(constant=1.0) if key == ONE else factor_of(builder, key)

    for (first, second), value in products.items():
        if value and first in place:
            entries.append((place[first], place[second], value / 2))
        elif value:
            found[value < 0].append(factor(first).times(math.sqrt(abs(value))))
    if not linked:
        return found
    rows, columns, values = zip(*entries, strict=True)
    half = sp.csr_array((values, (rows, columns)), shape=(len(linked),) * 2)
    matrix, labels = half + half.T, sp.csgraph.connected_components(half, directed=False)[1]
    sizes = np.bincount(labels)
    builder.require_room(node, "Write it as a sum of squares", coefficients=int(sizes @ sizes))
    for group in np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1]):
        block = (matrix if sizes.size == 1 else matrix[group][:, group]).toarray()
        for is_negative, root in _roots(builder, [factor(linked[i]) for i in group], block):
            found[is_negative].append(root)
    return found


def _term(builder: Builder, kind: Kind, arguments: list[Sum], node: Node) -> Sum:
    value = builder.add_term(kind, arguments, node, object())
    builder.curved[next(iter(value.linear))] = builder.component, node
    return value


def _spellings(builder: Builder, polynomial: Sum, *, as_it_is: bool = True) -> Iterator[Sum]:
    if as_it_is:
        yield polynomial
    yield rebased(builder, polynomial)


def norm_of(builder: Builder, square: Sum, node: Node) -> Sum | None:
    """The square root of a polynomial, if that is a sum of squares."""
    for form in _spellings(builder, square, as_it_is=not square.linear):
        entries = {(ONE, key): value for key, value in form.linear.items()}
        entries[ONE, ONE] = form.as_factor
        positive, negative = _diagonalised(builder, entries | (form.products or {}), node)
        if len(positive) == 1 and not negative and not positive[0].is_constant:
            signature, lead = positive[0].signature()
            return builder.add_term(Kind.ABS, positive, node, signature, abs(lead))
        if positive and not negative:
            return _term(builder, Kind.NORM, positive, node)
    return None


def _sign(builder: Builder, expression: Sum) -> int:
    """1 or −1 if the variables' bounds keep it to one side of zero, and otherwise 0."""
    least, most = without_dust(builder.range_of(expression))
    room = ROUNDING * abs(expression.constant) + expression.error
    return 1 if least >= -room else -1 if most <= room else 0


def _size(builder: Builder, rest: Sum) -> float:
    """About what the squares beside this linear part can add up to."""
    value = rest.constant
    for key, slope in rest.linear.items():
        lower, upper = builder.bounds_of(key)
        value = net(value, slope * min(max(lower, 0.0), upper))
    return abs(float(without_dust(value))) or 1.0


def _rotated_cone(builder: Builder, form: Sum, node: Node) -> tuple[Sum, Sum] | None:
    """For squares <= s·t, where the bounds keep s and t from being negative."""
    products = dict(form.products or {})
    uses = Counter(key for keys in products for key in keys)
    pairs = [keys for keys in products if uses[keys[0]] == uses[keys[1]] == 1]
    if len(pairs) != 1 or form.linear or form.constant < -form.error or builder.settings.bounds:
        return None
    weight, factors = products.pop(pairs[0]), [factor_of(builder, key) for key in pairs[0]]
    ways = [_sign(builder, factor) for factor in factors]
    legs, negative = _diagonalised(builder, products, node)
    if negative or not weight * ways[0] * ways[1] < 0:
        return None
    legs += [Sum(constant=math.sqrt(max(form.constant - form.error, 0.0)))] * bool(form.constant)
    if not legs:
        return None
    for side, other in (factors, factors[::-1]):
        # At a side of zero the legs are zero. No tangent shows that, unless the other is bounded.
        if builder.is_integral(side) and math.isinf(sum(builder.range_of(other))):
            _zero_or_one_step(builder, side.times(_sign(builder, side)), legs)
    s, t = (
        side.times(way * math.sqrt(abs(weight))) for side, way in zip(factors, ways, strict=True)
    )
    cone = _term(builder, Kind.CONE, [*legs, s, t], node)
    return cone, total([cone, s, t])


def _zero_or_one_step(builder: Builder, side: Sum, legs: list[Sum]) -> None:
    choice = builder.add_choice(2)
    choice.require(0, 1, side, math.inf)
    for part in (side, *legs):
        choice.require(1, 0, part, 0)


def convex_form(builder: Builder, excess: Sum, node: Node) -> tuple[Sum, Sum | None] | None:
    """For `excess <= 0`: a convex expression to use in its place, and excess / that, if not one."""
    for form in _spellings(builder, excess):
        if (cone := _rotated_cone(builder, form, node)) is not None:
            return cone
        positive, negative = _diagonalised(builder, form.products or {}, node)
        if not negative:
            size = _size(builder, rest := with_plain_factors(builder, form))
            arguments = [part.times(size**-0.5) for part in positive]
            squares = _term(builder, Kind.SQUARES, arguments, node) if positive else Sum()
            return total([squares.times(size), rest]), None
        if len(negative) == 1 and not form.linear and form.constant >= -form.error:
            # |p|² + c − n² is (norm − |n|)(norm + |n|).
            if not (way := _sign(builder, negative[0])):
                return None
            positive += [Sum(constant=math.sqrt(max(form.constant - form.error, 0.0)))]
            norm, height = _term(builder, Kind.NORM, positive, node), negative[0].times(way)
            height = height if not builder.settings.bounds else absolute(builder, height, node)
            return norm.minus(height), total([norm, height])
    return None


class _Curved(Operator):
    """A function of a vector u and a height h."""

    def _split(self, arguments: Vector) -> tuple[Vector, Vector | float]:
        return arguments, 0.0

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        u, height = self._split(arguments)
        return np.sqrt((u**2).sum(axis=0)) - height

    def size(self, arguments: Vector, sizes: Vector, value: Vector) -> Vector:
        return sizes.sum(axis=0)  # no slope is above one

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        (u, height), (rates, rise) = self._split(arguments), self._split(slopes)
        speed = np.sqrt((rates**2).sum(axis=0))
        ahead = (rates * u).sum(axis=0) / speed - height
        level = np.where(speed > 0, ahead, self.value(arguments, gap))
        return level, without_noise(speed - rise, speed)

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        nearest, furthest = np.maximum(lower, -upper).clip(0), np.maximum(-lower, upper)
        return self.value(nearest, lower), self.value(furthest, lower)

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        return Absolute().monotonicity(lower, upper)

    def curvature(self, lower: Vector, upper: Vector) -> Indices:
        return np.full(lower.shape[1:], CONVEX)


class Norm(_Curved):
    name, kind = "norm", Kind.NORM


class Squares(_Curved):
    name, kind = "squares", Kind.SQUARES

    def value(self, arguments: Vector, gap: Vector) -> Vector:
        return (arguments**2).sum(axis=0)

    def size(self, arguments: Vector, sizes: Vector, value: Vector) -> Vector:
        return (2 * np.abs(arguments) * sizes).sum(axis=0)

    def asymptote(self, arguments: Vector, slopes: Vector, gap: Vector) -> tuple[Vector, Vector]:
        level, speed = super().asymptote(arguments, slopes, gap)
        return level, np.where(speed > 0, np.inf, speed)


class Cone(_Curved):
    """Of (p…, s, t): the norm of (p…, (s − t) / 2), less (s + t) / 2.

    It is at most zero just where Σ p² <= s·t. As one term, it keeps its digits if s is far above t.
    """

    name, kind = "cone", Kind.CONE

    def _split(self, arguments: Vector) -> tuple[Vector, Vector | float]:
        s, t = arguments[-2:]
        return np.concatenate([arguments[:-2], [(s - t) / 2]]), (s + t) / 2

    def interval(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        return Operator.interval(self, lower, upper)

    def monotonicity(self, lower: Vector, upper: Vector) -> Indices:
        ways = super().monotonicity(lower, upper)
        ways[-2:] = BOTH
        return ways
