"""The bounded simplex method: dual to reach feasibility, then primal if any cost is still wrong."""

import math

from .lp_state import CUTOFF, INFEASIBLE, LOWER, OPTIMAL, UNBOUNDED, UNFINISHED, UPPER, Lp
from .parking import admit_blocking, admit_violated
from .tableau import draw, gain_of, move, pivot, reach_basis, refactorise, reprice, rest_on_bounds
from .vectors import DUAL_TOLERANCE, SMALLEST_PIVOT, entering_column, leaving_row

_STALL = 60  # pivots that leave the objective as it was, after which the costs are perturbed
_WRONG = 30 * DUAL_TOLERANCE
_OLDEST = 3000  # pivots, before a tableau is built again from the data


def _note_progress(lp: Lp, before: float) -> bool:
    """Returns whether the method has stalled."""
    moved = abs(lp.values[-1] - before) > 1e-12 * (1 + abs(before))
    lp.meter["stalled"] = 0 if moved else lp.meter["stalled"] + 1
    return lp.meter["stalled"] > _STALL


def _shift_costs(lp: Lp, size: float) -> None:
    """Give each reduced cost the sign that its bound needs, and a little more at random."""
    for column in range(lp.nonbasic.size):
        way = lp.rises[column] - lp.falls[column]
        if way != 0 or lp.rises[column] != 0:
            lp.table[-1, column] = way * (abs(lp.table[-1, column]) + size * (1 + draw(lp)))


def _dual(lp: Lp, cutoff: float, until: int, shifted: bool) -> int:
    outcome = UNFINISHED
    while lp.meter["work"] < until:
        if lp.values[-1] >= cutoff and not shifted:
            return CUTOFF
        row = leaving_row(lp)
        if row < 0:
            outcome = OPTIMAL
            break
        upper, before = lp.values[row] > lp.ends[2 * lp.basic[row] + 1], lp.values[-1]
        column = entering_column(lp, row, -1.0 if upper else 1.0)
        if column < 0:
            outcome, lp.meter["row"] = INFEASIBLE, row
            break
        pivot(lp, row, column, upper)
        if _note_progress(lp, before):
            _shift_costs(lp, 1e-7)
            shifted, lp.meter["stalled"] = True, 0
    if shifted:
        reprice(lp)
    return outcome


def _improving_column(lp: Lp, at_random: bool) -> int:
    """Devex: the largest gain² / weight, or −1."""
    found, best = -1, 0.0
    for column in range(lp.nonbasic.size):
        gain = gain_of(lp, column)
        if gain > _WRONG:
            merit = draw(lp) if at_random else gain * gain / lp.edges[column]
            if merit > best:
                found, best = column, merit
    return found


def _blocking_row(lp: Lp, column: int, way: float) -> int:
    """Harris's ratio test. −1 if the column's other bound comes first, or nothing does."""
    end = 2 * lp.nonbasic[column]
    span, longest, found, largest = lp.ends[end] + lp.ends[end + 1], math.inf, -1, 0.0
    for row in range(lp.basic.size - 1):
        slope, lp.multiples[row] = way * lp.table[row, column], math.inf
        if abs(slope) > SMALLEST_PIVOT:
            end = 2 * lp.basic[row]
            room = lp.ends[end + 1] - lp.values[row] if slope > 0 else lp.ends[end] + lp.values[row]
            lp.multiples[row] = room / abs(slope)
            longest = min(longest, (room + 0.1 * lp.meter["tolerance"]) / abs(slope))
    for row in range(lp.basic.size - 1 if longest < span else 0):
        if lp.multiples[row] <= max(longest, 0.0) and abs(lp.table[row, column]) > largest:
            found, largest = row, abs(lp.table[row, column])
    return found


def _primal(lp: Lp, until: int) -> int:
    lp.edges.fill(1.0)
    stalled = False
    while lp.meter["work"] < until:
        column = _improving_column(lp, stalled)
        if column < 0:
            return OPTIMAL
        way, before = 1.0 if lp.table[-1, column] < 0 else -1.0, lp.values[-1]
        row, far = _blocking_row(lp, column, way), lp.ends[2 * lp.nonbasic[column] + (way > 0)]
        if row >= 0:
            weight, upper = lp.edges[column], way * lp.table[row, column] > 0
            pivot(lp, row, column, upper)
            lp.edges[column] = 1.0
            for j in range(lp.edges.size):
                lp.edges[j] = max(lp.edges[j], lp.table[row, j] * lp.table[row, j] * weight)
        elif far < math.inf:
            lp.side[lp.nonbasic[column]] = UPPER if way > 0 else LOWER
            move(lp, column, way * far)
        else:
            lp.meter["row"] = column
            return UNBOUNDED
        lp.meter["work"] += 4 * (lp.basic.size + lp.nonbasic.size)
        stalled = _note_progress(lp, before)
    return UNFINISHED


def _solve_table(lp: Lp, cutoff: float, until: int) -> int:
    wrong, outcome = False, OPTIMAL
    for column in range(lp.nonbasic.size):
        wrong |= gain_of(lp, column) > _WRONG
    if not wrong or leaving_row(lp) >= 0:
        if wrong:
            _shift_costs(lp, 1e-7)
        lp.meter["stalled"] = 0
        outcome = _dual(lp, cutoff, until, wrong)
    return _primal(lp, until) if outcome == OPTIMAL else outcome


def solve(lp: Lp, cutoff: float, work: int) -> int:
    """Go on from the tableau as it is, after any change of bounds or reduced costs."""
    until = lp.meter["work"] + work
    rest_on_bounds(lp)
    while True:
        outcome = _solve_table(lp, cutoff, until)
        if outcome not in (OPTIMAL, UNBOUNDED):
            return outcome
        if not admit_violated(lp) and (
            outcome == OPTIMAL or not admit_blocking(lp, lp.meter["row"])
        ):
            return outcome


def take_basis(lp: Lp, afresh: bool) -> None:
    """Go to the basis that `side` names."""
    if afresh or lp.meter["age"] > _OLDEST + 2 * lp.basic.size:
        refactorise(lp)
    else:
        reach_basis(lp)


def resolve(lp: Lp, cutoff: float, work: int, afresh: bool) -> int:
    """Solve after any change of the bounds, the costs or the basis."""
    take_basis(lp, afresh)
    reprice(lp)
    return solve(lp, cutoff, work)
