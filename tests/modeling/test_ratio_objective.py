"""One ratio as the objective, against values on paper and against enumeration."""

import io
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from sheet import Sheet, optimum, solved
from support import assert_optimum, outcome, seeds

from pyomo_avp import count_nonzero, maximum, minimum, sum_largest


@pytest.fixture
def s():
    return Sheet()


def test_a_linear_ratio_with_its_dual_and_log(s):
    x, y, log = s.real(1, 4), s.real(0, 3), io.StringIO()
    model = s.state((3 * x + 5 * y + 1) / (x + 2 * y + 2), x + y >= 3)
    model.cost.sense = pyo.maximize
    assert optimum(model, tee=log) == 7 / 3 and "Solves" in log.getvalue()
    model.cost.sense = pyo.minimize
    results = solved(model)  # at (3, 0), where (3x + 1)/(x + 2) has the slope 5/25
    assert results.incumbent_objective == pytest.approx(2)
    assert list(results.solution_loader.get_duals().values()) == [pytest.approx(0.2, rel=1e-4)]


@pytest.mark.parametrize(
    ("ends", "cost", "value"),
    [
        ((1, 4), lambda x, n: 3 - 100 * (x / (x + n)), -77),
        ((-4, -1), lambda x, n: (n + 2) / x, -7),
        ((0, 4), lambda x, n: (x * x + 4) / (x + 3), 2 * 13**0.5 - 6),
        ((1, 4), lambda x, n: abs(x / (x + n) - 0.1) + 1 / (x + n), 7 / 30),
        ((0, 9), lambda x, n: (pyo.ceil(x / 2) + 1) / (x + n), 1 / 5),
        ((0, 9), lambda x, n: -n * x / (maximum(x, 2) + count_nonzero(x - 3)), -5),
        ((-3, 3), lambda x, n: (x + 10) / (n - 2.5), -26),
        ((0, 4), lambda x, n: -(3 * x + n - 1) / (x + n - 1), -3),
    ],
)
def test_values_on_paper(s, ends, cost, value):
    x, n = s.real(*ends), s.whole(1, 5)
    assert optimum(s.state(cost(x, n))) == value


def test_a_ratio_that_scaling_leaves_as_it_is_ends_clear_of_zero(s):
    x, y = s.real(0), s.real(0)
    assert optimum(s.state(-(3 * x + 5 * y) / (x + 2 * y))) == -3 and x.value > 0.5


def test_a_sharpe_ratio_and_a_ratio_to_the_worst_losses_need_no_search(s):
    w = [s.real(0, 1) for _ in range(3)]
    mean, risk = np.array([0.3, 0.5, 0.4]), np.array([1.0, 2.0, 0.8])
    model = s.state(-(mean @ w) / pyo.sqrt(sum((risk * w) ** 2)), sum(w) == 1)
    assert optimum(model) == -np.linalg.norm(mean / risk)
    losses = np.random.default_rng(0).normal(size=(60, 3)).round(2)
    model.cost.set_value(-(mean @ w) / sum_largest(losses @ w, 6))
    results = solved(model)
    # Charnes and Cooper's LP, over the scaled weights, the level and the excesses.
    rows = np.r_[np.c_[losses, -np.ones(60), -np.eye(60)], [np.r_[0, 0, 0, 6, np.ones(60)]]]
    bounds = [(0, None)] * 3 + [(None, None)] + [(0, None)] * 60
    best = linprog(np.r_[-mean, np.zeros(61)], rows, np.r_[np.zeros(60), 1], bounds=bounds).fun
    assert (results.incumbent_objective, results.extra_info.nodes) == (pytest.approx(best), 0)


def test_what_has_no_optimum_is_not_called_optimal(s):
    x, y = s.real(0), s.real(1, 2)
    model, ends = s.state(-x / y), []
    for cost in (-x / y, -x / (x + y), -y / x, y / x):
        model.cost.set_value(cost)
        results = solved(model)
        ends.append((results.extra_info.status, round(results.objective_bound, 4)))
    assert ends == [
        ("unbounded", -math.inf),
        ("feasible", -1),
        ("feasible", -math.inf),
        ("feasible", 0),
    ]


def test_a_denominator_that_can_only_be_zero_is_infeasible(s):
    x, y = s.real(-1, 1), s.real(-1, 1)
    assert solved(s.state(1 / (x + y), x + y == 0)).extra_info.status == "infeasible"
    x.bounds = y.bounds = 0, 0
    assert solved(s.model).extra_info.status == "infeasible"


def test_a_limit_leaves_a_valid_bound(s):
    random, z = np.random.default_rng(0), np.array([s.whole(0, 1) for _ in range(40)])
    use = random.integers(5, 99, (4, 40))
    gain, capital = use.mean(axis=0) + random.uniform(0, 9, 40), random.uniform(5, 15, 40)
    model = s.state(-(gain @ z) / (500 + capital @ z), *(row @ z <= 0.4 * row.sum() for row in use))
    stopped, best = solved(model, node_limit=3), optimum(model).expected
    assert stopped.extra_info.reason == "node_limit" and stopped.extra_info.nodes <= 3
    assert -math.inf < stopped.objective_bound <= best <= stopped.incumbent_objective
    assert solved(model, time_limit=0).extra_info.reason == "time_limit"


def test_random_ratios_of_integers_whose_denominator_has_either_sign():
    for seed in seeds(30):
        s, random = Sheet(), np.random.default_rng(seed)
        n, (a, b, c) = (
            np.array([*(s.whole(-2, 2) for _ in "abc"), 1]),
            random.integers(-30, 30, (3, 4)),
        )
        points = np.array([(*own, 1) for own in itertools.product(range(-2, 3), repeat=3)])
        points = points[(points @ b != 0) & (points @ c >= 0)]
        if b[:3].any() and c[:3].any() and points.size:
            model = s.state((abs(a / 10 @ n) - n[0]) / (b / 10 @ n), c / 10 @ n >= 0)
            assert optimum(model) == ((abs(points @ a) - 10 * points[:, 0]) / (points @ b)).min(), (
                seed
            )


def along_a_ray(ratio):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.gain = pyo.Objective(expr=ratio(m.x), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("kink", [20, 2e4, 2e7, 2e9])
def test_a_kink_counts_however_far_along_the_ray_it_is(kink):
    assert_optimum(along_a_ray(lambda x: 5 * x / (100 + 8 * maximum(x - kink, 0))), kink / 20)
    m = along_a_ray(lambda x: (5 + 5 * x) / (10 + 0.1 * x + maximum(x - kink, 0)))
    assert_optimum(m, (5 + 5 * kink) / (10 + 0.1 * kink))


@pytest.mark.parametrize(
    ("ratio", "limit"),
    [
        (lambda x: 1e9 * x / (1 + 1e-5 * x), 1e14),
        (lambda x: 1e9 * x / (1 + 1e-9 * x), 1e18),
        (lambda x: (x - 50) / (1 + pyo.ceil(x / 10)), 10),
        (lambda x: (50 - x) / (-1 - pyo.ceil(x / 10)), 10),
        (lambda x: x / pyo.sqrt(1 + (1e-7 * x) ** 2), 1e7),
    ],
)
def test_a_denominator_that_grows_however_slowly_keeps_the_ratio_bounded(ratio, limit):
    status, objective, bound = outcome(along_a_ray(ratio), time_limit=20)
    assert status in ("feasible", "optimal")
    assert objective <= limit * (1 + 1e-12) and bound >= limit * (1 - 2e-6)


@pytest.mark.parametrize("kink", [20, 2e4, 2e9])
def test_a_denominator_that_levels_off_leaves_the_ratio_unbounded(kink):
    assert outcome(along_a_ray(lambda x: x / (1 + minimum(x, kink))))[0] == "unbounded"


def test_a_ratio_on_a_lost_tie_is_not_called_optimal():
    """At n = 3 the condition holds on paper, and Pyomo takes the cheaper branch."""
    m = pyo.ConcreteModel()
    m.n, m.y = pyo.Var(domain=pyo.Integers), pyo.Var(bounds=(1, 2))
    m.three = pyo.Constraint(expr=m.n == 3)
    m.cost = pyo.Objective(expr=pyo.Expr_if(0.1 * m.n <= 0.3, 5 + m.y, 1 + m.y) / (m.y + 1.5))
    results = pyo.SolverFactory("avp_sla").solve(m)
    assert results.solver.termination_condition == "feasible"
    assert "ties on paper" in results.solver.message
    assert results.problem.lower_bound <= m.cost()
