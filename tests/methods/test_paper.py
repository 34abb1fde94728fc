"""The paper's problems, methods and conversions."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from support import SHAPES, as_model, assert_feasible, run_python, seeds, solve_model

import pyomo_avp as avp
from benchmarks.models.problems import boxed_problem
from pyomo_avp.methods.paper.smoothing import SmoothedNlp


@pytest.mark.parametrize("degeneracy", [0, 0.5, 1])
@pytest.mark.parametrize("shape", SHAPES)
def test_models_reach_the_planted_value(shape, degeneracy):
    for seed in seeds(3):
        planted = avp.zero_gap_problem(*shape, seed=seed, degeneracy=degeneracy)
        model = as_model(planted.problem)
        assert solve_model(model) == "optimal"
        assert model.cost() == pytest.approx(planted.objective, abs=1e-6)
        assert_feasible(planted.problem, np.array([x.value for x in model.x.values()]))


@pytest.mark.parametrize("engine", ["auto", "highs"])
@pytest.mark.parametrize("shape", SHAPES)
def test_primal_dual_takes_about_two_iterations(shape, engine):
    planted = avp.zero_gap_problem(*shape, seed=1)
    for start in (None, planted.x + np.random.default_rng(0).uniform(-10, 10, shape[2])):
        result = avp.solve(planted.problem, method="primal_dual", start=start, lp_solver=engine)
        assert result.status == "optimal" and result.iterations <= 3
        assert result.objective == pytest.approx(planted.objective, abs=1e-6)
        assert avp.Dual(planted.problem).violation(result.u, result.v) <= 1e-8


def test_the_planted_optimum_solves_the_primal_dual_equation():
    planted = avp.zero_gap_problem(4, 2, 5)
    P, x, u, v = planted.problem, planted.x, planted.u, planted.v
    w, room = P.A.T @ u + P.H.T @ v - P.c, P.d - P.B.T @ u - P.K.T @ v
    unknowns = np.r_[x, u, np.zeros(4), -v, room + w, room - w]
    A, B, b = avp.primal_dual_equation(P)
    assert A @ unknowns + B @ abs(unknowns) == pytest.approx(b, abs=1e-12)


def test_primal_dual_takes_bounds_as_rows_on_the_split_variables():
    result = avp.solve(avp.Problem(d=[-1], lower=0, upper=3), method="primal_dual")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-3))


@pytest.mark.parametrize(
    "data", [{"d": [-1], "lower": -3, "upper": 2}, {"B": [[1]], "b": [-1]}], ids=["gap", "no point"]
)
def test_primal_dual_claims_nothing_with_a_residual(data):
    result = avp.solve(avp.Problem(**data), method="primal_dual")
    assert result.status in ("feasible", "unknown") and result.reason == "no_certificate"
    assert "gap or a stall" in result.message


@pytest.mark.parametrize("method", ["primal_dual", "smooth"])
@pytest.mark.parametrize("side", [1, -1])
def test_the_papers_methods_start_from_the_current_values(method, side):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3 * side)
    model.size = pyo.Constraint(expr=abs(model.x) == 2)
    assert solve_model(model, method=method) == "optimal"
    assert model.x.value == pytest.approx(2 * side)


@pytest.mark.parametrize("shape", SHAPES)
def test_smoothing_reaches_the_planted_value(shape, capfd):
    planted = avp.zero_gap_problem(*shape, seed=0)
    result = avp.solve(planted.problem, method="smooth")
    assert result.objective == pytest.approx(planted.objective, abs=1e-3)
    assert_feasible(planted.problem, result.x)
    assert capfd.readouterr() == ("", "")


def test_plain_smoothing_is_the_papers():
    easy, overdetermined = avp.zero_gap_problem(3, 3, 10), avp.zero_gap_problem(2, 10, 5)
    result = avp.solve(easy.problem, method="smooth", smoothing="plain")
    assert result.objective == pytest.approx(easy.objective, abs=1e-3)
    assert avp.solve(overdetermined.problem, method="smooth", smoothing="plain").status == "unknown"


def test_smoothing_with_a_gap_gives_a_feasible_point():
    problem = avp.Problem(**boxed_problem(15, 5, 30, 0))
    model = as_model(problem)
    results = pyo.SolverFactory("avp_smooth").solve(model)
    assert str(results.solver.termination_condition) == "feasible"
    assert_feasible(problem, np.array([x.value for x in model.x.values()]))
    assert results.problem.lower_bound <= avp.solve(problem).objective <= model.cost() + 1e-6


def test_the_smoothed_derivatives_match_differences():
    nlp, random = (
        SmoothedNlp(avp.zero_gap_problem(3, 2, 4).problem, 0.3, 2.0),
        np.random.default_rng(0),
    )
    x, weights = random.normal(size=nlp.lower.size), random.normal(size=5)

    def differences(function):
        return np.array([function(x + h) - function(x - h) for h in 1e-6 * np.eye(x.size)]).T / 2e-6

    def jacobian(point):
        return sp.coo_array((nlp.jacobian(point), nlp.jacobianstructure())).toarray()

    assert nlp.gradient(x) == pytest.approx(differences(nlp.objective), abs=1e-7)
    assert jacobian(x) == pytest.approx(differences(nlp.constraints), abs=1e-7)
    curvature = differences(lambda point: 0.5 * nlp.gradient(point) + weights @ jacobian(point))
    assert np.diag(nlp.hessian(x, weights, 0.5)) == pytest.approx(curvature[:4, :4], abs=1e-7)


def test_without_ipopt_only_smoothing_is_missing():
    script = """
import sys
sys.modules["cyipopt"] = sys.modules["casadi"] = None
import pyomo.environ as pyo, pyomo_avp as avp
print(avp.solve(avp.Problem(d=[1])).status, pyo.SolverFactory("avp_smooth").available())
try:
    avp.solve(avp.Problem(d=[1]), method="smooth")
except avp.MissingDependencyError as error:
    print(error)
"""
    output = run_python("-c", script).stdout
    assert output.startswith("optimal False") and "pip install casadi" in output


def test_casadi_alone_smooths_linear_problems():
    script = """
import sys
sys.modules["cyipopt"] = None
import pyomo.environ as pyo, pyomo_avp as avp
assert pyo.SolverFactory("avp_smooth").available()
for shape in (20, 0, 30), (30, 10, 20), (10, 30, 20):
    planted = avp.zero_gap_problem(*shape, seed=1)
    print(avp.solve(planted.problem, method="smooth").objective - planted.objective)
"""
    errors = list(map(float, run_python("-c", script).stdout.split()))
    assert errors == pytest.approx([0, 0, 0], abs=1e-5)


@pytest.mark.parametrize("M", [[[2, 1], [1, 3]], [[1, 0], [0, 1]], [[0, 1], [-1, 1]]])
def test_lcp_to_ave_and_back(M):
    z = np.array([0.0, 2.0])
    ave = avp.lcp_to_ave(M, np.array([1.0, 0.0]) - np.array(M) @ z)
    assert ave.recover(avp.solve_ave(ave.A, ave.B, ave.b).x) == pytest.approx(z)


@pytest.mark.parametrize("shape", [(3, 3), (1, 4), (4, 2)])
def test_ave_to_lcp_and_back(shape):
    planted = avp.zero_gap_problem(0, *shape).problem
    lcp = avp.ave_to_lcp(planted.A, planted.B, planted.b)
    assert lcp.q.size == max(shape[1] + 2 * shape[0], 2 * shape[1])
    assert_feasible(planted, lcp.recover(avp.solve_lcp(lcp.M, lcp.q).x))


def test_knapsack_to_lcp_and_back():
    weights = [3, 5, 9, 14]
    sums = {np.dot(weights, picks) for picks in itertools.product((0, 1), repeat=4)}
    for total in range(33):
        lcp = avp.knapsack_to_lcp(weights, total)
        result = avp.solve_lcp(lcp.M, lcp.q)
        assert result.status == ("optimal" if total in sums else "infeasible")
        if total in sums:
            picks = lcp.recover(result.x)
            assert set(picks) <= {0, 1} and picks @ weights == total
