"""The terms of a program, in arrays.

A program is linear in w = (x, t): the variables x, and one value t for each term. A term's
arguments are affine in x and in terms of lower levels, which is how terms nest.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_ranges, entry_rows, owners
from ...core.residual import GIVEN
from ...core.tolerances import ROUNDING
from ..graph.operator import Kind, Operator
from ..operators.table import OPERATORS


@dataclass(frozen=True)
class Affine:
    """The expressions `matrix @ w + constant`, one for each row."""

    matrix: Sparse
    constant: Vector
    error: Vector | float = 0.0  # rounding that each constant does not show

    @classmethod
    def empty(cls, width: int) -> "Affine":
        return cls(sp.csr_array((0, width)), np.zeros(0))

    @property
    def count(self) -> int:
        return self.constant.size

    def at(self, w: Vector) -> Vector:
        return self.matrix @ w + self.constant

    def selected(self, which: Indices | Mask | slice) -> "Affine":
        return Affine(self.matrix[which], self.constant[which])

    def ranges(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        matrix, rows = self.matrix, entry_rows(self.matrix)
        least, most = (
            np.bincount(rows, part, self.count) + self.constant
            for part in entry_ranges(matrix.data, matrix.indices, low, high)
        )
        return least, most


@dataclass(frozen=True)
class Group:
    """The terms of a level that have one operator, and equally many arguments."""

    operator: Operator
    terms: Indices
    columns: Indices  # of those, in w
    arguments: Indices  # within the level: a row for each place, and a column for each term
    gap: Vector


@dataclass(frozen=True)
class Level:
    """Terms that do not depend on each other, with their arguments as coordinates."""

    terms: slice
    columns: slice  # of the terms, in w
    arguments: slice
    groups: list[Group]
    kind: Vector
    first: Indices  # each term's first argument; these three count within the level
    owner: Indices  # each argument's term
    entry_argument: Indices
    entry_column: Indices
    entry_value: Vector
    constant: Vector
    constant_size: Vector  # of the numbers that went into it

    def total(self, entries: Vector) -> Vector:
        """The sum of the entries of each argument."""
        return np.bincount(self.entry_argument, entries, self.constant.size).astype(float)

    def at(self, w: Vector) -> Vector:
        """Its arguments."""
        return self.total(self.entry_value * w[self.entry_column]) + self.constant

    def largest(self, values: Vector) -> Vector:
        """Over the arguments of each term."""
        return np.maximum.reduceat(values, self.first)


@dataclass(frozen=True)
class Terms:
    """Term j has the arguments `start[j]:start[j + 1]`."""

    kind: Vector  # the number of its operator
    arguments: Affine
    start: Indices
    level_start: Indices  # terms are sorted by level
    gap: Vector  # of a select; zero for the others

    @property
    def count(self) -> int:
        return self.kind.size

    @cached_property
    def owner(self) -> Indices:
        return owners(self.start)

    @cached_property
    def is_smooth(self) -> Mask:
        return self.kind >= len(Kind)

    @cached_property
    def levels(self) -> list[Level]:
        rows = entry_rows(self.arguments.matrix)
        sizes = GIVEN * np.abs(self.arguments.constant) + self.arguments.error / ROUNDING
        shapes = np.diff(self.start) << 8 | self.kind
        ends = pairwise(self.level_start.tolist())
        return [self._level(begin, end, rows, sizes, shapes[begin:end]) for begin, end in ends]

    def _level(self, begin: int, end: int, rows: Indices, sizes: Vector, shapes: Indices) -> Level:
        matrix, groups = self.arguments.matrix, []
        n, arguments = matrix.shape[1] - self.count, slice(self.start[begin], self.start[end])
        entries = slice(matrix.indptr[arguments.start], matrix.indptr[arguments.stop])
        for shape in set(shapes.tolist()):
            terms = begin + (shapes == shape).nonzero()[0]
            places = np.arange(shape >> 8)[:, None] + (self.start[terms] - arguments.start)
            groups.append(Group(OPERATORS[shape & 255], terms, n + terms, places, self.gap[terms]))
        return Level(
            terms=slice(begin, end),
            columns=slice(n + begin, n + end),
            arguments=arguments,
            groups=groups,
            kind=self.kind[begin:end],
            first=self.start[begin:end] - arguments.start,
            owner=self.owner[arguments] - begin,
            entry_argument=rows[entries] - arguments.start,
            entry_column=matrix.indices[entries],
            entry_value=matrix.data[entries],
            constant=self.arguments.constant[arguments],
            constant_size=sizes[arguments],
        )

    @np.errstate(all="ignore")  # outside its domain, a smooth term is NaN
    def extend(self, x: Vector, size: Vector | None = None) -> Vector:
        """w at the point x. Given the sizes of x with room for the terms, it fills those in too."""
        w = np.concatenate([x, np.zeros(self.count)])
        for level in self.levels:
            values = sizes = level.at(w)
            if size is not None:
                parts = level.total(np.abs(level.entry_value) * size[level.entry_column])
                sizes = parts + level.constant_size
            for group in level.groups:
                operator, arguments = group.operator, values[group.arguments]
                w[group.columns] = value = operator.value(arguments, group.gap)
                if size is not None:
                    size[group.columns] = operator.size(arguments, sizes[group.arguments], value)
        return w
