"""The problem as the user stated it, whether it came from arrays or from a model.

A program is linear in w = (x, t): the variables x, and one value t for each term. A term is the
absolute value of one argument, or the maximum of several. Arguments are affine in x and in terms
of lower levels, which is how terms nest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from .arrays import Indices, Mask, Sparse, Vector, as_sparse, entry_rows, stack_rows
from .problem import Problem
from .residual import Check, domain_miss, measure


class Kind(IntEnum):
    ABS = 0
    MAX = 1
    FACTOR = 2  # its one argument as it is: a factor of a product in the objective


@dataclass(frozen=True)
class Affine:
    """The expressions `matrix @ w + constant`, one for each row."""

    matrix: Sparse
    constant: Vector

    @classmethod
    def empty(cls, width: int) -> "Affine":
        return cls(sp.csr_array((0, width)), np.zeros(0))


@dataclass(frozen=True)
class Level:
    """Terms that do not depend on each other, with their arguments as coordinates."""

    columns: slice  # of the terms, in w
    arguments: slice
    first: Indices  # each term's first argument, counted within the level
    is_abs: Mask
    entry_argument: Indices  # counted within the level
    entry_column: Indices
    entry_value: Vector
    constant: Vector

    def total(self, entries: Vector) -> Vector:
        """The sum of the entries of each argument."""
        return np.bincount(self.entry_argument, entries, self.constant.size).astype(float)


@dataclass(frozen=True)
class Terms:
    """Term j has the arguments `start[j]:start[j + 1]`: one for abs, more for a maximum."""

    kind: Vector
    arguments: Affine
    start: Indices
    level_start: Indices  # terms are sorted by level

    @property
    def count(self) -> int:
        return self.start.size - 1

    @cached_property
    def is_abs(self) -> Mask:
        return self.kind == Kind.ABS

    @cached_property
    def levels(self) -> list[Level]:
        return list(self._levels())

    def _levels(self) -> Iterator[Level]:
        matrix = self.arguments.matrix
        n, rows = matrix.shape[1] - self.count, entry_rows(matrix)
        for begin, end in pairwise(self.level_start):
            arguments = slice(self.start[begin], self.start[end])
            entries = slice(matrix.indptr[arguments.start], matrix.indptr[arguments.stop])
            yield Level(
                columns=slice(n + begin, n + end),
                arguments=arguments,
                first=self.start[begin:end] - arguments.start,
                is_abs=self.is_abs[begin:end],
                entry_argument=rows[entries] - arguments.start,
                entry_column=matrix.indices[entries],
                entry_value=matrix.data[entries],
                constant=self.arguments.constant[arguments],
            )


@dataclass(frozen=True)
class Program:
    """Minimise `cost'w + w'hessian w / 2 + offset` over rows in w and bounds on x."""

    cost: Vector
    offset: float
    hessian: Sparse | None  # symmetric
    matrix: Sparse
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    terms: Terms
    sides: Affine  # rows 2i and 2i + 1 are nonnegative, and one of them is zero
    pinned: Indices  # columns of w that are also used elsewhere, and so must be exact

    @property
    def n(self) -> int:
        return self.lower.size

    def extend(self, x: Vector) -> tuple[Vector, Vector]:
        """w at the point x, and the size of the numbers that went into each entry."""
        w = np.concatenate([x, np.zeros(self.terms.count)])
        size = np.abs(w)
        for level in self.terms.levels:
            value = level.total(level.entry_value * w[level.entry_column]) + level.constant
            parts = level.total(np.abs(level.entry_value) * size[level.entry_column])
            largest = np.maximum.reduceat(value, level.first)
            w[level.columns] = np.where(level.is_abs, np.abs(largest), largest)
            # Only the arguments that attain a maximum pass their rounding on to it.
            counts = np.diff(level.first, append=value.size)
            parts = np.where(value == np.repeat(largest, counts), parts + abs(level.constant), 0)
            size[level.columns] = np.maximum.reduceat(parts, level.first)
        return w, size

    @np.errstate(all="ignore")
    def check(self, x: Vector) -> Check:
        """The residual check, with every term at its true value."""
        w, size = self.extend(x)
        objective = float(self.cost @ w + self.offset)
        if self.hessian is not None:
            objective += w @ (self.hessian @ w) / 2
        activity = self.matrix @ w
        miss = np.maximum(self.row_lower - activity, activity - self.row_upper)
        sides = (self.sides.matrix @ w + self.sides.constant).reshape(-1, 2)
        side_size = (abs(self.sides.matrix) @ size).reshape(-1, 2)
        smaller = np.arange(len(sides)), sides.argmin(axis=1)
        return measure(
            objective,
            (miss, abs(self.matrix) @ size),
            (np.abs(sides[smaller]), side_size[smaller]),
            domain_miss(x, self.lower, self.upper, self.integer),
        )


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
    start = np.arange(count + 1)
    arguments = sp.csr_array((np.ones(count), inside, start), shape=(count, width))
    return Program(
        cost=np.concatenate([problem.c, problem.d[inside]]),
        offset=0.0,
        hessian=hessian if hessian.nnz else None,
        matrix=stack_rows(blocks or [sp.csr_array((0, width))]),
        row_lower=np.concatenate([problem.b, problem.p]),
        row_upper=np.concatenate([problem.b, np.full(problem.k, np.inf)]),
        lower=problem.lower,
        upper=problem.upper,
        integer=problem.integer,
        terms=Terms(
            np.full(count, Kind.ABS),
            Affine(arguments, np.zeros(count)),
            start,
            np.unique([0, count]),
        ),
        sides=Affine.empty(width),
        pinned=np.zeros(0, dtype=np.intp),
    )
