"""An outline with each curve held by polylines: a program that has no smooth term.

A convex polyline is the maximum of its lines, and any other a sum of hinges. A curve that needs a
bound on one side only is replaced by that bound. Any other stays a variable, between two.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector, owners, starts, widened
from ...core.interval_arithmetic import Enclosure
from ...core.rounding import hidden_error, stated_bounds
from ...core.tolerances import EPSILON
from ...ir.graph.operator import Kind
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from ..switches.literals import whether
from .extension import Extension, stacked, unit_rows, with_errors
from .outline import Outline
from .polyline import Polyline


@dataclass(frozen=True)
class Sides:
    """The bounds that the curves need. One from above is a bound from below on minus its curve."""

    curve: Indices
    way: Vector  # 1 from below, and −1 from above
    literal: Indices  # under which its base has one value, or `NEVER`
    base_at_off: Vector
    at_off: Vector  # the least that way · curve then is


@dataclass(frozen=True)
class Relaxed:
    program: Program
    bases: Affine  # in its w
    curves: Affine
    kept: Indices  # the curves that are its variables, after x


def _lines_in(bases: Affine, slope: Vector, place: Vector, height: Vector) -> Affine:
    """height + slope · (t − place), for each of these bases t."""
    matrix = (sp.diags_array(slope) @ bases.matrix).tocsr()
    matrix.eliminate_zeros()
    shift = bases.constant - place
    error = np.abs(slope) * (bases.error + hidden_error(bases.constant, -place))
    return Affine(matrix, height + slope * shift, error + hidden_error(height, slope * shift))


def _sum(first: Affine, second: Affine) -> Affine:
    width = max(first.matrix.shape[1], second.matrix.shape[1])
    matrix = (widened(first.matrix, width) + widened(second.matrix, width)).tocsr()
    error = first.error + second.error + hidden_error(first.constant, second.constant)
    return Affine(matrix, first.constant + second.constant, error)


def _times(factors: Vector, expressions: Affine) -> Affine:
    matrix = (sp.diags_array(factors) @ expressions.matrix).tocsr()
    matrix.eliminate_zeros()
    return Affine(matrix, factors * expressions.constant, np.abs(factors) * expressions.error)


class _Polylines:
    """Writes them as expressions in new terms."""

    def __init__(self, extension: Extension, bases: Affine, sides: Sides) -> None:
        self._extension, self._bases, self._sides = extension, bases, sides

    def _exact_at_off(self, expressions: Affine, side: Indices, at_off: Vector) -> Affine:
        """Where its base is off, each gets the curve's value for this one: the perspective."""
        literal, gain = self._sides.literal[side], self._sides.at_off[side] - at_off
        gain -= 4 * EPSILON * (np.abs(at_off) + np.abs(expressions.constant))
        gain = np.where((literal >= 0) & (gain > 0) & np.isfinite(gain), gain, 0.0)
        if not gain.any():
            return expressions
        return _sum(expressions, _times(gain, whether(literal.clip(0), self._extension.width)))

    def _maxima(self, chosen: Indices, lines: Sequence[Polyline]) -> Affine:
        pieces = [
            dict(zip(line.slopes, [line.vertices[0], *line.vertices], strict=True))
            for line in lines
        ]
        counts = np.array([len(of_line) for of_line in pieces])
        slope, place, height = np.array(
            [(s, *v) for of_line in pieces for s, v in of_line.items()]
        ).T
        side = chosen[owners(starts(counts))]
        found = _lines_in(with_errors(self._bases, side), slope, place, height)
        found = self._exact_at_off(
            found, side, height + slope * (self._sides.base_at_off[side] - place)
        )
        is_alone = (counts == 1).repeat(counts)
        columns = self._extension.add_terms(
            Kind.MAX, with_errors(found, ~is_alone), counts[counts > 1]
        )
        width = self._extension.width
        both = stacked([with_errors(found, is_alone), unit_rows(columns, width)], width)
        return with_errors(both, np.argsort(np.argsort(counts > 1, kind="stable")))

    def _hinges(self, chosen: Indices, lines: Sequence[Polyline]) -> Affine:
        """They open outwards from its smallest value, so that a steep one costs that no digit."""
        anchors, hinges = [], []
        for number, line in enumerate(lines):
            slopes, vertices = line.slopes, line.vertices
            centre = min(range(len(vertices)), key=lambda k: abs(vertices[k][1]))
            flat = min(centre, centre + 1, key=lambda k: abs(slopes[k]))
            anchors.append((slopes[flat], *vertices[centre]))
            hinges += [
                (number, 1.0 if k >= flat else -1.0, place, slopes[k + 1] - slopes[k])
                for k, (place, _) in enumerate(vertices)
                if slopes[k + 1] != slopes[k]
            ]
        found = _lines_in(with_errors(self._bases, chosen), *np.array(anchors).T)
        owner, way, place, bend = np.array(hinges).reshape(-1, 4).T
        owner, count = owner.astype(np.intp), way.size
        moving = _lines_in(with_errors(self._bases, chosen[owner]), way, place, 0 * place)
        zeros = Affine(sp.csr_array((count, 1)), np.zeros(count))
        pairs = stacked([moving, zeros], self._extension.width)
        pairs = with_errors(pairs, np.arange(2 * count).reshape(2, -1).T.ravel())
        columns = self._extension.add_terms(Kind.MAX, pairs, np.full(count, 2))
        bends = sp.csr_array((bend, (owner, columns)), (chosen.size, self._extension.width))
        at_off = [
            line.at(t) for line, t in zip(lines, self._sides.base_at_off[chosen], strict=True)
        ]
        found = _sum(found, Affine(bends, np.zeros(chosen.size)))
        return self._exact_at_off(found, chosen, np.array(at_off))

    def written(self, chosen: Indices, lines: Sequence[Polyline]) -> Affine:
        is_convex = np.array([lines[side].is_convex for side in chosen], dtype=bool)
        parts = [
            write(part, [lines[side] for side in part])
            for write, part in (
                (self._hinges, chosen[~is_convex]),
                (self._maxima, chosen[is_convex]),
            )
            if part.size
        ]
        both = stacked(parts or [Affine.empty(1)], self._extension.width)
        return with_errors(both, np.argsort(np.argsort(is_convex, kind="stable")))


def _add_holes(extension: Extension, bases: Affine, room: Affine, lines: list[Polyline]) -> None:
    """Either the curve is on the right side of its polyline, or its base is in one of the holes."""
    first, bounds = starts([1 + len(line.holes) for line in lines]), []
    for number, (disjunct, line) in enumerate(zip(first.tolist(), lines, strict=False)):
        bounds.append((disjunct, len(lines) + number, -1, 0.0))
        for other, (start, end) in enumerate(line.holes, disjunct + 1):
            bounds += [(other, number, -1, -start), (other, number, 1, end)]
    disjuncts, variables, ways, values = np.array([b for b in bounds if b[3] < np.inf]).T
    choices = Disjunctions.of_bounds(
        np.diff(first), disjuncts.astype(np.intp), variables.astype(np.intp), ways, values
    )
    extension.add_choices(choices, stacked([bases, room], extension.width))


def _within(outline: Outline, ranges: Enclosure, values: Enclosure) -> Program:
    """With each base in its range: by the bounds of its only variable, or else by its row."""
    program, matrix = outline.program, outline.bases.matrix
    constant, error = outline.bases.constant, outline.bases.error
    ends = ranges + Enclosure(-constant - error, error - constant)
    first = matrix.indptr[:-1].clip(max=matrix.nnz - 1)
    is_lone = (np.diff(matrix.indptr) == 1) & (matrix.indices[first] < program.n)
    of_variables, columns = (
        ends[is_lone].times(1 / matrix.data[first[is_lone]]),
        matrix.indices[first[is_lone]],
    )
    lower, upper = program.lower.copy(), program.upper.copy()
    curves = slice(program.n - values.lower.size, None)
    lower[curves], upper[curves] = values.lower, values.upper
    np.maximum.at(lower, columns, np.minimum(of_variables.lower, upper[columns]))
    np.minimum.at(upper, columns, np.maximum(of_variables.upper, lower[columns]))
    sides = np.array([program.rows.lower, program.rows.upper])
    sides[:, program.rows.count - is_lone.size :] = np.where(
        is_lone, [[-np.inf], [np.inf]], [ends.lower, ends.upper]
    )
    lower, upper = stated_bounds(lower, upper, program.integer)
    rows = replace(program.rows, lower=sides[0], upper=sides[1])
    return replace(program, lower=lower, upper=upper, rows=rows)


@np.errstate(all="ignore")
def relaxed(
    outline: Outline, sides: Sides, lines: list[Polyline], ranges: Enclosure, values: Enclosure
) -> Relaxed:
    """`ranges` are those of the bases, and `values` those of the curves."""
    extension, count = Extension(_within(outline, ranges, values)), outline.family.size
    columns = outline.program.n - count + np.arange(count)
    bases = with_errors(outline.bases, outline.family[sides.curve])
    drawn = np.flatnonzero([bool(line.vertices) for line in lines])
    curve, way = sides.curve[drawn], sides.way[drawn]
    bounds = _Polylines(extension, bases, sides).written(drawn, lines)
    room = _sum(
        _times(way, unit_rows(columns[curve], extension.width)), _times(-np.ones(way.size), bounds)
    )
    has_holes = np.array([bool(lines[side].holes) for side in drawn], dtype=bool)
    is_replaced = ~has_holes & ~(outline.needs[0] & outline.needs[1])[curve]
    extension.add_rows(0.0, with_errors(room, ~has_holes & ~is_replaced), np.inf)
    if has_holes.any():
        holed = drawn[has_holes]
        _add_holes(
            extension,
            with_errors(bases, holed),
            with_errors(room, has_holes),
            [lines[s] for s in holed],
        )
    extended = extension.finished(
        columns[curve[is_replaced]], with_errors(_times(way, bounds), is_replaced)
    )
    return Relaxed(
        extended.program,
        extended.of(outline.bases),
        extended.of(unit_rows(columns, extension.width)),
        np.setdiff1d(np.arange(count), curve[is_replaced]),
    )
