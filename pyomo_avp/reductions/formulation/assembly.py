"""From a builder to a program's arrays."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows, members, owners, starts
from ...core.clock import checkpoint
from ...core.rounding import hidden_error, stated_bounds
from ...ir.builder.program_builder import ProgramBuilder
from ...ir.graph.algebra import Sum
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import Rows
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine, Terms


def affine(rows: Sequence[Sum], column: Indices, width: int) -> Affine:
    checkpoint()
    linear = [row.linear for row in rows]
    start = starts([*map(len, linear)])
    keys = np.fromiter(chain.from_iterable(linear), np.intp, start[-1])
    values = np.fromiter(chain.from_iterable(map(dict.values, linear)), float, start[-1])
    matrix = sp.csr_array((values, column[keys], start), shape=(len(rows), width))
    matrix.eliminate_zeros()
    constants = np.array([row.constant for row in rows], dtype=float)
    return Affine(matrix, constants, np.array([row.error for row in rows], dtype=float))


def hessian_of(cost: Sum, column: Indices, width: int) -> Sparse | None:
    if not cost.products:
        return None
    rows, columns = column[np.array(list(cost.products)).T]
    half = sp.csr_array((list(cost.products.values()), (rows, columns)), (width, width), float)
    return (half + half.T).tocsr()


def _choices(builder: ProgramBuilder) -> Disjunctions:
    owner, expression, way, default = np.array(builder.limits, dtype=float).reshape(-1, 4).T
    limit, disjunct, value = np.array(builder.listed, dtype=float).reshape(-1, 3).T
    disjunct_start = starts(builder.disjunct_counts)
    owner, expression, limit, disjunct = (
        part.astype(np.intp) for part in (owner, expression, limit, disjunct)
    )
    return Disjunctions(
        disjunct_start,
        owner,
        expression,
        way,
        default,
        limit,
        disjunct_start[owner[limit]] + disjunct,
        value,
    )


def _net_sides(sides: Vector, constant: Vector, error: Vector | float) -> tuple[Vector, Vector]:
    return sides - constant, error + hidden_error(sides, -constant).max(axis=0)


def sides_of(builder: ProgramBuilder, rows: list[int]) -> tuple[Vector, Vector]:
    """Of these rows, less their constants; and the error in each."""
    numbers = [
        (
            builder.row_lower[i],
            builder.row_upper[i],
            builder.rows[i].constant,
            builder.rows[i].error,
        )
        for i in rows
    ]
    *sides, constant, error = np.array(numbers, dtype=float).T
    return _net_sides(np.array(sides), constant, error)


def keys_in(builder: ProgramBuilder, others: list[Sum]) -> set[int]:
    """Those that the rows, the choices and these expressions hold."""
    used = builder.pinned.union(
        *(part.linear for part in chain(others, builder.rows, builder.expressions))
    )
    return used.union(*(keys for part in others for keys in part.products or ()))


def arranged(
    builder: ProgramBuilder, variables: list[int], used: set[int], *, by_kind: bool = False
) -> tuple[Terms, Indices, Indices]:
    """The terms in arrays, level by level; each key's entry of w, or −1; and the terms' keys.

    One that no used key holds is left out: it has cancelled, or its branch is not taken.
    """
    terms, count = list(builder.terms.values()), len(builder.origins)
    keys, start = np.fromiter(builder.terms, np.intp), starts([len(t.arguments) for t in terms])
    arguments = affine([a for term in terms for a in term.arguments], np.arange(count), count)
    holders, held = keys[owners(start)[entry_rows(arguments.matrix)]], arguments.matrix.indices
    is_nested, level = np.isin(held, keys), [0] * count
    nesting = list(zip(holders[is_nested].tolist(), held[is_nested].tolist(), strict=True))
    for outer, inner in nesting:  # a term comes after its arguments
        level[outer] = max(level[outer], level[inner] + 1)
    for outer, inner in reversed(nesting):
        if outer in used:
            used.add(inner)
    kinds, levels = (
        np.array([term.kind for term in terms], dtype=np.int8),
        np.array(level, np.intp)[keys],
    )
    order = np.lexsort((kinds * by_kind, levels))
    order = order[np.isin(keys[order], np.fromiter(used, np.intp))]
    column, rows, levels = np.full(count, -1), members(start, order), levels[order]
    column[np.append(variables, keys[order]).astype(np.intp)] = np.arange(
        width := len(variables) + order.size
    )
    kept = arguments.matrix[rows]
    matrix = sp.csr_array((kept.data, column[kept.indices], kept.indptr), shape=(rows.size, width))
    arrays = Terms(
        kinds[order],
        Affine(matrix, arguments.constant[rows], np.asarray(arguments.error)[rows]),
        starts(np.diff(start)[order]),
        np.searchsorted(levels, np.arange(levels.max(initial=-1) + 2)),
        np.array([term.gap for term in terms], dtype=float)[order],
    )
    return arrays, column, keys[order]


def _domains(builder: ProgramBuilder) -> tuple[list[int], Vector, Vector, Mask]:
    """The keys of the variables in use, their bounds, and whether each is integer."""
    stated, given = builder.variables, builder.settings.bounds
    keys = np.array([*range(len(stated.origins)), *builder.auxiliary], dtype=np.intp)
    domains = np.hstack(
        [
            np.array([stated.lower, stated.upper, stated.integer], dtype=float),
            np.array([*builder.auxiliary.values()], dtype=float).reshape(-1, 3).T,
        ]
    )
    domains[:2, [*given]] = np.array([*given.values()]).reshape(-1, 2).T
    is_used = ~np.isin(keys, [*builder.unused])
    lower, upper, integer = domains[:, is_used]
    return keys[is_used].tolist(), *stated_bounds(lower, upper, integer > 0), integer > 0


def assemble(builder: ProgramBuilder) -> tuple[Program, Indices]:
    """The program, and each key's column. For a transformation, it has every term."""
    costs = [builder.cost, builder.divisor or Sum(), *builder.row_divisors.values()]
    used = set(builder.terms) if builder.symbolic else keys_in(builder, costs)
    variables, lower, upper, integer = _domains(builder)
    terms, column, _ = arranged(builder, variables, used)
    width = len(variables) + terms.count
    rows = affine(builder.rows, column, width)
    sides = np.array([builder.row_lower, builder.row_upper], dtype=float)
    sides, row_error = _net_sides(sides, rows.constant, rows.error)
    program = Program(
        cost=affine([builder.cost], column, width).matrix.toarray().ravel(),
        offset=builder.cost.constant,
        hessian=hessian_of(builder.cost, column, width),
        rows=Rows(rows.matrix, *sides),
        lower=lower,
        upper=upper,
        integer=integer,
        terms=terms,
        choices=_choices(builder),
        expressions=affine(builder.expressions, column, width),
        pinned=column[np.array(list(builder.pinned), dtype=np.intp)],
        offset_error=builder.cost.error,
        row_error=row_error,
    )
    return program, column
