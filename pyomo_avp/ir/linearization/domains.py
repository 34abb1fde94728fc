"""Variables within a `Set`, a `RangeSet` with a step, or a union of ranges."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.rounding import exceeds
from ...core.tolerances import ROUNDING
from ..builder.encodings import MOST_CELLS, Table
from ..builder.expansion import Builder
from ..builder.program_builder import Refill
from ..builder.values import Value, combined
from ..graph.algebra import Sum
from ..graph.term_graph import Range

_FEW = 4  # evenly spaced values, from which one integer is better than a binary for each


def _ranges(builder: Builder, key: int) -> list[Range]:
    """Those of its domain; none if that is an interval, or a run of integers."""
    if (domain := builder.variables.domains.get(key)) is None:
        return []
    if domain.ranges is None:
        raise builder.source.refusal(
            builder.origins[key],
            f"its domain {domain.name} is not made of numbers and closed ranges. Give it a "
            "Set of numbers, or a domain such as Reals",
        )
    return domain.ranges


def _levels(ranges: list[Range]) -> Vector | None:
    """All the values, if they are few enough to list."""
    counts = [(r.end - r.start) / (r.step or 1) + 1 for r in ranges]
    if not all(r.step or r.start == r.end for r in ranges) or sum(counts) > MOST_CELLS:
        return None
    runs = [r.start + r.step * np.arange(round(n)) for r, n in zip(ranges, counts, strict=True)]
    return np.unique(np.concatenate(runs)).astype(float)


def is_tabled(builder: Builder, key: int) -> bool:
    """Whether it is the value of a table. A variable with listed values is so from now on."""
    if key not in builder.encodings.tables and (ranges := _ranges(builder, key)):
        variable = builder.origins[key]
        if (levels := _levels(ranges)) is None:
            return False
        least, most = builder.intervals(Sum({key: 1.0}))
        inside = levels[~(exceeds(levels, most) | exceeds(-levels, -least))]
        levels = inside if inside.size else levels  # the bounds then make it infeasible
        encoding = builder.encodings.listed(
            builder.part_of(Sum({key: 1.0})), levels, variable, is_total=True
        )
        builder.encodings.tables[key] = Table((encoding,), levels)
    return key in builder.encodings.tables


def is_discrete_key(builder: Builder, key: int) -> bool:
    return builder.is_integral(Sum({key: 1.0})) or is_tabled(builder, key)


def _in_steps(
    builder: Builder, x: Value, start: float, step: float, end: float, origin: Any
) -> Value:
    """x less start + step · n, for a new integer n that keeps it from passing the end."""
    last = (end - start) / step
    n = builder.auxiliaries.new(origin, 0, round(last) if last < math.inf else last, integer=True)
    builder.auxiliaries.fill(
        [n], [x], lambda at: [np.clip(np.round((at[0] - start) / step), 0, last)]
    )
    return x - start - n * step


def _inside(ranges: list[Range], at: list[float]) -> list[float]:
    """One for the range that is nearest."""

    def distance(part: Range) -> float:
        nearest = np.clip(at[0], min(part.start, part.end), max(part.start, part.end))
        if part.step:
            nearest = part.start + part.step * np.round((nearest - part.start) / part.step)
        return float(abs(at[0] - nearest))

    best = min(ranges, key=distance)
    return [float(part is best) for part in ranges]


def _keep_to_ranges(builder: Builder, x: Value, ranges: list[Range], variable: Any) -> None:
    auxiliaries = builder.auxiliaries
    rows = [
        (0.0, _in_steps(builder, x, part.start, part.step, part.end, variable), 0.0)
        if part.step
        else (part.start, x, part.end)
        for part in ranges
    ]
    if len(rows) == 1:
        auxiliaries.require(*rows[0])
        return
    picks = auxiliaries.binaries(variable, len(rows))
    auxiliaries.fill(picks, [x], partial(_inside, ranges))
    auxiliaries.require(1, combined(picks), 1)
    for pick, row in zip(picks, rows, strict=True):
        auxiliaries.require_if(pick, *row)


def _keep_to_levels(builder: Builder, x: Value, key: int, variable: Any) -> None:
    (encoding,) = builder.encodings.tables[key].encodings
    levels, steps = encoding.levels, np.diff(encoding.levels)
    is_even = steps.size >= _FEW and np.ptp(steps) <= ROUNDING / 10 * np.abs(levels).max()
    if is_even and not encoding.picks:
        first, last = levels[[0, -1]].tolist()
        off = _in_steps(builder, x, first, (last - first) / steps.size, last, variable)
        builder.auxiliaries.require(0, off, 0)
    else:
        builder.encodings.picks(encoding)
    # The value that is loaded is a member, to the last digit.
    builder.auxiliaries.fill(
        [x], [x], lambda at: [levels[np.abs(levels - at[0]).argmin()]], Refill.ALWAYS
    )


def close_domains(builder: Builder) -> None:
    for key in builder.variables.domains if builder.takes_auxiliaries else ():
        if not builder.is_rewritten(key):
            continue
        builder.component = variable = builder.origins[key]
        x = builder.part_of(Sum({key: 1.0}))
        builder.listed_keys.append(key)
        if is_tabled(builder, key):
            _keep_to_levels(builder, x, key, variable)
        else:
            _keep_to_ranges(builder, x, _ranges(builder, key), variable)
