"""A program with smooth terms: rounds of search on ever finer relaxations, and SCIP beside them.

If a term is a function of several expressions, SCIP searches alone.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..core.arrays import Vector
from ..engines.choice import work_of
from ..ir.programs.asymptotes import asymptotes
from ..methods.roster import run_workers
from ..methods.scip_worker import Scip, ScipSession, may_use_scip
from ..methods.search.main_search import MainSearch
from ..methods.search.scheduler import Scheduler
from ..methods.search.search import SCIP, Finder, allowed_gap
from ..methods.search.worker import MILLISECOND, finished
from ..methods.smooth.base_bounds import bounds_by_lps
from ..methods.smooth.knots import Knots
from ..methods.smooth.local_solve import LocalSolve
from ..methods.smooth.obstacles import Obstacles
from ..methods.smooth.rounds import Round, TruePoints
from ..methods.tree.relaxation import Relaxation, solve_convex
from ..reductions.smooth.univariate import multivariate_terms

_KEPT_POINTS = 2  # a round's last ones, which all get knots
_MOST_STALLS, _MOST_WITHOUT_BOUND = 60, 12  # rounds in a row that do not raise the bound
_MOVES = 1e-9  # along a ray of length one
_NARROWING_PASSES, _GOOD_NARROWING = 6, 0.1
_CONVEX_ROUNDS = 3  # for which a model that needs no branching is left to tangents
_FEW_NODES, _DRAWN_STALLS = 1000, 2
_PIVOTS, _MOST_NARROWING = 20, 300 * MILLISECOND
_LAST_MOVE = 1e-3


def _answers(knots: Knots, found: Round) -> Iterator[tuple[Vector, Vector]]:
    """The bases and the curves at its last points. Along a ray, at where that leads."""
    relaxation = found.relaxation
    earlier = [x for x in found.points[::-1] if x is not found.x][: _KEPT_POINTS - 1]
    for x in () if found.x is None else (found.x, *earlier):
        w = relaxation.program.terms.extend(x)
        t, curves = relaxation.bases.at(w), relaxation.curves.at(w)
        if found.ray is not None:
            slopes = asymptotes(relaxation.program, x, found.ray).slope
            moves, rises = relaxation.bases.matrix @ slopes, relaxation.curves.matrix @ slopes
            t = np.where(np.abs(moves) > _MOVES, knots.beyond(moves), t)
            curves = np.where(np.abs(rises) > _MOVES, rises * np.inf, curves)
            curves[np.abs(moves[knots.outline.family]) > _MOVES] = np.nan
        yield t, curves


def _refined(knots: Knots, whole: MainSearch, found: Round, *, may_branch: bool) -> bool:
    """Returns whether the next round's relaxation is any different.

    A curve in an equation is often needed on its convex side alone. So its other side stays an
    envelope, until tangents no longer do.
    """
    gap = allowed_gap(whole.options, found.objective if found.has_point else 0.0) / 5
    has_changed, split = False, np.zeros(knots.family.size, dtype=bool)
    if whole.x is not None:
        t = knots.bases_at(whole.x)
        has_changed = knots.refine(t, knots.loose_sides(t, None, gap), with_neighbours=False)
    for t, curves in _answers(knots, found):
        loose = knots.loose_sides(t, curves, gap)
        split |= loose & knots.is_convexified & ~knots.is_locally_convex(t)
        has_changed |= knots.refine(t, loose)
    if has_changed and not may_branch:
        split &= ~knots.has_two_sides
    knots.is_convexified &= ~split
    return has_changed or bool(split.any())


def _start_scip(whole: MainSearch) -> None:
    """On a core of its own, ahead of its first slice."""
    has_core = whole.options.usable_threads > 1 and whole.options.node_limit is None
    if whole.scip is None and has_core and may_use_scip(whole):
        ScipSession.of(whole).request()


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


def _narrow(whole: MainSearch, knots: Knots, local: LocalSolve, found: Round) -> bool:
    """The ranges of the nonconvex curves, for as long as that gains much. Returns whether it did."""
    import os

    for passes in range(_NARROWING_PASSES):
        wanted = knots.nonconvex_families
        if not 0 < 2 * wanted.size * work_of(found.form.lp, _PIVOTS) <= _MOST_NARROWING:
            break
        with found.followed():
            ranges = bounds_by_lps(found, found.relaxation.bases, wanted, whole.objective)
        gain = knots.narrow(ranges, whole.objective)
        if os.environ.get("DBG"):
            print("narrow", gain, f"{whole.clock.elapsed:.3f}")
        if gain < _GOOD_NARROWING:
            return passes > 0
        _hear_scip(whole, waits=False)
        if whole.proved:
            break
        found = Round(whole, knots, local)
    return True


def _hear_scip(whole: MainSearch, *, waits: bool) -> None:
    """A run that is to repeat cannot look at what has come so far."""
    if isinstance(session := whole.scip, ScipSession) and not (session.is_over or whole.proved):
        if whole.clock.limited or waits:
            with whole.at_work(Finder(SCIP)):
                session.request(0.0 if waits else 0.05)
                finished(session.steps(whole, 0.0 if whole.clock.limited else math.inf))


def _refine(whole: MainSearch, local: LocalSolve) -> None:
    knots, stalls, rounds = Knots(whole.form.program), 0, 0
    narrows, obstacles = True, cache(lambda: Obstacles(whole.form.program, whole.names))
    while stalls < (_MOST_STALLS if whole.bound > -np.inf else _MOST_WITHOUT_BOUND):
        whole.clock.check()
        _hear_scip(whole, waits=rounds > 2 and not whole.clock.limited)
        if whole.proved:
            return
        before, nodes = whole.bound, whole.nodes
        found = Round(whole, knots, local)
        seems_convex = found.form.is_convex and rounds < _CONVEX_ROUNDS
        if not seems_convex:
            _start_scip(whole)
        _search(found)
        import os

        if os.environ.get("DBG"):
            print(
                "round",
                rounds,
                f"{whole.clock.elapsed:.3f}",
                found.form.lp.rows.matrix.shape,
                found.form.disjunctions.count,
                found.nodes,
                found.bound,
                found.objective,
                whole.objective,
                sum(map(len, knots._knots)),
                found.ray is not None,
            )
        gain = whole.bound - before if whole.bound > before else 0.0
        may_branch = rounds > 0 and not gain > (whole.objective - whole.bound) / 3
        stalls, rounds = 0 if gain else stalls + 1, rounds + 1
        if whole.proved or not _refined(knots, whole, found, may_branch=may_branch):
            return
        if whole.bound == -np.inf and stalls > _DRAWN_STALLS and obstacles().is_drawn_on(whole.x):
            return
        is_hard = (
            knots.has_two_sides.any() and not seems_convex
        ) or whole.nodes - nodes > _FEW_NODES
        if narrows and (is_hard or whole.bound == -np.inf):
            narrows = _narrow(whole, knots, local, found)


def search_smooth(whole: MainSearch) -> None:
    program, has_scip = whole.form.program, may_use_scip(whole)
    is_ours = not multivariate_terms(program).size
    if not is_ours or program.integer.any():
        _start_scip(whole)
    local = LocalSolve(whole)
    try:
        if whole.is_warm and whole.start is not None and not np.isnan(whole.start).any():
            with whole.at_work(Finder("start")):
                finished(local.steps(whole.form.tidy(whole.start), _LAST_MOVE))
        if is_ours:
            _refine(whole, local)
        if has_scip:
            scip = Scip(whole)
            scip.is_essential = True
            Scheduler(whole, [scip]).run()
    finally:
        if not whole.proved and whole.bound == -np.inf:
            whole.note = Obstacles(program, whole.names).likeliest(whole.x)
