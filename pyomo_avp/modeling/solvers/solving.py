"""Solving a model, which is left as it was: globally, with smooth terms if it must; or locally.

A refusal names the other solver only if that one can formulate the model.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TextIO

import numpy as np

from ...core.clock import Clock
from ...core.errors import ModelError, OptionError
from ...core.interrupts import stop_on_interrupt
from ...core.options import Options
from ...core.status import Status, Stopped
from ...driver.incumbents import incumbents_for
from ...driver.reporting.log import Log
from ...driver.request import Request, require_engines
from ...driver.ties import solve_with_ties
from ...ir.builder.settings import Settings
from ...ir.graph.term_graph import TermGraph
from ...methods.search.head_start import HeadStart
from ...reductions.formulation.formulate import formulate
from ...reductions.formulation.formulated import Formulation
from ...reductions.nonlinear.piece import is_nonlinear
from ..checking.last_check import LastCheck
from ..reading.components import active_components
from ..reading.model_reader import read_components, read_graph, read_model
from ..reading.variables import current_values
from ..resolving.memory import Memory, memory_of
from .answer import Answer
from .linear_answer import LinearAnswer
from .next_best import add_next_best
from .unread_answer import UnreadAnswer

Streams = Sequence[TextIO]
_IF_INFEASIBLE = "pyomo_avp.find_conflict(model) says why, and find_repair(model) what must give."
_TO_SMOOTH = 'SolverFactory("avp_smooth") takes this model, and finds a local optimum.'
_TO_SLA = 'SolverFactory("avp_sla") takes this model.'
_TO_GLOBAL = 'The default, method="global", takes this model.'


def _smooth_takes(model: Any, options: Options) -> bool:
    from ...driver.descent import first_piece

    try:
        graph = read_graph(model)
        first_piece(graph, options.strict_gap, current_values(graph.variables.origins))
    except (ModelError, Stopped):
        return False
    return True


def _with_smooth_terms(model: Any, options: Options) -> Formulation:
    """For a model that has no linear formulation."""
    return read_model(model, replace(Settings.of(options), takes_smooth=True))


def _sla_takes(model: Any, options: Options) -> bool:
    try:
        require_engines(_with_smooth_terms(model, options), options)
    except (ModelError, Stopped):
        return False
    return True


def _linear(
    found: Formulation, request: Request, streams: Streams, head: HeadStart | None = None
) -> Answer:
    log = Log(streams, found.sense)
    answer = LinearAnswer(solve_with_ties(found, request, log, head))
    result = answer.result
    if request.incumbents is not None and result.x is not None and result.objective is not None:
        values = answer.model.carried_back(result.x)
        answer.others = request.incumbents.pool.after(result.objective, values)
    if result.status is Status.INFEASIBLE:
        answer.result = replace(result, message=f"{result.message} {_IF_INFEASIBLE}")
        log.remark(_IF_INFEASIBLE)
    return answer


def _by_smoothing(graph: TermGraph, request: Request, streams: Streams) -> Answer:
    """The paper's method, where the model is of its kind."""
    from ...driver.descent import solve_locally  # `avp_sla` need not load the nonlinear methods
    from .local_answer import LocalAnswer

    try:
        if not (found := formulate(graph, Settings.of(request.options))).has_auxiliaries:
            return _linear(found, request, streams)
    except (ModelError, OptionError):
        if not is_nonlinear(graph):
            raise
    request.options.refuse("avp_smooth, on a nonlinear model,")
    return LocalAnswer(*solve_locally(graph, request, streams))


def answer_of_graph(graph: TermGraph, request: Request, streams: Streams) -> Answer:
    """For a graph that is not quite the model's."""
    settings, method = Settings.of(request.options), request.options.method
    if method == "smooth":
        return _by_smoothing(graph, request, streams)
    try:
        return _linear(formulate(graph, settings), request, streams)
    except ModelError:
        if method != "global":
            raise
    return _linear(formulate(graph, replace(settings, takes_smooth=True)), request, streams)


def _from_memory(model: Any, memory: Memory, request: Request, streams: Streams) -> Answer:
    found, head = memory.read(model, Settings.of(request.options)), memory.head_start
    head.x = memory.last_point(found)
    checker = partial(LastCheck, long_sums=memory.long_sums)
    request = replace(request, checker_of=checker, values=current_values(found.variables))
    answer = _linear(found, request, streams, head)
    assert isinstance(answer.model, Formulation)
    memory.keep_point(answer.model, answer.result.x)
    head.rest()
    return answer


def _globally(model: Any, request: Request, streams: Streams, owner: Any) -> Answer:
    try:
        with memory_of(owner, model) as memory:
            return _from_memory(model, memory, request, streams)
    except ModelError:
        if request.options.method != "global":
            raise
    found = _with_smooth_terms(model, request.options)
    return _linear(found, replace(request, values=current_values(found.variables)), streams)


def _with_next_best(model: Any, request: Request, streams: Streams) -> Answer:
    reader, graph = read_components(model, active_components(model))
    request = replace(request, values=current_values(graph.variables.origins))
    answer = answer_of_graph(graph, request, streams)
    add_next_best(answer, reader, graph, request, partial(answer_of_graph, streams=[]))
    return answer


def _answer(model: Any, request: Request, streams: Streams, owner: Any) -> Answer:
    """The request gets its values once the model is read."""
    options, is_smooth = request.options, request.options.method == "smooth"
    try:
        if options.solutions > 1 and options.method == "global":
            return _with_next_best(model, request, streams)
        if not is_smooth:
            return _globally(model, request, streams, owner)
        values = current_values((graph := read_graph(model)).variables.origins)
        return _by_smoothing(graph, replace(request, values=values), streams)
    except ModelError as error:
        if options.method != "global" and _sla_takes(model, options):
            raise type(error)(f"{error} {_TO_SLA if is_smooth else _TO_GLOBAL}") from None
        if not is_smooth and _smooth_takes(model, options):
            raise type(error)(f"{error} {_TO_SMOOTH}") from None
        raise


def answer_for(model: Any, options: Options, streams: Streams, warm: bool, owner: Any) -> Answer:
    """`owner` stands for the solver, which remembers the model while both live."""
    clock = Clock(options.time_limit)
    try:
        with (
            incumbents_for(options, clock) as incumbents,
            stop_on_interrupt(clock),
            clock.at_checkpoints(),
        ):
            request = Request(options, clock, LastCheck, np.zeros(0), warm, incumbents)
            return _answer(model, request, streams, owner)
    except Stopped as stop:
        reason = stop.reason
    answer = UnreadAnswer(model, reason, clock)
    Log(streams).end(answer.result)
    return answer
