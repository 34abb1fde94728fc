"""What a solver keeps of a model between solves.

It hangs on `model.solutions`, which leaves it out of clones and pickles. So it goes with the model,
or with the solver, and neither keeps the other alive.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...core.arrays import Vector
from ...core.errors import ModelError
from ...core.garbage import paused_collector
from ...ir.builder.settings import Settings
from ...ir.graph.algebra import FORMULATION_ERRORS
from ...methods.search.head_start import HeadStart
from ...reductions.formulation.formulated import Formulation
from ..checking.long_sums import LongSums
from ..reading.components import active_components
from ..reading.model_reader import read_model
from .rereading import Rereading
from .watch import Watch

_LONGEST_PAUSE = 32  # solves without a watch, after it has been of no use time and again
_PATIENCE, _SPARE_NODES = 3, 1000


class Memory:
    """Nothing is watched in the first solve, which may well be the only one."""

    def __init__(self) -> None:
        self.head_start = HeadStart()
        self._watch: Watch | None = None
        self._rereading: Rereading | None = None
        self._settings, self._most_nodes = Settings(), 0
        self._pause, self._failures = 1, 0
        self._point: tuple[list[Any], Vector, Vector] | None = None

    def read(self, model: Any, settings: Settings) -> Formulation:
        if self._pause:
            self._pause -= 1
            return read_model(model, settings)
        with paused_collector, np.errstate(all="ignore"):
            components = active_components(model)
            try:
                read = self._followed(components, settings) or self._watched(
                    model, components, settings
                )
            except (
                ModelError,
                *FORMULATION_ERRORS,
            ):  # a whole reading says what is wrong, if anything
                read = None
        if read is None:
            self._watch = self._rereading = None
            self._pause = min(2**self._failures - 1, _LONGEST_PAUSE)
        return read or read_model(model, settings)

    @property
    def long_sums(self) -> LongSums | None:
        return self._rereading.long_sums if self._rereading else None

    def _followed(self, components: list[Any], settings: Settings) -> Formulation | None:
        watch, rereading, self._rereading = self._watch, self._rereading, None
        if watch is None or rereading is None:
            return None
        changes = watch.changes(components)
        if watch.size > self._most_nodes:  # most of its nodes have left the model
            self._watch = None
        elif settings == self._settings and not watch.is_blind and rereading.follow(changes):
            self._rereading, self._failures = rereading, 0
            return rereading.formulation
        return None

    def _watched(self, model: Any, components: list[Any], settings: Settings) -> Formulation | None:
        self._failures = min(self._failures + 1, _LONGEST_PAUSE)
        if self._watch is None:
            self._watch = Watch(model, components)
            self._most_nodes = 2 * self._watch.size + _SPARE_NODES
        elif self._failures > _PATIENCE:
            return None
        if (
            self._watch.is_blind
            or not (rereading := Rereading(model, components, settings)).is_final
        ):
            return None
        self._rereading, self._settings = rereading, settings
        return rereading.formulation

    def last_point(self, read: Formulation) -> Vector | None:
        """NaN for a variable that the last solve did not have."""
        if self._point is None:
            return None
        variables, values, x = self._point
        if variables is read.variables:
            return x
        known = dict(zip(map(id, variables), values.tolist(), strict=True))
        return read.point(np.array([known.get(id(v), np.nan) for v in read.variables]))

    def keep_point(self, read: Formulation, x: Vector | None) -> None:
        self._point = self._point if x is None else (read.variables, read.carried_back(x), x)


@contextmanager
def memory_of(owner: Any, model: Any) -> Iterator[Memory]:
    """It is kept only if the solve returns, and no other solve can have it meanwhile."""
    solutions = getattr(model.model(), "solutions", None) if hasattr(model, "model") else None
    if solutions is None or not hasattr(solutions, "symbol_map"):
        yield Memory()
        return
    kept = vars(solutions).setdefault("_avp_memories", WeakKeyDictionary())
    block, memory = kept.pop(owner, (None, None))
    yield (memory := memory if block is model else Memory())
    kept[owner] = model, memory
