"""What a planted point says of an answer."""

import math

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct
from support import evaluating_pieces

from pyomo_avp.forms.debug_solution import DebugSolution, following


def _is_on(block):
    if not isinstance(block, BlockData):
        return True
    return (block.ctype is not Disjunct or block.indicator_var.value) and _is_on(
        block.parent_block()
    )


def room_of(case):
    """For the objective. Near 1e9, neighbouring doubles are 1e-7 apart."""
    return 1e-6 * (1 + abs(case.value)) + 2e-15 * case.size


def assert_holds(case, label, tolerance=1e-6):
    """By Pyomo's own evaluation of the loaded point."""
    for number, (block, miss, size) in enumerate(case.checks):
        if _is_on(block):
            size = max(size, case.size_at_point(number))
            assert miss() <= 1.001 * tolerance + 1e-13 * size, (label, number, miss())
    for variable in case.values:
        if variable.is_numeric_type() and variable.value is not None:
            (lower, upper), value = variable.bounds, variable.value
            room = 2e-13 * (1 + abs(value))
            assert (lower is None or lower - room <= value) and (
                upper is None or value <= upper + room
            )
            assert not variable.is_integer() or value % 1 == 0, label


def debug_solution_of(case):
    if not case.is_traceable:
        return DebugSolution()
    return DebugSolution(lambda variable: float(case.values[variable]), value=case.value)


def judge(case, label, known=None, **options):
    """Solve, and fail on any false claim. Returns whether the status is a proof."""
    with following(known or debug_solution_of(case)):
        results = SolverFactory("avp_sla").solve(
            case.model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
        )
    status, room = results.extra_info.status, room_of(case)
    case.message, case.results = results.extra_info.message, results
    label = label, status, case.value, results.incumbent_objective, results.objective_bound
    assert status != "infeasible" and (status != "unbounded" or case.free), label
    if case.cost is not None:
        assert case.sense * results.objective_bound <= case.value + room, label
    if status in ("optimal", "feasible"):
        results.solution_loader.load_solution()
        with evaluating_pieces():
            assert_holds(case, label)
            assert case.cost is None or pyo.value(case.cost) == results.incumbent_objective, label
    if status == "optimal" and case.cost is not None:
        assert case.sense * results.incumbent_objective <= case.value + 2 * room, label
    return status in ("optimal", "unbounded")


def _owes_nothing_to_tolerance(case):
    """Of the point that is loaded. In other units, a row's tolerance is another amount."""
    if "ties on paper" in case.message:  # and a tie may fall the other way
        return False
    share = 0.0 if case.free else 1e-14  # the size of a free model's row may count a big-M
    with evaluating_pieces():
        return all(not _is_on(block) or miss() <= share * size for block, miss, size in case.checks)


def judge_in_both_units(build, label, **options):
    """Each on its own, and then by the other's point. Returns whether each status is a proof."""
    cases, proved, points = (build(), build().rescale()), [], []
    for case in cases:
        proved.append(judge(case, label, **options))
        value = case.results.incumbent_objective
        is_exact = value is not None and _owes_nothing_to_tolerance(case)
        points.append(case.sense * value / case.objective_unit if is_exact else math.inf)
    statuses = [case.results.extra_info.status for case in cases]
    assert set(statuses) != {"optimal", "unbounded"}, (label, statuses)
    largest = max(cases[0].size, *(size for *_, size in cases[0].checks), 0)
    for case, other in zip(cases, points[::-1]):
        if case.cost is not None and other < math.inf:
            bound = case.sense * case.results.objective_bound / case.objective_unit
            room = 2e-6 * (1 + abs(other)) + 1e-13 * largest
            assert bound <= other + room, (label, statuses, bound, other)
    return proved
