"""Why a model is infeasible: a deletion filter over its constraints and bounds (Chinneck, 1991).

A part is dropped whenever the rest is proved infeasible without it. Parts go in blocks that halve,
so a conflict of k among n takes about k log n solves, on ever smaller models.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.gdp import Disjunct

from ...core.clock import Clock
from ...core.errors import ModelError
from ...core.interrupts import stop_on_interrupt
from ...core.options import FOR_POINTS, Options
from ...core.rounding import integer_above, integer_below
from ...core.status import Status, Stopped
from ...driver.reporting.log import Log
from ...driver.request import Request, run_formulation
from ...ir.builder.keys import Interval
from ...ir.builder.settings import Settings
from ...ir.graph.term_graph import Variables
from ...reductions.formulation.formulate import formulate, implied_bounds, relaxed_formulation
from ...reductions.formulation.formulated import Formulation
from ..checking.last_check import LastCheck
from ..reading.components import active_components
from ..reading.model_reader import read_components, without_costs
from ..reading.refusals import brief, kind_of
from ..reading.variables import current_values
from .data_in import data_in, expressions_of
from .inputs import options_of

# Without their bounds, integers can be branched on forever.
_NODE_LIMIT = 20_000
_SHOWN_VALUES = 8  # of the parameters in one constraint


def _parameters_in(expression: Any) -> str:
    found = [item for item in data_in([expression]) if item.is_parameter_type()]
    values = [f"{item.name} = {item(exception=False)}" for item in found[:_SHOWN_VALUES]]
    more = ["..."] * (len(found) > _SHOWN_VALUES)
    return f", where {', '.join(values + more)}" if values else ""


@dataclass(frozen=True)
class Conflict:
    """Constraints and bounds that cannot all hold."""

    constraints: list[Any]
    bounds: list[tuple[Any, str]]  # a variable, and "lower" or "upper"
    irreducible: bool  # whether it is proved that each of them is needed
    message: str
    fixed: list[Any] = field(default_factory=list)  # the fixed variables that the constraints hold

    def __str__(self) -> str:
        lines = [self.message]
        for component in self.constraints:
            written = getattr(component, "expr", None)
            what = kind_of(component) if written is None else brief(written)
            lines.append(f"  {component.name}: {what}{_parameters_in(written)}")
        for variable, side in self.bounds:
            relation = f">= {variable.lb}" if side == "lower" else f"<= {variable.ub}"
            written = getattr(variable, side, None)
            lines.append(f"  {side} bound: {variable.name} {relation}{_parameters_in(written)}")
        lines += [f"  fixed: {variable.name} = {variable.value}" for variable in self.fixed]
        return "\n".join(lines)


def _widest(variables: Variables, key: int) -> Interval:
    """A binary stays one, as products are formulated on that understanding. So do listed values."""
    if (domain := variables.domains.get(key)) is not None and domain.ranges:
        ends = [end for part in domain.ranges for end in part[:2]]
        return min(ends), max(ends)
    lower, upper = variables.lower[key], variables.upper[key]
    is_binary = variables.integer[key] and integer_above(lower) >= 0 and integer_below(upper) <= 1
    return (0, 1) if is_binary else (-np.inf, np.inf)


class _Filter:
    """A part is a component, or a bound as (key, side)."""

    def __init__(self, model: Any, options: Options, clock: Clock) -> None:
        self._model, self._options, self.clock, self.undecided = model, options, clock, False
        self._settings = Settings.of(options)
        self._components = active_components(model)
        self.parts = [c for c in self._components if c.ctype is not Disjunct]

    def add_bounds(self) -> None:
        graph = read_components(self._model, self._components)[1]
        self.graph = graph = replace(graph, statements=without_costs(graph.statements))
        try:
            whole = formulate(graph, self._settings)
        except ModelError:
            self._settings = replace(self._settings, takes_smooth=True)
            whole = formulate(graph, self._settings)
        ends = zip(whole.program.lower.tolist(), whole.program.upper.tolist(), strict=True)
        self._stated = dict(zip(whole.keys.tolist(), ends, strict=False))
        self._widest = {key: _widest(graph.variables, key) for key in self._stated}
        self._implied = self._stated | implied_bounds(whole)
        self._values = current_values(graph.variables.origins)
        for key, (lower, upper) in self._stated.items():
            self.parts += [(key, "lower")] * (lower > self._widest[key][0])
            self.parts += [(key, "upper")] * (upper < self._widest[key][1])

    def _formulated(self, parts: list[Any], dropped: dict[int, Interval]) -> Formulation:
        """`dropped` has what stands for the bounds that are not among the parts."""
        kept = {part if isinstance(part, tuple) else id(part) for part in parts}
        bounds = {
            key: (
                (stated if (key, "lower") in kept else dropped[key])[0],
                (stated if (key, "upper") in kept else dropped[key])[1],
            )
            for key, stated in self._stated.items()
        }
        statements = [s for s in self.graph.statements if id(s.origin) in kept]
        graph, settings = replace(self.graph, statements=statements), self._settings
        return relaxed_formulation(graph, replace(settings, bounds=bounds))

    def _solved(self, formulation: Formulation, node_limit: int | None) -> Status:
        options = replace(self._options, node_limit=node_limit)
        request = Request(options, self.clock, LastCheck, self._values)
        return run_formulation(formulation, request, Log([])).result.status

    def status(self, parts: list[Any], node_limit: int | None) -> Status:
        """A table needs bounds. Without it the rest may still be infeasible; and a point within
        somewhat wider ones shows that it is not."""
        status = self._solved(read := self._formulated(parts, self._widest), node_limit)
        if status is Status.INFEASIBLE or not read.lacking:
            return status
        wider = {
            key: (max(low - 10 - (high - low), widest[0]), min(high + 10 + (high - low), widest[1]))
            for key, widest in self._widest.items()
            for low, high in [self._implied[key]]
        }
        read = self._formulated(parts, wider)
        status = Status.UNKNOWN if read.lacking else self._solved(read, node_limit)
        return Status.UNKNOWN if status is Status.INFEASIBLE else status

    def fixed_variables(self) -> list[Any]:
        kept = set(map(id, self.parts))
        statements = (s for s in self.graph.statements if id(s.origin) in kept)
        found = data_in(expression for s in statements for expression in expressions_of(s))
        return [item for item in found if item.is_variable_type()]

    def reduce(self) -> None:
        size, node_limit = len(self.parts), self._options.node_limit or _NODE_LIMIT
        while size > 1 or size == len(self.parts) == 1:
            size, first, self.undecided = -(-min(size, len(self.parts)) // 2), 0, False
            while first < len(self.parts):
                if self.clock.stopped:
                    self.undecided = True
                    return
                rest = self.parts[:first] + self.parts[first + size :]
                status = self.status(rest, node_limit)
                if status is Status.INFEASIBLE:
                    self.parts = rest
                else:
                    first, self.undecided = first + size, self.undecided or status is Status.UNKNOWN
            if size == 1:
                return


def find_conflict(model: Any, **options: Any) -> Conflict:
    """An irreducible set of the constraints and bounds of an infeasible model.

    It takes the solver's options. Under `time_limit` it returns the smallest set so far. The model
    is left as it was.
    """
    settings = options_of(options)
    settings.refuse("find_conflict", (*FOR_POINTS, "log_file"))
    clock = Clock(settings.time_limit)
    search, status = _Filter(model, settings, clock), Status.UNKNOWN
    try:
        with stop_on_interrupt(clock), clock.at_checkpoints():
            search.add_bounds()
            if (status := search.status(search.parts, settings.node_limit)) is Status.INFEASIBLE:
                search.reduce()
    except Stopped:
        search.undecided = True
    if status is Status.INFEASIBLE:
        message = "These cannot all hold, and each is needed for that:"
        if search.undecided:
            cause = "The search was stopped" if search.clock.stopped else "A solve ended undecided"
            message = f"These cannot all hold. {cause}, so a smaller set may do:"
    elif status is Status.UNKNOWN:
        message = "The search was stopped before the model was proved infeasible. It holds:"
    else:
        raise ModelError(f"Model '{model.name}' is feasible, so it has no conflict. Solve it.")
    return Conflict(
        [part for part in search.parts if not isinstance(part, tuple)],
        [
            (search.graph.variables.origins[p[0]], p[1])
            for p in search.parts
            if isinstance(p, tuple)
        ],
        status is Status.INFEASIBLE and not search.undecided,
        message,
        search.fixed_variables() if status is Status.INFEASIBLE else [],
    )
