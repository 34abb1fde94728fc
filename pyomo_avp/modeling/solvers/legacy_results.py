"""An answer as `SolverResults`, by the conventions of `pyomo.environ`."""

from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Suffix, TraversalStrategy
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import SolutionSet

from ...core.garbage import paused_collector
from ...core.status import Reason, Status
from .answer import NO_DUALS, Answer, is_optimum

_LIMITS = {
    Reason.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Reason.NODE_LIMIT: TerminationCondition.maxIterations,
    Reason.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Reason.INTERRUPTED: TerminationCondition.userInterrupt,
    Reason.CALLBACK: TerminationCondition.userInterrupt,
    Reason.OBJECTIVE_TARGET: TerminationCondition.minFunctionValue,
    Reason.SOLUTION_LIMIT: TerminationCondition.maxEvaluations,
}
_ENDINGS = {
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal),
    Status.FEASIBLE: (SolverStatus.ok, TerminationCondition.feasible),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded),
    Status.UNKNOWN: (SolverStatus.warning, TerminationCondition.noSolution),
}


class _BestFirst(SolutionSet):
    """Pyomo's `load_from` counts from zero, and its list of solutions from one."""

    def __call__(self, i: int = 0) -> Any:
        return self[i]


def import_suffixes(model: Any) -> dict[str, Any]:
    """By name. Of several with one name, the outermost counts."""
    if isinstance(model, IBlock):
        found = list(import_suffix_generator(model))
    else:
        order = TraversalStrategy.BreadthFirstSearch
        found = list(model.component_objects(Suffix, active=True, descent_order=order))
        found = [suffix for suffix in found if suffix.import_enabled()]
    return {suffix.local_name: suffix for suffix in reversed(found)}


def forget_solution(model: Any) -> None:
    """After a solve that found none. The variables keep their values, marked as stale."""
    StaleFlagManager.mark_all_as_stale()
    if hasattr(model, "solutions"):
        model.solutions.clear()
    clear_suffixes(model)


def clear_suffixes(model: Any) -> None:
    """Those that a solve fills."""
    for name, suffix in import_suffixes(model).items():
        if name in ("dual", "rc", "slack"):
            suffix.clear()


def legacy_results(model: Any, answer: Answer, solver_name: str, load: bool, suffixes: Any) -> Any:
    """The results. A solution is loaded into the model if `load`, and kept in them otherwise."""
    results = SolverResults()
    if answer.has_solution:
        declared = import_suffixes(model)
        wanted = {*declared, *([suffixes] if isinstance(suffixes, str) else suffixes or ())}
        is_whole = hasattr(model, "solutions")
        if load and not is_whole:
            _load_into_block(answer, declared)
        if is_whole or not load or answer.others:
            with paused_collector:
                symbols = _add_solutions(results, answer, wanted)
                if isinstance(model, IBlock):
                    for solution in results.solution:  # where its `load_solution` looks
                        solution.symbol_map, solution.default_variable_value = symbols, None
                elif load and is_whole:
                    _load(model, results, symbols)
                else:
                    results._smap = symbols  # where `model.solutions.load_from` looks
    _describe(results, answer, solver_name, model.name)
    if answer.has_solution and wanted & {"dual", "rc"} and not answer.has_duals:
        results.solver.message = f"{answer.result.message} {NO_DUALS}"
    return results


def _load(model: Any, results: Any, symbols: Any) -> None:
    """Pyomo's results keep no solution that is loaded. Several stay, as they were asked for."""
    results._smap = symbols
    model.solutions.load_from(results)
    results._smap_id = None
    if len(results.solution) > 1:
        results._smap = symbols
    else:
        results.solution.clear()


def _other_solution(answer: Answer, number: int, names: Any) -> Any:
    solution = Solution()
    solution.status = SolutionStatus.feasible
    for variable, value in answer.values(number).items():
        solution.variable[names[variable]] = {"Value": value}
    if (objective := answer.objective_of(number)) is not None and answer.bound is not None:
        solution.objective["objective"] = {"Value": objective}
        solution.gap = abs(objective - answer.bound)
    return solution


def _add_solutions(results: Any, answer: Answer, suffixes: set[str]) -> Any:
    """Returns their symbols."""
    solution, symbols = Solution(), SymbolMap()
    if answer.others:
        results.declare("solution", value=_BestFirst(), active=False)
    optimal = is_optimum(answer.result)
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    costs = (answer.reduced_costs() if "rc" in suffixes else None) or ComponentMap()
    named = []
    for number, (variable, value) in enumerate(answer.values().items()):
        entry = {"Value": value} | ({"Rc": costs[variable]} if variable in costs else {})
        solution.variable[f"x{number}"] = entry
        named.append((variable, f"x{number}"))
    columns = {"Dual": answer.duals, "Slack": answer.slacks}
    found = {
        name: column
        for name, of in columns.items()
        if name.lower() in suffixes and (column := of())
    }
    for number, constraint in enumerate(answer.model.constraints if found else ()):
        solution.constraint[f"c{number}"] = {
            name: column[constraint] for name, column in found.items()
        }
        named.append((constraint, f"c{number}"))
    if answer.model.objective and answer.objective is not None and answer.bound is not None:
        solution.objective["objective"] = {"Value": answer.objective}
        solution.gap = abs(answer.objective - answer.bound)
        named.append((answer.model.objective.origin, "objective"))
    symbols.addSymbols(named)
    results.solution.insert(solution)
    if answer.others:
        names = ComponentMap(named)
        for number in range(len(answer.others)):
            results.solution.insert(_other_solution(answer, number + 1, names))
    return symbols


def _load_into_block(answer: Answer, suffixes: dict[str, Any]) -> None:
    """Only a whole model has `solutions` to load through."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in answer.values().items():
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    answer.load_suffixes(suffixes)


def _describe(results: Any, answer: Answer, solver_name: str, model_name: str) -> None:
    result, read = answer.result, answer.model
    solver, problem = results.solver, results.problem
    solver.name, solver.message = solver_name, result.message
    solver.status, solver.termination_condition = _ENDINGS[result.status]
    if result.reason in _LIMITS:
        solver.status, solver.termination_condition = SolverStatus.aborted, _LIMITS[result.reason]
    elif result.reason is Reason.LOCALLY_OPTIMAL:
        solver.termination_condition = TerminationCondition.locallyOptimal
    solver.termination_message = result.message
    solver.time = solver.wallclock_time = result.seconds
    solver.iterations = result.iterations
    solver.statistics.branch_and_bound.number_of_created_subproblems = result.nodes
    solver.statistics.branch_and_bound.number_of_bounded_subproblems = result.nodes
    problem.name = model_name
    problem.number_of_objectives = int(read.objective is not None)
    problem.number_of_constraints = len(read.constraints)
    problem.number_of_variables = read.keys.size
    problem.number_of_integer_variables = int(read.program.integer.sum())
    problem.number_of_nonzeros = read.program.rows.matrix.nnz
    if read.objective is not None:
        problem.sense = read.objective.origin.sense
        reached = read.sense * float("inf") if answer.objective is None else answer.objective
        ends = (answer.bound, reached) if read.sense > 0 else (reached, answer.bound)
        problem.lower_bound, problem.upper_bound = ends
