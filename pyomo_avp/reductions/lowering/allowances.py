"""Keeps track of rounding while a program is lowered, and says how much room each bound needs."""

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.rounding import hidden_error
from ...ir.programs.convexity import Ranges
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.hidden_errors import carried, hidden_errors, range_errors, read_errors
from ...ir.programs.program import Program


class Allowances:
    def __init__(self, program: Program, ranges: Ranges, centres: Vector) -> None:
        self._program, self._ranges, self._centres = program, ranges, centres
        self.as_read = read_errors(program).sources
        self._of_sources = program.sources.error + np.zeros(program.sources.count)
        self.entry_columns: list[tuple[Indices, Indices]] = []  # columns, and their entries of w
        self.source_columns: list[tuple[Indices, Indices]] = []  # the same, for parts of sources

    def add(self, sources: Indices, errors: Vector) -> None:
        """For the rounding of the caller's arithmetic."""
        np.add.at(self._of_sources, sources, errors)

    def settle(self, shift: Vector, added: Vector) -> None:
        """Once w = S z + shift is known, and the constant that each source has had added."""
        program, ranges, centres = self._program, self._ranges, self._centres
        at, arguments = (
            program.sources.at(shift),
            slice(program.first_argument, program.first_expression),
        )
        errors = self._of_sources + hidden_errors(program.sources, shift) + hidden_error(at, added)
        errors[arguments] += hidden_error(at[arguments], -centres[program.n + program.terms.owner])
        in_ends = hidden_error(np.array([ranges.low, ranges.high]), -shift).max(axis=0)
        self._of_values = carried(program, errors, in_ends)
        self._of_ranges = range_errors(program, ranges.low, ranges.high, self._of_values)

    def of_objective(self) -> float:
        """Near a centre the doubles are far apart, even where the data is exact."""
        errors, centres = self._of_values, self._centres
        if centres.any():
            errors = range_errors(self._program, centres, centres, errors)
        return float(errors.sources[0])

    def of_columns(self, width: int) -> tuple[Vector, Vector]:
        """In their bounds, and in their known bounds. Those of x are the user's."""
        stated, known = np.zeros((2, width))
        for columns, entries in self.entry_columns:
            errors = self._of_ranges.entries[entries] * (entries >= self._program.n)
            known[columns] = stated[columns] = errors
        for columns, sources in self.source_columns:
            known[columns] = self._of_ranges.sources[sources]
        return stated, known

    def of_rows(self, sources: Indices, sides: Vector, moved: Vector) -> tuple[Vector, Vector]:
        """The same for rows, whose sides lose the constants that have `moved` there."""
        in_sides = hidden_error(sides, -moved).max(axis=0)
        stated, known = self._of_values.sources[sources], self._of_ranges.sources[sources]
        return stated + in_sides, known + in_sides


def in_disjuncts(disjuncts: Disjunctions, variables: Indices, moved: Vector) -> Vector:
    """For each variable, what cancels as the bounds of its disjuncts lose what has `moved`."""
    errors = np.zeros(moved.size)
    for limits, values in (
        (slice(None), disjuncts.default),
        (disjuncts.entry_limit, disjuncts.entry_value),
    ):
        limited = variables[disjuncts.variable[limits]]
        np.maximum.at(
            errors, limited, hidden_error(values, -disjuncts.way[limits] * moved[limited])
        )
    return errors
