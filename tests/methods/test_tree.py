"""The tree on problems that are too large to enumerate, and with its techniques forced on."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from nested import NestedCase
from oracle import by_sign_patterns
from scipy.optimize import Bounds, LinearConstraint, milp
from support import (
    ENGINES,
    as_model,
    assert_honest,
    assert_proves,
    seeds,
    small_problem,
    solve_model,
    status_of,
)

from benchmarks.models.problems import boxed_problem
from pyomo_avp import Problem, solve


def by_binaries(data):
    """A boxed problem as a MILP in (x⁺, x⁻, side) for SciPy. Its bounds of one are exact."""
    n, A, B, H, K = len(data["c"]), *(data[name] for name in "ABHK")
    one, none = np.eye(n), np.zeros((n, n))
    rows = [
        LinearConstraint(np.c_[B + A, B - A, 0 * A], data["b"], data["b"]),
        LinearConstraint(np.c_[K + H, K - H, 0 * H], data["p"]),
        LinearConstraint(np.c_[one, none, -one], ub=0),
        LinearConstraint(np.c_[none, one, one], ub=1),
    ]
    whole = np.r_[np.tile(data.get("integer", np.zeros(n)), 2), np.ones(n)]
    cost = np.r_[data["d"] + data["c"], data["d"] - data["c"], np.zeros(n)]
    options = {"mip_rel_gap": 1e-9}
    return milp(cost, constraints=rows, integrality=whole, bounds=Bounds(0, 1), options=options).fun


@pytest.mark.usefixtures("every_technique")
def test_enumeration_with_every_technique():
    for seed in seeds(30):
        data = small_problem(seed) if seed % 5 else boxed_problem(2, 1, 4, seed)
        answer, case = by_sign_patterns(data), NestedCase(seed)
        nested = case.answer()
        for engine in ENGINES[:2]:  # tests/kernel has the same for "auto"
            assert_proves(Problem(**data), solve(Problem(**data), lp_solver=engine), answer, seed)
            assert solve_model(case.model, lp_solver=engine) == status_of(nested), seed
            if math.isfinite(nested):
                assert case.sense * case.model.cost() == pytest.approx(nested, abs=2e-6, rel=2e-6)


@pytest.mark.parametrize("seed", range(4))
def test_boxed_problems_match_a_milp(seed, request):
    data = boxed_problem(15, 5, 30, seed)
    problem, answer = Problem(**data), by_binaries(data)
    for engine in ENGINES:
        assert_proves(problem, solve(problem, lp_solver=engine), answer)
    local = solve(problem, method="local", restarts=5)
    assert_honest(problem, local, answer)
    assert (local.status, local.reason, local.nodes) == ("feasible", "no_certificate", 0)
    request.getfixturevalue("every_technique")
    for engine in ENGINES:
        assert_proves(problem, solve(problem, lp_solver=engine), answer)


def test_boxed_integer_problems_match_a_milp():
    for seed in range(4):
        data = boxed_problem(8, 0, 16, seed) | {"integer": np.arange(16) < 6}
        assert_proves(Problem(**data), solve(Problem(**data)), by_binaries(data))


@pytest.mark.parametrize("constant", [-1000, 1000])
def test_a_poor_warm_start_and_a_constant_do_not_hide_the_integer_optimum(constant):
    data = boxed_problem(8, 0, 16, 0) | {"integer": np.arange(16) < 6}
    m = as_model(Problem(**data))
    m.cost.expr += constant
    m.cost.sense = pyo.maximize
    assert solve_model(m, abs_gap=1) == "optimal"
    m.cost.sense = pyo.minimize
    assert solve_model(m, warmstart=True, rel_gap=0) == "optimal"
    assert m.cost() - constant == pytest.approx(by_binaries(data))


def test_a_stopped_run_has_a_point_and_a_valid_bound():
    data = boxed_problem(30, 10, 50, 0)
    problem, answer, bounds = Problem(**data), by_binaries(data), []
    for limit in (0, 1, 5, 12):
        result = solve(problem, node_limit=limit)
        assert (result.status, result.reason, result.nodes) == ("feasible", "node_limit", limit)
        assert_honest(problem, result, answer)
        bounds.append(result.bound)
    assert bounds == sorted(bounds) and bounds[0] < bounds[-1]
    loose = solve(problem, rel_gap=0.1)
    assert loose.status == "optimal" and loose.nodes < solve(problem).nodes
    assert loose.objective - 0.1 * abs(loose.objective) <= loose.bound <= answer + 1e-9
    exact = solve(problem, rel_gap=0, abs_gap=0)
    assert exact.status == "optimal" and exact.bound == exact.objective == pytest.approx(answer)


def test_independent_terms_do_not_multiply_the_tree():
    targets = np.linspace(-1, 1, 60)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(60))
    m.away = pyo.Constraint(range(60), rule=lambda m, i: abs(m.x[i]) >= 2)
    m.cost = pyo.Objective(expr=sum(abs(m.x[i] - targets[i]) for i in m.x))
    assert solve_model(m, node_limit=500) == "optimal"
    assert m.cost() == pytest.approx((2 - abs(targets)).sum())


@pytest.mark.parametrize("engine", ENGINES)
def test_a_far_optimum_needs_no_big_m(engine):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.far = pyo.Constraint(expr=abs(m.x) >= 1e7)
    m.cost = pyo.Objective(expr=abs(m.x - 1))
    assert solve_model(m, rel_gap=0, lp_solver=engine) == "optimal"
    assert m.cost() == 9_999_999


@pytest.mark.parametrize("upper", [10, 1e9, None])
@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_two_different_values_under_huge_bounds(upper, domain):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(domain=domain, bounds=(0, upper)) for _ in range(2))
    m.apart = pyo.Constraint(expr=abs(m.x - m.y) >= 1)
    m.cost = pyo.Objective(expr=m.x + m.y)
    assert solve_model(m) == "optimal"
    assert sorted([m.x.value, m.y.value]) == [0, 1]


def test_a_users_own_big_m_does_not_leak():
    # x <= 1e9 y lets a solver take y = 1e-9 for zero, and skip the fixed charge.
    problem = Problem(c=[1, 100], H=[[-1, 1e9], [1, 0]], p=[0, 1], lower=0, integer=[False, True])
    assert_proves(problem, solve(problem), 101)


def test_big_m_rows_against_enumeration():
    for seed in [*seeds(60), 382, 429, 1639]:  # the last three hold x <= 0.999999999
        data, random = small_problem(seed), np.random.default_rng([seed, 3])
        data["integer"] = np.arange(len(data["c"])) < 2
        data["lower"] = np.where(data["integer"], 0, data["lower"].clip(-5))
        data["upper"] = np.where(data["integer"], 1, data["upper"].clip(max=5))
        big = random.choice([1e2, 1e6, 1e9]) * random.choice([-1, 0, 1], len(data["p"]))
        data["H"][:, 0] += big
        data["p"] += big.clip(max=0)
        assert_proves(Problem(**data), solve(Problem(**data)), by_sign_patterns(data), seed)


def test_a_slope_of_one_in_a_billion_counts():
    problem = Problem(c=[1, -1 - 1e-9], H=[[1, -1]], p=[0], lower=0, upper=1e9)
    assert_honest(problem, solve(problem), 1e9 * (1 - (1 + 1e-9)))
    flat = Problem(c=[-1e-4, 0], Q=[[1e3, -1e3], [-1e3, 1e3]])
    assert solve(flat).status == "unbounded"
