"""A sum of ceilings is at least the ceiling of the sum: the cut-set rows of network loading.

If the rows make some lanes carry 2.3 truckloads between them, those need three trucks. No single
row shows that, and a MILP solver seldom finds it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from ...core.clock import checkpoint
from ...core.rounding import integer_above
from ..builder.expansion import Builder
from ..builder.intervals import Intervals
from ..builder.program_builder import ProgramBuilder
from ..graph.algebra import Sum, total

_SLACK = 1e-4  # of a load, for what the rows may be missed by


@dataclass(frozen=True)
class Ceiling:
    """count >= load, and the count is an integer."""

    count: Sum
    load: Sum


@dataclass(frozen=True)
class _Demand:
    keys: set[int]
    load: float  # that they must add, beyond their least


class _Lanes:
    def __init__(self, ceilings: list[Ceiling], intervals: Intervals) -> None:
        self.intervals, self.least = (
            intervals,
            [intervals.outer(ceiling.load)[0] for ceiling in ceilings],
        )
        self.of_key = {
            key: (lane, slope)
            for lane, ceiling in enumerate(ceilings)
            for key, slope in ceiling.load.linear.items()
            if self.least[lane] > -math.inf
        }

    def demand(self, body: Sum, lower: float) -> _Demand | None:
        """Of the row body >= lower, with each load at its least and all else at its most."""
        short, keys, rate = lower - body.constant - self.intervals.error(body), set(), math.inf
        for key, slope in body.linear.items():
            ends = self.intervals(Sum({key: slope}))
            if is_load := self.of_key.get(key, (0, 0.0))[1] * slope > 0:
                keys.add(key)
                rate = min(rate, self.of_key[key][1] / slope)
            short -= ends[0 if is_load else 1]
        return _Demand(keys, (short - _SLACK) * rate) if keys and short > _SLACK else None


def _demands(builder: ProgramBuilder, lanes: _Lanes, rows: int) -> Iterator[_Demand]:
    for lower, body, upper in zip(
        builder.row_lower, builder.rows[:rows], builder.row_upper, strict=False
    ):
        if not lanes.of_key.keys().isdisjoint(body.linear):
            checkpoint()
            sides = (
                lanes.demand(body.times(way), way * end) for way, end in ((1, lower), (-1, upper))
            )
            yield from filter(None, sides)


def add_covers(builder: Builder, ceilings: list[Ceiling], rows: int) -> None:
    """A row for each set of lanes that one of the first `rows` rows draws on."""
    lanes, groups = (
        _Lanes(ceilings, builder.intervals),
        defaultdict[frozenset[int], list[_Demand]](list),
    )
    for demand in _demands(builder, lanes, rows):
        groups[frozenset(lanes.of_key[key][0] for key in demand.keys)].append(demand)
    starting = defaultdict[int, list[frozenset[int]]](list)  # the groups, by their first lane
    for group in groups:
        starting[min(group)].append(group)
    for group in groups:
        checkpoint()
        within = (part for lane in sorted(group) for part in starting[lane] if part <= group)
        load, taken = sum(lanes.least[lane] for lane in group), set[int]()
        for demand in sorted((d for part in within for d in groups[part]), key=lambda d: -d.load):
            if taken.isdisjoint(demand.keys):
                load, taken = load + demand.load, taken | demand.keys
        count = float(integer_above(load, _SLACK * len(group)))
        if count > load + 0.01:
            builder.add_row(
                count, total([ceilings[lane].count for lane in sorted(group)]), math.inf
            )
