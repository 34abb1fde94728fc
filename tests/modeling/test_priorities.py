"""`solve_in_order`, against enumeration and values on paper."""

import signal

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunction
from roster import Roster, state_of
from runs import built
from sheet import Sheet
from support import seeds

from benchmarks.models import families
from pyomo_avp import ModelError, OptionError, count_nonzero, solve_in_order

pytestmark = pytest.mark.usefixtures("compiled")


def endings(results):
    return [str(result.solver.termination_condition) for result in results]


@pytest.mark.parametrize("slack", [0, 0.1, [0.05, 1, 0], (0.2, 0)])
def test_against_enumeration(slack):
    for seed in seeds(5):
        case = Roster(seed)
        m, left, best = case.model, case.is_feasible, []
        shares = [*slack, 0] if isinstance(slack, list | tuple) else [slack] * 3
        for values, share in zip((case.cost, case.spread, -case.variety), shares):
            best.append(least := values[left].min())
            left = left & (values <= least + share * abs(least) + 1e-9)
        state = state_of(m)
        results = solve_in_order(m, [m.cost, m.spread, m.variety], slack)
        assert endings(results) == ["optimal"] * 3 and state_of(m) == state
        found = [r.problem.upper_bound for r in results[:2]] + [-results[2].problem.lower_bound]
        assert found == pytest.approx(best)
        assert left[case.number()] and m.variety() == -best[2]


@pytest.mark.parametrize(
    ("first", "second", "slack", "point"),
    [
        (lambda x, y: -x - y, lambda x, y: abs(x - 1), 0, (1, 5)),
        (lambda x, y: -x - y, lambda x, y: x + 2 * y, 0.5, (3, 0)),
        (lambda x, y: 0.1 * x + 0.2 * y - 0.3, lambda x, y: -x, 0, (0, 0)),
        (lambda x, y: -x / (x + y + 1), lambda x, y: -y, 0.4, (3.5, 2.5)),
        (lambda x, y: (x + y - 2) ** 2, lambda x, y: -x, 0, (2, 0)),
        (lambda x, y: pyo.exp(x) - 3 * x, lambda x, y: -y, 0, (1.0986, 4.9014)),
        (lambda x, y: -x * y, lambda x, y: x, 5 / 9, (0.8, 5)),
        (lambda x, y: count_nonzero([x, y]) - 0.3 * (x + y), lambda x, y: x, 0, (0, 5)),
    ],
)
def test_with_each_kind_of_objective(first, second, slack, point):
    s = Sheet()
    x, y = s.real(0, 5), s.real(0, 5)
    results = solve_in_order(s.state(0, x + y <= 6), [first(x, y), second(x, y)], slack)
    assert endings(results) == ["optimal"] * 2
    assert (x.value, y.value) == pytest.approx(point, abs=2e-3)


def test_a_later_objective_keeps_its_domain_and_only_rows_get_duals():
    s = Sheet()
    n, x = s.whole(0, 9), s.real(0, 9)
    s.add(Disjunction(expr=[[x >= 4], [x <= 1]]))
    m = s.state(-n, x + n >= 5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve_in_order(m, [m.cost, s.table({0: 4, 3: 7})[n] + x])
    assert endings(results) == ["optimal"] * 2 and (n.value, x.value) == (3, 4)
    assert list(m.dual) == [m.c4]


@pytest.mark.parametrize("miss", [1e-9, 5e-7])
@pytest.mark.parametrize("make", [Sheet.real, Sheet.whole])
def test_a_start_that_holds_only_within_the_tolerance_is_not_the_optimum(make, miss):
    s = Sheet()
    x, y, z = s.real(0, 9), s.real(0, 9), make(s, 0, 9)
    m = s.state(-abs(z - 1), x + y == 1, x == 0.3, y == 0.7 + miss, z + x <= 8.3)
    assert endings(solve_in_order(m, [x, m.cost])) == ["optimal"] * 2
    assert z.value == pytest.approx(8, abs=1e-5)
    solver = pyo.SolverFactory("avp_sla")
    for z.ub, warm in ((0, False), (9, False), (0, False), (9, True)):
        pyo.assert_optimal_termination(solver.solve(m, warmstart=warm))
        assert z.value == pytest.approx(min(z.ub, 8), abs=1e-5)


def test_a_kernel_model():
    b = pmo.block()
    b.x, b.y = pmo.variable(lb=0, ub=4), pmo.variable(lb=0, ub=4)
    b.goals = pmo.objective_list([pmo.objective(abs(b.x + b.y - 5)), pmo.objective(b.x)])
    assert endings(solve_in_order(b, b.goals)) == ["optimal"] * 2
    assert (b.x.value, b.y.value) == pytest.approx((1, 4))


def test_an_unproved_stage_shows_in_the_later_ones():
    m = built(families.dispersion)
    spare = m.v.add()
    spare.bounds = 0, 1
    first, second = solve_in_order(m, [m.cost, -spare], node_limit=0)
    assert endings([first, second]) == ["maxIterations"] * 2 and spare.value == 1
    assert "'cost' was not proved optimal" in second.solver.message
    assert m.cost() <= first.problem.upper_bound + 1e-6


@pytest.mark.slow
def test_the_stages_share_one_time_limit():
    m = built(families.job_shop, jobs=20, machines=15)
    results = solve_in_order(m, [m.cost, sum(m.v.values())], options={"TimeLimit": 4})
    assert endings(results) == ["maxTimeLimit"] * 2
    assert results[0].solver.time < 3.9 and m.cost() <= results[0].problem.upper_bound + 1e-6


def test_a_stage_with_no_point_ends_them_all():
    s = Sheet()
    x, y = s.real(0, 5), s.real(0)
    assert endings(solve_in_order(s.model, [-x, -y, x])) == ["optimal", "unbounded", "noSolution"]
    assert x.value == 5
    assert endings(solve_in_order(s.state(0, x >= 6), [x, y])) == ["infeasible"] * 2


@pytest.mark.parametrize("stop", [lambda _: True, lambda _: signal.raise_signal(signal.SIGINT)])
def test_a_callback_or_ctrl_c_stops_them_all(stop):
    m, handler = (
        built(families.dispersion),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    state = state_of(m)
    try:
        results = solve_in_order(m, [m.cost, m.v[1]], callback=stop)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert endings(results) == ["userInterrupt"] * 2 and state_of(m) == state
    assert m.cost() == results[0].problem.upper_bound


def test_bad_arguments_leave_the_model_as_it_was():
    m, other = Roster(0).model, Roster(1).model
    state = state_of(m)
    for objectives, keywords, error, words in (
        ([], {}, ModelError, "objectives is empty"),
        (["cost"], {}, ModelError, "Pass Objectives, or expressions"),
        ([m.cover], {}, ModelError, "Pass Objectives, or expressions"),
        ([m.cost, other.cost], {}, ModelError, "is not part of"),
        ([m.cost, m.spread], {"slack": -0.1}, OptionError, "slack=-0.1"),
        ([m.cost, m.spread], {"slack": [0, 0, 0]}, OptionError, "each of the 2"),
        ([m.cost], {"objective_target": 3}, OptionError, "objective_target"),
        ([m.cost, m.spread], {"callback": lambda _: 1 / 0}, ZeroDivisionError, "division"),
    ):
        with pytest.raises(error, match=words):
            solve_in_order(m, objectives, **keywords)
    assert state_of(m) == state and m.works[0, 0].value is None
    m.spread.activate()
    with pytest.raises(ModelError, match="two active objectives.*solve_in_order"):
        pyo.SolverFactory("avp_sla").solve(m)
