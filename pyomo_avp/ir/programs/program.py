"""The problem as the user stated it, whether it came from arrays or from a model.

A program is linear in w = (x, t): the variables x, and one value t for each term. A term's
arguments are affine in x and in terms of lower levels, which is how terms nest. Beside its rows, a
program has choices: disjunctions whose arms bound expressions in w.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ...core.arrays import (
    Indices,
    Mask,
    Sparse,
    Vector,
    as_sparse,
    entry_ranges,
    entry_rows,
    owners,
    stack_rows,
    with_values,
)
from ...core.problem import Problem
from ...core.residual import GIVEN, Check, domain_miss, measure, row_misses, sizes_of
from ...core.rounding import stated_bounds
from ...core.tolerances import ROUNDING
from .disjunctions import Disjunctions
from .linear import Rows


class Kind(IntEnum):
    ABS = 0
    MAX = 1
    FACTOR = 2  # its one argument as it is: a factor of a product
    SELECT = 3  # of the arguments (g, a, b): a where g >= 0, and b where g <= −gap
    SQUARES = 4  # the sum of its arguments' squares. The model may only push these three down.
    NORM = 5  # the square root of that
    # Of the arguments (p…, s, t): the norm of (p…, (s − t) / 2), less (s + t) / 2. It is at most
    # zero just where Σ p² <= s·t. As a term of its own, it keeps its digits if s is far above t.
    CONE = 6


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
class Level:
    """Terms that do not depend on each other, with their arguments as coordinates."""

    terms: slice
    columns: slice  # of the terms, in w
    arguments: slice
    kind: Vector
    first: Indices  # each term's first argument; these four count within the level
    owner: Indices  # each argument's term
    selects: Indices
    entry_argument: Indices
    entry_column: Indices
    entry_value: Vector
    constant: Vector
    constant_size: Vector  # of the numbers that went into it

    def total(self, entries: Vector) -> Vector:
        """The sum of the entries of each argument."""
        return np.bincount(self.entry_argument, entries, self.constant.size).astype(float)

    def as_norms(self, values: Vector) -> tuple[Vector, Vector]:
        """With (s − t) / 2 and zero for each cone's s and t; and its (s + t) / 2, by term."""
        values, heights = values.copy(), np.zeros(self.kind.size)
        cones = np.flatnonzero(self.kind == Kind.CONE)
        last = np.append(self.first[1:], values.size)[cones] - 1
        s, t = values[last - 1], values[last]
        values[last - 1], values[last], heights[cones] = (s - t) / 2, 0.0, (s + t) / 2
        return values, heights

    def curved(self, values: Vector, others: Vector) -> Vector:
        """The value of each sum of squares, norm and cone, and otherwise `others`."""
        if self.kind.max() < Kind.SQUARES:
            return others
        values, heights = self.as_norms(values)
        squares = np.add.reduceat(values**2, self.first)
        own = np.where(self.kind > Kind.SQUARES, np.sqrt(squares) - heights, squares)
        return np.where(self.kind >= Kind.SQUARES, own, others)

    def largest(self, values: Vector) -> Vector:
        """Over the arguments of each term."""
        return np.maximum.reduceat(values, self.first)


@dataclass(frozen=True)
class Terms:
    """Term j has the arguments `start[j]:start[j + 1]`."""

    kind: Vector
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
    def levels(self) -> list[Level]:
        rows = entry_rows(self.arguments.matrix)
        sizes = GIVEN * np.abs(self.arguments.constant) + self.arguments.error / ROUNDING
        return [self._level(*ends, rows, sizes) for ends in pairwise(self.level_start.tolist())]

    def _level(self, begin: int, end: int, rows: Indices, sizes: Vector) -> Level:
        matrix = self.arguments.matrix
        n, arguments = matrix.shape[1] - self.count, slice(self.start[begin], self.start[end])
        entries = slice(matrix.indptr[arguments.start], matrix.indptr[arguments.stop])
        return Level(
            terms=slice(begin, end),
            columns=slice(n + begin, n + end),
            arguments=arguments,
            kind=self.kind[begin:end],
            first=self.start[begin:end] - arguments.start,
            owner=self.owner[arguments] - begin,
            selects=(self.kind[begin:end] == Kind.SELECT).nonzero()[0],
            entry_argument=rows[entries] - arguments.start,
            entry_column=matrix.indices[entries],
            entry_value=matrix.data[entries],
            constant=self.arguments.constant[arguments],
            constant_size=sizes[arguments],
        )


@dataclass(frozen=True)
class Program:
    """Minimise `cost'w + w'hessian w / 2 + offset` over rows and choices in w, and bounds on x."""

    cost: Vector
    offset: float
    hessian: Sparse | None  # symmetric
    rows: Rows
    lower: Vector
    upper: Vector
    integer: Mask
    terms: Terms
    choices: Disjunctions
    expressions: Affine  # the variables of the choices
    pinned: Indices  # columns of w that are also used elsewhere, and so must be exact
    offset_error: float = 0.0  # rounding that the offset does not show
    row_error: Vector | float = 0.0  # and in each row's sides

    @property
    def n(self) -> int:
        return self.lower.size

    @cached_property
    def sources(self) -> Affine:
        """Every expression in w: the objective, the rows, the arguments, those of the choices."""
        parts = (
            Affine(as_sparse(self.cost[None, :]), np.array([self.offset]), self.offset_error),
            Affine(self.rows.matrix, np.zeros(self.rows.count), self.row_error),
            self.terms.arguments,
            self.expressions,
            Affine(sp.csr_array((1, self.cost.size)), np.zeros(1)),  # for a row with no source
        )
        return Affine(
            stack_rows([part.matrix for part in parts]),
            np.concatenate([part.constant for part in parts]),
            np.concatenate([np.zeros(part.count) + part.error for part in parts]),
        )

    @property
    def first_argument(self) -> int:
        return 1 + self.rows.count

    @property
    def first_expression(self) -> int:
        return self.first_argument + self.terms.arguments.count

    def with_sides(self, rows: Indices, sides: Vector, error: Vector) -> "Program":
        """With other sides in these rows. What does not depend on those is not worked out again."""
        ends = np.array([self.rows.lower, self.rows.upper])
        row_error, sources = np.zeros(self.rows.count) + self.row_error, self.sources
        ends[:, rows], row_error[rows] = sides, error
        program = replace(self, rows=Rows(self.rows.matrix, *ends), row_error=row_error)
        errors = np.array(sources.error)
        errors[1 + rows] = error
        vars(program).update(sources=replace(sources, error=errors), source_sizes=self.source_sizes)
        return program

    def loosened(self, by_source: Vector, by_variable: Vector) -> "Program":
        """With more room in each row and arm, and with bounds that cross by so little swapped."""
        rows, choices, more = self.rows, self.choices, by_source[1 : self.first_argument]
        by_limit = by_source[self.first_expression + choices.variable]
        meet = (self.lower > self.upper) & (self.lower <= self.upper + by_variable) & ~self.integer
        return replace(
            self,
            rows=Rows(rows.matrix, rows.lower - more, rows.upper + more),
            lower=np.where(meet, self.upper, self.lower),
            upper=np.where(meet, self.lower, self.upper),
            choices=replace(
                choices,
                default=choices.default + by_limit,
                entry_value=choices.entry_value + by_limit[choices.entry_limit],
            ),
        )

    def extend(self, x: Vector) -> tuple[Vector, Vector]:
        """w at the point x, and the size of the numbers that went into each entry."""
        w = np.concatenate([x, np.zeros(self.terms.count)])
        size = np.concatenate([sizes_of(x, self.integer), w[x.size :]])
        for level in self.terms.levels:
            value = level.total(level.entry_value * w[level.entry_column]) + level.constant
            parts = level.total(np.abs(level.entry_value) * size[level.entry_column])
            result = level.largest(value)
            if level.selects.size:
                condition = level.first[level.selects]
                fails = value[condition] < -self.terms.gap[level.terms][level.selects] / 2
                result[level.selects] = value[condition + 1 + fails]
            w[level.columns] = level.curved(
                value, np.where(level.kind == Kind.ABS, np.abs(result), result)
            )
            # Only the arguments that a term takes its value from pass their rounding on to it.
            taken = value == result[level.owner]
            sizes = level.largest(np.where(taken, parts + level.constant_size, 0))
            if level.kind.max() >= Kind.SQUARES:  # a square's slope is 2u, and a norm's at most one
                slopes = np.where(level.kind[level.owner] > Kind.SQUARES, 1.0, 2 * np.abs(value))
                curved = np.add.reduceat(slopes * (parts + level.constant_size), level.first)
                sizes = np.where(level.kind >= Kind.SQUARES, curved, sizes)
            size[level.columns] = sizes
        return w, size

    def objective(self, w: Vector) -> float:
        curved = 0.0 if self.hessian is None else w @ (self.hessian @ w) / 2
        return float(self.cost @ w + self.offset + curved)

    @cached_property
    def source_sizes(self) -> Sparse:
        return with_values(self.sources.matrix, np.abs(self.sources.matrix.data))

    @np.errstate(all="ignore")
    def check(self, x: Vector) -> Check:
        """The residual check, with every term at its true value."""
        w, size = self.extend(x)
        rows, activity = self.rows, self.rows.matrix @ w
        sizes = (
            self.source_sizes @ size
            + GIVEN * np.abs(self.sources.constant)
            + self.sources.error / ROUNDING
        )
        groups = [
            row_misses(
                activity,
                (rows.lower, rows.upper),
                sizes[1 : 1 + rows.count],
                (rows.matrix,),
                w,
                self.integer,
            ),
            domain_miss(x, self.lower, self.upper, self.integer),
        ]
        if (choices := self.choices).count:
            levels = choices.levels(self.expressions.at(w))
            miss = levels - choices.values(choices.nearest(levels, choices.every_arm))
            groups.append((miss, sizes[self.first_expression + choices.variable]))
        if (selects := np.flatnonzero(self.terms.kind == Kind.SELECT)).size:
            arguments, first = self.terms.arguments, self.terms.start[selects]
            g = arguments.at(w)[first]
            miss = np.minimum(-g, g + self.terms.gap[selects])
            groups.append((miss, sizes[self.first_argument + first]))
        return measure(self.objective(w), *groups)


def program_of(problem: Problem) -> Program:
    """The standard form as a program: the rows of A, then of H, and a term for each |x| in use."""
    used = problem.d != 0
    for matrix in (problem.B, problem.K):
        used[matrix.indices if sp.issparse(matrix) else matrix.any(axis=0)] = True
    inside = np.flatnonzero(used)
    count, width = inside.size, problem.n + inside.size

    def rows(plain: Sparse, absolute: Sparse) -> Sparse:
        if sp.issparse(plain) or sp.issparse(absolute):
            return sp.hstack([as_sparse(plain), as_sparse(absolute)[:, inside]], format="csr")
        return as_sparse(np.hstack([plain, absolute[:, inside]]))

    blocks = [
        rows(*pair) for pair in ((problem.A, problem.B), (problem.H, problem.K)) if pair[0].shape[0]
    ]
    hessian = as_sparse(problem.Q)
    if hessian.nnz:
        hessian = (hessian / 2 + hessian.T / 2).tocsr()
        hessian.resize((width, width))
    start, zeros = np.arange(count + 1), np.zeros(count)
    arguments = Affine(sp.csr_array((np.ones(count), inside, start), shape=(count, width)), zeros)
    lower, upper = stated_bounds(problem.lower, problem.upper, problem.integer)
    return Program(
        cost=np.concatenate([problem.c, problem.d[inside]]),
        offset=0.0,
        hessian=hessian if hessian.nnz else None,
        rows=Rows(
            stack_rows(blocks or [sp.csr_array((0, width))]),
            np.concatenate([problem.b, problem.p]),
            np.concatenate([problem.b, np.full(problem.k, np.inf)]),
        ),
        lower=lower,
        upper=upper,
        integer=problem.integer,
        terms=Terms(np.full(count, Kind.ABS), arguments, start, np.unique([0, count]), zeros),
        choices=Disjunctions.none(),
        expressions=Affine.empty(width),
        pinned=np.zeros(0, dtype=np.intp),
    )
