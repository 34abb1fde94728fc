"""Solving a model, which is left as it was: globally, with smooth terms if it must; or locally.

A refusal names the other solver only if that one can formulate the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TextIO

from ...core.clock import Clock
from ...core.errors import ModelError, OptionError
from ...core.interrupts import stop_on_interrupt
from ...core.options import Options, parse_options
from ...core.status import Stopped
from ...driver.reporting.log import Log
from ...driver.request import Request, require_engines
from ...driver.ties import solve_with_ties
from ...ir.builder.settings import Settings
from ...reductions.formulation.formulate import formulate
from ...reductions.formulation.formulated import Formulation
from ...reductions.nonlinear.piece import is_nonlinear
from ..checking.last_check import LastCheck
from ..reading.model_reader import read_graph, read_model
from ..reading.variables import current_values
from ..resolving.memory import Memory, memory_of
from .answer import Answer
from .linear_answer import LinearAnswer
from .unread_answer import UnreadAnswer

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


def _by_smoothing(
    model: Any, options: Options, clock: Clock, streams: Sequence[TextIO], warm: bool
) -> Answer:
    """The paper's method, where the model is of its kind."""
    from ...driver.descent import solve_locally  # `avp_sla` need not load the nonlinear methods
    from .local_answer import LocalAnswer

    graph = read_graph(model)
    request = Request(options, clock, LastCheck, current_values(graph.variables.origins), warm)
    try:
        if not (found := formulate(graph, Settings.of(options))).has_auxiliaries:
            return LinearAnswer(solve_with_ties(found, request, Log(streams, found.sense)))
    except (ModelError, OptionError):
        if not is_nonlinear(graph):
            raise
    return LocalAnswer(*solve_locally(graph, request, streams))


def _from_memory(
    model: Any,
    memory: Memory,
    options: Options,
    clock: Clock,
    streams: Sequence[TextIO],
    warm: bool,
) -> Answer:
    found, head = memory.read(model, Settings.of(options)), memory.head_start
    head.x = memory.last_point(found)
    checker = partial(LastCheck, long_sums=memory.long_sums)
    request = Request(options, clock, checker, current_values(found.variables), warm)
    answer = LinearAnswer(solve_with_ties(found, request, Log(streams, found.sense), head))
    memory.keep_point(answer.model, answer.result.x)
    head.rest()
    return answer


def _globally(
    model: Any, options: Options, clock: Clock, streams: Sequence[TextIO], warm: bool, owner: Any
) -> Answer:
    try:
        with memory_of(owner, model) as memory:
            return _from_memory(model, memory, options, clock, streams, warm)
    except ModelError:
        if options.method != "global":
            raise
    found = _with_smooth_terms(model, options)
    request = Request(options, clock, LastCheck, current_values(found.variables), warm)
    return LinearAnswer(solve_with_ties(found, request, Log(streams, found.sense)))


def _answer(
    model: Any, options: Options, clock: Clock, streams: Sequence[TextIO], warm: bool, owner: Any
) -> Answer:
    is_smooth = options.method == "smooth"
    try:
        if is_smooth:
            return _by_smoothing(model, options, clock, streams, warm)
        return _globally(model, options, clock, streams, warm, owner)
    except ModelError as error:
        if options.method != "global" and _sla_takes(model, options):
            raise type(error)(f"{error} {_TO_SLA if is_smooth else _TO_GLOBAL}") from None
        if not is_smooth and _smooth_takes(model, options):
            raise type(error)(f"{error} {_TO_SMOOTH}") from None
        raise


def answer_for(
    model: Any, given: Mapping[str, Any], streams: Sequence[TextIO], warm: bool, owner: Any
) -> Answer:
    """`owner` stands for the solver, which remembers the model while both live."""
    options = parse_options(given)
    clock = Clock(options.time_limit)
    try:
        with stop_on_interrupt(clock), clock.at_checkpoints():
            return _answer(model, options, clock, streams, warm, owner)
    except Stopped as stop:
        reason = stop.reason
    answer = UnreadAnswer(model, reason, clock)
    Log(streams).end(answer.result)
    return answer
