"""One search of the kernel, as Python sees it: nodes go in, and points and open nodes come out."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Mask, Vector
from ..core.clock import Clock
from ..core.rounding import ROUNDING
from ..forms.form import Form, Region
from .lp.state import ends_of, point_of
from .runtime import Kernel
from .tree.search import work_on
from .tree.state import BOTTOM, HAND, MOST_CHILDREN, PAUSED, Rules, new_search

_SLICE = 0.02  # seconds between two looks at the clock
_TOLERANCE, _DRIFT = 1e-9, 1e-7
_RELIABLE = 2  # gains that are seen on a side, before it needs no trial
_LONGEST_ROW = 16  # to propagate: longer ones cost more than the nodes that they save


@dataclass(frozen=True)
class Nodes:
    """One row of each for a node."""

    bounds: Vector
    flags: Any
    facts: Any

    def __len__(self) -> int:
        return self.facts.size

    def __getitem__(self, rows: Any) -> "Nodes":
        return Nodes(self.bounds[rows], self.flags[rows], self.facts[rows])

    def __setitem__(self, rows: Any, nodes: "Nodes") -> None:
        self.bounds[rows], self.flags[rows], self.facts[rows] = (
            nodes.bounds,
            nodes.flags,
            nodes.facts,
        )


class Worker:
    def __init__(self, kernel: Kernel, clock: Clock, form: Form, rules: Rules, number: int) -> None:
        self._kernel, self._clock, self._rules = kernel, clock, rules
        known = form.known_floor, form.known_ceiling
        self._lp, self._tree = lp, tree = new_search(form.lp, rules, known, _TOLERANCE)
        self._form = form
        self._stack = Nodes(tree.bounds, tree.flags, tree.facts)
        self._arms, self._slice = form.disjunctions.arm_count, 20_000
        self.status, self.history = tree.status, tree.history
        self.status["stamp"] = number << 40  # no two workers share one
        self.status["node_limit"] = 2**62
        self.status["snapshots"] = len(tree.saved_numbers)
        self.status["reliable"], self.status["longest_row"] = _RELIABLE, _LONGEST_ROW
        lp.meter["random"] = 1 + number % 2147483646
        self.root = self._stack[[HAND]]

    @property
    def work(self) -> int:
        return int(self._lp.meter["work"])

    @property
    def room(self) -> int:
        return len(self._stack) - BOTTOM - MOST_CHILDREN

    @property
    def basis(self) -> Any:
        return self._lp.side

    @property
    def point(self) -> Vector:
        """The LP's columns and rows."""
        return point_of(self._lp)

    @property
    def has_drifted(self) -> bool:
        """Whether the point has kept the rounding of far bounds that the tableau has passed."""
        lp, v = self._form.lp, self.point
        z, ends = v[: lp.width], self._lp.ends[:-2]
        exact = lp.extended(z)
        miss = np.maximum(-ends[::2] - exact, exact - ends[1::2]) - _DRIFT / self._form.units.clip(
            1
        )
        return bool((miss > 0).any() and (miss > ROUNDING * (abs(lp.variables) @ np.abs(z))).any())

    def _open_rows(self) -> list[int]:
        return [*range(BOTTOM, self.status["top"]), *[HAND] * int(self.status["in_hand"])]

    @property
    def lowest_bound(self) -> float:
        bounds = self._stack.facts["bound"][self._open_rows()]
        return float(bounds.min(initial=self.status["closed"]))

    def tune(self) -> None:
        """Snapshots are kept while a copy of the tableau costs less than a few pivots."""
        meter = self._lp.meter
        pivot = meter["work"] / (meter["pivots"] + 1)
        worthwhile = self._lp.numbers.size / 3 < 4 * pivot
        self.status["snapshots"] = len(self._tree.saved_numbers) * worthwhile
        self.status["trial_work"] = 20 * pivot + 10 * self._lp.place.size

    def within(self, alive: Mask, floor: Vector, ceiling: Vector) -> Nodes:
        """The part of the root with these arms and bounds, on the basis that the LP has."""
        node, ends = self.root[[0]], ends_of(floor, ceiling)
        node.bounds[0] = np.minimum(node.bounds[0], np.tile(ends, 2))
        node.flags[0, : self._arms] &= alive
        node.flags[0, -self.basis.size :] = self.basis
        return node

    def load(self, nodes: Nodes) -> None:
        """The last is taken first."""
        self.status["in_hand"], self.status["top"] = 0, BOTTOM + len(nodes)
        self._stack[BOTTOM : self.status["top"]] = nodes

    def unload(self) -> Nodes:
        nodes = self._stack[self._open_rows()]
        if self.status["in_hand"]:
            nodes.facts["choice"][-1], nodes.facts["stamp"][-1] = -1, 0
        self.status["in_hand"], self.status["top"] = 0, BOTTOM
        return nodes

    def give_up(self) -> tuple[Region, float]:
        """The node in hand and its bound, for another search to take."""
        ends = self._lp.ends[:-2]
        self.status["in_hand"] = 0
        region = Region(self._tree.alive[: self._arms] != 0, 0.0 - ends[::2], ends[1::2].copy())
        return region, float(self._stack.facts["bound"][HAND])

    def domain_of(self, nodes: Nodes, number: int) -> Region:
        """All that is known about a node's exact points."""
        ends = nodes.bounds[number, self._lp.ends.size : -2]
        return Region(nodes.flags[number, : self._arms] != 0, 0.0 - ends[::2], ends[1::2])

    def round_integers(self, work: int) -> None:
        """On the one node that is loaded, near the LP's last point."""
        self.status["longest_row"] = self._lp.cost.size
        self._kernel.call(work_on, self._lp, self._rules, self._tree, self.work + work, True)
        self.status["longest_row"] = _LONGEST_ROW

    def advance(self, until: int) -> int:
        """Search until the work is done, the clock says stop, or something needs the caller."""
        outcome = PAUSED
        with np.errstate(all="ignore"):
            while outcome == PAUSED and self.work < until and not self._clock.stopped:
                step = 10**7 if self._kernel.is_compiled else self._slice
                started, end = time.perf_counter(), min(until, self.work + step)
                outcome = self._kernel.call(work_on, self._lp, self._rules, self._tree, end, False)
                slow = time.perf_counter() - started > _SLICE
                self._slice = max(self._slice // 2, 1) if slow else min(self._slice * 2, 10**6)
        return outcome
