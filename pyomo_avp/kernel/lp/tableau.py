"""Changes to the tableau. After each, the basic values are still `table @ resting`."""

import math

from .lp_state import BASIC, LOWER, UPPER, Lp
from .parking import row_of
from .vectors import DUAL_TOLERANCE, add_multiple, eliminate

_SOUND_PIVOT = 1e-7  # for a change of basis that no ratio test has chosen


def value_of(lp: Lp, variable: int) -> float:
    place = lp.place[variable]
    return lp.levels[place] if place >= 0 else lp.resting[~place]


def draw(lp: Lp) -> float:
    """A number between zero and one, from Park and Miller's generator."""
    lp.meter["random"] = lp.meter["random"] * 48271 % 2147483647
    return lp.meter["random"] / 2147483647


def note_room(lp: Lp, column: int) -> None:
    end, value = 2 * lp.nonbasic[column], lp.resting[column]
    lp.rises[column] = 1.0 if value < lp.ends[end + 1] else 0.0
    lp.falls[column] = 1.0 if value > -lp.ends[end] else 0.0


def exchange(lp: Lp, row: int, column: int, target: float) -> None:
    """The row's variable goes to the target and rests, and the column's takes its place."""
    leaving, entering = lp.basic[row], lp.nonbasic[column]
    step = (target - lp.values[row]) / lp.table[row, column]
    work = eliminate(lp.table, row, column, lp.multiples, lp.support, lp.weights)
    add_multiple(lp.values, step, lp.multiples)
    lp.values[row], lp.resting[column] = lp.resting[column] + step, target
    lp.basic[row], lp.nonbasic[column] = entering, leaving
    lp.place[entering], lp.place[leaving] = row, ~column
    lp.meter["work"] += work + 5 * (lp.basic.size + lp.nonbasic.size) + 100
    lp.meter["pivots"] += 1
    lp.meter["age"] += 1


def pivot(lp: Lp, row: int, column: int, upper: bool) -> None:
    """The row's variable goes to one of its bounds."""
    leaving = lp.basic[row]
    lp.side[leaving], lp.side[lp.nonbasic[column]] = UPPER if upper else LOWER, BASIC
    exchange(lp, row, column, lp.ends[2 * leaving + 1] if upper else -lp.ends[2 * leaving])
    note_room(lp, column)


def move(lp: Lp, column: int, target: float) -> None:
    if target != lp.resting[column]:
        add_multiple(lp.values, target - lp.resting[column], lp.table[:, column])
        lp.resting[column] = target
        lp.meter["work"] += 2 * lp.values.size
    note_room(lp, column)


def gain_of(lp: Lp, column: int) -> float:
    """How fast the objective falls as a nonbasic variable leaves its place."""
    cost = lp.table[-1, column]
    return max(-cost * lp.rises[column], cost * lp.falls[column])


def rest_on_bounds(lp: Lp) -> None:
    """Put each nonbasic variable on a bound: the one that its reduced cost asks for, if it can."""
    for column in range(lp.nonbasic.size):
        variable, cost = lp.nonbasic[column], lp.table[-1, column]
        low, high = -lp.ends[2 * variable], lp.ends[2 * variable + 1]
        upper = cost < 0 if abs(cost) > 10 * DUAL_TOLERANCE else lp.side[variable] == UPPER
        upper = (upper or low == -math.inf) and high < math.inf
        lp.side[variable] = UPPER if upper else LOWER
        move(lp, column, high if upper else low if low > -math.inf else 0.0)
    lp.meter["work"] += 5 * lp.nonbasic.size


def reprice(lp: Lp) -> None:
    """The reduced costs, c_N + c_B' table, and the objective."""
    width, costs, total = lp.cost.size, lp.table[-1], 0.0
    for column in range(width):
        costs[column] = lp.cost[lp.nonbasic[column]] if lp.nonbasic[column] < width else 0.0
    for variable in range(width):
        if lp.cost[variable] != 0:
            total += lp.cost[variable] * value_of(lp, variable)
            if lp.place[variable] >= 0:
                add_multiple(costs, lp.cost[variable], lp.table[lp.place[variable]])
                lp.meter["work"] += width // 2
    lp.values[-1] = total


def _rest_parked(lp: Lp, variable: int) -> None:
    """Make it nonbasic, in exchange for a variable that is to be basic."""
    row, column, largest = row_of(lp, variable), -1, _SOUND_PIVOT
    for j in range(lp.nonbasic.size):
        if abs(lp.table[row, j]) > largest and lp.side[lp.nonbasic[j]] == BASIC:
            column, largest = j, abs(lp.table[row, j])
    if column >= 0:
        exchange(lp, row, column, lp.values[row])
    else:
        lp.side[variable] = BASIC


def reach_basis(lp: Lp) -> None:
    """Pivot to the basis that `side` names. Where that is singular, `side` gives way."""
    for k in range(lp.parked.size):
        while lp.side[lp.parked[k]] != BASIC:  # the row that makes room may be the next
            _rest_parked(lp, lp.parked[k])
    for column in range(lp.nonbasic.size):
        if lp.side[lp.nonbasic[column]] == BASIC:
            row, largest = -1, _SOUND_PIVOT
            for i in range(lp.basic.size - 1):
                if lp.side[lp.basic[i]] != BASIC and abs(lp.table[i, column]) > largest:
                    row, largest = i, abs(lp.table[i, column])
            if row >= 0:
                exchange(lp, row, column, lp.values[row])
            else:
                lp.side[lp.nonbasic[column]] = LOWER
    for i in range(lp.basic.size):
        lp.side[lp.basic[i]] = BASIC


def refactorise(lp: Lp) -> None:
    """Build the tableau of the basis that `side` names from the data."""
    width, rows = lp.nonbasic.size, lp.basic.size - 1
    for row in range(rows + 1):
        place = row if row < rows else lp.levels.size - 1
        lp.table[row].fill(0.0)
        for k in range(lp.start[place], lp.start[place + 1]):
            lp.table[row, lp.column[k]] = lp.entry[k]
        lp.basic[row], lp.place[width + place] = width + place, row
        lp.values[row], lp.weights[row] = 0.0, -1.0
    for k in range(lp.parked.size):
        lp.parked[k], lp.place[width + rows + k] = width + rows + k, rows + 1 + k
    for column in range(width):
        lp.nonbasic[column], lp.place[column], lp.resting[column] = column, ~column, 0.0
    reach_basis(lp)
    reprice(lp)
    lp.meter["work"] += lp.numbers.size // 2
    lp.meter["age"] = 0
