"""A program with smooth terms: rounds of search on ever finer relaxations, and SCIP beside them.

If a term is a function of several expressions, SCIP searches alone.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..core.arrays import Vector
from ..engines.choice import work_of
from ..ir.programs.asymptotes import asymptotes
from ..methods.roster import run_workers
from ..methods.scip.scip_search import ScipSearch, may_use_scip
from ..methods.scip.scip_worker import Scip
from ..methods.search.main_search import MainSearch
from ..methods.search.scheduler import Scheduler
from ..methods.search.search import SCIP, Finder, allowed_gap
from ..methods.search.worker import MILLISECOND, finished
from ..methods.smooth.base_bounds import bounds_by_lps
from ..methods.smooth.curves_relaxation import CurvesRelaxation
from ..methods.smooth.local_solve import LocalSolve
from ..methods.smooth.obstacles import Obstacles
from ..methods.smooth.rounds import Round, TruePoints
from ..methods.tree.relaxation import Relaxation, solve_convex
from ..reductions.smooth.univariate import multivariate_terms

_KEPT_POINTS = 2  # a round's last ones, which all get knots
_GAP_SHARE = 0.2  # of the gap: what all the curves together may be off by at an answer
_MOVES = 1e-9  # along a ray of length one
# Rounds in a row that may leave the bound as it is: a finite one; none; and none, while the
# incumbent is drawn to a pole or far out.
_MOST_STALLS, _MOST_WITHOUT_BOUND, _MOST_WHILE_DRAWN = 60, 12, 3
_CONVEX_ROUNDS = 3  # for which a model that needs no branching is left to tangents alone
_MANY_NODES = 1000  # in a round, after which narrowing the ranges pays
_NARROWING_PASSES, _GOOD_NARROWING = 6, 0.1  # the second is a mean share of the ranges
_PIVOTS, _MOST_NARROWING = 20, 300 * MILLISECOND  # of one of its LPs, and the work of one pass
_FIRST_MOVE = 1e-3  # from a warm start, or from the last point
_POLISHERS = SCIP, TruePoints.name


def _answers(curves: CurvesRelaxation, found: Round) -> Iterator[tuple[Vector, Vector]]:
    """The bases and the curves at its last points. Along a ray, at where that leads."""
    relaxation = found.relaxation
    earlier = [x for x in found.points[::-1] if x is not found.x][: _KEPT_POINTS - 1]
    for x in () if found.x is None else (found.x, *earlier):
        w = relaxation.program.terms.extend(x)
        t, values = relaxation.bases.at(w), relaxation.curves.at(w)
        if found.ray is not None:
            slopes = asymptotes(relaxation.program, x, found.ray).slope
            moves, rises = relaxation.bases.matrix @ slopes, relaxation.curves.matrix @ slopes
            t = np.where(np.abs(moves) > _MOVES, curves.beyond(moves), t)
            values = np.where(np.abs(rises) > _MOVES, rises * np.inf, values)
            values[np.abs(moves[curves.outline.family]) > _MOVES] = np.nan
        yield t, values


def _search(found: Round) -> None:
    try:
        with found.followed():
            if found.form.is_convex:
                with found.at_work(Finder(Relaxation.name)):
                    solve_convex(found)
            else:
                run_workers(found, TruePoints)
    finally:
        found.close()
    if found.ray is not None:
        found.unpolished = found.x
    with found.at_work(Finder(TruePoints.name)):
        finished(found.polished())


class _Refinement:
    def __init__(self, whole: MainSearch, local: LocalSolve) -> None:
        self._whole, self._local, self._curves = whole, local, CurvesRelaxation(whole.form.program)
        self._rounds = self._stalls = 0
        self._narrowing_pays = True

    @cached_property
    def _obstacles(self) -> Obstacles:
        return Obstacles(self._whole.form.program, self._whole.names)

    @property
    def _is_stuck(self) -> bool:
        if self._whole.bound > -np.inf:
            return self._stalls >= _MOST_STALLS
        is_drawn = self._stalls >= _MOST_WHILE_DRAWN and self._obstacles.is_drawn_on(self._whole.x)
        return is_drawn or self._stalls >= _MOST_WITHOUT_BOUND

    def _is_proved(self, *, waits: bool = False) -> bool:
        """Once SCIP has been heard."""
        whole = self._whole
        whole.clock.check()
        if isinstance(whole.scip, ScipSearch) and not whole.proved:
            whole.scip.catch_up(waits=waits)
        return whole.proved

    def run(self) -> None:
        whole, curves = self._whole, self._curves
        while not (self._is_proved(waits=self._rounds >= _CONVEX_ROUNDS) or self._is_stuck):
            before, nodes, found = whole.bound, whole.nodes, Round(whole, curves, self._local)
            seems_convex = found.form.is_convex and self._rounds < _CONVEX_ROUNDS
            if not seems_convex:
                ScipSearch.start_beside(whole)
            _search(found)
            gain = whole.bound - before if whole.bound > before else 0.0
            tangents_do = not self._rounds or gain > (whole.objective - whole.bound) / 3
            self._stalls, self._rounds = 0 if gain else self._stalls + 1, self._rounds + 1
            if whole.proved or not self._refined(found, may_branch=not tangents_do):
                return
            is_hard = whole.nodes - nodes > _MANY_NODES or whole.bound == -np.inf
            if is_hard or (curves.has_two_sides.any() and not seems_convex):
                self._narrowing_pays = self._narrowing_pays and self._narrowed(found)

    def _refined(self, found: Round, *, may_branch: bool) -> bool:
        """Returns whether the next round's relaxation is any different.

        A curve in an equation is often needed on its convex side alone. So its other side stays an
        envelope, until tangents no longer do.
        """
        whole, curves = self._whole, self._curves
        gap = _GAP_SHARE * allowed_gap(whole.options, found.objective if found.has_point else 0.0)
        has_changed, split = False, np.zeros(curves.family.size, dtype=bool)
        if whole.x is not None:
            t = curves.bases_at(whole.x)
            loose = curves.loose_sides(t, np.full(curves.outline.family.size, np.nan), gap)
            has_changed = curves.refine(t, loose, with_neighbours=False)
        for t, values in _answers(curves, found):
            loose = curves.loose_sides(t, values, gap)
            split |= loose & curves.is_convexified & ~curves.is_locally_convex(t)
            has_changed |= curves.refine(t, loose)
        if may_branch or not has_changed:
            curves.is_convexified &= ~split
        return has_changed or bool(split.any())

    def _narrowed(self, found: Round) -> bool:
        """The ranges of the nonconvex curves, while that gains much. Returns whether it did."""
        whole, curves = self._whole, self._curves
        for passes in range(_NARROWING_PASSES):
            wanted = curves.nonconvex_families
            work = 2 * wanted.size * work_of(found.form.lp, _PIVOTS)
            if not 0 < work <= _MOST_NARROWING or self._is_proved():
                break
            found = Round(whole, curves, self._local) if passes else found
            with found.followed():
                ranges = bounds_by_lps(found, found.relaxation.bases, wanted, whole.objective)
            if curves.narrow(ranges, whole.objective) < _GOOD_NARROWING:
                return passes > 0
        return True


def search_smooth(whole: MainSearch) -> None:
    program = whole.form.program
    is_ours = not multivariate_terms(program).size
    if not is_ours or program.integer.any():
        ScipSearch.start_beside(whole)
    local = LocalSolve(whole)
    try:
        if whole.is_warm and whole.start is not None and not np.isnan(whole.start).any():
            with whole.at_work(Finder("start")):
                finished(local.steps(whole.form.tidy(whole.start), _FIRST_MOVE))
        if is_ours:
            _Refinement(whole, local).run()
        if may_use_scip(whole):
            scip = Scip(whole)
            scip.is_essential = True
            Scheduler(whole, [scip]).run()
        # A point within the gap may still be far from the optimum, where that is flat.
        if whole.x is not None and whole.ray is None and whole.finder.name not in _POLISHERS:
            with whole.at_work(Finder(TruePoints.name)):
                finished(local.steps(whole.x, _FIRST_MOVE))
    finally:
        if not whole.proved and whole.bound == -np.inf:
            obstacles = Obstacles(program, whole.names)
            whole.note = obstacles.likeliest(whole.x, is_cut_short=whole.clock.stopped)
