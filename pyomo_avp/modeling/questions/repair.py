"""What must give in an infeasible model: the elastic program of Brown and Graves (1975).

Each chosen row l <= e <= u becomes l <= e − over + under <= u, and Σ w (over + under) is minimised.
"""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.core.expr.numeric_expr import LinearExpression, SumExpression
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.piecewise_library.transforms import TransformedPiecewiseLinearFunction

from ...core.clock import Clock, checkpoint
from ...core.errors import ModelError, OptionError
from ...core.interrupts import stop_on_interrupt
from ...core.status import Status, Stopped
from ...driver.reporting.conclusion import message_for
from ...driver.reporting.log import log_streams, streams_of
from ...driver.request import Request
from ...ir.graph.statements import Cost, Row, Statement
from ...ir.graph.term_graph import TermGraph
from ..checking.as_written import is_on, values_at
from ..checking.last_check import LastCheck
from ..reading.complementarity import is_marked
from ..reading.components import active_components
from ..reading.evaluation import Evaluation
from ..reading.model_reader import Reader, without_costs
from ..reading.variables import current_values, require_plain
from ..solvers.answer import Answer
from ..solvers.solving import answer_of_graph
from .inputs import blocks_around, members_of, options_of

_DEFINITIONS = PiecewiseData, TransformedPiecewiseLinearFunction  # whose rows the user never wrote


@dataclass(frozen=True)
class Repair:
    """The constraints that must give, and by how much."""

    total: float  # the weighted sum of the misses; infinite if none was found in time
    optimal: bool  # whether it is proved that no smaller total exists
    misses: dict[Any, float]  # how far its body is above its upper bound; or, negative, below
    bound: float  # no total is lower
    message: str
    value: Callable[[Any], Any] | None = field(default=None, repr=False)  # at the repaired point

    def __str__(self) -> str:
        names = [constraint.name for constraint in self.misses]
        width = max(map(len, ["Constraint", *names]))
        lines = [self.message, *[f"  {'Constraint':<{width}}  {'Miss':>10}"] * bool(names)]
        for name, miss in zip(names, self.misses.values(), strict=True):
            lines.append(f"  {name:<{width}}  {miss:>+10.6g}  too {'high' if miss > 0 else 'low'}")
        return "\n".join(lines)


def _is_row(component: Any) -> bool:
    return getattr(component, "ctype", None) in (pyo.Constraint, IConstraint)


def _rows_in(given: Any, rows: Collection[Any], argument: str) -> list[Any]:
    """The active rows that these constraints and blocks stand for."""
    found, members = [], members_of(given, argument)
    for item in members:
        if isinstance(item, BlockData | IBlock):
            inside = (row for row in rows if any(b is item for b in blocks_around(row)))
            found += [row for row in inside if not isinstance(_parent(row), _DEFINITIONS)]
        elif not _is_row(item):
            raise ModelError(
                f"{argument} holds {getattr(item, 'name', item)!r}, which is no Constraint, so it "
                "has no amount to miss by. Write it as one, or leave it out."
            )
        elif item in rows:
            found.append(item)
        elif item.active or len(members) == 1:
            raise ModelError(
                f"{argument} holds '{item.name}', which is not among the active constraints that "
                "may be missed. Activate it in this model and list it, or leave it out."
            )
    return list(dict.fromkeys(found))


def _parent(row: Any) -> Any:
    return next(b for b in blocks_around(row) if isinstance(b, BlockData | IBlock))


def _weights(given: Any, constraints: Any, chosen: list[Any]) -> dict[Any, float]:
    """A later entry counts over an earlier one."""
    if given is None or isinstance(given, Mapping):
        pairs = list((given or {}).items())
    elif isinstance(given, Iterable) and isinstance(constraints, list | tuple):
        pairs = list(zip(constraints, listed := list(given), strict=False))
        if len(listed) != len(constraints):
            raise OptionError(
                f"There are {len(listed)} weights for {len(constraints)} constraints."
            )
    else:
        raise OptionError(
            "weights must map constraints to numbers, or be a list beside constraints."
        )
    weights = dict.fromkeys(chosen, 1.0)
    for item, weight in pairs:
        if not (isinstance(weight, numbers.Real) and 0 < float(weight) < math.inf):
            raise OptionError(
                f"The weight of {getattr(item, 'name', item)!r} is {weight!r}. It must be a finite "
                "number above zero: a constraint that must hold is left out of constraints."
            )
        weights |= dict.fromkeys(_rows_in(item, weights, "weights"), float(weight))
    return weights


class _Elastic:
    """The new variables and the objective stand on no model."""

    def __init__(self, model: Any, components: list[Any], weights: dict[Any, float]) -> None:
        self._reader = reader = Reader.of_components(model, components)
        self._misses = pyo.VarList(domain=pyo.NonNegativeReals, name="miss")
        self._misses.construct()
        self._sides: dict[tuple[Any, int], Any] = {}
        statements = without_costs(reader.statements(components))
        self.rows = [s for s in statements if isinstance(s, Row) and s.origin in weights]
        loosened = {id(row): self._loosened(row) for row in self.rows}
        parts = [weights[row] * miss for (row, _), miss in self._sides.items()]
        total = pyo.Objective(expr=LinearExpression(parts), name="total_miss")
        total.construct()
        cost: Statement = Cost(total, None, reader.walk.node(total.expr), 1)
        self.graph: TermGraph = reader.graph([*(loosened.get(id(s), s) for s in statements), cost])
        require_plain(self.graph.variables.origins)

    def _loosened(self, row: Row) -> Row:
        checkpoint()
        parts = [row.body.origin]
        for way, side in ((1, row.upper), (-1, row.lower)):
            if math.isfinite(side):
                if (row.origin, way) not in self._sides:
                    self._sides[row.origin, way] = self._misses.add()
                parts.append(-way * self._sides[row.origin, way])
        return replace(row, body=self._reader.walk.node(SumExpression(parts)))

    def misses_at(self, at: Evaluation, tolerance: float) -> dict[tuple[Any, int], float]:
        """By constraint and side, as the model evaluates them."""
        found = {}
        for row in (row for row in self.rows if is_on(row.guard, at)):
            value = at(body := row.body.origin)
            for way, miss in ((1, value - row.upper), (-1, row.lower - value)):
                if miss > tolerance and miss > tolerance + at.rounding(body):
                    found[row.origin, way] = float(miss)
        return found


def _repair_from(
    answer: Answer, elastic: _Elastic, weights: dict[Any, float], tolerance: float
) -> Repair:
    result, bound = answer.result, max(answer.result.bound, 0.0)
    if result.x is None:
        return Repair(math.inf, False, {}, bound, f"No repair was found. {result.message}")
    sides = elastic.misses_at(Evaluation(values_at(answer.model, result.x)), tolerance)
    total = math.fsum(weights[row] * miss for (row, _), miss in sides.items())
    ranked = sorted(sides.items(), key=lambda item: item[1])
    larger = {row: way * miss for (row, way), miss in ranked}
    misses = {row: larger[row] for row, _ in sides}
    is_optimal = result.status is Status.OPTIMAL or not misses
    message = "The model is feasible, so nothing must give."
    if misses:
        message = f"These give, by a weighted total of {total:.6g}. {result.message}"
    value = LastCheck(answer.model).values_at(result.x)
    return Repair(total, is_optimal, misses, min(bound, total), message, value)


def find_repair(model: Any, constraints: Any = None, weights: Any = None, **options: Any) -> Repair:
    """The least weighted sum of absolute misses that makes the model feasible.

    Only `constraints` may be missed; by default, all of them. It takes the solver's options, and
    `tee`. The model is left as it was.
    """
    shown = streams_of(options.pop("tee", False))
    settings = options_of(options)
    settings.refuse("find_repair")
    clock, components = Clock(settings.time_limit), active_components(model)
    rows = dict.fromkeys(part for part in components if _is_row(part) and not is_marked(part))
    chosen = _rows_in(model if constraints is None else constraints, rows, "constraints")
    weights = _weights(weights, constraints, chosen)
    try:
        with (
            log_streams(settings, shown) as streams,
            stop_on_interrupt(clock),
            clock.at_checkpoints(),
        ):
            elastic = _Elastic(model, components, weights)
            start = current_values(elastic.graph.variables.origins)
            request = Request(settings, clock, LastCheck, start)
            answer = answer_of_graph(elastic.graph, request, streams)
    except Stopped as stop:
        message = f"No repair was found. {message_for(Status.UNKNOWN, stop.reason)}"
        return Repair(math.inf, False, {}, 0.0, message)
    if answer.result.status is Status.INFEASIBLE:
        raise ModelError(
            f"No miss of these constraints makes '{model.name}' feasible: its other constraints, "
            "bounds, fixed values and logic cannot all hold. Call find_conflict to see which."
        )
    return _repair_from(answer, elastic, weights, settings.feasibility_tol)
