"""The problem as the user stated it, whether it came from arrays or from a model.

It is linear in its variables and terms. Beside its rows, a program has choices: disjunctions whose
disjuncts bound linear expressions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...core.arrays import (
    Indices,
    Mask,
    Sparse,
    Vector,
    as_sparse,
    stack_rows,
    with_values,
)
from ...core.problem import Problem
from ...core.residual import GIVEN, Check, domain_miss, measure, row_misses, sizes_of
from ...core.rounding import stated_bounds
from ...core.tolerances import ROUNDING
from ..graph.operator import Kind
from .disjunctions import Disjunctions
from .linear import Rows
from .terms import Affine, Terms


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

    def smooth_entries(self) -> Mask:
        """The entries of w that are smooth terms."""
        return np.append(np.zeros(self.n, dtype=bool), self.terms.is_smooth)

    def smooth_arguments(self) -> Mask:
        """The sources that are arguments of smooth terms."""
        found, terms = np.zeros(self.sources.count, dtype=bool), self.terms
        found[self.first_argument : self.first_expression] = terms.is_smooth[terms.owner]
        return found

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
        """With more room in each row and disjunct. Bounds that cross by so little are swapped."""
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
        size = np.concatenate([sizes_of(x, self.integer), np.zeros(self.terms.count)])
        return self.terms.extend(x, size), size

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
            miss = levels - choices.values(choices.nearest(levels, choices.every_disjunct))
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
