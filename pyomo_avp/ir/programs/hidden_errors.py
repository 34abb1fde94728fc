"""How far each expression of a program may be from its value as typed.

A rough constant in a term's argument makes that term a slightly different function. So its error is
passed on to the rows and the disjuncts that use the term, and only those are widened.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector, entry_rows
from ...core.rounding import is_rough
from ...core.tolerances import EPSILON, ROUNDING
from ..graph.operator import Kind
from .program import Program
from .terms import Affine


@dataclass(frozen=True)
class Errors:
    entries: Vector  # of w
    sources: Vector


def read_errors(program: Program) -> Errors:
    """Those that reading has left."""
    return carried(program, np.asarray(program.sources.error))


def carried(program: Program, of_sources: Vector, of_entries: Vector | float = 0.0) -> Errors:
    """The errors that these sources and these entries of w have on their own, passed on."""
    entries = np.zeros(program.cost.size) + of_entries
    if not (of_sources.any() or entries.any()):
        return Errors(entries, of_sources)
    of_arguments = of_sources[program.first_argument :]
    for level in program.terms.levels:
        errors = level.total(np.abs(level.entry_value) * entries[level.entry_column])
        errors += of_arguments[level.arguments]
        errors[level.first[level.kind == Kind.SELECT]] = 0.0  # that goes to its disjuncts
        # A sum of squares is scaled to about one, where its slope is two.
        curved = 2 * np.add.reduceat(errors, level.first)
        entries[level.columns] += np.where(
            level.kind >= Kind.SQUARES, curved, level.largest(errors)
        )
    return Errors(entries, of_sources + program.source_sizes @ entries)


def hidden_errors(expressions: Affine, w: Vector) -> Vector:
    """`hidden_error` for whole sums: what cancels when these expressions are evaluated at w."""
    matrix, count, constant = expressions.matrix, expressions.count, expressions.constant
    if not (used := w[matrix.indices] != 0).any():
        return np.zeros(count)
    rows, values, at = entry_rows(matrix)[used], matrix.data[used], w[matrix.indices[used]]
    entries = is_rough(values) | is_rough(at) | (np.abs(values * at) >= 2.0**51)
    rough = (np.bincount(rows, entries, count) > 0) | is_rough(constant)
    rising, falling = (
        np.bincount(rows, (way * values * at).clip(0), count) + (way * constant).clip(0)
        for way in (1, -1)
    )
    return 2 * EPSILON * np.minimum(rising, falling) * rough


def range_errors(program: Program, low: Vector, high: Vector, known: Errors) -> Errors:
    """Of the ranges that interval arithmetic gives the terms and the sources, at either end."""
    ends = np.abs([low, high])
    sources, sizes = program.sources, np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
    sums = carried(program, 2 * EPSILON * (program.source_sizes @ sizes + np.abs(sources.constant)))
    return Errors(sums.entries + known.entries, sums.sources + known.sources)


def objective_rounding(program: Program, x: Vector) -> float:
    """The most that the last digits of the numbers at x can move the objective.

    A variable counts in every branch that holds it. A constant counts only where it is taken.
    """
    w, sizes = program.extend(x)
    of_x = np.append(np.abs(x) * ~(program.integer & (np.abs(x) <= 1)), 0 * w[x.size :])
    sizes += carried(program, np.zeros(program.sources.count), of_x).entries
    slopes = program.cost if program.hessian is None else program.cost + program.hessian @ w
    return float(ROUNDING * (np.abs(slopes) @ sizes) + program.offset_error)
