"""Rows on demand. A tall LP keeps only some of its basic rows in the tableau, and parks the rest.

A parked row costs one sparse product when the others are solved. It is brought in, in place of a
slack one, when it is violated or its multipliers are needed.
"""

import math

from .lp_state import BASIC, Lp
from .vectors import SMALLEST_PIVOT, add_multiple, measure_parked

_CLEARLY_SLACK = 1e-7
_WORST_SHARE = 0.2  # of the largest miss, that a row needs to be brought in with it


def slack_of(lp: Lp, place: int, variable: int) -> float:
    return min(
        lp.ends[2 * variable] + lp.levels[place], lp.ends[2 * variable + 1] - lp.levels[place]
    )


def _spare_row(lp: Lp) -> int:
    """The next slack row; or else the slackest. There are more rows than columns to fill them."""
    count, found, most = lp.basic.size - 1, -1, -math.inf
    row = lp.meter["spare"]
    for _ in range(count):
        variable = lp.basic[row]
        if variable >= lp.cost.size:
            slack = slack_of(lp, row, variable) if lp.side[variable] == BASIC else -math.inf
            if slack > most or found < 0:
                found, most = row, slack
            if slack > _CLEARLY_SLACK:
                break
        row = row + 1 if row + 1 < count else 0
    lp.meter["spare"] = found
    return found


def row_of(lp: Lp, variable: int) -> int:
    """The place of a variable. If it is parked, it is brought in."""
    place = lp.place[variable]
    if place < lp.basic.size:
        return place
    row, first = _spare_row(lp), lp.start[variable - lp.cost.size]
    leaving, new, value = lp.basic[row], lp.table[row], 0.0
    lp.basic[row], lp.parked[place - lp.basic.size] = variable, leaving
    lp.place[variable], lp.place[leaving], lp.levels[place] = row, place, lp.values[row]
    new.fill(0.0)
    for k in range(first, lp.start[variable - lp.cost.size + 1]):
        other = lp.place[lp.column[k]]
        if other >= 0:
            add_multiple(new, lp.entry[k], lp.table[other])
            value += lp.entry[k] * lp.values[other]
        else:
            new[~other] += lp.entry[k]
            value += lp.entry[k] * lp.resting[~other]
        lp.meter["work"] += 10 + new.size // 3
    lp.values[row], lp.weights[row] = value, -1.0
    return row


def admit_violated(lp: Lp) -> bool:
    """Bring in the parked rows that are missed most. Returns whether any is missed."""
    if not lp.parked.size:
        return False
    measure_parked(lp)
    worst = 0.0
    for k in range(lp.parked.size):
        worst = min(worst, slack_of(lp, lp.basic.size + k, lp.parked[k]))
    if worst >= -lp.meter["tolerance"]:
        return False
    room = (lp.basic.size - lp.cost.size) // 2
    for k in range(lp.parked.size):
        if room and slack_of(lp, lp.basic.size + k, lp.parked[k]) <= _WORST_SHARE * worst:
            row_of(lp, lp.parked[k])
            room -= 1
    return True


def admit_blocking(lp: Lp, column: int) -> bool:
    """Bring in the parked row that first stops this column's ray. Returns whether one does."""
    way, found, nearest = 1.0 if lp.table[-1, column] < 0 else -1.0, -1, math.inf
    for variable in lp.parked:
        slope = 0.0
        for k in range(lp.start[variable - lp.cost.size], lp.start[variable - lp.cost.size + 1]):
            place = lp.place[lp.column[k]]
            rate = lp.table[place, column] if place >= 0 else 1.0 if ~place == column else 0.0
            slope += way * lp.entry[k] * rate
        if abs(slope) > 10 * SMALLEST_PIVOT:
            end = lp.ends[2 * variable + (slope > 0)]
            distance = end / abs(slope) - lp.levels[lp.place[variable]] / slope
            if distance < nearest:
                found, nearest = variable, distance
    lp.meter["work"] += 4 * lp.entry.size
    return found >= 0 and row_of(lp, found) >= 0
