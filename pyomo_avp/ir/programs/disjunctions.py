"""Disjunctions: lists of disjuncts, of which at least one must hold. A disjunct is a set of bounds.

They are stored by limit. A limit says `way * v[variable] <= value` for one disjunction, where the
value depends on the disjunct: a few disjuncts are listed with values of their own, and the rest
share a default. So k disjuncts take room in proportion to k, whether a bound holds in one of them,
as in a maximum, or in all but one, as in an SOS set.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Indices, Mask, Vector, group_largest, owners, starts
from ...core.rounding import uncrossed
from ...core.tolerances import LEAST_ROOM


@dataclass(frozen=True)
class Disjunctions:
    disjunct_start: (
        Indices  # disjunction j has the disjuncts disjunct_start[j]:disjunct_start[j + 1]
    )
    # One item for each limit:
    owner: Indices
    variable: Indices
    way: Vector  # +1 for an upper bound, −1 for a lower one
    default: Vector  # inf for no bound
    # One item for each disjunct that a limit lists:
    entry_limit: Indices
    entry_disjunct: Indices
    entry_value: Vector

    @classmethod
    def of_bounds(
        cls, disjunct_counts: Any, disjuncts: Indices, variables: Indices, ways: Any, values: Any
    ) -> "Disjunctions":
        """From single bounds, each of which holds in one disjunct."""
        disjunct_start, ones = starts(disjunct_counts), np.ones(disjuncts.size)
        limits = owners(disjunct_start)[disjuncts], variables, ones * ways, ones * np.inf
        return cls(disjunct_start, *limits, np.arange(disjuncts.size), disjuncts, ones * values)

    @classmethod
    def none(cls) -> "Disjunctions":
        nothing = np.zeros(0, dtype=np.intp)
        return cls.of_bounds(nothing, nothing, nothing, 1, 0)

    @classmethod
    def joined(cls, parts: Sequence["Disjunctions"]) -> "Disjunctions":
        if len(parts := [part for part in parts if part.count]) <= 1:
            return parts[0] if parts else cls.none()
        first, disjunct, limit = (
            starts(sizes)
            for sizes in zip(
                *((p.count, p.disjunct_count, p.owner.size) for p in parts), strict=True
            )
        )

        def stacked(name: str, offsets: Any = None) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return np.concatenate(arrays if offsets is None else list(map(np.add, arrays, offsets)))

        return cls(
            starts(np.concatenate([np.diff(part.disjunct_start) for part in parts])),
            stacked("owner", first),
            stacked("variable"),
            stacked("way"),
            stacked("default"),
            stacked("entry_limit", limit),
            stacked("entry_disjunct", disjunct),
            stacked("entry_value"),
        )

    @property
    def count(self) -> int:
        return self.disjunct_start.size - 1

    @property
    def disjunct_count(self) -> int:
        return int(self.disjunct_start[-1])

    @cached_property
    def disjunct_owner(self) -> Indices:
        return owners(self.disjunct_start)

    @cached_property
    def every_disjunct(self) -> Mask:
        return np.ones(self.disjunct_count, dtype=bool)

    @cached_property
    def tightest(self) -> Vector:
        """The lowest value of each limit in any disjunct."""
        listed = -group_largest(self.entry_limit, -self.entry_value, self.owner.size)
        return np.minimum(listed, self.default)

    def on(self, variable: Indices, slope: Any = 1.0, shift: Any = 0.0) -> "Disjunctions":
        """The same, where each old variable is `slope * v[variable] + shift`."""
        ones = np.ones(variable.size)
        slope, moved = (ones * slope)[self.variable], self.way * (ones * shift)[self.variable]
        size, listed = np.abs(slope), self.entry_limit
        return replace(
            self,
            variable=variable[self.variable],
            way=self.way * np.sign(slope),
            default=(self.default - moved) / size,
            entry_value=(self.entry_value - moved[listed]) / size[listed],
        )

    def with_values(self, changed: Callable[[Vector, Indices], Vector]) -> "Disjunctions":
        """`changed` gets values and their variables."""
        return replace(
            self,
            default=changed(self.default, self.variable),
            entry_value=changed(self.entry_value, self.variable[self.entry_limit]),
        )

    def levels(self, v: Vector) -> Vector:
        """What each limit bounds from above."""
        return self.way * v[self.variable]

    def least_levels(self, lower: Vector, upper: Vector) -> Vector:
        return np.where(self.way > 0, lower[self.variable], -upper[self.variable])

    def most_levels(self, lower: Vector, upper: Vector) -> Vector:
        return self.least_levels(upper, lower)

    def alive_counts(self, alive: Mask) -> Indices:
        return np.bincount(self.disjunct_owner[alive], minlength=self.count)

    def values(self, alive: Mask) -> Vector:
        """The value of each limit that holds in all the disjuncts that are alive."""
        listed = alive[self.entry_disjunct]
        limits, count = self.entry_limit[listed], self.owner.size
        others = np.bincount(limits, minlength=count) < self.alive_counts(alive)[self.owner]
        loosest = group_largest(limits, self.entry_value[listed], count)
        return np.where(others, np.maximum(loosest, self.default), loosest)

    def imposed(
        self, alive: Mask, lower: Vector, upper: Vector, error: Any = LEAST_ROOM
    ) -> tuple[Vector, Vector]:
        """New bounds, with what the disjuncts that are alive have in common."""
        values, up = self.values(alive), self.way > 0
        lower, upper = lower.copy(), upper.copy()
        np.minimum.at(upper, self.variable[up], values[up])
        np.maximum.at(lower, self.variable[~up], 0.0 - values[~up])
        return uncrossed(lower, upper, error)

    def violations(self, levels: Vector, weights: Any = 1.0, most: float = np.inf) -> Vector:
        """For each disjunct, the weighted sum of the misses of its bounds, each up to `most`."""
        weights, listed = weights * np.ones(levels.size), self.entry_limit
        usual = weights * np.minimum(np.fmax(levels - self.default, 0), most)
        of_entries = weights[listed] * np.minimum(
            np.fmax(levels[listed] - self.entry_value, 0), most
        )
        changes = np.bincount(self.entry_disjunct, of_entries - usual[listed], self.disjunct_count)
        return np.bincount(self.owner, usual, self.count)[self.disjunct_owner] + changes

    def breaks(self, levels: Vector) -> Mask:
        """The disjuncts that have a bound which these levels miss."""
        listed = self.entry_limit
        usual = levels > self.default
        changes = 1.0 * (levels[listed] > self.entry_value) - usual[listed]
        missed = np.bincount(self.owner, usual, self.count)[self.disjunct_owner]
        return missed + np.bincount(self.entry_disjunct, changes, self.disjunct_count) > 0

    def cheapest(self, costs: Vector, alive: Mask) -> Mask:
        """One disjunct of each disjunction: the first of those alive that cost least."""
        costs = np.where(alive, np.fmin(costs, 1e300), np.inf)
        chosen = np.zeros(costs.size, dtype=bool)
        if self.count:
            first = self.disjunct_start[:-1]
            least = costs == np.minimum.reduceat(costs, first)[self.disjunct_owner]
            chosen[
                np.minimum.reduceat(np.where(least, np.arange(costs.size), costs.size), first)
            ] = 1
        return chosen

    def nearest(self, levels: Vector, alive: Mask) -> Mask:
        return self.cheapest(self.violations(levels), alive)

    def misses(self, levels: Vector, alive: Mask) -> Vector:
        """For each disjunction, by how much the bounds that its live disjuncts share are missed."""
        return np.bincount(self.owner, np.fmax(levels - self.values(alive), 0), self.count)

    def kept(self, disjuncts: Mask, limits: Mask) -> "Disjunctions":
        """Only these disjuncts and limits. A disjunction with no disjunct left goes too."""
        counts = self.alive_counts(disjuncts)
        limits = limits & (counts > 0)[self.owner]
        entries = limits[self.entry_limit] & disjuncts[self.entry_disjunct]
        return Disjunctions(
            starts(counts[counts > 0]),
            (np.cumsum(counts > 0) - 1)[self.owner[limits]],
            self.variable[limits],
            self.way[limits],
            self.default[limits],
            (np.cumsum(limits) - 1)[self.entry_limit[entries]],
            (np.cumsum(disjuncts) - 1)[self.entry_disjunct[entries]],
            self.entry_value[entries],
        )

    def merged(self) -> "Disjunctions":
        """In order, with the limits that bound the same thing and have no default made one."""
        alone = np.where(self.default < np.inf, np.arange(self.owner.size), -1)
        keys = np.array([alone, self.way, self.variable, self.owner])
        order = np.lexsort(keys)
        fresh = (np.diff(keys[:, order], prepend=np.nan) != 0).any(axis=0)
        number = np.empty(order.size, dtype=np.intp)
        number[order] = np.cumsum(fresh) - 1
        cell = number[self.entry_limit] * self.disjunct_count + self.entry_disjunct
        entries = np.lexsort((self.entry_value, cell))
        entries, first = entries[np.diff(cell[entries], prepend=-1) != 0], order[fresh]
        return Disjunctions(
            self.disjunct_start,
            self.owner[first],
            self.variable[first],
            self.way[first],
            self.default[first],
            number[self.entry_limit[entries]],
            self.entry_disjunct[entries],
            self.entry_value[entries],
        )
