"""A model whose objective is a ratio, as the solves of `dinkelbach.py` need it."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Vector, as_sparse, clean_product
from ..core.options import Options
from ..core.rounding import hidden_error
from ..core.tolerances import ROUNDING
from ..forms import debug_solution
from ..ir.builder.keys import Interval
from ..ir.builder.settings import Settings
from ..ir.graph.expression_nodes import Op, apply
from ..ir.graph.operator import DECREASING, INCREASING
from ..ir.graph.statements import Cost
from ..ir.programs.asymptotes import asymptotes
from ..ir.programs.implied_bounds import implied_ranges
from ..ir.programs.linear import Rows
from ..ir.programs.program import Program
from ..methods.search.main_search import MainSearch
from ..methods.search.search import allowed_gap
from ..reductions.formulation.formulate import formulate
from ..reductions.formulation.formulated import Divisor, Formulation
from .dinkelbach import Trial, least_ratio
from .incumbents import Observer
from .reporting.log import Log
from .request import Request, Solved, report, run_formulation


def _divisor(read: Formulation) -> Divisor:
    assert read.divisor is not None
    return read.divisor


def _weighted(read: Formulation, a: float, b: float, ends: tuple[float, float]) -> Program:
    program, divisor = read.program, _divisor(read)
    below, error = divisor.linear, float(np.max(divisor.linear.error))
    both = as_sparse(np.vstack([program.cost, below.matrix.toarray()]))
    parts = [
        weight * h
        for weight, h in ((a, program.hessian), (b, divisor.hessian))
        if weight and h is not None
    ]
    offsets = a * program.offset, b * float(below.constant[0])
    program = replace(
        program,
        cost=clean_product(as_sparse(np.array([[a, b]], dtype=float)), both).toarray().ravel(),
        offset=sum(offsets),
        hessian=sum(parts[1:], parts[0]).tocsr() if parts else None,
        offset_error=abs(a) * program.offset_error + abs(b) * error + hidden_error(*offsets),
    )
    if np.isinf(ends).all():
        return program
    errors = np.zeros(program.rows.count) + program.row_error
    sides = np.array(ends)[:, None]
    return replace(
        program,
        rows=program.rows.joined(Rows(below.matrix, *(sides - below.constant))),
        row_error=np.append(errors, error + hidden_error(sides, -below.constant).max()),
    )


class _GraphRatio:
    def __init__(self, first: Formulation, settings: Settings, request: Request) -> None:
        self._first, self._settings, self._request = first, settings, request
        self.progress = -math.inf, 0
        self._formulations = {settings.monotonicity: first}
        divisor, program = _divisor(first), first.program
        self.least, self.has_gap = divisor.least, divisor.least == settings.strict_gap
        terms = divisor.linear.matrix.indices - program.n
        self.is_curved = divisor.hessian is not None or not first.curved.keys().isdisjoint(terms)
        self.is_exact, self.ends = not first.follows_monotonicity, (-math.inf, math.inf)
        if divisor.hessian is None:
            ends = np.ravel(divisor.linear.ranges(*implied_ranges(program)))
            room = ROUNDING * abs(divisor.linear.constant[0]) + np.max(divisor.linear.error)
            self.ends = float(ends[0] - room), float(ends[1] + room)

    def _formulation(self, weights: tuple[float, float], ends: Interval) -> Formulation:
        """Its auxiliary variables must have the rows that these weights call for."""
        if not self._first.follows_monotonicity:
            return self._first
        above, below = (DECREASING if weight < 0 else INCREASING for weight in weights)
        ways = above, below | DECREASING * (ends[0] > -math.inf) | INCREASING * (ends[1] < math.inf)
        if ways not in self._formulations:
            assert self._first.graph is not None
            settings = replace(self._settings, monotonicity=ways)
            self._formulations[ways] = formulate(self._first.graph, settings)
        return self._formulations[ways]

    def _debug_solution(self, ends: Interval) -> Any:
        """It has to be kept only by a solve whose ends it is within."""
        if (known := debug_solution.current()) is None or known.value_of is None:
            return nullcontext()
        first = self._first
        at = first.source.at({k: known.value_of(first.variables[k]) for k in first.keys.tolist()})
        if not ends[0] <= at(_divisor(first).nodes[1]) <= ends[1]:
            return debug_solution.left_out()
        return debug_solution.following(
            debug_solution.DebugSolution(known.value_of, steps=known.steps)
        )

    def _observer(self, found: Formulation) -> Observer | None:
        """Each point counts by its ratio."""
        if (incumbents := self._request.incumbents) is None:
            return None
        checker, tolerance = self._request.checker_of(found), self._request.options.feasibility_tol

        def observe(search: MainSearch, x: Vector, _objective: float) -> None:
            below = abs(checker.value(_divisor(found).nodes[1], x))
            if below and below >= self.least - tolerance / 2:
                ruling, (bound, nodes) = checker(x, math.nan, tolerance), self.progress
                if not (ruling.fault or checker.lost_tie(ruling.x)):
                    progress = bound, nodes + search.nodes
                    report(incumbents, found, checker, search, ruling, progress)

        return observe

    def solve(
        self, weights: tuple[float, float], ends: Interval, options: Options, start: Trial | None
    ) -> Trial:
        found, request = self._formulation(weights, ends), replace(self._request, options=options)
        assert found.objective is not None
        divisor = _divisor(found)
        parts = [
            node * weight for node, weight in zip(divisor.nodes, weights, strict=True) if weight
        ]
        objective = Cost(found.objective.origin, None, apply(Op.SUM, *parts), 1)
        stage = replace(found, program=_weighted(found, *weights, ends), objective=objective)
        stage.refuse_nonconvex_norms()
        if start is not None:
            request = request.starting_at(start.source[0].carried_back(start.result.x))
        with self._debug_solution(ends):
            finished = run_formulation(stage, request, Log([]), observer=self._observer(found))
        x, ray = finished.result.x, finished.result.ray
        above, below, slopes = math.nan, math.nan, (math.nan, math.nan)
        if x is not None:
            above, below = (request.checker_of(found).value(node, x) for node in divisor.nodes)
        if x is not None and ray is not None:
            far = asymptotes(found.program, x, ray)
            slope = far.slope_of(divisor.linear.matrix.toarray().ravel(), divisor.hessian)
            slopes = far.slope_of(found.program.cost, found.program.hessian), slope
        return Trial(finished.result, above, below, slopes, (found, finished, weights))

    def tie_at(self, trial: Trial) -> str:
        assert trial.result.x is not None
        return self._request.checker_of(trial.source[0]).disputed_tie(trial.result.x)


def solve_ratio(first: Formulation, settings: Settings, request: Request, log: Log) -> Solved:
    with np.errstate(all="ignore"):
        ratio = _GraphRatio(first, settings, request)
        result, trial = least_ratio(ratio, request.options, request.clock, log)
    found, finished, (weight, _) = trial.source
    if result.x is None:
        return Solved(found, replace(finished, result=result), 0.0)
    value = found.sense * request.checker_of(found).value(found.objective.expression, result.x)
    result = replace(result, objective=value, bound=min(result.bound, value))
    # d(a / b) is d(a − λb) / b, once λ is the ratio itself.
    is_level = abs(finished.result.objective) <= 2 * allowed_gap(request.options, value)
    factor = 1 / (weight * trial.below) if is_level and weight else 0.0
    return Solved(found, replace(finished, result=result), factor)
