"""Hands out the columns and rows of a form, and puts them together.

The builder finds w = S z + shift. A new row is one of the program's sources, plus some columns.
A variable is named by its column, or by ~row.
"""

from collections.abc import Callable
from enum import IntFlag
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import (
    Indices,
    Mask,
    Sparse,
    Vector,
    clean_product,
    entry_rows,
    first_of_each,
    identity,
    stack_rows,
)
from ...forms.cones import NO_CONES
from ...forms.form import Form
from ...ir.programs.convexity import Analysis
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import LinearProgram, Rows
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from .allowances import Allowances, in_disjuncts

Meaning = Callable[[Vector, Vector], Vector]  # the values of some columns, from w and the sources
FREE = -np.inf, np.inf
NO_SOURCE = -1
# x = shift + columns loses the digits that the shift takes, so a larger shift gets a row instead.
_LARGEST_SHIFT = 1e4
# An interior-point method pays for each copy of a column that is longer than this.
_LONG_COLUMN = 8


class Role(IntFlag):
    """What a row is for. One that only defines a column is never widened, as its uses are."""

    DEFINITION = 0
    LIMIT = 1  # it, or a disjunct on it, restricts the points
    BARE = 2  # it leaves its source's constant out


class _Entries:
    """Coordinates of a sparse matrix, collected a block at a time."""

    def __init__(self) -> None:
        self._blocks: list[tuple[Indices, Indices, Vector]] = []

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, rows: Indices, columns: Indices, values: Any) -> None:
        if rows.size:
            self._blocks.append((rows, columns, np.ones(rows.size) * values))

    def matrix(self, height: int, width: int) -> Sparse:
        if not self._blocks:
            return sp.csr_array((height, width))
        rows, columns, values = map(np.concatenate, zip(*self._blocks, strict=True))
        kept = values != 0
        return sp.csr_array((values[kept], (rows[kept], columns[kept])), shape=(height, width))


class FormBuilder:
    def __init__(
        self, program: Program, analysis: Analysis, centres: Vector, *, tight: bool
    ) -> None:
        """The column of an entry of w is measured from its centre."""
        self.program, self.analysis, self.tight = program, analysis, tight
        self.pending = np.ones(program.terms.count, dtype=bool)  # terms that are not yet lowered
        self.has_duals = True
        self.sources = program.sources
        self.first_argument = program.first_argument
        self.first_expression = program.first_expression
        self._centres, self.allowances = centres, Allowances(program, analysis.ranges, centres)
        self._substitution, self._shift = _Entries(), np.zeros(program.cost.size)
        self._direct, self._direct_constant = _Entries(), np.zeros(self.sources.count)
        self._readout, self._row_columns, self._row_binaries = _Entries(), _Entries(), _Entries()
        self._claimed = np.zeros(program.n, dtype=bool)
        self._meanings: list[tuple[Indices, Meaning]] = []
        self._column_ends: list[Vector] = [np.zeros((4, 0))]
        self._row_ends: list[Vector] = []
        self._row_sources: list[Indices] = []
        self._row_roles: list[Indices] = []
        self._width = self._height = 0
        self.disjunctions: list[Disjunctions] = []
        self.splits: list[Indices] = [np.zeros((0, 2), dtype=np.intp)]
        self.cones = NO_CONES
        self.add_rows(
            1 + np.arange(program.rows.count),
            (program.rows.lower, program.rows.upper),
            role=Role.LIMIT,
        )

    def take(self, wanted: Mask) -> Indices:
        """The wanted terms that are not yet lowered. The caller must lower them."""
        terms = np.flatnonzero(wanted & self.pending)
        self.pending[terms] = False
        return terms

    @staticmethod
    def _ends(count: int, bounds: Any, known: Any) -> Vector:
        ends = np.empty((4, count))
        (ends[0], ends[1]), (ends[2], ends[3]) = bounds, known
        return ends

    def add_columns(self, count: int, meaning: Meaning, bounds: Any, known: Any = FREE) -> Indices:
        """`known` are bounds that hold at exact points, and that the LP does not need."""
        columns = np.arange(self._width, self._width + count)
        self._width += count
        self._column_ends.append(self._ends(count, bounds, known))
        self._meanings.append((columns, meaning))
        return columns

    def add_parts(self, sources: Indices, meaning: Meaning, bounds: Any, known: Any) -> Indices:
        """Columns whose known bounds come from the ranges of these sources."""
        columns = self.add_columns(sources.size, meaning, bounds, known)
        self.allowances.source_columns.append((columns, sources))
        return columns

    def add_rows(
        self, sources: Indices, bounds: Any, known: Any = FREE, role: Role = Role.DEFINITION
    ) -> Indices:
        rows = np.arange(self._height, self._height + sources.size)
        self._height += sources.size
        self._row_ends.append(self._ends(sources.size, bounds, known))
        self._row_sources.append(sources)
        self._row_roles.append(np.full(sources.size, role))
        return rows

    def put(self, rows: Indices, columns: Indices, values: Any) -> None:
        self._row_columns.add(rows, columns, values)

    def put_binaries(self, rows: Indices, binaries: Affine) -> None:
        """Add the linear part of one expression of binaries to each row."""
        matrix = binaries.matrix
        self._row_binaries.add(rows[entry_rows(matrix)], matrix.indices, matrix.data)

    def add_cones(self, u: Indices, s: Indices, t: Indices) -> None:
        self.cones = np.concatenate([self.cones, np.column_stack([u, s, t])])

    def drop_rows(self, rows: Any) -> None:
        """For rows of the program that the caller enforces in another way."""
        self._row_ends[0][0, rows], self._row_ends[0][1, rows] = FREE

    def define(self, entries: Indices, columns: Indices, values: Any, constants: Any = 0.0) -> None:
        """Add `value * column + constant` to each of these entries of w."""
        self._substitution.add(entries, columns, values)
        self._shift[entries] += constants

    def plain_columns(self, entries: Indices, bounds: Any, known: Any = FREE) -> Indices:
        centres = self._centres[entries]
        bounds, known = self._ends(entries.size, bounds, known).reshape(2, 2, -1) - centres
        columns = self.add_columns(entries.size, lambda w, _: w[entries] - centres, bounds, known)
        self.define(entries, columns, 1, centres)
        self.allowances.entry_columns.append((columns, entries))
        return columns

    def add_to_sources(self, sources: Indices, columns: Indices, values: Vector) -> None:
        """For terms that are lowered together, and have no definition of their own."""
        self._direct.add(sources, columns, values)

    def add_constants(self, sources: Indices, constants: Vector) -> None:
        np.add.at(self._direct_constant, sources, constants)

    def _sole_entry(self, sources: Indices) -> tuple[Indices, Vector]:
        entries = self.sources.matrix.indptr[sources]
        return self.sources.matrix.indices[entries].astype(np.intp), self.sources.matrix.data[
            entries
        ]

    def claim(self, sources: Indices, levels: Vector, most_uses: float = np.inf) -> Mask:
        """The sources that are one variable, and whose columns may stand in place of it.

        That saves a row. The caller's columns must keep the source within its range. `levels` are
        as in `equate`.
        """
        start = self.sources.matrix.indptr
        single = np.flatnonzero(start[sources + 1] - start[sources] == 1)
        variable, slope = self._sole_entry(sources[single])
        shift = levels[single] / slope
        fits = (variable < self.program.n) & (np.abs(shift) <= _LARGEST_SHIFT)
        fits[fits] = ~(self.program.integer | self._claimed)[variable[fits]]
        fits &= self._centres[variable] == 0
        if most_uses < np.inf:
            uses = np.bincount(self.sources.matrix.indices, minlength=self._shift.size)
            fits &= uses[variable] <= most_uses
        order = np.flatnonzero(fits)
        order = order[np.argsort(shift[order] != 0, kind="stable")]  # |x| itself comes first
        chosen = order[first_of_each(variable[order])]
        self._claimed[variable[chosen]] = True
        claimed = np.zeros(sources.size, dtype=bool)
        claimed[single[chosen]] = True
        return claimed

    def equate(
        self,
        sources: Indices,
        claimed: Mask,
        levels: Vector,
        *entries: Any,
        role: Role = Role.DEFINITION,
    ) -> None:
        """Make each source, less its constant, equal its level and its entries.

        Those are (item, column, value), in arrays.
        """
        item, columns, values = entries
        if not claimed.all():
            rows, mine = np.cumsum(~claimed) - 1, ~claimed[item]
            rows += self.add_rows(
                sources[~claimed], (levels[~claimed],) * 2, role=role | Role.BARE
            )[0]
            self.put(rows[item[mine]], columns[mine], -values[mine])
        variable, slope = self._sole_entry(sources[claimed])
        shift = levels[claimed] / slope
        mine = claimed[item]
        item, columns = (np.cumsum(claimed) - 1)[item[mine]], columns[mine]
        self._readout.add(variable[item], columns, values := values[mine] / slope[item])
        self._shift[variable] = shift
        if self.program.hessian is not None:
            uses = np.bincount(self.sources.matrix.indices, minlength=self._shift.size)[variable]
            long = (uses > _LONG_COLUMN) & (np.bincount(item, minlength=variable.size) > 1)
            copies = self.add_columns(long.sum(), lambda w, _: (w[variable] - shift)[long], FREE)
            self._substitution.add(variable[long], copies, 1)
            rows = self.add_rows(np.full(copies.size, NO_SOURCE), (0, 0))
            self.put(rows, copies, -1)
            mine = long[item]
            self.put(rows[(np.cumsum(long) - 1)[item[mine]]], columns[mine], values[mine])
            item, columns, values = item[~mine], columns[~mine], values[~mine]
        self._substitution.add(variable[item], columns, values)

    def _linear_program(self, substitution: Sparse, ends: Vector) -> tuple[LinearProgram, Vector]:
        """Also returns the constant that each row has lost."""
        width, shift, hessian = self._width, self._shift, self.program.hessian
        left, right = self.sources.matrix, substitution
        if self._direct:  # in the same product, as these too can cancel: x − |x| where x > 0
            left = sp.hstack([left, self._direct.matrix(self.sources.count, width)], format="csr")
            right = stack_rows([right, identity(width)])
        lowered = clean_product(left, right)
        constants = self.sources.at(shift) + self._direct_constant
        sources = np.concatenate(self._row_sources)
        is_bare = np.concatenate(self._row_roles) & Role.BARE > 0
        bare = self.sources.matrix @ shift + self._direct_constant
        matrix, moved = lowered[sources], np.where(is_bare, bare[sources], constants[sources])
        if self._row_columns:  # a row that holds a column itself, and not its entry of w
            matrix = matrix + (of_columns := self._row_columns.matrix(self._height, width))
            moved += of_columns @ self._column_centres()
        if self._row_binaries:
            matrix = matrix + self._row_binaries.matrix(self._height, shift.size) @ substitution
        cost, offset, top = np.zeros(width), constants[0], slice(lowered.indptr[1])
        cost[lowered.indices[top]] = lowered.data[top]
        if hessian is not None:
            curved = hessian @ shift
            cost, offset = cost + curved @ substitution, offset + shift @ curved / 2
            hessian = clean_product(substitution.T.tocsr(), clean_product(hessian, substitution))
        rows = Rows(matrix, ends[0, width:] - moved, ends[1, width:] - moved)
        lp = LinearProgram(cost, rows, ends[0, :width], ends[1, :width], hessian, float(offset))
        return lp, moved

    def _column_centres(self) -> Vector:
        centres = np.zeros(self._width)
        for columns, entries in self.allowances.entry_columns:
            centres[columns] = self._centres[entries]
        return centres

    def _errors(self, sides: Vector, moved: Vector) -> tuple[Vector, Vector]:
        """Of the bounds on each variable, and of its known bounds."""
        self.allowances.settle(self._shift, self._direct_constant)
        columns = self.allowances.of_columns(self._width)
        stated, known = self.allowances.of_rows(np.concatenate(self._row_sources), sides, moved)
        if self._row_columns:
            known += abs(self._row_columns.matrix(self._height, self._width)) @ columns[1]
        is_limit = np.concatenate(self._row_roles) & Role.LIMIT
        return np.append(columns[0], stated * is_limit), np.append(columns[1], known)

    def finish(self, stated: Program) -> Form:
        """`stated` is the program as it was before any bound was derived, or any row rewritten."""
        program, rest = self.program, np.flatnonzero(~self._claimed)
        columns = self.plain_columns(rest, (program.lower[rest], program.upper[rest]))
        self._readout.add(rest, columns, 1)
        width, sources, meanings = self._width, self.sources, self._meanings
        ends = np.hstack(self._column_ends + self._row_ends)
        lp, moved = self._linear_program(self._substitution.matrix(self._shift.size, width), ends)
        error, outwards = self._errors(ends[:2, width:], moved)
        lost = np.concatenate([self._column_centres(), moved])  # by each disjunct's bound
        moved = np.concatenate([np.zeros(width), moved])
        integer = np.zeros(width, dtype=bool)
        integer[columns] = program.integer[rest]
        # A negative index counts from the end, so ~row finds its row in the reversed part.
        order = np.concatenate([np.arange(width), np.arange(moved.size - 1, width - 1, -1)])

        def from_w(w: Vector) -> Vector:
            w = w if program.terms is stated.terms else program.terms.extend(w[: program.n])
            z, values = np.zeros(width), sources.at(w)
            for indices, meaning in meanings:
                z[indices] = meaning(w, values)
            return z

        disjuncts = Disjunctions.joined(self.disjunctions)
        is_plain = not (self.tight or disjuncts.count or integer.any() or self._centres.any())
        return Form(
            lp=lp,
            integer=integer,
            disjunctions=disjuncts.on(order, 1.0, lost[order]),
            known_lower=np.fmax(ends[0], ends[2] - outwards) - moved,
            known_upper=np.fmin(ends[1], ends[3] + outwards) - moved,
            splits=np.concatenate(self.splits),
            program=stated,
            to_x=Affine(self._readout.matrix(program.n, width), self._shift[: program.n]),
            from_w=from_w,
            units=np.ones(moved.size),
            has_duals=self.has_duals,
            cones=self.cones,
            error=error + in_disjuncts(disjuncts, order, lost),
            objective_error=self.allowances.of_objective(),
            row_constants=moved[width:][: program.rows.count] if is_plain else None,
        )
