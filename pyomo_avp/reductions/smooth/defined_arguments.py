"""A variable that only stands for an expression inside smooth terms, as s does in s >= |e|, s^1.5.

With the expression in its place, the term is a function of e, and shares e's kinks and switch.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector, entry_rows, first_of_each, with_entries
from ...ir.programs.convexity import analyse
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from .extension import Extension


@dataclass(frozen=True)
class DefinedArguments:
    """A relaxation with the same x. It is exact where these variables equal their expressions."""

    program: Program
    variables: Indices
    expressions: Affine  # in its w

    def settled(self, x: Vector) -> Vector:
        if self.variables.size:
            x = x.copy()
            x[self.variables] = self.expressions.at(self.program.terms.extend(x))
        return x


def with_defined_arguments(program: Program) -> DefinedArguments:
    """For each continuous v that only one row holds up, and that the model gains by lowering."""
    terms, rows, matrix = program.terms, program.rows, program.sources.matrix
    source, column, analysis = entry_rows(matrix), matrix.indices, analyse(program)
    in_smooth, width = program.smooth_arguments()[source], program.cost.size
    ways = [
        np.append(way, False) for way in (analysis.source_increasing, analysis.source_decreasing)
    ]
    is_held_up = np.where(matrix.data > 0, ways[1][source], ways[0][source])

    def count(entries: Vector) -> Vector:
        return np.bincount(column, entries, width)[column]

    # Only a row of kinks and variables may define it, so that nothing comes to depend on itself.
    is_inner = program.smooth_entries()
    for level in terms.levels:
        held = level.total(1.0 * is_inner[level.entry_column])
        is_inner[level.columns] |= level.largest(held) > 0
    is_plain = np.bincount(source, is_inner[column], program.sources.count) == 0
    is_row = (source > 0) & (source <= rows.count) & is_plain[source]
    is_real = np.append(~program.integer, np.zeros(terms.count, dtype=bool))
    if program.hessian is not None:
        is_real[program.hessian.indices] = False
    fits = is_row & is_held_up & is_real[column] & (count(is_held_up) == 1)
    fits &= (count(in_smooth) > 0) & (count(~in_smooth & (source > 0)) == 1)
    entries = np.flatnonzero(fits)
    entries = entries[first_of_each(source[entries])]
    row, variables, slope = source[entries] - 1, column[entries], matrix.data[entries]
    rest = with_entries(matrix, ~np.isin(np.arange(column.size), entries))[row + 1]
    side = np.where(slope > 0, rows.lower[row], rows.upper[row])
    error = np.asarray(program.sources.error)[row + 1] / np.abs(slope)
    expressions = Affine((sp.diags_array(-1 / slope) @ rest).tocsr(), side / slope, error)
    least = expressions.ranges(analysis.ranges.low, analysis.ranges.high)[0]
    is_one_sided = np.isinf(rows.upper[row] - rows.lower[row])
    kept = is_one_sided & (least >= program.lower[variables]) & (np.diff(rest.indptr) == 1)
    if not kept.any():
        return DefinedArguments(program, variables[:0], expressions)
    variables, expressions = variables[kept], expressions.selected(kept)
    number = np.full(width, -1)
    number[variables] = np.arange(variables.size)
    is_moved = in_smooth & (number[column] >= 0)
    moved = sp.csr_array(
        (matrix.data[is_moved], (source[is_moved], number[column[is_moved]])),
        (matrix.shape[0], variables.size),
    )
    extension = Extension(program)
    extension.sources = replace(
        program.sources,
        matrix=(with_entries(matrix, ~is_moved) + moved @ expressions.matrix).tocsr(),
        constant=program.sources.constant + moved @ expressions.constant,
        error=program.sources.error + abs(moved) @ error[kept],
    )
    extended = extension.finished()
    return DefinedArguments(extended.program, variables, extended.of(expressions))
