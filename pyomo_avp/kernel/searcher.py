"""One search of the kernel, as Python sees it: nodes go in, and points and open nodes come out."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Indices, Vector
from ..core.clock import Clock
from ..core.tolerances import ROUNDING
from ..engines.checked import WorkCounter
from ..forms.form import Form, Region
from .build.runtime import Kernel
from .lp.lp_state import point_of
from .tree.loop import explore
from .tree.tree_state import BOTTOM, HAND, MOST_CHILDREN, PAUSED, Rules, new_search

_SLICE = 0.02  # seconds between two looks at the clock
_COMPILED_STEP = 30 * 10**6  # each return has to wait for the interpreter's lock
_SHORT_SLICE = 2 * 10**6
_DRIFT = 1e-7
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
        self.bounds[rows], self.flags[rows] = nodes.bounds, nodes.flags
        self.facts[rows] = nodes.facts


class Searcher:
    def __init__(
        self, kernel: Kernel, clock: Clock, form: Form, rules: Rules, number: int, has_tableau: bool
    ) -> None:
        self._kernel, self._clock, self._rules = kernel, clock, rules
        known = form.known_lower, form.known_upper
        self._lp, self._tree = lp, tree = new_search(form.lp, rules, known, has_tableau)
        self._form, self.counter = form, WorkCounter()
        self._stack = Nodes(tree.bounds, tree.flags, tree.facts)
        self._disjuncts, self._slice = form.disjunctions.disjunct_count, 20_000
        self.status, self.history = tree.status, tree.history
        self.status["stamp"] = number << 40  # no two searchers share one
        self.status["node_limit"] = 2**62
        self.status["longest_row"] = _LONGEST_ROW
        lp.meter["random"] = 1 + number % 2147483646
        self.root = self._stack[[HAND]]

    @property
    def work(self) -> int:
        return int(self._lp.meter["work"])

    @property
    def room(self) -> int:
        return len(self._stack) - BOTTOM - MOST_CHILDREN

    @property
    def point(self) -> Vector:
        """The LP's columns and rows."""
        return point_of(self._lp)

    @property
    def prices(self) -> Vector:
        """The multipliers of that point's bounds, unchecked."""
        lp = self._lp
        return np.bincount(lp.nonbasic, lp.table[-1, : lp.cost.size], lp.place.size - 1)

    @property
    def has_drifted(self) -> bool:
        """Whether the point has kept the rounding of far bounds that the tableau has passed."""
        lp, ends = self._form.lp, self._lp.ends[:-2]
        z = self.point[: lp.width]
        exact, allowed = lp.extended(z), _DRIFT / self._form.units.clip(1)
        miss = np.maximum(-ends[::2] - exact, exact - ends[1::2]) - allowed
        return bool((miss > 0).any() and (miss > ROUNDING * (abs(lp.variables) @ np.abs(z))).any())

    def _open_rows(self) -> list[int]:
        return [*range(BOTTOM, self.status["top"]), *[HAND] * int(self.status["in_hand"])]

    def tune(self, work: float, *, has_trials: bool) -> None:
        """Snapshots are kept while a copy of the tableau costs less than a few pivots."""
        meter = self._lp.meter
        # Before a long first slice, pivots count as dense. Or all its trials would be cut short.
        guess = self._lp.numbers.size / 4 if has_trials and work > _SHORT_SLICE else 0
        pivot = (meter["work"] + guess) / (meter["pivots"] + 1)
        worthwhile = self._lp.numbers.size / 3 < 4 * pivot
        self.status["snapshots"] = len(self._tree.saved_numbers) * worthwhile
        self.status["reliable"] = _RELIABLE * has_trials
        self.status["trial_work"] = 20 * pivot + 10 * self._lp.place.size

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

    def domain_of(self, nodes: Nodes, number: int) -> Region:
        """All that is known about a node's exact points."""
        ends = nodes.bounds[number, self._lp.ends.size : -2]
        return Region(nodes.flags[number, : self._disjuncts] != 0, 0.0 - ends[::2], ends[1::2])

    def in_hand(self) -> tuple[Region, float]:
        """The node that the kernel has stopped at, and its bound."""
        ends = self._lp.ends[:-2]
        region = Region(
            self._tree.alive[: self._disjuncts] != 0, 0.0 - ends[::2], ends[1::2].copy()
        )
        return region, float(self._stack.facts["bound"][HAND])

    def drop(self) -> None:
        """The node in hand. The caller answers for its bound."""
        self.status["in_hand"] = 0
        self.status["done"] += self._stack.facts["share"][HAND]

    def split(self, v: Vector, value: float, bound: float, choices: Indices) -> None:
        """Branch the node in hand on one of these choices, at a point that an engine has found."""
        lp, status, node = self._lp, self.status, self._stack.facts[HAND]
        node["bound"] = max(node["bound"], bound)
        node["troubles"] = node["offered"] = 0
        node["passes"], self._tree.scores[:] = 1, -1.0
        self._tree.scores[choices] = 1.0
        kept = lp.resting.copy(), lp.levels.copy(), status["snapshots"], status["reliable"]
        v = np.append(v.clip(-1e100, 1e100), min(value, status["cutoff"]))
        lp.resting[:], lp.levels[:] = v[lp.nonbasic], v[np.append(lp.basic, lp.parked)]
        status["is_given"], status["snapshots"], status["reliable"] = 1, 0, 0
        self._kernel.call(explore, lp, self._rules, self._tree, self.work + 1)
        lp.resting[:], lp.levels[:], status["snapshots"], status["reliable"] = kept
        status["is_given"] = 0

    def cancel(self) -> None:
        """From another thread: `advance` returns at the next node."""
        self.status["node_limit"] = -1

    def advance(self, work: float, deadline: float = math.inf) -> int:
        """Search until the work is done, a clock says stop, or something needs the caller."""
        outcome, before = PAUSED, self.work
        until = before + max(int(work), 1)
        while outcome == PAUSED and self.work < until and not self._clock.stopped:
            step = _COMPILED_STEP if self._kernel.is_compiled else self._slice
            started, end = time.perf_counter(), min(until, self.work + step)
            outcome = self._kernel.call(explore, self._lp, self._rules, self._tree, end)
            if (now := time.perf_counter()) > deadline:
                break
            slow = now - started > _SLICE
            self._slice = max(self._slice // 2, 1) if slow else min(self._slice * 2, 10**6)
        self.counter.work += self.work - before
        return outcome
