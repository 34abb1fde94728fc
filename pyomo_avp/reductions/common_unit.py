"""A model whose quantities are all large, as in Wh for MWh, measured in one larger unit.

The lowering and the trust in HiGHS choose their routes by the size of numbers. With this, such a
model takes the same routes as it would in plain units. A power of two changes no digit.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Mask, Vector, entry_rows, group_largest, with_values
from ..core.tolerances import DUST
from ..ir.graph.operator import Kind
from ..ir.programs.linear import Rows
from ..ir.programs.program import Program
from ..ir.programs.terms import Affine

_LEAST_UNIT = 32
_TYPICAL, _SMALLEST = 8, 1 / 16  # in the new unit: the lower quartile, and the least quantity


def _quantities(program: Program) -> Vector:
    """Bounds of continuous variables, and what stands beside them in rows, in their own units."""
    sources, is_real = program.sources, ~program.integer
    matrix, rows, choices = sources.matrix, entry_rows(sources.matrix), program.choices
    is_integer = np.append(program.integer, np.zeros(program.terms.count, dtype=bool))[
        matrix.indices
    ]
    slopes = group_largest(rows[~is_integer], np.abs(matrix.data[~is_integer]), sources.count)
    slopes[0] = -np.inf  # the objective has a unit of its own
    constants = sources.constant.copy()
    conditions = program.first_argument + program.terms.start[:-1]
    constants[conditions[np.abs(constants[conditions]) == program.terms.gap]] = 0.0
    of_rows, of_limits = (
        slopes[1 : program.first_argument],
        slopes[program.first_expression + choices.variable],
    )
    return np.abs(
        np.concatenate(
            [
                program.lower[is_real],
                program.upper[is_real],
                constants / slopes,
                (matrix.data / slopes[rows])[is_integer],
                program.rows.lower / of_rows,
                program.rows.upper / of_rows,
                choices.default / of_limits,
                choices.entry_value / of_limits[choices.entry_limit],
            ]
        )
    )


@np.errstate(all="ignore")
def common_unit(program: Program) -> float:
    """One, unless every quantity is large."""
    if program.hessian is not None or (program.terms.kind > Kind.SELECT).any():
        return 1.0
    ends = np.abs([program.lower, program.upper])[:, ~program.integer]
    if ((ends > DUST) & (ends < _LEAST_UNIT * _SMALLEST)).any():  # as in most models
        return 1.0
    sizes = _quantities(program)
    sizes = np.sort(sizes[np.isfinite(sizes) & (sizes > DUST)])
    unit = min(sizes[sizes.size // 4] / _TYPICAL, sizes[0] / _SMALLEST) if sizes.size else 1.0
    return float(2.0 ** np.floor(np.log2(unit))) if unit >= _LEAST_UNIT else 1.0


def _in_new_unit(program: Program, unit: float) -> tuple[Mask, Mask]:
    """The entries of w and the sources that hold a continuous variable, or only large entries."""
    sources, terms = program.sources, program.terms
    matrix, rows = sources.matrix, entry_rows(sources.matrix)
    entries = np.append(~program.integer, np.zeros(terms.count, dtype=bool))
    is_large = -group_largest(rows, -np.abs(matrix.data), sources.count) >= unit
    is_large &= np.diff(matrix.indptr) > 0
    for level in terms.levels:
        holds = is_large[program.first_argument :][level.arguments].copy()
        holds |= level.total(1.0 * entries[level.entry_column]) > 0
        holds[level.first[level.kind == Kind.SELECT]] = False  # a condition has a unit of its own
        entries[level.columns] = np.logical_or.reduceat(holds, level.first)
    of_sources = is_large | (np.bincount(rows, entries[matrix.indices], sources.count) > 0)
    is_value = np.ones(terms.arguments.count, dtype=bool)
    is_value[terms.start[:-1][terms.kind == Kind.SELECT]] = False
    arguments = of_sources[program.first_argument : program.first_expression]
    arguments[is_value] = entries[program.n + terms.owner[is_value]]
    of_sources[0] = False
    return entries, of_sources


def in_unit(program: Program, unit: float) -> tuple[Program, Vector]:
    """Also returns the unit of each variable."""
    if unit == 1:
        return program, np.ones(program.n)
    of_entries, of_sources = (np.where(mask, unit, 1.0) for mask in _in_new_unit(program, unit))
    sources, terms, units = program.sources, program.terms, of_entries[: program.n]
    factors = of_entries[sources.matrix.indices] / of_sources[entry_rows(sources.matrix)]
    matrix = with_values(sources.matrix, sources.matrix.data * factors)
    constant, error = sources.constant / of_sources, sources.error / of_sources

    def part(which: slice) -> Affine:
        return Affine(matrix[which], constant[which], error[which])

    rows, first = slice(1, program.first_argument), program.first_argument
    of_limits = of_sources[program.first_expression :]
    return replace(
        program,
        cost=program.cost * of_entries,
        rows=Rows(
            matrix[rows], *np.array([program.rows.lower, program.rows.upper]) / of_sources[rows]
        ),
        row_error=error[rows],
        lower=program.lower / units,
        upper=program.upper / units,
        terms=replace(
            terms,
            arguments=part(slice(first, program.first_expression)),
            gap=terms.gap / of_sources[first + terms.start[:-1]],
        ),
        choices=program.choices.with_values(lambda values, at: values / of_limits[at]),
        expressions=part(slice(program.first_expression, -1)),
    ), units
