"""Finds the terms that depend on the same linear expression alone, and works out their pieces."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core.arrays import (
    Indices,
    Mask,
    Vector,
    entry_rows,
    group_largest,
    stack_rows,
    with_entries,
)
from ...core.clock import checkpoint
from ...ir.graph.operator import Kind
from ...ir.programs.hidden_errors import read_errors
from ...ir.programs.program import Program
from ..parallel_rows import directions
from .pieces import Pieces, Unsuitable, added, folded, larger, scaled, selected

_SMALLEST = 1e-4  # of e's coefficients and range, as its places count as one within 1e-13
_MOST_WORK = 40  # pieces for each argument of a family: a long chain of nesting would take more


@dataclass(frozen=True)
class Families:
    """A family is named by the argument whose linear part is its expression e."""

    of_term: Indices  # −1 for a term of several expressions
    slope: Vector  # each argument is slope · e + its constant, and its inner terms if it `nests`
    nests: Mask


@dataclass(frozen=True)
class Family:
    argument: int
    functions: dict[int, Pieces]  # by term
    sizes: dict[int, float]  # of the numbers that each one's intercepts come from


def _common(groups: Indices, names: Indices, count: int) -> Indices:
    """The name that all the items of a group have; −1 if they differ, or there are none."""
    top, bottom = group_largest(groups, names, count), -group_largest(groups, -names, count)
    return np.where(top == bottom, top, -1).astype(np.intp)


def families_of(program: Program, barred: Mask | None = None) -> Families:
    """A `barred` term is in none. By default that is any that is not piecewise linear."""
    barred = program.terms.kind >= Kind.SQUARES if barred is None else barred
    terms, n, matrix = program.terms, program.n, program.terms.arguments.matrix
    count, nested = terms.arguments.count, len(terms.levels) > 1
    # After the arguments themselves, their parts in x.
    parts = [with_entries(matrix, matrix.indices < n)] if nested else []
    name, slope = directions(stack_rows([matrix, *parts]))
    of_term, nests = np.full(terms.count, -1), np.zeros(count, dtype=bool)
    for level in terms.levels:
        names, inner = name[level.arguments], level.entry_column >= n
        if inner.any():
            plain = slice(count + level.arguments.start, count + level.arguments.stop)
            within = of_term[level.entry_column[inner] - n]
            shared = _common(level.entry_argument[inner], within, names.size)
            nests[level.arguments] = fits = (shared >= 0) & (
                (name[plain] < 0) | (name[plain] == shared)
            )
            names = np.where(fits, shared, names)
            slope[level.arguments] = np.where(fits, slope[plain], slope[level.arguments])
        common = _common(level.owner[names >= 0], names[names >= 0], level.first.size)
        of_term[level.terms] = np.where(barred[level.terms], -1, common)
    return Families(np.where(terms.kind == Kind.FACTOR, -1, of_term), slope[:count], nests)


def worked_out(
    program: Program, families: Families, wanted: Mask, low: Vector, high: Vector
) -> Iterator[Family]:
    """The families of the wanted terms, each over the range from low to high of its name."""
    terms, arguments = program.terms, program.terms.arguments
    matrix, rows = arguments.matrix, entry_rows(arguments.matrix)
    picked = families.nests[rows] & (matrix.indices >= program.n) & wanted[terms.owner[rows]]
    inner: dict[int, list[tuple[int, float]]] = {}
    entries = rows[picked], matrix.indices[picked] - program.n, matrix.data[picked]
    for row, term, value in zip(*(part.tolist() for part in entries), strict=True):
        inner.setdefault(row, []).append((term, value))
    by_name: dict[int, list[int]] = {}
    for term in np.flatnonzero(wanted).tolist():
        by_name.setdefault(int(families.of_term[term]), []).append(term)
    start, slope, constant = (
        terms.start.tolist(),
        families.slope.tolist(),
        arguments.constant.tolist(),
    )
    kind, gap = terms.kind.tolist(), terms.gap.tolist()
    least, most = low.tolist(), high.tolist()
    errors = read_errors(program).sources[program.first_argument :].tolist()

    def argument(row: int, name: int, functions: dict[int, Pieces]) -> Pieces:
        line = [(least[name], most[name], slope[row], constant[row])]
        parts = [scaled(functions[term], value) for term, value in inner.get(row, ())]
        return folded(added, [line, *parts])

    def size_of(row: int, known: dict[int, float]) -> float:
        return abs(constant[row]) + sum(abs(a) * known[term] for term, a in inner.get(row, ()))

    def family_of(name: int, members: list[int]) -> Family | None:
        family = Family(name, {}, {})
        functions = family.functions
        work = _MOST_WORK * sum(start[term + 1] - start[term] for term in members)
        with suppress(Unsuitable):
            for term in members:
                rows = range(*start[term : term + 2])
                given = [argument(row, name, functions) for row in rows]
                of_arguments = [size_of(row, family.sizes) for row in rows]
                functions[term] = _term(
                    kind[term], given, gap[term], errors[start[term]], of_arguments[0]
                )
                family.sizes[term] = max(of_arguments[kind[term] == Kind.SELECT :])
                if (work := work - len(functions[term])) < 0:
                    raise Unsuitable
            return family
        return None

    def shape_of(name: int, members: list[int]) -> Hashable:
        """All that its functions depend on. A machine has the same curve in each hour."""
        place = {term: number for number, term in enumerate(members)}
        return least[name], most[name], *(
            (kind[term], gap[term], errors[row], slope[row], constant[row], place[term],
             *((place[held], value) for held, value in inner.get(row, ())))
            for term in members
            for row in range(*start[term : term + 2])
        )  # fmt: skip

    sizes = abs(matrix).max(axis=1).toarray().ravel() if by_name else np.zeros(0)
    known: dict[Hashable, Family | None] = {}
    for name, members in by_name.items():
        checkpoint()
        if sizes[name] < _SMALLEST or 0 < most[name] - least[name] < _SMALLEST:
            continue
        if (shape := shape_of(name, members)) not in known:
            known[shape] = family_of(name, members)
        if (first := known[shape]) is not None:
            functions = dict(zip(members, first.functions.values(), strict=True))
            yield Family(name, functions, dict(zip(members, first.sizes.values(), strict=True)))


def _term(kind: int, arguments: list[Pieces], gap: float, error: float, size: float) -> Pieces:
    if kind == Kind.SELECT:
        return selected(arguments[0], arguments[1], arguments[2], gap, error, size)
    return folded(
        larger, [arguments[0], scaled(arguments[0], -1)] if kind == Kind.ABS else arguments
    )
