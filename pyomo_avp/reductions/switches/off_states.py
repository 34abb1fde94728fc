"""What each variable and term of a program comes to when its switch is off."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import (
    Indices,
    Mask,
    Sparse,
    Vector,
    entry_ranges,
    entry_rows,
    stack_rows,
    with_values,
)
from ...core.tolerances import EPSILON
from ...ir.graph.operator import Kind
from ...ir.programs.convexity import ranges_of
from ...ir.programs.hidden_errors import range_errors, read_errors
from ...ir.programs.implied_bounds import epigraph_rows
from ...ir.programs.program import Program
from .implications import Implications, implications_of
from .literals import ALWAYS, NEVER, binaries_of, shared_literal
from .zeros import at_most, switched_off


@dataclass(frozen=True)
class OffStates:
    """Where its literal holds, an entry of w has this value. That of a variable is zero."""

    literal: Indices
    value: Vector
    error: Vector

    @classmethod
    def of(cls, program: Program, of_variables: Indices) -> "OffStates":
        literal = np.append(of_variables, np.full(program.terms.count, NEVER))
        for level in program.terms.levels:
            owners = level.owner[level.entry_argument]
            shared = shared_literal(owners, literal[level.entry_column], level.kind.size)
            literal[level.columns] = np.where(
                (level.kind <= Kind.SELECT) & (shared >= 0), shared, NEVER
            )
        value = np.where(literal >= 0, program.terms.extend(np.zeros(program.n)), 0.0)
        errors = range_errors(program, value, value, read_errors(program)).entries
        return cls(literal, value, errors)

    def literal_of(self, matrix: Sparse) -> Indices:
        """For each linear expression, the one literal that settles all of it."""
        return shared_literal(entry_rows(matrix), self.literal[matrix.indices], matrix.shape[0])

    def values_of(self, matrix: Sparse) -> tuple[Vector, Vector]:
        """Of those expressions; and their errors."""
        sizes = with_values(matrix, np.abs(matrix.data))
        rounding = EPSILON * (1 + np.diff(matrix.indptr)) * (sizes @ np.abs(self.value))
        return matrix @ self.value, sizes @ self.error + rounding


def scaled_by_switch(program: Program, off: OffStates | None) -> Mask:
    """The terms that a switch settles, and that have a kink away from zero."""
    terms = program.terms
    if off is None:
        return np.zeros(terms.count, dtype=bool)
    has_constant = np.bincount(terms.owner, terms.arguments.constant != 0, terms.count) > 0
    return has_constant & (off.literal[program.n :] >= 0) & (terms.kind != Kind.FACTOR)


def exact_zeros(program: Program, off: OffStates) -> tuple[Indices, Indices, Indices]:
    """Continuous variables; for each, a binary; and the value of that at which it is zero.

    One that stands in several switched sums is listed for each of them.
    """
    variables = np.flatnonzero(off.literal[: program.n] >= 0)
    literals = off.literal[variables]
    if program.choices.count:
        implied, ranges = (
            implications_of(program),
            ranges_of(program.terms, program.lower, program.upper),
        )
        matrix, rows = implied.matrix, entry_rows(implied.matrix)
        least = entry_ranges(matrix.data, matrix.indices, ranges.low, ranges.high)[0]
        is_zero = (implied.side == 0) & (np.bincount(rows, least != 0, implied.side.size) == 0)
        entries = is_zero[rows] & (matrix.indices < program.n)
        variables = np.append(variables, matrix.indices[entries])
        literals = np.append(literals, implied.literal[rows[entries]])
    fits = (~program.integer & (program.lower <= 0) & (program.upper >= 0))[variables]
    return variables[fits], literals[fits] >> 1, literals[fits] & 1


def off_states(program: Program, implications: Implications) -> OffStates | None:
    """None unless a binary switches some other variable off."""
    literal = _switched_variables(program, implications)
    is_found = (literal[~binaries_of(program)[: program.n]] >= 0).any()
    return OffStates.of(program, literal) if is_found else None


def _switched_variables(program: Program, implications: Implications) -> Indices:
    """For each variable, a literal under which it is zero, or `NEVER`."""
    rows, ranges = program.rows, ranges_of(program.terms, program.lower, program.upper)
    matrix, side, origin = at_most(rows.joined(epigraph_rows(program)))
    errors = read_errors(program).sources
    of_arguments = errors[program.first_argument : program.first_expression].any()
    is_exact = np.append(errors[1 : program.first_argument] == 0, not of_arguments)
    given = np.append(
        np.where(is_exact[np.minimum(origin, rows.count)], ALWAYS, NEVER),
        np.where(implications.error == 0, implications.literal, NEVER),
    )
    # A select may be rewritten on the strength of these zeros, so they must not rest on one.
    is_select = np.append(np.zeros(program.n, dtype=bool), program.terms.kind == Kind.SELECT)
    matrix = stack_rows([matrix, implications.matrix])
    given[entry_rows(matrix)[is_select[matrix.indices]]] = NEVER
    side, bounds = np.append(side, implications.side), (ranges.low, ranges.high)
    return switched_off(matrix, side, given, bounds, binaries_of(program))[: program.n]
