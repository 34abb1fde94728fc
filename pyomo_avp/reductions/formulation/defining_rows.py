"""An equation that only defines a variable, as cost = f(x) does where the cost is minimised.

It may hold as cost >= f(x). A convex f then makes a convex row.
"""

from typing import Any

import numpy as np

from ...core.arrays import entry_rows, first_of_each, with_entries
from ...ir.programs.convexity import ranges_of
from ...ir.programs.terms import Affine
from .formulated import Formulation


def defining_rows(formulation: Formulation) -> dict[Any, tuple[int, int]]:
    """By constraint: the variable's key, and 1 if the model gains by lowering it, or else −1."""
    program, terms = formulation.program, formulation.program.terms
    rows, matrix, width = program.rows, program.rows.matrix, program.cost.size
    row, column, slope = entry_rows(matrix), matrix.indices, matrix.data
    is_equation = (rows.lower == rows.upper)[row]
    is_capped, is_floored = rows.upper[row] < np.inf, rows.lower[row] > -np.inf

    def count(entries: Any) -> Any:
        return np.bincount(column, entries, width)

    wants_less = (program.cost > 0) | (
        count(~is_equation & np.where(slope > 0, is_capped, is_floored)) > 0
    )
    wants_more = (program.cost < 0) | (
        count(~is_equation & np.where(slope > 0, is_floored, is_capped)) > 0
    )
    is_plain = np.zeros(width, dtype=bool)
    is_plain[: formulation.keys.size] = ~program.integer[: formulation.keys.size]
    inside = [terms.arguments.matrix, program.expressions.matrix, program.hessian]
    for part in (part for part in inside if part is not None):
        is_plain[part.indices] = False
    is_plain[formulation.column[formulation.listed_keys]] = False
    is_plain &= (count(is_equation) == 1) & (wants_less != wants_more)
    is_smooth = program.smooth_entries()
    has_smooth = np.bincount(row, is_smooth[column], rows.count) > 0
    entries = np.flatnonzero(is_equation & is_plain[column] & has_smooth[row])
    row, column, slope = row[entries], column[entries], slope[entries]
    # The variable's own bound must not stop it short of the function.
    ranges, way = (
        ranges_of(terms, program.lower, program.upper),
        np.where(wants_less[column], 1, -1),
    )
    entries_kept = np.ones(matrix.nnz, dtype=bool)
    entries_kept[entries[first := first_of_each(row)]] = False
    row, column, slope, way = row[first], column[first], slope[first], way[first]
    rest = Affine(with_entries(matrix, entries_kept)[row], -rows.lower[row])
    least, most = rest.ranges(ranges.low, ranges.high)
    lowest = np.where(way * slope > 0, -most, least) / np.abs(slope)  # of way · the variable
    fits = lowest >= np.where(way > 0, program.lower[column], -program.upper[column])
    found = dict(
        zip(
            row[fits].tolist(),
            zip(formulation.keys[column[fits]].tolist(), way[fits].tolist(), strict=True),
            strict=True,
        )
    )
    rewritten = {*formulation.ratio_rows, *formulation.cone_rows}
    return {
        origin: found[i]
        for origin, i in formulation.constraints.items()
        if i in found and i not in rewritten
    }
