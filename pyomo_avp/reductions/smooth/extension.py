"""A program with more variables, terms and rows, and without the terms that nothing holds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import (
    Indices,
    Sparse,
    Vector,
    entry_rows,
    identity,
    members,
    owners,
    stack_rows,
    starts,
    widened,
    with_entries,
)
from ...core.rounding import hidden_error
from ...core.tolerances import EPSILON
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import Rows
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine, Terms


def unit_rows(columns: Indices, width: int) -> Affine:
    """Each of these entries of w, as an expression."""
    return Affine(identity(width)[columns], np.zeros(columns.size))


def stacked(parts: list[Affine], width: int) -> Affine:
    return Affine(
        stack_rows([widened(part.matrix, width) for part in parts]),
        np.concatenate([part.constant for part in parts]),
        np.concatenate([np.zeros(part.count) + part.error for part in parts]),
    )


def with_errors(expressions: Affine, which: Any) -> Affine:
    error = (np.zeros(expressions.count) + expressions.error)[which]
    return replace(expressions.selected(which), error=error)


@dataclass(frozen=True)
class Extended:
    program: Program
    entries: Affine  # each entry of the extension's w that is left, in the program's w

    def of(self, expressions: Affine) -> Affine:
        matrix = widened(expressions.matrix, self.entries.count)
        constant = expressions.constant + matrix @ self.entries.constant
        return Affine((matrix @ self.entries.matrix).tocsr(), constant, expressions.error)


class Extension:
    """Its w is the program's, and then each new variable or term in turn.

    `sources` may be changed, to hold those.
    """

    def __init__(self, program: Program) -> None:
        self._program, self.sources, self.width = program, program.sources, program.cost.size
        terms = program.terms
        self._variables = [(np.arange(program.n), program.lower, program.upper, program.integer)]
        self._terms = [
            (program.n + np.arange(terms.count), terms.kind, np.diff(terms.start), terms.gap)
        ]
        self._sides = [np.array([program.rows.lower, program.rows.upper])]
        self._choices, self._expression_count = [program.choices], program.expressions.count
        self._rows: list[Affine] = []
        self._arguments: list[Affine] = []
        self._expressions: list[Affine] = []

    def _new(self, count: int) -> Indices:
        self.width += count
        return np.arange(self.width - count, self.width)

    def add_variables(self, lower: Vector, upper: Vector) -> Indices:
        self._variables.append((columns := self._new(lower.size), lower, upper, lower != lower))
        return columns

    def add_terms(self, kind: int, arguments: Affine, counts: Indices) -> Indices:
        kinds = np.full(counts.size, kind, dtype=np.int8)
        self._terms.append((columns := self._new(counts.size), kinds, counts, 0.0 * counts))
        self._arguments.append(arguments)
        return columns

    def add_rows(self, lower: Any, bodies: Affine, upper: Any) -> None:
        self._rows.append(bodies)
        self._sides.append(np.array([np.zeros(bodies.count) + end for end in (lower, upper)]))

    def add_choices(self, choices: Disjunctions, expressions: Affine) -> None:
        self._choices.append(choices.on(self._expression_count + np.arange(expressions.count)))
        self._expressions.append(expressions)
        self._expression_count += expressions.count

    def _meanings(self, replaced: Indices, by: Affine | None) -> Affine:
        if by is None:
            return unit_rows(np.arange(self.width), self.width)
        order = np.arange(self.width)
        order[replaced] = self.width + np.arange(replaced.size)
        return with_errors(
            stacked([unit_rows(np.arange(self.width), self.width), by], self.width), order
        )

    def finished(self, replaced: Indices | None = None, by: Affine | None = None) -> Extended:
        """These variables leave it, and those expressions stand in their place."""
        program, replaced = self._program, np.zeros(0, np.intp) if replaced is None else replaced
        meanings, cuts = (
            self._meanings(replaced, by),
            (1, program.first_argument, program.first_expression),
        )
        old = [
            with_errors(self.sources, slice(*ends))
            for ends in zip((0, *cuts), (*cuts, -1), strict=True)
        ]
        new: tuple[list[Affine], ...] = [], self._rows, self._arguments, self._expressions
        cost, rows, arguments, expressions = (
            _substituted(stacked([first, *more], self.width), meanings if by else None)
            for first, more in zip(old, new, strict=True)
        )
        variables, lower, upper, integer = map(np.concatenate, zip(*self._variables, strict=True))
        columns, kinds, counts, gaps = map(np.concatenate, zip(*self._terms, strict=True))
        used = [part.matrix.indices for part in (cost, rows, expressions)] + [program.pinned]
        used += [] if program.hessian is None else [program.hessian.indices]
        start, stays = starts(counts), ~np.isin(variables, replaced)
        kept, levels = _in_levels(columns, start, arguments.matrix, np.concatenate(used))
        order = np.append(variables[stays], columns[kept])
        placed = identity(self.width)[order].T.tocsr()

        def moved(part: Affine) -> Affine:
            return replace(part, matrix=(part.matrix @ placed).sorted_indices())

        sides, hessian = np.hstack(self._sides), program.hessian
        if hessian is not None:
            hessian = (placed[: hessian.shape[0]].T @ hessian @ placed[: hessian.shape[0]]).tocsr()
        extended = Program(
            cost=moved(cost).matrix.toarray().ravel(),
            offset=float(cost.constant[0]),
            hessian=hessian,
            rows=Rows(moved(rows).matrix, *(sides - rows.constant)),
            lower=lower[stays],
            upper=upper[stays],
            integer=integer[stays],
            terms=Terms(
                kinds[kept],
                moved(with_errors(arguments, members(start, kept))),
                starts(counts[kept]),
                np.searchsorted(levels, np.arange(levels.max(initial=-1) + 2)),
                gaps[kept],
            ),
            choices=Disjunctions.joined(self._choices),
            expressions=moved(expressions),
            pinned=placed[program.pinned].indices.astype(np.intp),
            offset_error=float(np.max(cost.error)),
            row_error=rows.error + hidden_error(sides, -rows.constant).max(axis=0),
        )
        return Extended(extended, moved(meanings))


def _substituted(expressions: Affine, meanings: Affine | None) -> Affine:
    if meanings is None:
        return expressions
    matrix, added = expressions.matrix, expressions.matrix @ meanings.constant
    error = abs(matrix) @ (meanings.error + 2 * EPSILON * np.abs(meanings.constant))
    error += expressions.error + hidden_error(expressions.constant, added)
    return Affine((matrix @ meanings.matrix).tocsr(), expressions.constant + added, error)


def _in_levels(
    columns: Indices, start: Indices, arguments: Sparse, used: Indices
) -> tuple[Indices, Indices]:
    """The terms that the used entries hold, each after those in its arguments; and their levels."""
    width = arguments.shape[1]
    outer, inner = columns[owners(start)[entry_rows(arguments)]], arguments.indices
    is_nested = np.isin(inner, columns)
    outer, inner = outer[is_nested], inner[is_nested]
    level, is_held = np.zeros(width, dtype=np.intp), np.bincount(used, minlength=width) > 0
    while (late := level[outer] <= level[inner]).any():
        np.maximum.at(level, outer[late], level[inner[late]] + 1)
    while (fresh := is_held[outer] & ~is_held[inner]).any():
        is_held[inner[fresh]] = True
    kept = np.flatnonzero(is_held[columns])
    kept = kept[np.argsort(level[columns[kept]], kind="stable")]
    return kept, level[columns[kept]]


def with_entries_moved(matrix: Sparse, entries: Any, added: Sparse) -> Sparse:
    """Without the entries that are marked, and with these."""
    return sp.csr_array(widened(with_entries(matrix, ~entries), added.shape[1]) + added)
