"""Why a model is infeasible: a deletion filter over its constraints and bounds (Chinneck, 1991).

A part is dropped whenever the rest is proved infeasible without it. Parts go in blocks that halve,
so a conflict of k among n takes about k log n solves, on ever smaller models.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.gdp import Disjunct

from ..core.clock import Clock
from ..core.errors import ModelError
from ..core.options import Options, parse_options
from ..core.rounding import whole_above, whole_below
from ..core.status import Status, Stopped
from ..driver.interrupts import stop_on_interrupt
from ..driver.log import Log
from .reading.components import active_components
from .reading.helpers.spans import Span
from .reading.model import ModelProgram, domain_of, implied_bounds, read_parts
from .reading.reader import Reader
from .reading.refusals import brief, kind_of, refusal
from .reading.settings import Settings
from .solvers.running import run_model

# Without their bounds, integers can be branched on forever.
_NODE_LIMIT = 20_000


@dataclass(frozen=True)
class Conflict:
    """Constraints and bounds that cannot all hold."""

    constraints: list[Any]
    bounds: list[tuple[Any, str]]  # a variable, and "lower" or "upper"
    irreducible: bool  # whether it is proved that each of them is needed
    message: str

    def __str__(self) -> str:
        lines = [self.message]
        for component in self.constraints:
            written = getattr(component, "expr", None)
            what = kind_of(component) if written is None else brief(written)
            lines.append(f"  {component.name}: {what}")
        for variable, side in self.bounds:
            relation = f">= {variable.lb}" if side == "lower" else f"<= {variable.ub}"
            lines.append(f"  {side} bound: {variable.name} {relation}")
        return "\n".join(lines)


def _widest(variable: Any) -> Span:
    """A binary stays one, as products are read on that understanding. So does a listed domain."""
    lower, upper, integer = domain_of(variable, strict=True)
    if variable.is_numeric_type() and not (variable.is_continuous() or variable.is_integer()):
        lower, upper = variable.domain.bounds()
        return -np.inf if lower is None else lower, np.inf if upper is None else upper
    binary = integer and whole_above(lower) >= 0 and whole_below(upper) <= 1
    return (0, 1) if binary else (-np.inf, np.inf)


class _Filter:
    """A part is a component, or a bound as (variable, side)."""

    def __init__(self, model: Any, options: Options, clock: Clock) -> None:
        self._model, self._options, self.clock, self.undecided = model, options, clock, False
        self._settings = replace(Settings.of(options), wants_point=True)
        self._components = components = active_components(model)
        self._disjuncts = [c for c in components if c.ctype is Disjunct]
        self.parts = [c for c in components if c.ctype is not Disjunct]

    def add_bounds(self) -> None:
        read = read_parts(self._model, self._components, self._settings)
        for component, cause in read.lacking:
            raise refusal(component, cause)
        program = read.program
        own = zip(read.variables, program.lower.tolist(), program.upper.tolist(), strict=False)
        self._own = {id(variable): (lower, upper) for variable, lower, upper in own}
        self._widest = {id(variable): _widest(variable) for variable in read.variables}
        self._implied = self._own | implied_bounds(read)
        for variable in read.variables:
            (lower, upper), widest = self._own[id(variable)], self._widest[id(variable)]
            self.parts += [(variable, "lower")] * (lower > widest[0])
            self.parts += [(variable, "upper")] * (upper < widest[1])

    def _read(self, parts: list[Any], in_place_of_dropped: dict[int, Span]) -> ModelProgram:
        bounds = [part for part in parts if isinstance(part, tuple)]
        components = self._disjuncts + [part for part in parts if not isinstance(part, tuple)]
        kept = {(id(variable), side) for variable, side in bounds}
        given = {
            key: (
                (own if (key, "lower") in kept else in_place_of_dropped[key])[0],
                (own if (key, "upper") in kept else in_place_of_dropped[key])[1],
            )
            for key, own in self._own.items()
        }

        def keep_variables(reader: Reader) -> None:
            for variable, _ in bounds:
                reader.pass_over(variable)

        settings = replace(self._settings, bounds=given)
        read = read_parts(self._model, components, settings, keep_variables)
        program = replace(read.program, cost=0 * read.program.cost, hessian=None)
        return replace(read, program=program, objective=None)

    def _solved(self, read: ModelProgram, node_limit: int | None) -> Status:
        options = replace(self._options, node_limit=node_limit)
        return run_model(read, options, self.clock, Log([]), warm=False).result.status

    def status(self, parts: list[Any], node_limit: int | None) -> Status:
        """A table needs bounds. Without it the rest may still be infeasible; and a point within
        somewhat wider ones shows that it is not."""
        status = self._solved(read := self._read(parts, self._widest), node_limit)
        if status is Status.INFEASIBLE or not read.lacking:
            return status
        wider = {
            key: (max(low - 10 - (high - low), widest[0]), min(high + 10 + (high - low), widest[1]))
            for key, widest in self._widest.items()
            for low, high in [self._implied[key]]
        }
        read = self._read(parts, wider)
        status = Status.UNKNOWN if read.lacking else self._solved(read, node_limit)
        return Status.UNKNOWN if status is Status.INFEASIBLE else status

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
    settings = parse_options(options)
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
        [part for part in search.parts if isinstance(part, tuple)],
        status is Status.INFEASIBLE and not search.undecided,
        message,
    )
