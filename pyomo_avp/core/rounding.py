"""The one place that rounds: to integers, outwards, and "equal but for rounding".

People type decimals, so 0.7 · 3 >= 2.1 holds on paper and fails in doubles. Two things keep such a
point from being lost. Whatever rules a point out must do so by more than `room`. And where numbers
cancel, as in (T + 0.3) − T, the result no longer shows how rough it is: that `hidden_error` is
carried along, and moves a bound outwards if `room` would not cover it.

The functions take numbers or arrays. Those in `IN_KERNEL` are compiled with the kernel.
"""

import math
from typing import Any

import numpy as np

from .tolerances import (
    CANCELLED,
    DUST,
    EPSILON,
    FORGIVEN,
    LEAST_ROOM,
    NEGLIGIBLE,
    NOISE,
    PROOF_ROUNDING,
    ROUNDING,
    TOUCHING,
)

_SPARE = 2**12  # units in the last place: a number without as many to spare may be rounded


def room(size: Any) -> Any:
    """By how much a sum whose terms have this size may be off."""
    return ROUNDING * size + LEAST_ROOM


def exceeds(level: Any, limit: Any) -> Any:
    """Whether level > limit by more than rounding."""
    return level > limit + TOUCHING * abs(limit) + LEAST_ROOM


def integer_below(bound: Any, error: Any = 0.0) -> Any:
    """The highest integer that an upper bound allows. 0.3 / 0.1 allows 3."""
    return np.floor(bound + error + np.minimum(room(abs(bound)), 0.5))


def integer_above(bound: Any, error: Any = 0.0) -> Any:
    return 0.0 - integer_below(-bound, error)


def proof_error(size: Any, multipliers: Any, costs: Any) -> Any:
    """Of a dual bound, given the sums of its terms, its multipliers and the costs, all unsigned.

    Multipliers far above the costs mean a region that is all but empty. The bound then rests on
    the last digits of the sides.
    """
    excess = max(0.0, multipliers - 1e3 * costs)
    return 2 * EPSILON * size + NEGLIGIBLE * excess * room(size / (multipliers + 1e-300))


def most_forgiven(bound: Any) -> Any:
    """How much of its `proof_error` may stay on a bound.

    Its size earns it only its last digits, because a constant or another part of the objective may
    yet cancel that size, as in min t − 86400.
    """
    return FORGIVEN + PROOF_ROUNDING * abs(bound)


IN_KERNEL = room, exceeds, integer_below, proof_error, most_forgiven


def net(first: float, second: float) -> float:
    """The sum of two numbers, or zero if they cancel: 0.1x + 0.2x − 0.3x has no slope."""
    total = first + second
    return 0.0 if abs(total) < CANCELLED * abs(second) else total


def _sticky(total: float, first: float, second: float) -> float:
    """Their sum, rounded to odd if it would only look exact, as 1e15 + 0.01 does."""
    large, small = (first, second) if abs(first) > abs(second) else (second, first)
    if not (lost := small - (total - large)) or is_rough(total):
        return total
    typing = EPSILON * sum(
        abs(addend) for addend in (large, small) if is_rough(addend)
    )  # as in 0.3 + 0.7
    return math.nextafter(total, lost * math.inf) if abs(lost) > typing else total


def net_slope(first: float, second: float) -> float:
    """As `net`, and 1.6x − 1.5x is 0.1x. In doubles it is six units in the last place more.

    No `hidden_error` goes with a slope, and at x = 1e7 that much would lose a tight row.
    """
    if not (total := net(first, second)):
        return total
    if 2 * abs(total) >= abs(second):
        return _sticky(total, first, second)
    typed = round(total, 11 - math.floor(math.log10(abs(second))))
    return typed if typed and abs(typed - total) <= 2 * EPSILON * abs(second) else total


def without_dust(values: Any) -> Any:
    """With zero for what Python left of one, such as 0.1 + 0.2 − 0.3 = 2⁻⁵⁴.

    That is a few units in the last place of the numbers that cancelled, so it is short of binary
    digits. A small number that was typed, such as 1e-12, has them all.
    """
    small = np.where(np.abs(values) < LEAST_ROOM, values, 0.1)
    return np.where(np.frexp(small)[0] * 2**32 % 1 == 0, 0.0, values)


def is_rough(value: Any) -> Any:
    """Whether a number may have been rounded.

    Integers, halves and quarters are exact, if they have a dozen binary digits to spare. Near
    1e18 every double is an integer.
    """
    if isinstance(value, float):
        return value % max(0.25, _SPARE * math.ulp(value)) > 0
    return value % np.maximum(0.25, _SPARE * np.spacing(np.abs(value))) > 0


def hidden_error(first: Any, second: Any) -> Any:
    """The rounding in two numbers that their sum no longer shows.

    Either they cancel, or the sum only looks exact, as 1e15 + 0.01 does.
    """
    if isinstance(first, float) and isinstance(second, float):  # ten times as quick as NumPy
        if not (first and second and math.isfinite(total := first + second)):
            return 0.0
        rough = is_rough(first) or is_rough(second)
        if (rough or total - first != second or total - second != first) and not is_rough(total):
            return 2 * EPSILON * max(abs(first), abs(second))
        return 2 * EPSILON * min(abs(first), abs(second)) if rough and first * second < 0 else 0.0
    if not (np.any(second) and np.any(first)):
        return np.zeros(np.broadcast(first, second).shape)
    with np.errstate(all="ignore"):
        total, rough = first + second, is_rough(first) | is_rough(second)
        rounded = rough | (total - first != second) | (total - second != first)
        size = np.where(
            np.logical_and(rounded, np.logical_not(is_rough(total))),
            np.maximum(abs(first), abs(second)),
            np.minimum(abs(first), abs(second)) * (rough & (first * second < 0)),
        )
        return np.where(np.isfinite(total), 2 * EPSILON * size, 0.0)


def raised(bounds: Any, error: Any) -> Any:
    """Upper bounds plus their error. One too large to take it moves to the next double."""
    higher = bounds + error
    is_lost = (higher == bounds) & (error > 0) & np.isfinite(bounds)
    return np.where(is_lost, np.nextafter(bounds, np.inf), higher)


def significant(error: Any) -> Any:
    """The error, or zero where `room` covers it whatever the size of the bound that it is in."""
    return np.where(error > NEGLIGIBLE * LEAST_ROOM, error, 0.0)


def uncrossed(lower: Any, upper: Any, error: Any = LEAST_ROOM) -> tuple[Any, Any]:
    """Bounds that cross by rounding alone are swapped, so that both stay within reach."""
    if not (near := lower > upper).any():
        return lower, upper
    with np.errstate(invalid="ignore"):
        near &= lower <= upper + TOUCHING * abs(upper) + error
    return np.where(near, upper, lower), np.where(near, lower, upper)


def stated_bounds(lower: Any, upper: Any, integer: Any) -> tuple[Any, Any]:
    """The one reading of the variables' bounds. Those that cross by rounding are swapped."""
    lower = np.where(integer, integer_above(lower), lower)
    upper = np.where(integer, integer_below(upper), upper)
    if not (swap := lower > upper).any():
        return lower, upper
    with np.errstate(invalid="ignore"):
        error = np.minimum(TOUCHING * abs(upper), DUST) + CANCELLED * abs(upper)
        swap &= ~integer & (lower <= upper + error)
    return np.where(swap, upper, lower), np.where(swap, lower, upper)


@np.errstate(all="ignore")
def rounded_up(bounds: Any, forgiven: Any = NEGLIGIBLE * ROUNDING) -> Any:
    """Derived upper bounds, to six digits. One that passes such a number by this share gets it."""
    digits = 10.0 ** (5 - np.floor(np.log10(np.abs(bounds))))
    rounded = np.ceil((bounds - forgiven * np.abs(bounds)) * digits) / digits
    return np.where(np.isfinite(rounded), rounded, bounds)


def big_m(bounds: Any) -> Any:
    """Derived upper bounds for a MILP solver, whose own tolerance covers what this takes off."""
    size, most = np.abs(bounds), 100 * LEAST_ROOM
    return rounded_up(
        np.where(size < most, 0.0, bounds), most / np.maximum(size, 1) + 10 * ROUNDING
    )


def neatened(x: Any) -> Any:
    """With 3 for 2.99999999999, which is what rounding a bound outwards leaves of it."""
    short, size = np.round(x, 6), np.abs(x)
    dust = LEAST_ROOM * min(1.0, size.max(initial=0.0))
    return (
        np.where(np.abs(short - x) <= 10 * LEAST_ROOM * np.minimum(size, 1e3) + dust, short, x)
        + 0.0
    )


def without_noise(total: Any, size: Any) -> Any:
    """A sum of terms of this size, or zero if they cancel."""
    return np.where(np.isfinite(total) & (np.abs(total) <= NOISE * size), 0.0, total)
