"""Shrinks a model's big-M to what its bounds need, so that no tolerance leaks through it.

If one value of a binary leaves a row with room to spare, the binary's coefficient can give up that
room. The row then allows the same integer points, and fewer fractional ones.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import entry_ranges, entry_rows, with_values
from ...core.rounding import hidden_error, room, significant
from ...forms import debug_solution
from ...forms.form import Form
from ...ir.programs.linear import Rows


def with_tight_coefficients(form: Form) -> Form:
    """Tightens the largest coefficient of a binary in each one-sided row outside disjuncts."""
    if not form.integer.any():
        return form
    rows, width, integer = form.lp.rows, form.lp.width, form.integer
    lower, upper = form.known_lower[:width], form.known_upper[:width]
    matrix, owner = rows.matrix, entry_rows(rows.matrix)
    way = np.isfinite(rows.upper) * 1.0 - np.isfinite(rows.lower)  # turns a row into a'z <= side
    way[form.disjunctions.variable[form.disjunctions.variable >= width] - width] = 0
    side, values = np.where(way > 0, rows.upper, -rows.lower), matrix.data * way[owner]
    binary = (integer & (lower == 0) & (upper == 1))[matrix.indices] & (values != 0)
    candidates = np.flatnonzero(binary)[np.argsort(-np.abs(values[binary]), kind="stable")]
    changed, first = np.unique(owner[candidates], return_index=True)
    entries = candidates[first]

    most = entry_ranges(values, matrix.indices, lower, upper)[1]
    most[entries] = 0.0
    rest = np.bincount(owner, most, rows.count)[changed]
    rest = rest + 10 * room(np.bincount(owner, np.abs(most), rows.count)[changed])
    coefficient, side = values[entries], side[changed]
    side = side - coefficient.clip(0) + significant(hidden_error(side, -coefficient.clip(0)))
    # How far the row can be exceeded at the binary's strict value: all that the other must lift.
    needed = np.maximum(rest - side, 1e-3)
    worthwhile = needed < np.abs(coefficient) / 2
    if not worthwhile.any():
        return form
    changed, entries, coefficient, side, needed = (
        part[worthwhile] for part in (changed, entries, coefficient, side, needed)
    )
    data, new_lower, new_upper = matrix.data.copy(), rows.lower.copy(), rows.upper.copy()
    data[entries] = np.copysign(needed, coefficient) * way[changed]
    side = np.where(coefficient > 0, side + needed, side)
    new_upper[changed] = np.where(way[changed] > 0, side, np.inf)
    new_lower[changed] = np.where(way[changed] < 0, -side, -np.inf)
    all_lower, all_upper = form.known_lower.copy(), form.known_upper.copy()
    all_lower[width + changed], all_upper[width + changed] = new_lower[changed], new_upper[changed]
    lp = replace(form.lp, rows=Rows(with_values(matrix, data), new_lower, new_upper))
    form = replace(form, lp=lp, known_lower=all_lower, known_upper=all_upper)
    return debug_solution.in_form("tight coefficients", form)
