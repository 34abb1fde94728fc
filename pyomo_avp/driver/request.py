"""One run on a formulation of a graph."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Vector
from ..core.clock import Clock
from ..core.errors import MissingEngineError
from ..core.options import Options
from ..core.residual import Names, Ruling, SolutionChecker
from ..forms import debug_solution
from ..ir.graph.expression_nodes import Node
from ..methods.search.head_start import HeadStart
from ..methods.search.main_search import MainSearch
from ..reductions.convex_objective import NonconvexQuadratic
from ..reductions.formulation.formulated import Formulation
from .incumbents import Incumbents, Observer
from .reporting.conclusion import Finished
from .reporting.log import Log
from .run import run


class ModelChecker(SolutionChecker, Protocol):
    """Asks the user's model about the points of one formulation."""

    def value(self, node: Node, x: Vector) -> float: ...

    def values_at(self, x: Vector) -> Callable[[Any], Any]:
        """A function that gives any of the user's expressions there."""
        ...

    def lost_tie(self, x: Vector) -> str:
        """Names a rounding that may go either way here, and that the model finds otherwise."""
        ...

    def disputed_tie(self, x: Vector) -> str:
        """Names a condition that floating point decides against the program, if any."""
        ...


@dataclass(frozen=True)
class Request:
    """What all the runs of one solve share."""

    options: Options
    clock: Clock
    checker_of: Callable[[Any], ModelChecker]  # takes a formulation, or a piece
    values: Vector  # of the graph's variables, to start from. NaN where there is none.
    is_warm: bool = False  # whether they are to be the first incumbent
    incumbents: Incumbents | None = None  # unless no option asks for the points on the way

    def starting_at(self, values: Vector) -> "Request":
        return replace(self, values=np.where(np.isnan(values), self.values, values), is_warm=True)


class _ModelNames(Names):
    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation

    def term(self, number: int) -> str:
        found = self._formulation
        component, node = found.smooth[number]
        return f"In '{found.source.text(component)}', {found.source.text(node)}"

    def variable(self, column: int) -> str:
        found = self._formulation
        if column < found.keys.size:
            return f"'{found.source.text(found.variables[found.keys[column]])}'"
        return "its argument"


def require_engines(formulation: Formulation, options: Options) -> None:
    """SCIP, if a smooth term is a function of several expressions."""
    if not formulation.smooth:
        return
    from ..engines.scip.library import INSTALL, is_installed
    from ..reductions.smooth.univariate import multivariate_terms

    if options.scip == "off" or not is_installed():
        for term in multivariate_terms(formulation.program)[:1].tolist():
            component, node = formulation.smooth[term]
            remedy = 'Leave out scip="off"' if is_installed() else f"Install it: {INSTALL}"
            cause = "is a product or a quotient of several variables, which only SCIP can bound"
            refusal = formulation.source.refusal(
                component, f"{formulation.source.text(node)} {cause}. {remedy}"
            )
            raise refusal if is_installed() else MissingEngineError(str(refusal))


def _observer(
    formulation: Formulation, request: Request, checker: ModelChecker | None
) -> Observer | None:
    if (incumbents := request.incumbents) is None or checker is None:
        return None

    def observe(search: MainSearch, x: Vector, objective: float) -> None:
        if (is_best := x is search.x) or objective < incumbents.pool.cutoff:
            ruling = checker(x, objective, request.options.feasibility_tol)
            if not (ruling.fault or (formulation.tied and checker.lost_tie(ruling.x))):
                progress = (search.bound, search.nodes) if is_best else None
                report(incumbents, formulation, checker, search, ruling, progress)

    return observe


def report(
    incumbents: Incumbents,
    formulation: Formulation,
    checker: ModelChecker,
    search: MainSearch,
    passed: Ruling,
    progress: tuple[float, int] | None,
) -> None:
    """A point that the model has passed. With the bound and the nodes, it may be a better one."""
    x, objective = passed.x, passed.objective
    if objective < incumbents.pool.cutoff:
        incumbents.pool.add(objective, formulation.carried_back(x), formulation, search.form)
    if progress is not None:
        incumbents.offer(objective, formulation.sense, *progress, checker.values_at(x))


def run_formulation(
    formulation: Formulation,
    request: Request,
    log: Log,
    head_start: HeadStart | None = None,
    observer: Observer | None = None,
) -> Finished:
    """An `observer` is needed where the formulation's objective is not the user's."""
    program = formulation.program
    checker = None if formulation.lacking else request.checker_of(formulation)
    require_engines(formulation, request.options)
    if (known := debug_solution.current()) is not None and known.value_of is not None:
        values = np.full(len(formulation.variables), np.nan)
        values[formulation.keys] = [
            known.value_of(formulation.variables[k]) for k in formulation.keys
        ]
        known.x = formulation.point(values)
        debug_solution.in_program("reading", program)
    given = request.values[formulation.keys]
    start = np.append(given, np.full(program.n - given.size, np.nan))
    try:
        return run(
            program,
            request.options,
            request.clock,
            log,
            checker=checker,
            start=formulation.point(request.values) if request.is_warm else start,
            warm=request.is_warm,
            head_start=head_start,
            names=_ModelNames(formulation),
            observer=observer or _observer(formulation, request, checker),
        )
    except NonconvexQuadratic as error:
        assert formulation.objective is not None
        raise formulation.source.refusal(
            formulation.objective.origin,
            f"its quadratic part, which holds {formulation.product_at(error.columns)}, is "
            "nonconvex. It must be convex when minimised and concave when maximised",
        ) from None


@dataclass(frozen=True)
class Solved:
    formulation: Formulation  # that the point is of
    finished: Finished
    factor: float = 1.0  # for its multipliers; zero if it has none
