"""Objectives by priority: each is optimised with a row that holds each earlier one at its level."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from ...core.clock import Clock
from ...core.errors import ModelError, OptionError
from ...core.interrupts import stop_on_interrupt
from ...core.options import Options
from ...core.result import Result
from ...core.status import Reason, Status, Stopped
from ...driver.incumbents import incumbents_for
from ...driver.reporting.log import Log, log_streams, streams_of
from ...driver.request import Request
from ...ir.graph.statements import Cost, Defined, Row, Statement
from ...ir.graph.term_graph import TermGraph
from ...methods.search.search import allowed_gap
from ..checking.last_check import LastCheck
from ..reading.components import active_components, is_objective
from ..reading.model_reader import read_components
from ..reading.variables import current_values
from ..solvers.answer import Answer, is_optimum
from ..solvers.legacy_results import forget_solution, legacy_results
from ..solvers.solving import answer_of_graph
from ..solvers.unread_answer import UnreadAnswer
from .inputs import members_of, options_of, require_part_of

_SHARE = 0.6  # of the time that is left, for a stage that others follow
_MOST_GAINED = 1e4  # times a point's miss of its rows: what its objective may owe to that


def _objectives_in(model: Any, given: Any) -> list[Any]:
    """An expression gets an objective of its own, off the model."""
    found = []
    for number, item in enumerate(members_of(given, "objectives")):
        if is_objective(item):
            require_part_of(model, item)
        elif isinstance(item, NumericValue):
            item = pyo.Objective(expr=item, name=f"objective_{number + 1}")
            item.construct()
        else:
            raise ModelError(f"objectives holds {item!s}. Pass Objectives, or expressions.")
        found.append(item)
    return found


def _slacks(slack: Any, count: int) -> list[float]:
    shares = list(slack) if isinstance(slack, Iterable) else [slack] * count
    are_shares = all(isinstance(a, numbers.Real) and 0 <= float(a) < math.inf for a in shares)
    if not are_shares or len(shares) not in (count, count - 1):
        raise OptionError(
            f"slack={slack!r} must be a share such as 0.05, zero or more; or one for each of the "
            f"{count} objectives."
        )
    return [*map(float, shares), 0.0][:count]


def _level_row(cost: Cost, answer: Answer, slack: float) -> Row:
    """It has room for what the point gains by the tolerance, or no exact point might be left."""
    found, result = answer.model, answer.result
    assert result.x is not None and result.objective is not None
    values = dict(enumerate(found.carried_back(result.x).tolist()))
    room = allowed_gap(Options(), value := result.objective)
    if not answer.is_curved:
        room = min(room, _MOST_GAINED * (result.violation or 0.0))
    room += found.source.at(values).rounding(cost.expression)
    level = value + max(slack * abs(value), room)
    ends = (-math.inf, level) if cost.sense > 0 else (-level, math.inf)
    origin = pyo.Constraint(name=f"level_of_{cost.origin.local_name}")  # on no model
    return Row(origin, None, ends[0], cost.expression, ends[1])


class _Stages:
    def __init__(self, model: Any, options: Options, clock: Clock, streams: Any) -> None:
        self._model, self._options, self._clock, self._streams = model, options, clock, streams
        self.answers: list[Answer] = []
        self.levels: list[Row] = []

    def _solved(self, graph: TermGraph, request: Request, share: float) -> Answer:
        """A stage with no point within its share goes on, as the later ones need that point."""
        clock = self._clock.part(share) if self._clock.limited and share < 1 else self._clock
        with incumbents_for(self._options, clock) as incumbents:
            request = replace(request, clock=clock, incumbents=incumbents)
            answer = answer_of_graph(graph, request, self._streams)
        is_cut_short = answer.result.reason is Reason.TIME_LIMIT and not self._clock.stopped
        if is_cut_short and not answer.has_solution:
            return self._solved(graph, request, 1.0)
        if self._clock.request is Reason.SOLUTION_LIMIT:  # it counts in each stage
            self._clock.request = None
        return answer

    def run(self, objectives: list[Any], slacks: list[float], warm: bool) -> None:
        rest = [part for part in active_components(self._model) if not is_objective(part)]
        graph = read_components(self._model, [*rest, *objectives])[1]
        costs = [statement for statement in graph.statements if isinstance(statement, Cost)]
        rows: list[Statement] = [s for s in graph.statements if not isinstance(s, Cost)]
        start = current_values(graph.variables.origins)
        request = Request(self._options, self._clock, LastCheck, start, warm)
        for number, (cost, slack) in enumerate(zip(costs, slacks, strict=True), 1):
            Log(self._streams).remark(f"Stage {number} of {len(costs)}: {cost.origin.name}")
            later = [Defined(other.origin, None, other.expression) for other in costs[number:]]
            stage = replace(graph, statements=[*rows, *self.levels, cost, *later])
            self.answers.append(answer := self._solved(stage, request, _SHARE if later else 1.0))
            if not (later and answer.has_solution) or answer.result.x is None:
                return
            self._clock.check()
            self.levels.append(_level_row(cost, answer, slack))
            request = request.starting_at(answer.model.carried_back(answer.result.x))

    def fill_up(self, objectives: list[Any], reason: Reason | None) -> None:
        """With an answer for each stage that has not run."""
        for objective in objectives[len(self.answers) :]:
            answer = UnreadAnswer(
                self._model, reason or Reason.NO_CERTIFICATE, self._clock, objective
            )
            if self.answers and (last := self.answers[-1].result).status is Status.INFEASIBLE:
                answer.result = last
            elif self.answers:
                why = f"The stage before ended as {last.status}, so this one was not solved."
                answer.result = replace(answer.result, message=why)
            self.answers.append(answer)


def _after_unproved(result: Result, earlier: Result, name: str) -> Result:
    """Its bound holds, as a better level of the earlier objective would only rule out points."""
    note = f"The earlier objective '{name}' was not proved optimal."
    if not is_optimum(result):
        return replace(result, message=f"{result.message} {note}")
    message = f"{note} At the level that it reached, this holds: {result.message}"
    return replace(result, status=Status.FEASIBLE, reason=earlier.reason, message=message)


def solve_in_order(model: Any, objectives: Any, slack: Any = 0, **options: Any) -> list[Any]:
    """Optimise each objective in turn. Each may lose the share `slack` to the later ones.

    It takes the solver's options, `tee` and `warmstart`. It loads the last point, and returns a
    `SolverResults` for each objective. The components are left as they were.
    """
    shown, warm = streams_of(options.pop("tee", False)), bool(options.pop("warmstart", False))
    settings = options_of(options)
    settings.refuse("solve_in_order", ["objective_target"])
    objectives, clock, reason = _objectives_in(model, objectives), Clock(settings.time_limit), None
    slacks = _slacks(slack, len(objectives))
    with log_streams(settings, shown) as streams:
        stages = _Stages(model, settings, clock, streams)
        try:
            with stop_on_interrupt(clock), clock.at_checkpoints():
                stages.run(objectives, slacks, warm)
        except Stopped as stop:
            reason = stop.reason
    stages.fill_up(objectives, reason)
    answers, unproved = stages.answers, None
    for answer, objective in zip(answers, objectives, strict=True):
        answer.leave_out_rows(level.origin for level in stages.levels)
        if unproved is not None:
            answer.result = _after_unproved(answer.result, *unproved)
        elif answer.has_solution and not is_optimum(answer.result):
            unproved = answer.result, objective.name
    last = next((answer for answer in reversed(answers) if answer.has_solution), None)
    if last is None:
        forget_solution(model)
    return [legacy_results(model, answer, "avp_sla", answer is last, None) for answer in answers]
