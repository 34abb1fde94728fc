"""A literal says that a binary y has a value: 2y that it is zero, and 2y + 1 that it is one."""

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Vector, group_largest
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine

ALWAYS, NEVER = -1, -2


def binaries_of(program: Program) -> Mask:
    """Among the entries of w."""
    is_binary = program.integer & (program.lower == 0) & (program.upper == 1)
    return np.append(is_binary, np.zeros(program.terms.count, dtype=bool))


def whether(literals: Indices, width: int) -> Affine:
    """One where each holds, and zero where it does not."""
    is_one, start = literals & 1, np.arange(literals.size + 1)
    matrix = sp.csr_array((2.0 * is_one - 1, literals >> 1, start), (literals.size, width))
    return Affine(matrix, 1.0 - is_one)


def shared_literal(groups: Indices, literals: Indices, count: int) -> Indices:
    """For each group, the one literal under which the facts of all its items hold."""
    named = literals >= 0
    top = group_largest(groups[named], literals[named], count)
    differ = top > -group_largest(groups[named], -literals[named], count)
    fails = differ | (np.bincount(groups, literals == NEVER, count) > 0)
    return np.where(fails, NEVER, np.maximum(top, ALWAYS)).astype(np.intp)


def lone_binaries(expressions: Affine, is_binary: Mask) -> tuple[Indices, Vector]:
    """The binary that each expression is a multiple of, apart from its constant; and its slope.

    Any other expression has −1.
    """
    matrix, count = expressions.matrix, expressions.count
    column, slope = np.full(count, -1), np.zeros(count)
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    single = single[is_binary[matrix.indices[matrix.indptr[single]]]]
    column[single] = matrix.indices[matrix.indptr[single]]
    slope[single] = matrix.data[matrix.indptr[single]]
    return column, slope
