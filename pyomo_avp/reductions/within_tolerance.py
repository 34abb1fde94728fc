"""The program of all the points that come within a tolerance of its rows and disjuncts."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Mask, Vector, entry_rows, group_largest
from ..core.rounding import without_dust
from ..core.tolerances import CANCELLED
from ..forms.form import Form
from ..ir.programs.program import Program

_SMALL = 1e-3  # a row whose terms are all below this gets less room, in proportion


def _is_off_grid(numbers: Vector, tolerance: float) -> Mask:
    """Whether they are no multiples of a power of ten that is well above the tolerance."""
    steps = numbers / 10.0 ** np.ceil(np.log10(100 * tolerance))
    return np.abs(steps - np.round(steps)) > CANCELLED * np.abs(steps)


def with_room_for_zeros(program: Program) -> Program:
    """A bound or a side that is zero on paper, as 0.1 + 0.2 − 0.3 is, allows zero."""
    rows = program.rows
    ends = -program.lower, program.upper, -rows.lower, rows.upper
    wider = [np.maximum(end, without_dust(end)) for end in ends]
    if all(map(np.array_equal, ends, wider)):
        return program
    rows = replace(rows, lower=0.0 - wider[2], upper=wider[3])
    return replace(program, lower=0.0 - wider[0], upper=wider[1], rows=rows)


def with_room_for_constants(program: Program, tolerance: float) -> Program:
    """A row or a disjunct with no variable left holds if it would pass the check."""
    is_constant = np.diff(program.sources.matrix.indptr) == 0
    if not (
        is_constant[1 : program.first_argument].any()
        or is_constant[program.first_expression : -1].any()
    ):
        return program
    return program.loosened(tolerance * is_constant, np.zeros(program.n))


def within_tolerance(form: Form, tolerance: float) -> Program:
    """The form tells each variable's size. A row of integers and short decimals needs no room."""
    program, to_x = form.program, form.to_x.matrix
    steps = np.abs(to_x.data) * form.units[to_x.indices]
    units = group_largest(entry_rows(to_x), steps, program.n).clip(0)
    sources, terms = program.sources, program.terms
    sizes = np.concatenate([units, np.zeros(terms.count)])
    is_integer = np.concatenate([program.integer, np.zeros(terms.count, dtype=bool)])
    for level in terms.levels:
        of_arguments = level.total(np.abs(level.entry_value) * sizes[level.entry_column])
        sizes[level.columns] = level.largest(of_arguments + np.abs(level.constant))
    matrix = sources.matrix
    uneven = ~is_integer[matrix.indices] | _is_off_grid(matrix.data, tolerance)
    loose = np.bincount(entry_rows(matrix), uneven, sources.count) > 0
    rows = slice(1, program.first_argument)
    sides = np.nan_to_num([program.rows.lower, program.rows.upper], posinf=0, neginf=0)
    loose[rows] |= (_is_off_grid(sides, tolerance) | (np.abs(sides) > 1e6)).any(axis=0)
    loose[program.first_expression :] = True
    magnitude = program.source_sizes @ sizes + np.abs(sources.constant)
    magnitude[rows] += np.abs(sides).max(axis=0)
    magnitude[np.diff(matrix.indptr) == 0] = 0.0  # it has its room already
    return program.loosened(
        tolerance * np.minimum(magnitude / _SMALL, 1) * loose,
        tolerance * np.minimum(units / _SMALL, 1),
    )
