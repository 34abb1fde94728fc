"""The solver for `pyomo.contrib.solver`. That package changes often, so only this file uses it."""

import datetime
import io
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core.staleflag import StaleFlagManager

from ...core.errors import OptionError
from ...core.first_use import import_scipy
from ...core.options import OPTION_FIELDS, overridden, parse_options, unknown_option
from ...core.other_options import only_tunes, option_name
from ...core.status import Reason, Status
from .availability import VERSION, missing_packages

if TYPE_CHECKING:
    from ...core.result import Result
    from .answer import Answer

_TERMINATIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Reason.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Reason.NODE_LIMIT: TerminationCondition.iterationLimit,
    Reason.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Reason.INTERRUPTED: TerminationCondition.interrupted,
    Reason.CALLBACK: TerminationCondition.interrupted,
    Reason.OBJECTIVE_TARGET: TerminationCondition.objectiveLimit,
    Reason.SOLUTION_LIMIT: TerminationCondition.iterationLimit,
    Reason.LOCALLY_OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Reason.NO_CERTIFICATE: TerminationCondition.unknown,
    Reason.NUMERICAL: TerminationCondition.error,
}


class Config(SolverConfig):
    """Pyomo's settings, and one entry for each option. `parse_options` validates those."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("warmstart", ConfigValue(False, Bool, "Start from the variables' values."))
        for name, option in OPTION_FIELDS.items():
            if name not in self:
                self.declare(name, ConfigValue(description=option.metadata["meaning"]))


class Loader(SolutionLoader):
    def __init__(self, model: Any, answer: "Answer") -> None:
        self._pyomo_model, self._answer = model, answer
        self._solution_id: Any = None

    def get_number_of_solutions(self) -> int:
        return self._answer.has_solution + len(self._answer.others)

    def get_solution_ids(self) -> list[Any]:
        """None stands for the best one, and so does zero."""
        count = self.get_number_of_solutions()
        return list(range(count)) if count > 1 else [None] * count

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in range(self.get_number_of_solutions()):
            raise OptionError(f"There is no solution {solution_id!r}: see get_solution_ids().")
        before, self._solution_id = self._solution_id, solution_id
        return before

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if not self._answer.has_solution:
            raise NoSolutionError()
        values = self._answer.values(self._solution_id or 0)
        values.update(
            (variable, variable.value)
            for variable in vars_to_load or ()
            if variable.fixed and variable not in values
        )
        return _selected(values, vars_to_load)

    def _why_no_duals(self) -> tuple[str, ...]:
        from .answer import NO_DUALS

        if self._solution_id:
            return ("Only the best solution has duals.",)
        return (NO_DUALS,) if self._answer.has_solution else ()

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        if self._solution_id or (duals := self._answer.duals()) is None:
            raise NoDualsError(*self._why_no_duals())
        return dict(_selected(duals, cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._solution_id or (costs := self._answer.reduced_costs()) is None:
            raise NoReducedCostsError(*self._why_no_duals())
        return _selected(costs, vars_to_load)

    def load_import_suffixes(self) -> None:
        if not self._answer.has_solution:
            raise NoSolutionError()
        from .legacy_results import clear_suffixes, import_suffixes

        if self._solution_id:
            clear_suffixes(self._pyomo_model)
        else:
            self._answer.load_suffixes(import_suffixes(self._pyomo_model))


def require_optimal(result: "Result") -> None:
    from .answer import is_optimum

    if not is_optimum(result):
        raise NoOptimalSolutionError(
            f"The status is {result.status}. {result.message} Pass "
            "raise_exception_on_nonoptimal_result=False to get the results."
        )


@contextmanager
def _timed(timer: Any, name: str) -> Iterator[None]:
    timer.start(name)
    try:
        yield
    finally:
        timer.stop(name)


def _selected(values: Any, wanted: Sequence[Any] | None) -> Any:
    if wanted is None:
        return values
    return ComponentMap(
        (component, values[component]) for component in wanted if component in values
    )


class Sla(SolverBase):
    """Absolute value programming. Options go in `config`, `solver_options` or `solve`."""

    CONFIG = Config()
    DEFAULTS: ClassVar[dict[str, str]] = {}

    def __init__(self, **keywords: Any) -> None:
        name = {"name": keywords.pop("name")} if "name" in keywords else {}
        super().__init__(**name, **self._declared(keywords))

    def _declared(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Other solvers' names for options are moved into `solver_options`."""
        others = {name: value for name, value in keywords.items() if name not in self.CONFIG}
        for name in others:
            if option_name(name) not in OPTION_FIELDS and not only_tunes(name):
                raise unknown_option(name, self.CONFIG)
        declared = {name: value for name, value in keywords.items() if name not in others}
        if others:
            declared["solver_options"] = {**(keywords.get("solver_options") or {}), **others}
        return declared

    def _options(self, config: Any, keywords: dict[str, Any]) -> dict[str, Any]:
        """The solver's options, overridden by those of one call. There, None is the default."""
        options: dict[str, Any] = {}
        given = {name: value for name, value in config.value().items() if value is not None}
        for source in (given, keywords):
            named = {name: source[name] for name in OPTION_FIELDS if name in source}
            options = overridden(options, named | {**(source.get("solver_options") or {})})
        return self.DEFAULTS | {name: value for name, value in options.items() if value is not None}

    def available(self) -> Any:
        missing = missing_packages(self._options(self.config, {}).get("method"))
        return Availability.NotFound if missing else Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Any:
        import_scipy()
        from ...driver.reporting.log import log_streams
        from .answer import is_optimum
        from .legacy_results import forget_solution
        from .solving import answer_for

        results, log, started = Results(), io.StringIO(), time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        keywords = self._declared(keywords)
        options = parse_options(self._options(self.config, keywords))
        config = self.config(value=keywords, preserve_implicit=True)
        config.timer = results.timing_info.timer = timer = config.timer or HierarchicalTimer()
        with _timed(timer, "optimize"), log_streams(options, config.tee, [log]) as streams:
            answer = answer_for(model, options, streams, config.warmstart, self)
        StaleFlagManager.mark_all_as_stale()

        result = answer.result
        ending = result.status if result.reason is Reason.PROVED else result.reason
        results.termination_condition = _TERMINATIONS[ending]
        found = SolutionStatus.optimal if is_optimum(result) else SolutionStatus.feasible
        results.solution_status = found if answer.has_solution else SolutionStatus.noSolution
        results.incumbent_objective, results.objective_bound = answer.objective, answer.bound
        results.solution_loader = Loader(model, answer)
        results.solver_name, results.solver_version = self.name, VERSION
        results.solver_config, results.solver_log = config, log.getvalue()
        for name in ("status", "reason", "message", "violation", "iterations", "nodes"):
            results.extra_info[name] = getattr(result, name)
        if config.load_solutions and not answer.has_solution:
            forget_solution(model)
        if config.raise_exception_on_nonoptimal_result:
            require_optimal(result)
        if config.load_solutions:
            if not answer.has_solution:
                raise NoFeasibleSolutionError()
            with _timed(timer, "load solution"):
                results.solution_loader.load_solution()
        results.timing_info.wall_time = time.perf_counter() - started
        return results


class Smooth(Sla):
    CONFIG = Config()
    DEFAULTS: ClassVar[dict[str, str]] = {"method": "smooth"}


def register(name: str, doc: str, solver: type, legacy_solver: type) -> None:
    """Put a solver in both factories. Pyomo's stock legacy wrapper overclaims and leaks options."""
    SolverFactory.register(name, doc=doc)(solver, legacy_solver)
