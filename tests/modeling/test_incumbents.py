"""The callback, the limits on points, and several solutions."""

import math
import threading
from itertools import combinations, pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.alternative_solutions import enumerate_binary_solutions
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.gdp import Disjunction
from roster import Roster, state_of
from runs import built, solved
from sheet import Sheet
from support import largest_violation, seeds

import pyomo_avp as avp
from benchmarks.models import families, more_families, smooth, spellings, switched
from benchmarks.models.modellers import Disjunctive
from benchmarks.models.problems import boxed_problem
from pyomo_avp import OptionError

pytestmark = pytest.mark.usefixtures("compiled")
KINDS = {
    "kinks": lambda: built(families.dispersion),
    "disjunctions": lambda: built(families.job_shop, modeller=Disjunctive),
    "integers": lambda: built(more_families.lot_sizing),
    "switches": lambda: built(switched.facilities),
    "ratio": lambda: spellings.payback(np.random.default_rng(0), by_hand=False),
    "curves": lambda: built(smooth.part_load, units=2, hours=6),
    "products": lambda: built(smooth.head, hours=6),
}


def load(m, point):
    for variable in m.component_data_objects(pyo.Var, descend_into=True):
        variable.set_value(point.value(variable), skip_validation=True)


@pytest.mark.parametrize("kind", KINDS)
def test_each_point_is_better_and_holds_on_the_model(kind):
    m, points, threads = KINDS[kind](), [], set()
    results = solved(m, callback=lambda p: points.append(p) or threads.add(threading.get_ident()))
    best = results.incumbent_objective
    assert results.extra_info.status == "optimal" and threads == {threading.get_ident()}
    assert points[-1].objective == pytest.approx(best, rel=1e-7)
    assert all(a.objective > b.objective and a.seconds <= b.seconds for a, b in pairwise(points))
    for point in points:
        load(m, point)
        assert point.objective == m.cost() == point.value(m.cost) and largest_violation(m) <= 1e-6
        assert point.bound <= best + 1e-6 * abs(best) and point.nodes <= results.extra_info.nodes


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("reason", ["callback", "solution_limit", "objective_target"])
@pytest.mark.slow
def test_a_stop_keeps_that_point_and_claims_no_more(kind, reason):
    m, points = KINDS[kind](), []
    options = {"solution_limit": {reason: 1}, "objective_target": {reason: 1e15}}.get(reason, {})
    results = solved(m, callback=lambda p: points.append(p) or not options, **options)
    (point,), info = points, results.extra_info
    assert results.incumbent_objective == point.objective == m.cost()
    assert all(point.value(x) == x.value for x in m.component_data_objects(pyo.Var))
    if results.objective_bound < point.objective - 1e-6 * (1 + abs(point.objective)):
        assert (info.status, info.reason) == ("feasible", reason)
    else:
        assert info.status == "optimal"


def test_a_stop_has_a_valid_bound_by_enumeration():
    for seed in seeds(10):
        case = Roster(seed)
        case.model.cost.deactivate(), case.model.variety.activate()
        best, points = case.variety[case.is_feasible].max(), []
        results = pyo.SolverFactory("avp_sla").solve(
            case.model, objective_target=best - 2, callback=points.append
        )
        assert [p.objective >= best - 2 for p in points] == [False] * (len(points) - 1) + [True]
        assert (
            case.is_feasible[case.number()] and case.variety[case.number()] == points[-1].objective
        )
        assert min(results.problem.upper_bound, *(p.bound for p in points)) >= best - 1e-9
        ending = str(results.solver.termination_condition)
        assert ending == "minFunctionValue" or (ending, points[-1].objective) == ("optimal", best)


@pytest.mark.parametrize("error", [ZeroDivisionError, avp.ModelError, KeyboardInterrupt])
@pytest.mark.parametrize("kind", ["integers", "ratio", "curves"])
@pytest.mark.slow
def test_an_error_in_the_callback_passes_and_leaves_no_thread(kind, error):
    m, calls, before = KINDS[kind](), [], set(threading.enumerate())

    def fail(point):
        calls.append(point)
        if len(calls) == 2:
            raise error("mine")

    state = state_of(m)
    with pytest.raises(error, match="^mine$"):
        pyo.SolverFactory("avp_sla").solve(m, callback=fail, timelimit=60)
    assert len(calls) == 2 and set(threading.enumerate()) <= before
    assert state_of(m) == state and all(x.value is None for x in m.component_data_objects(pyo.Var))


def test_a_point_that_needs_a_tie_the_other_way_is_not_shown():
    s, points = Sheet(), []
    n = s.whole(100, 110)
    m = s.state(pyo.ceil(0.07 * n) + n / 1000)
    solved(m, callback=points.append)
    assert points and all(p.objective == p.value(m.cost) >= 8.1 for p in points)


def test_value_takes_new_expressions_and_indexed_components():
    case, points = Roster(0), []
    solver = SolverFactory("avp_sla")
    solver.config.callback = points.append
    solver.solve(m := case.model)
    assert points[-1].value(m.works) == m.works.extract_values()
    assert [points[-1].value(abs(m.most + k)) for k in range(5)] == [3, 4, 5, 6, 7]


def test_arrays():
    problem, points = avp.Problem(**boxed_problem(30, 10, 50, 0)), []
    result = avp.solve(problem, callback=points.append, solution_limit=1)
    assert (result.reason, len(points)) == ("solution_limit", 1)
    assert (points[-1].value(...) == result.x).all() and result.bound < result.objective


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"callback": 3}, "function of one argument"),
        ({"solutions": 0}, "one or more"),
        ({"solution_limit": 1.5}, "whole number"),
        ({"objective_target": math.nan}, "must be a number"),
    ],
)
def test_bad_values(options, words):
    with pytest.raises(OptionError, match=words):
        solved(Roster(0).model, **options)


def test_what_cannot_honour_them_says_so():
    s, problem = Sheet(), avp.Problem(d=[1])
    for call in (
        lambda: avp.solve(problem, solutions=2),
        lambda: avp.solve_many([problem], callback=print),
        lambda: avp.solve_ave([[2]], [[1]], [1], solution_limit=1),
        lambda: avp.find_repair(Roster(0).model, callback=print),
        lambda: avp.find_conflict(Roster(0).model, solutions=2),
        lambda: pyo.SolverFactory("avp_smooth").solve(s.state(pyo.exp(s.real(0))), callback=print),
    ):
        with pytest.raises(OptionError, match="does not take the option"):
            call()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_solutions_hold_and_come_best_first(kind):
    results = solved(m := KINDS[kind](), solutions=4)
    loader, found = results.solution_loader, []
    for number in loader.get_solution_ids():
        loader.solution(number).load_solution()
        assert largest_violation(m) <= 1e-6
        found.append((m.cost(), np.array([x.value for x in m.component_data_objects(pyo.Var)])))
    assert 2 - (kind == "products") <= len(found) <= 4
    assert found[0][0] == results.incumbent_objective
    for (a, x), (b, y) in combinations(found, 2):
        assert a <= b + 1e-9 * abs(b) and abs(x - y).max() > 1e-4
    for number in loader.get_solution_ids()[1:]:
        with pytest.raises(NoDualsError, match="Only the best"):
            loader.solution(number).get_duals()
    with pytest.raises(OptionError, match="no solution 4"):
        loader.solution(4).load_vars()


@pytest.mark.parametrize("load_solutions", [True, False])
def test_solutions_in_the_legacy_results(load_solutions):
    for seed in seeds(6):
        case = Roster(seed)
        (m := case.model).cost.deactivate(), m.variety.activate()
        results = pyo.SolverFactory("avp_sla").solve(m, solutions=5, load_solutions=load_solutions)
        if not load_solutions:
            m.solutions.load_from(results)
        plans = []
        for number in range(len(m.solutions)):
            m.solutions.select(number)
            plans.append(case.number())
            if len(m.solutions) > 1:
                assert results.solution(number).objective["objective"]["Value"] == m.variety()
        values = case.variety[plans].tolist()
        assert case.is_feasible[plans].all() and len(set(plans)) == len(plans) <= 5
        assert values == sorted(case.variety[case.is_feasible], reverse=True)[:5]


def test_the_next_best_differ_in_integers_booleans_or_disjuncts():
    s = Sheet()
    n, x, flag = s.whole(0, 9), s.real(0, 9), s.add(pyo.BooleanVar())
    s.add(Disjunction(expr=[[x <= 1], [x >= 3]]))
    m = s.state(abs(n - 4.1) + abs(x - 1.7) + pyo.Expr_if(flag, 0.25, 0))
    loader, values = solved(m, solutions=6).solution_loader, []
    for number in loader.get_solution_ids():
        loader.solution(number).load_vars()
        values.append(m.cost())
    assert values == pytest.approx([0.8, 1.05, 1.4, 1.6, 1.65, 1.8])


def test_points_on_the_same_disjuncts_count_once():
    s = Sheet()
    x, y = s.real(0, 9, 5), s.real(0, 9, 5)
    results = solved(s.state(pyo.exp(x) + abs(y - 3) - 2.6 * x), solutions=5, warmstart=True)
    assert results.solution_loader.get_number_of_solutions() == 1


def test_pyomos_own_enumeration_gives_the_k_best():
    for seed in seeds(3):
        case = Roster(seed)
        found = enumerate_binary_solutions(case.model, num_solutions=6, solver="avp_sla")
        values = [solution.objective_value for solution in found]
        assert values == pytest.approx(np.sort(case.cost[case.is_feasible])[:6].tolist())


def test_a_wide_gap_is_named():
    m = built(families.dispersion)
    results = solved(m, rel_gap=0.5)
    gap = abs(results.objective_bound / results.incumbent_objective - 1)
    assert gap > 0.01 and f"to within a gap of {100 * gap:.3g}%" in results.extra_info.message
    assert (
        "gap"
        in solved(
            spellings.payback(np.random.default_rng(0), by_hand=False), rel_gap=0.05
        ).extra_info.message
    )
    assert solved(m).extra_info.message == "The point is proved optimal."
