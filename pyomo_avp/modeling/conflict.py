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
from ..core.status import Status
from ..driver.log import Log
from .reading.components import active_components
from .reading.model import domain_of, finish, reader_of
from .reading.refusals import brief, kind_of
from .solvers.solving import run_model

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


class _Filter:
    """A part is a component, or a bound as (variable, side)."""

    def __init__(self, model: Any, options: Options) -> None:
        self._model, self._options, self.clock = model, options, Clock(options.time_limit)
        components = active_components(model)
        self._disjuncts = [c for c in components if c.ctype is Disjunct]
        self.parts = [c for c in components if c.ctype is not Disjunct]
        read = finish(reader_of(model, components, options.strict_gap))
        ends = zip(read.variables, read.program.lower, read.program.upper, strict=False)
        for variable, lower, upper in ends:
            widest = self._widest(variable)
            self.parts += [(variable, "lower")] * int(lower > widest[0])
            self.parts += [(variable, "upper")] * int(upper < widest[1])
        self.undecided = False

    @staticmethod
    def _widest(variable: Any) -> tuple[float, float]:
        """A binary stays one: products are read on that understanding."""
        lower, upper, integer = domain_of(variable, strict=True)
        binary = integer and whole_above(lower) >= 0 and whole_below(upper) <= 1
        return (0, 1) if binary else (-np.inf, np.inf)

    def status(self, parts: list[Any], node_limit: int | None) -> Status:
        bounds = [part for part in parts if isinstance(part, tuple)]
        components = self._disjuncts + [part for part in parts if not isinstance(part, tuple)]
        reader = reader_of(self._model, components, self._options.strict_gap, trusts_bounds=False)
        for variable, _ in bounds:
            reader.pass_over(variable)
        read = finish(reader)
        program, kept = read.program, {(id(variable), side) for variable, side in bounds}
        ends = program.lower.copy(), program.upper.copy()
        for j, variable in enumerate(read.variables):
            for end, side, widest in zip(
                ends, ("lower", "upper"), self._widest(variable), strict=True
            ):
                end[j] = end[j] if (id(variable), side) in kept else widest
        program = replace(
            program, cost=0 * program.cost, hessian=None, lower=ends[0], upper=ends[1]
        )
        read = replace(read, program=program, objective=None)
        options = replace(self._options, node_limit=node_limit)
        return run_model(read, options, self.clock, Log([]), warm=False).result.status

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
    search = _Filter(model, settings)
    status = search.status(search.parts, settings.node_limit)
    if status is Status.INFEASIBLE:
        search.reduce()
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
