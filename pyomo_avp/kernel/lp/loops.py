"""The functions of `vectors.py` as loops, for the compiler. Their formulas are given there."""

from typing import Any

import numpy as np

from ...core.arrays import Indices, Vector
from .vectors import DUAL_TOLERANCE, DUST, SMALLEST_PIVOT, SPARSE


def copy(target: Any, source: Any) -> None:
    for j in range(source.size):
        target[j] = source[j]


def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    for j in range(target.size):
        target[j] += factor * source[j]


def steepest(row: Vector, rises: Vector, falls: Vector) -> float:
    found = 0.0
    for j in range(rises.size):
        up, down = row[j] * rises[j], -row[j] * falls[j]
        miss = up if up > down else down
        found = miss if miss > found else found
    return found


def squared_length(row: Vector, rises: Vector, falls: Vector) -> float:
    total = 0.0
    for j in range(rises.size):
        total += row[j] * row[j] * (rises[j] if rises[j] > falls[j] else falls[j])
    return total


def eliminate(
    table: Vector, row: int, column: int, multiples: Vector, support: Indices, weights: Vector
) -> int:
    new, inverse, filled, touched = table[row], 1 / table[row, column], 0, 0
    for i in range(multiples.size):
        multiples[i] = table[i, column] if abs(table[i, column]) > DUST else 0.0
        if table[i, column] != 0:
            table[i, column] = 0.0
    new[column] = -1.0
    for j in range(new.size):
        scaled = new[j] * -inverse
        new[j] = scaled if abs(scaled) > DUST else 0.0
        filled += abs(scaled) > DUST
    sparse, weight, count = filled * SPARSE < new.size, abs(weights[row]) * inverse * inverse, 0
    for j in range(support.size if sparse else 0):
        if new[j] != 0:
            support[count] = j
            count += 1
    for i in range(multiples.size):
        factor = multiples[i]
        if factor != 0:
            touched += 1
            if i != row and sparse:
                for k in range(filled):
                    table[i, support[k]] += factor * new[support[k]]
                weights[i] = max(abs(weights[i]), factor * factor * weight)
            elif i != row:
                add_multiple(table[i], factor, new)
                weights[i] = -1.0
    weights[row] = -1.0
    return touched * (4 + 2 * filled if sparse else 8 + new.size // 4)


def leaving_row(lp: Any) -> int:
    found, best, tolerance = -1, -1.0, lp.meter["tolerance"]
    for i in range(lp.basic.size - 1):
        end, value = 2 * lp.basic[i], lp.values[i]
        miss = max(-lp.ends[end] - value, value - lp.ends[end + 1])
        if miss > tolerance:
            if lp.weights[i] < 0:
                lp.weights[i] = np.float32(1.0 + squared_length(lp.table[i], lp.rises, lp.falls))
            merit = miss * miss / lp.weights[i]
            if merit > best:
                found, best = i, merit
    return found


def entering_column(lp: Any, row: int, way: float) -> int:
    entries, costs, count, longest = lp.table[row], lp.table[-1], 0, np.inf
    for j in range(lp.rises.size):
        slope = way * entries[j]
        lp.support[count] = j
        count += max(slope * lp.rises[j], -slope * lp.falls[j]) > SMALLEST_PIVOT
    for k in range(count):
        j = lp.support[k]
        room = costs[j] if way * entries[j] > 0 else -costs[j]
        lp.edges[k] = room / abs(entries[j])
        longest = min(longest, (room + DUAL_TOLERANCE) / abs(entries[j]))
    found, largest, longest = -1, 0.0, max(longest, 0.0)
    for k in range(count):
        if lp.edges[k] <= longest and abs(entries[lp.support[k]]) > largest:
            found, largest = lp.support[k], abs(entries[lp.support[k]])
    return found


def measure_parked(lp: Any) -> None:
    for j in range(lp.cost.size):
        lp.edges[j] = lp.values[lp.place[j]] if lp.place[j] >= 0 else lp.resting[~lp.place[j]]
    for k in range(lp.parked.size):
        row, total = lp.parked[k] - lp.cost.size, 0.0
        for entry in range(lp.start[row], lp.start[row + 1]):
            total += lp.entry[entry] * lp.edges[lp.column[entry]]
        lp.levels[lp.basic.size + k] = total
    lp.meter["work"] += lp.entry.size + 6 * lp.parked.size
