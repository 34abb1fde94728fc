"""The steps that touch whole rows or the whole table, in NumPy.

The compiled kernel uses the loops in `loops.py` instead, which give the same digits.
"""

from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector, owners

DUST = 1e-13  # an entry of the table below this is what rounding left of a zero
SMALLEST_PIVOT = 1e-9
DUAL_TOLERANCE = 1e-11
SPARSE = 6  # a pivot row with fewer than one entry in this many is applied entry by entry


def copy(target: Any, source: Any) -> None:
    target[:] = source


def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    target += factor * source


def steepest(row: Vector, rises: Vector, falls: Vector) -> float:
    """The largest of row · rises and −row · falls, entry by entry, and of zero."""
    row = row[: rises.size]
    return max(np.maximum(row * rises, -row * falls).max(), 0.0)


def eliminate(
    table: Vector, row: int, column: int, multiples: Vector, support: Indices, weights: Vector
) -> int:
    """Solve the row for the column's variable, and put that into the other rows.

    `multiples` gets the old column. A dense step leaves the weights to be measured again, and a
    sparse one updates them as Devex does. Returns the work.
    """
    old, inverse = table[:, column], 1 / table[row, column]
    multiples[:] = np.where(np.abs(old) > DUST, old, 0.0)
    new = table[row] * -inverse
    new[column], old[:] = inverse, 0.0
    new[np.abs(new) <= DUST] = 0.0
    touched, filled = multiples.nonzero()[0], new.nonzero()[0]
    weight = abs(weights[row]) * inverse * inverse
    if filled.size * SPARSE < new.size:
        table[touched[:, None], filled] += multiples[touched, None] * new[filled]
        weights[touched] = np.maximum(np.abs(weights[touched]), multiples[touched] ** 2 * weight)
        work = touched.size * (4 + 2 * filled.size)
    else:
        rows = slice(None) if 3 * touched.size > multiples.size else touched
        table[rows] += multiples[rows, None] * new
        weights[touched] = -1.0
        work = touched.size * (8 + new.size // 4)
    table[row], weights[row] = new, -1.0
    return work


def leaving_row(lp: Any) -> int:
    """Dual steepest edge: the largest miss² / ‖row‖², over the columns that can move; or −1.

    A length is kept in single precision, so that the order of its sum does not show.
    """
    variables, values = lp.basic[:-1], lp.values[:-1]
    misses = np.maximum(-lp.ends[2 * variables] - values, values - lp.ends[2 * variables + 1])
    if not (rows := (misses > lp.meter["tolerance"]).nonzero()[0]).size:
        return -1
    if (unknown := rows[lp.weights[rows] < 0]).size:
        entries = lp.table[unknown, : lp.rises.size]
        lengths = 1.0 + (entries * entries) @ np.maximum(lp.rises, lp.falls)
        lp.weights[unknown] = lengths.astype(np.float32)
    return int(rows[(misses[rows] * misses[rows] / lp.weights[rows]).argmax()])


def entering_column(lp: Any, row: int, way: float) -> int:
    """Harris's ratio test: the largest pivot among the nearly least |cost| / |slope|; or −1."""
    slopes = way * lp.table[row, : lp.rises.size]
    sizes = np.maximum(slopes * lp.rises, -slopes * lp.falls)
    if not (columns := (sizes > SMALLEST_PIVOT).nonzero()[0]).size:
        return -1
    sizes, room = sizes[columns], lp.table[-1, columns] * np.sign(slopes[columns])
    longest = max(((room + DUAL_TOLERANCE) / sizes).min(), 0.0)
    return int(columns[(sizes * (room / sizes <= longest)).argmax()])


def measure_parked(lp: Any) -> None:
    """The levels of the parked rows, from the columns. Each sum is taken in order."""
    place = lp.place[: lp.cost.size]
    z = np.where(place >= 0, lp.values[place.clip(0)], lp.resting[(~place).clip(0)])
    sums = np.bincount(owners(lp.start), lp.entry * z[lp.column], lp.start.size)
    lp.levels[lp.basic.size :] = sums[lp.parked - z.size]
    lp.meter["work"] += lp.entry.size + 6 * lp.parked.size
