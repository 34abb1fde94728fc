"""The search of one piecewise-linear relaxation of a program with smooth terms.

Its bound holds for the program itself. Its points are polished on the true terms, and the best
true point is its cutoff. It ends once its gap is no wider than what the relaxation is off by.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...core.tolerances import SETTLED
from ...forms import debug_solution
from ..search.main_search import MainSearch
from ..search.search import Finder, allowed_gap
from ..search.searched_form import searched_form
from ..search.worker import MILLISECOND, Routine, Steps
from .curves_relaxation import CurvesRelaxation
from .local_solve import LocalSolve

_GAP_SHARE = 0.7  # of the whole search's gap, that a round's provers aim at
_WIDEST_GAP = 0.1  # relative: the most at which a round is given up
_FIRST_MOVE = 0.1
_POLISH_DELAY = 30 * MILLISECOND  # a short round is polished once, at its end


class Round(MainSearch):
    def __init__(self, whole: MainSearch, curves: CurvesRelaxation, local: LocalSolve) -> None:
        self.relaxation, self._curves, self._local = curves.relaxed(), curves, local
        self._whole, program, options = whole, self.relaxation.program, whole.options
        with self.followed():
            form = searched_form(program)
        rel_gap, abs_gap = _GAP_SHARE * options.rel_gap, _GAP_SHARE * options.abs_gap
        options = replace(options, rel_gap=rel_gap, abs_gap=abs_gap)
        super().__init__(form, program.check, options, whole.clock)
        self.kernel, self.nodes = whole.kernel, whole.nodes
        self.counter, self.seconds, self.remarks = whole.counter, whole.seconds, whole.remarks
        self.most_nodes_without_point = (
            np.inf if whole.has_point else whole.most_nodes_without_point
        )
        if whole.x is None and whole.start is not None:
            missing = np.full(self.relaxation.kept.size, np.nan)
            self.start, self.is_warm = np.append(whole.start, missing), whole.is_warm
        self.points: list[Vector] = []  # each better one that it found itself
        self.unpolished: Vector | None = None
        self._taken: Vector | None = None
        self._take_incumbent()

    @property
    def whole(self) -> MainSearch:
        return self._whole

    def followed(self) -> AbstractContextManager[None]:
        """The debug solution must be kept, unless a cutoff has ruled it out."""
        curves, relaxation, known = self._curves, self.relaxation, debug_solution.current()
        x = None if known is None else known.x
        if x is not None and self._whole.form.program.check(x).objective >= curves.cutoff:
            return debug_solution.left_out()
        return debug_solution.mapped(lambda x: curves.lifted(relaxation, x), keeps_value=False)

    def _take_incumbent(self) -> None:
        if (x := self.whole.x) is not None and x is not self._taken:
            self._taken = x
            super().offer_point(self._curves.lifted(self.relaxation, x))

    @contextmanager
    def at_work(self, finder: Finder, seconds: float = 0.0) -> Iterator[None]:
        self.whole.worker = finder
        with super().at_work(finder, seconds):
            try:
                yield
            finally:
                self._take_incumbent()
                self.whole.nodes = self.nodes

    def offer_point(self, x: Vector) -> bool:
        before, is_feasible = self.x, super().offer_point(x)
        if self.x is not before:
            self.points.append(x)
            self.unpolished = x
            # One that would pass only by the tolerance waits for its polish.
            if self.whole.form.program.check(true := self._true_point(x)).excess <= SETTLED:
                self.whole.offer_point(true)
        return is_feasible

    def _true_point(self, x: Vector) -> Vector:
        return self.whole.form.tidy(self._curves.settled(x))

    def polished(self) -> Steps[None]:
        if (x := self.unpolished) is not None:
            if not self.whole.proved and not (
                yield from self._local.steps(true := self._true_point(x), _FIRST_MOVE)
            ):
                self.whole.offer_point(true)
            self.unpolished = None if self.unpolished is x else self.unpolished

    @property
    def gap(self) -> float:
        """Wide, once it is known that the relaxation is too loose for a proof."""
        if not self.has_point or self.unpolished is not None:
            return super().gap
        wanted = allowed_gap(self.whole.options, self.objective)
        off_by = self.whole.objective - self.objective
        if off_by > (1 - _GAP_SHARE / 2) * wanted:
            return max(min(off_by, _WIDEST_GAP * abs(self.objective)), super().gap)
        return min(super().gap, super().gap + (1 - _GAP_SHARE) * wanted - off_by)

    @property
    def cutoff(self) -> float:
        return min(super().cutoff, self.whole.cutoff)

    @property
    def proved(self) -> bool:
        return self.whole.proved or super().proved

    def raise_bound(self, bound: float, step: str) -> None:
        super().raise_bound(bound, step)
        with debug_solution.of_whole():
            self.whole.raise_bound(self.bound, step)


class TruePoints(Routine):
    """Takes a round's incumbent to a local optimum of the program itself."""

    search: Round
    name, goes_again, gives_polished_points = "local", True, True

    @property
    def delay(self) -> float:
        return _POLISH_DELAY

    @property
    def least_share(self) -> float:
        return 0.5

    def can_run(self) -> bool:
        return not self.slices_running and (self.is_midway or self.search.unpolished is not None)

    def steps(self) -> Steps[None]:
        return self.search.polished()
