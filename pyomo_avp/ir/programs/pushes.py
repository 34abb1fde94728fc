"""Which nodes the model could gain from, if they were higher or lower than they really are."""

import numpy as np

from ...core.arrays import Mask, entry_rows
from .nonlinear import ABS, HINGE, MAX, POWER, Batch, NonlinearProgram
from .program import Affine

_RISING = {HINGE, MAX, "exp", "atan", "sinh", "tanh", "asinh"}
_RISING_FROM_ZERO = {"log", "log10", "sqrt", "cosh", POWER}


def _is_nonnegative(expressions: Affine, unsigned: Mask) -> Mask:
    matrix = expressions.matrix
    doubts = (matrix.data < 0) | ~unsigned[matrix.indices]
    return (np.bincount(entry_rows(matrix), doubts, expressions.count) == 0) & (
        expressions.constant >= 0
    )


def _rises(batch: Batch, unsigned: Mask) -> Mask:
    """Whether each node rises with its arguments, and is defined whatever those are."""
    first, last = batch.arguments[0], batch.arguments[-1]
    if batch.operation not in _RISING_FROM_ZERO:
        return np.full(first.count, batch.operation in _RISING)
    rises = _is_nonnegative(first, unsigned)
    if batch.operation == POWER:
        rises &= (np.diff(last.matrix.indptr) == 0) & (last.constant > 0)
    return rises


def pushed_up(program: NonlinearProgram) -> Mask:
    """For each entry of w: whether the cost, a row or a pair could gain if it were too high."""
    up, down = np.zeros((2, program.width), dtype=bool)
    unsigned = np.r_[np.zeros(program.n, dtype=bool), np.isin(program.operation, (ABS, HINGE))]

    def push(expressions: Affine, higher: Mask, lower: Mask) -> None:
        matrix = expressions.matrix
        owner, positive = entry_rows(matrix), matrix.data > 0
        up[matrix.indices[np.where(positive, higher[owner], lower[owner])]] = True
        down[matrix.indices[np.where(positive, lower[owner], higher[owner])]] = True

    rows, sides = program.rows, program.sides
    push(program.cost, np.array([False]), np.array([True]))
    push(Affine(rows.matrix, rows.lower), rows.lower > -np.inf, rows.upper < np.inf)
    push(sides, ~_is_nonnegative(sides, unsigned), np.ones(sides.count, dtype=bool))
    for batch in reversed(program.batches):
        either = ~_rises(batch, unsigned)
        for argument in batch.arguments:
            push(argument, up[batch.columns] | either, down[batch.columns] | either)
    return up
