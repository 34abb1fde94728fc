"""Kinks as pairs of slacks p, q >= 0, which leaves a smooth program and the conditions p·q = 0.

    |e| = p + q  and  max(e, 0) = p,  where e = p − q
    max(a, b) = t,                    where t = a + q = b + p
    0 <= a ⊥ b >= 0                   where a = p and b = q

As (p + q)² = e² + 4pq, the row 4pq <= ν puts |e| anywhere up to the paper's √(e² + ν). That cuts
off no point of the original problem. A kink in which the model is only increasing needs none.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, stack_rows, starts
from ...ir.graph.expression_nodes import Op
from ...ir.graph.operator import DECREASING, Kind
from ...ir.operators.extrema import HINGE
from ...ir.operators.table import OPERATORS
from ...ir.programs.linear import Rows
from ...ir.programs.nonlinear import KINKS, NonlinearProgram
from ...ir.programs.terms import Affine, Terms


@dataclass(frozen=True)
class Pairs:
    """A slack is sign · (z[column] − root). These arrays have a row for each pair."""

    column: Indices
    sign: Vector
    root: Vector
    is_exact: Mask  # whether one of its slacks must be zero

    def at(self, z: Vector) -> Vector:
        return self.sign * (z[self.column] - self.root)

    def as_affine(self, side: int, width: int) -> Affine:
        """One slack of each exact pair."""
        sign, column, root = (a[self.is_exact, side] for a in (self.sign, self.column, self.root))
        matrix = _entries(sign, np.arange(sign.size), column, (sign.size, width))
        return Affine(matrix, -sign * root)


@dataclass(frozen=True)
class Lifted:
    """`smooth` begins with the original's variables and rows, and ends with the rows p·q."""

    original: NonlinearProgram
    smooth: NonlinearProgram
    pairs: Pairs
    levels: Affine  # in the original's w: each slack where it is positive, and below zero elsewhere
    maxima: Indices  # the entries of the original's w that are the last variables

    def point(self, x: Vector) -> Vector:
        w, z = self.original.extend(x), np.zeros(self.smooth.n)
        z[self.pairs.column.ravel()] = self.levels.at(w).clip(0)
        z[: x.size], z[z.size - self.maxima.size :] = x, w[self.maxima]
        return z


def _entries(values: Vector | float, rows: Indices, columns: Indices, shape: tuple) -> Sparse:
    return sp.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)


def _stacked(*parts: Affine) -> Affine:
    matrices, constants = [part.matrix for part in parts], [part.constant for part in parts]
    return Affine(stack_rows(matrices), np.concatenate(constants))


def _direct_columns(program: NonlinearProgram) -> tuple[Mask, Indices, Vector, Vector]:
    """The sides that need no slack, being a variable against a bound or a multiple of a hinge.

    Returns which they are, and for every side an entry of w, a sign and a root.
    """
    matrix, constant, n = program.sides.matrix, program.sides.constant, program.n
    lead = matrix.indptr[:-1].clip(max=matrix.nnz)
    column, slope = np.append(matrix.indices, 0)[lead], np.append(matrix.data, 1.0)[lead]
    root, variable = -constant / slope + 0.0, column.clip(max=n)
    lower, upper = np.append(program.lower, np.inf), np.append(program.upper, -np.inf)
    in_bounds = (lower[variable] <= root) & (root <= upper[variable])
    is_hinge = np.r_[np.zeros(n, dtype=bool), program.terms.kind == OPERATORS[HINGE].kind, False][
        column
    ]
    is_direct = (np.diff(matrix.indptr) == 1) & (in_bounds | (is_hinge & (root == 0) & (slope > 0)))
    return (
        is_direct,
        column,
        np.where(is_direct, np.sign(slope), 1.0),
        np.where(is_direct, root, 0.0),
    )


class _Lifter:
    """The new variables are z = (x, the kinks' p and q in turn, the sides' slacks, the maxima)."""

    def __init__(self, program: NonlinearProgram) -> None:
        self.program, n, kinds = program, program.n, program.terms.kind
        self.is_smooth = ~np.isin(kinds, KINKS)
        self.kinks = kinks = np.flatnonzero(~self.is_smooth)
        self.is_max, is_abs = kinds[kinks] == Kind.MAX, kinds[kinks] == Kind.ABS
        self.is_direct, direct_column, sign, root = _direct_columns(program)
        self.p = p = n + 2 * np.arange(kinks.size)
        self.slacks = n + 2 * kinks.size + np.arange((~self.is_direct).sum())
        self.n = n + 2 * kinks.size + self.slacks.size + int(self.is_max.sum())

        self.place = place = np.arange(program.width)  # of each entry of w, in the new w
        place[n + kinks] = p
        place[n + kinks[self.is_max]] = np.arange(self.n - self.is_max.sum(), self.n)
        place[n:][self.is_smooth] = self.n + np.arange(self.is_smooth.sum())
        column = np.zeros(self.is_direct.size, dtype=np.intp)
        column[self.is_direct], column[~self.is_direct] = (
            place[direct_column[self.is_direct]],
            self.slacks,
        )
        self.pairs = Pairs(
            np.r_[n + np.arange(2 * kinks.size), column].reshape(-1, 2),
            np.r_[np.ones(2 * kinks.size), sign].reshape(-1, 2),
            np.r_[np.zeros(2 * kinks.size), root].reshape(-1, 2),
            np.r_[
                program.monotonicity()[n + kinks] & DECREASING > 0,
                np.ones(column.size // 2, dtype=bool),
            ],
        )
        self.width = self.n + int(self.is_smooth.sum() + self.pairs.is_exact.sum())
        self._embedding = _entries(
            1.0,
            np.r_[np.arange(program.width), n + kinks[is_abs]],
            np.r_[place, p[is_abs] + 1],
            (program.width, self.width),
        )

    def argument(self, terms: Indices, place: int | Mask) -> Affine:
        return self.program.terms.arguments.selected(self.program.terms.start[terms] + place)

    def embedded(self, expressions: Affine) -> Affine:
        return Affine(expressions.matrix @ self._embedding, expressions.constant)

    def _equal_to(self, expressions: Affine, plus: Indices, minus: Indices | None = None) -> Rows:
        """expression = z[plus] − z[minus]"""
        numbers, shape = np.arange(plus.size), (plus.size, self.width)
        matrix = self.embedded(expressions).matrix - _entries(1.0, numbers, plus, shape)
        matrix = matrix if minus is None else matrix + _entries(1.0, numbers, minus, shape)
        return Rows(matrix, -expressions.constant, -expressions.constant)

    def rows(self) -> Rows:
        program, p, is_max, count = self.program, self.p, self.is_max, self.pairs.is_exact.sum()
        maxima, others = self.kinks[is_max], self.kinks[~is_max]
        t, numbers, free = self.place[program.n + maxima], np.arange(count), np.full(count, np.inf)
        rows = Rows(program.rows.matrix @ self._embedding, program.rows.lower, program.rows.upper)
        for more in (
            self._equal_to(self.argument(others, 0), p[~is_max], p[~is_max] + 1),
            self._equal_to(self.argument(maxima, 0), t, p[is_max] + 1),
            self._equal_to(self.argument(maxima, 1), t, p[is_max]),
            self._equal_to(program.sides.selected(~self.is_direct), self.slacks),
            Rows(
                _entries(1.0, numbers, self.width - count + numbers, (count, self.width)),
                -free,
                free,
            ),
        ):
            rows = rows.joined(more)
        return rows

    def bounds(self) -> tuple[Vector, Vector]:
        pairs, free = self.pairs, np.full(self.n - self.program.n, np.inf)
        lower, upper = np.r_[self.program.lower, -free], np.r_[self.program.upper, free]
        np.maximum.at(lower, pairs.column[pairs.sign > 0], pairs.root[pairs.sign > 0])
        np.minimum.at(upper, pairs.column[pairs.sign < 0], pairs.root[pairs.sign < 0])
        return lower, upper

    def levels(self) -> Affine:
        program, count = self.program, self.kinks.size
        a, b, has_two = (
            self.argument(self.kinks, 0),
            self.argument(self.kinks, self.is_max),
            1.0 * self.is_max,
        )
        rise = Affine(
            a.matrix - sp.diags_array(has_two) @ b.matrix, a.constant - has_two * b.constant
        )
        both = _stacked(rise, Affine(-rise.matrix, -rise.constant))
        sides = program.sides  # one with a column of its own is measured in that column's units
        slope = np.where(self.is_direct, abs(sides.matrix).sum(axis=1), 1.0)
        sides = Affine(sp.diags_array(1 / slope) @ sides.matrix, sides.constant / slope)
        return _stacked(both.selected(np.arange(2 * count).reshape(2, -1).T.ravel()), sides)


def lift(program: NonlinearProgram) -> Lifted:
    lifter = _Lifter(program)
    pairs, kept, count = lifter.pairs, lifter.is_smooth, lifter.pairs.is_exact.sum()
    terms = program.terms
    sides = _stacked(*(pairs.as_affine(side, lifter.width) for side in (0, 1)))
    arguments = _stacked(
        lifter.embedded(terms.arguments.selected(kept[terms.owner])),
        sides.selected(np.arange(2 * count).reshape(2, -1).T.ravel()),
    )
    kind = np.r_[terms.kind[kept], np.full(count, OPERATORS[Op.PRODUCT].kind)].astype(np.int8)
    start = starts(np.r_[np.diff(terms.start)[kept], np.full(count, 2)])
    level_start = np.unique(np.r_[starts(kept)[terms.level_start], kind.size])
    smooth = NonlinearProgram(
        *lifter.bounds(),
        Terms(kind, arguments, start, level_start, np.zeros(kind.size)),
        lifter.embedded(program.cost),
        lifter.rows(),
        Affine.empty(lifter.width),
    )
    return Lifted(program, smooth, pairs, lifter.levels(), program.n + lifter.kinks[lifter.is_max])
