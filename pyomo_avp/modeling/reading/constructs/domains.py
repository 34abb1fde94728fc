"""Variables within a `Set`, a `RangeSet` with a step, or a union of ranges."""

import math
from functools import partial
from typing import Any

import numpy as np

from ....core.arrays import Vector
from ....core.rounding import exceeds
from ....core.tolerances import ROUNDING
from ..algebra import Sum
from ..helpers.axes import MOST_CELLS, Table
from ..helpers.values import Value, combined
from ..program_builder import Refill
from ..reader import Reader
from ..refusals import refusal

_FEW = 4  # evenly spaced values, from which one integer is better than a binary for each


def _ranges(variable: Any) -> list[Any]:
    """Those of its domain; none if that is an interval, or a run of integers."""
    if variable.is_logical_type() or variable.is_continuous() or variable.is_integer():
        return []
    ranges = list(variable.domain.ranges())
    if not (ranges and all(hasattr(own, "step") and all(own.closed) for own in ranges)):
        raise refusal(
            variable,
            f"its domain {variable.domain} is not made of numbers and closed ranges. Give it a "
            "Set of numbers, or a domain such as Reals",
        )
    return ranges


def _levels(ranges: list[Any]) -> Vector | None:
    """All the values, if they are few enough to list."""
    counts = [(own.end - own.start) / (own.step or 1) + 1 for own in ranges]
    if not all(own.isdiscrete() for own in ranges) or sum(counts) > MOST_CELLS:
        return None
    runs = [r.start + r.step * np.arange(round(n)) for r, n in zip(ranges, counts, strict=True)]
    return np.unique(np.concatenate(runs)).astype(float)


def _is_listed(reader: Reader, key: int) -> bool:
    """Whether it is a variable with listed values. If so, it is its own table from now on."""
    if key in reader.terms or key in reader.hidden:
        return False
    if key not in reader.axes.tables and (ranges := _ranges(variable := reader.origins[key])):
        if (levels := _levels(ranges)) is None:
            return False
        least, most = reader.spans(Sum({key: 1.0}))
        inside = levels[~(exceeds(levels, most) | exceeds(-levels, -least))]
        levels = inside if inside.size else levels  # the bounds then make it infeasible
        axis = reader.axes.listed(reader.part_of(Sum({key: 1.0})), levels, variable, is_total=True)
        reader.axes.tables[key] = Table((axis,), levels)
    return key in reader.axes.tables


def is_tabled(reader: Reader, key: int) -> bool:
    return key in reader.axes.tables or _is_listed(reader, key)


def is_discrete_key(reader: Reader, key: int) -> bool:
    return reader.is_whole(Sum({key: 1.0})) or is_tabled(reader, key)


def _in_steps(
    reader: Reader, x: Value, start: float, step: float, end: float, origin: Any
) -> Value:
    """x less start + step · n, for a new integer n that keeps it from passing the end."""
    last = (end - start) / step
    n = reader.helpers.new(origin, 0, round(last) if last < math.inf else last, integer=True)
    reader.helpers.fill([n], [x], lambda at: [np.clip(np.round((at[0] - start) / step), 0, last)])
    return x - start - n * step


def _inside(ranges: list[Any], at: list[float]) -> list[float]:
    """One for the range that is nearest."""

    def distance(own: Any) -> float:
        nearest = np.clip(at[0], min(own.start, own.end), max(own.start, own.end))
        if own.step:
            nearest = own.start + own.step * np.round((nearest - own.start) / own.step)
        return float(abs(at[0] - nearest))

    best = min(ranges, key=distance)
    return [float(own is best) for own in ranges]


def _keep_to_ranges(reader: Reader, x: Value, ranges: list[Any], variable: Any) -> None:
    helpers = reader.helpers
    rows = [
        (0.0, _in_steps(reader, x, own.start, own.step, own.end, variable), 0.0)
        if own.step
        else (own.start, x, own.end)
        for own in ranges
    ]
    if len(rows) == 1:
        helpers.require(*rows[0])
        return
    picks = helpers.binaries(variable, len(rows))
    helpers.fill(picks, [x], partial(_inside, ranges))
    helpers.require(1, combined(picks), 1)
    for pick, row in zip(picks, rows, strict=True):
        helpers.require_if(pick, *row)


def _keep_to_levels(reader: Reader, x: Value, key: int, variable: Any) -> None:
    (axis,) = reader.axes.tables[key].axes
    levels, steps = axis.levels, np.diff(axis.levels)
    is_even = steps.size >= _FEW and np.ptp(steps) <= ROUNDING / 10 * np.abs(levels).max()
    if is_even and not axis.picks:
        first, last = levels[[0, -1]].tolist()
        off = _in_steps(reader, x, first, (last - first) / steps.size, last, variable)
        reader.helpers.require(0, off, 0)
    else:
        reader.axes.picks(axis)
    # The value that is loaded is a member, to the last digit.
    reader.helpers.fill(
        [x], [x], lambda at: [levels[np.abs(levels - at[0]).argmin()]], Refill.ALWAYS
    )


def close_domains(reader: Reader) -> None:
    plain: set[int] = set()  # the ids of the domains that need nothing
    for key in list(reader.keys.values()) if reader.takes_helpers else ():
        variable = reader.origins[key]
        if key in reader.hidden or id(domain := getattr(variable, "domain", None)) in plain:
            continue
        if not (ranges := _ranges(variable)):
            plain.add(id(domain))
            continue
        reader.component, x = variable, reader.part_of(Sum({key: 1.0}))
        reader.listed_variables.append(variable)
        if _is_listed(reader, key):
            _keep_to_levels(reader, x, key, variable)
        else:
            _keep_to_ranges(reader, x, ranges, variable)
