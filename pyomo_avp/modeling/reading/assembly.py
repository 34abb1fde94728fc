"""From a draft to a program's arrays."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector
from ...core.convexity import analyse
from ...core.program import Affine, Kind, Program, Terms
from .algebra import Sum
from .draft import Draft, Term


def assemble(draft: Draft, keys: list[int], lower: Vector, upper: Vector, integer: Mask) -> Program:
    """The program over the variables with these keys. Sets each term's index."""
    program = _arrays(draft, keys, lower, upper, integer)
    long = [term for term in draft.terms.values() if len(term.arguments) > 2]
    if long:
        pushed_up = analyse(program).pushed_up
        if exact := {term for term in long if pushed_up[term.index]}:
            ordered: list[Term] = []
            for term in draft.terms.values():
                if term in exact:
                    _split(draft, term, term.arguments, range(len(term.arguments)), ordered)
                ordered.append(term)
            draft.terms = {term.key: term for term in ordered}
            program = _arrays(draft, keys, lower, upper, integer)
    return program


def _split(
    draft: Draft, term: Term, arguments: list[Sum], numbers: range, ordered: list[Term]
) -> None:
    """Make the term the top of a balanced tree of two-way maxima."""
    term.arguments, term.halves, middle = [], [], len(numbers) // 2
    for half in (numbers[:middle], numbers[middle:]):
        if len(half) == 1:
            term.halves.append(half[0])
            term.arguments.append(arguments[half[0]])
        else:
            inner = Term(len(draft.origins), Kind.MAX, [])
            draft.origins.append(None)
            _split(draft, inner, arguments, half, ordered)
            ordered.append(inner)
            term.halves.append(inner)
            term.arguments.append(Sum({inner.key: 1.0}))


def _by_level(terms: dict[int, Term]) -> tuple[list[Term], list[int]]:
    level: dict[int, int] = {}
    for key, term in terms.items():
        inner = [level[k] for argument in term.arguments for k in argument.linear if k in level]
        level[key] = 1 + max(inner, default=-1)
    ordered = sorted(terms.values(), key=lambda term: level[term.key])
    return ordered, [level[term.key] for term in ordered]


def _affine(rows: Sequence[Sum], column: Indices) -> Affine:
    linear = [row.linear for row in rows]
    starts = np.concatenate([[0], np.cumsum([len(row) for row in linear], dtype=np.intp)])
    keys = np.fromiter(chain.from_iterable(linear), np.intp, starts[-1])
    values = np.fromiter(chain.from_iterable(row.values() for row in linear), float, starts[-1])
    matrix = sp.csr_array((values, column[keys], starts), shape=(len(rows), column.size))
    matrix.eliminate_zeros()
    return Affine(matrix, np.array([row.constant for row in rows], dtype=float))


def _hessian(cost: Sum, column: Indices) -> Sparse | None:
    if not cost.products:
        return None
    rows, columns = column[np.array(list(cost.products)).T]
    half = sp.csr_array((list(cost.products.values()), (rows, columns)), (column.size,) * 2, float)
    return (half + half.T).tocsr()


def _arrays(draft: Draft, keys: list[int], lower: Vector, upper: Vector, integer: Mask) -> Program:
    terms, levels = _by_level(draft.terms)
    for index, term in enumerate(terms):
        term.index = index
    column = np.argsort(np.array([*keys, *(term.key for term in terms)], dtype=np.intp))
    rows = _affine(draft.rows, column)
    return Program(
        cost=_affine([draft.cost], column).matrix.toarray().ravel(),
        offset=draft.cost.constant,
        hessian=_hessian(draft.cost, column),
        matrix=rows.matrix,
        row_lower=np.array(draft.row_lower, dtype=float) - rows.constant,
        row_upper=np.array(draft.row_upper, dtype=float) - rows.constant,
        lower=lower,
        upper=upper,
        integer=integer,
        terms=Terms(
            np.array([term.kind for term in terms], dtype=np.int8),
            _affine([argument for term in terms for argument in term.arguments], column),
            np.cumsum([0, *(len(term.arguments) for term in terms)]),
            np.searchsorted(levels, np.arange(levels[-1] + 2 if levels else 1)),
        ),
        sides=_affine(draft.sides, column),
        pinned=column[np.array(list(draft.pinned), dtype=np.intp)],
    )
