"""A choice of two disjuncts, in which a binary says which is taken, as rows under literals."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Sparse, Vector, group_largest
from ...core.rounding import hidden_error
from ...ir.programs.hidden_errors import read_errors
from ...ir.programs.program import Program
from .literals import NEVER, binaries_of, lone_binaries


@dataclass(frozen=True)
class Implications:
    """`matrix @ w <= side`, wherever the row's literal holds."""

    literal: Indices
    matrix: Sparse
    side: Vector
    error: Vector
    limit: Indices  # of the program's choices, that each row is


def _values(program: Program) -> Vector:
    """Of each limit, in the two disjuncts of its choice. Infinite in a longer choice."""
    choices = program.choices
    is_pair = (np.diff(choices.disjunct_start) == 2)[choices.owner]
    values = np.array([np.where(is_pair, choices.default, np.inf)] * 2)
    listed = is_pair[choices.entry_limit]
    limit, disjunct = choices.entry_limit[listed], choices.entry_disjunct[listed]
    first = choices.disjunct_start[choices.owner[limit]]
    values[disjunct - first, limit] = choices.entry_value[listed]
    return values


def _literals(program: Program, column: Indices, slope: Vector, sides: Vector) -> Indices:
    """For each choice, the literal under which its first disjunct holds, and not its second."""
    choices = program.choices
    # By disjunct, then by value: whether the limit rules that value of its binary out.
    excess = slope * np.array([0.0, 1.0])[:, None] - sides[:, None]
    rules_out = (column >= 0) & (excess >= np.abs(slope) / 2)
    named = np.where(rules_out.any(axis=(0, 1)), column, -1)
    lead = group_largest(choices.owner, named, choices.count).astype(np.intp)
    of_lead = rules_out & (column == lead[choices.owner])
    (first_0, first_1), (second_0, second_1) = (
        [np.bincount(choices.owner, part, choices.count) > 0 for part in of_disjunct]
        for of_disjunct in of_lead
    )
    return np.select([first_1 & second_0, first_0 & second_1], [2 * lead, 2 * lead + 1], NEVER)


def implications_of(program: Program) -> Implications:
    choices, expressions = program.choices, program.expressions
    way, variable, values = choices.way, choices.variable, _values(program)
    constant = way * expressions.constant[variable]
    column, slope = (part[variable] for part in lone_binaries(expressions, binaries_of(program)))
    of_first = _literals(program, column, way * slope, values - constant)[choices.owner]
    is_lone = np.isfinite(values).sum(axis=0) == 1
    limit = np.flatnonzero(is_lone & (of_first >= 0) & (column < 0))
    value, error = values.min(axis=0)[limit], read_errors(program).sources
    return Implications(
        of_first[limit] ^ np.isfinite(values[1, limit]),
        (sp.diags_array(way[limit]) @ expressions.matrix[variable[limit]]).tocsr(),
        value - constant[limit],
        error[program.first_expression + variable[limit]] + hidden_error(value, -constant[limit]),
        limit,
    )
