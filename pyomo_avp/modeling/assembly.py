"""From walked expressions to a program's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Sparse, Vector
from ..core.convexity import analyse
from ..core.program import Affine, Program, Terms
from .walker import Linear, Term


@dataclass
class Parts:
    """A program in dictionaries, keyed as in `Linear`."""

    terms: dict[int, Term]  # inner terms first
    objective: Linear = field(default_factory=lambda: ({}, 0.0))
    products: dict[tuple[int, int], float] = field(default_factory=dict)
    rows: list[Linear] = field(default_factory=list)
    row_lower: list[float] = field(default_factory=list)
    row_upper: list[float] = field(default_factory=list)
    sides: list[Linear] = field(default_factory=list)
    pinned: set[int] = field(default_factory=set)


def assemble(parts: Parts, keys: list[int], lower: Vector, upper: Vector, integer: Any) -> Program:
    """The program over the variables with these keys. Sets each term's index."""
    program = _arrays(parts, keys, lower, upper, integer)
    long = [term for term in parts.terms.values() if len(term.arguments) > 2]
    if long:
        pushed_up = analyse(program).pushed_up
        if exact := {term for term in long if pushed_up[term.index]}:
            ordered: list[Term] = []
            for term in parts.terms.values():
                if term in exact:
                    _split(term, term.arguments, range(len(term.arguments)), ordered)
                ordered.append(term)
            parts.terms = {term.key: term for term in ordered}
            program = _arrays(parts, keys, lower, upper, integer)
    return program


def _split(term: Term, arguments: list[Linear], numbers: range, ordered: list[Term]) -> None:
    """Make the term the top of a balanced tree of two-way maxima."""
    term.arguments, middle = [], len(numbers) // 2
    for half in (numbers[:middle], numbers[middle:]):
        if len(half) == 1:
            term.halves.append(half[0])
            term.arguments.append(arguments[half[0]])
        else:
            inner = Term(0, [])
            inner.key = id(inner)
            _split(inner, arguments, half, ordered)
            ordered.append(inner)
            term.halves.append(inner)
            term.arguments.append(({inner.key: 1.0}, 0.0))


def _by_level(terms: dict[int, Term]) -> tuple[list[Term], list[int]]:
    level: dict[int, int] = {}
    for key, term in terms.items():
        inner = [level[k] for linear, _ in term.arguments for k in linear if k in level]
        level[key] = 1 + max(inner, default=-1)
    ordered = sorted(terms.values(), key=lambda term: level[term.key])
    return ordered, [level[term.key] for term in ordered]


def _affine(rows: Sequence[Linear], column: dict[int, int]) -> Affine:
    linear = [row[0] for row in rows]
    starts = np.concatenate([[0], np.cumsum([len(row) for row in linear], dtype=np.intp)])
    columns = np.fromiter(map(column.__getitem__, chain.from_iterable(linear)), np.intp)
    values = np.fromiter(chain.from_iterable(row.values() for row in linear), float)
    matrix = sp.csr_array((values, columns, starts), shape=(len(rows), len(column)))
    matrix.eliminate_zeros()
    return Affine(matrix, np.array([row[1] for row in rows], dtype=float))


def _hessian(products: dict[tuple[int, int], float], column: dict[int, int]) -> Sparse | None:
    if not products:
        return None
    rows, columns = ([column[keys[side]] for keys in products] for side in (0, 1))
    half = sp.csr_array((list(products.values()), (rows, columns)), (len(column),) * 2, float)
    hessian = half + half.T
    return hessian.tocsr() if hessian.nnz else None


def _arrays(parts: Parts, keys: list[int], lower: Vector, upper: Vector, integer: Any) -> Program:
    terms, levels = _by_level(parts.terms)
    for index, term in enumerate(terms):
        term.index = index
    column = {key: index for index, key in enumerate([*keys, *(term.key for term in terms)])}
    rows = _affine(parts.rows, column)
    return Program(
        cost=_affine([parts.objective], column).matrix.toarray().ravel(),
        offset=float(parts.objective[1]),
        hessian=_hessian(parts.products, column),
        matrix=rows.matrix,
        row_lower=np.array(parts.row_lower, dtype=float) - rows.constant,
        row_upper=np.array(parts.row_upper, dtype=float) - rows.constant,
        lower=lower,
        upper=upper,
        integer=integer,
        terms=Terms(
            _affine([argument for term in terms for argument in term.arguments], column),
            np.cumsum([0, *(len(term.arguments) for term in terms)]),
            np.searchsorted(levels, np.arange(levels[-1] + 2 if levels else 1)),
        ),
        sides=_affine(parts.sides, column),
        pinned=np.array([column[key] for key in parts.pinned], dtype=np.intp),
    )
