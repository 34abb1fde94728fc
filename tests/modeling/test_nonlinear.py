"""`avp_smooth` on nonlinear models, against published optima and values worked out on paper."""

import math
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, ComplementarityList, complements
from support import largest_violation, run_python, seeds

import pyomo_avp as avp
from benchmarks.models import kinked, mpecs
from pyomo_avp import ModelError, maximum, minimum
from pyomo_avp.engines.nlp import ipopt


def solve(model, **options):
    return pyo.SolverFactory("avp_smooth").solve(model, options=options)


def assert_local_optimum(model, value, tolerance=1e-6, **options):
    results = solve(model, **options)
    assert results.solver.termination_condition == pyo.TerminationCondition.locallyOptimal
    assert pyo.check_optimal_termination(results)
    assert pyo.value(model.cost) == pytest.approx(value, abs=tolerance)
    assert largest_violation(model) <= 1e-6
    return results


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    model.cost = pyo.Objective(expr=pyo.exp(model.x) + 3 * abs(model.x - 1))
    return model


def test_the_point_lands_on_the_kink(m):
    results = assert_local_optimum(m, math.e, 1e-9)
    assert m.x.value == pytest.approx(1, abs=1e-9)
    assert results.problem.lower_bound == -math.inf


@pytest.mark.parametrize("name", [*kinked.SMALL, *kinked.chained(2)])
def test_published_optima_of_kinked_functions(name):
    function, start, optimum = (kinked.SMALL | kinked.chained(100))[name]
    assert_local_optimum(kinked.unconstrained(function, start), optimum, 1e-5)


@pytest.mark.parametrize("name", mpecs.PROBLEMS)
def test_published_optima_of_mpecs(name):
    model, optimum = mpecs.PROBLEMS[name]()
    assert_local_optimum(model, optimum, 1e-4)
    assert mpecs.largest_miss(model) <= 1e-6


def test_planted_optima_with_terms_of_any_scale():
    """The sum of sᵢ|gᵢ(x) − gᵢ(x*)| is zero only at x*, as the Jacobian of g is dominant."""
    for seed in seeds(15):
        random = np.random.default_rng(seed)
        target, scales = random.normal(size=4), 10.0 ** random.integers(-3, 4, 4)

        def g(x, i):
            return 2 * x[i] + x[i] ** 3 + pyo.sin(x[i - 1])

        def cost(*x, target=target, scales=scales):
            return sum(abs(s * (g(x, i) - g(target.tolist(), i))) for i, s in enumerate(scales))

        model = kinked.unconstrained(cost, [0] * 4)
        assert_local_optimum(model, 0, 1e-6)
        assert [x.value for x in model.x.values()] == pytest.approx(target, abs=1e-5), seed


def test_convex_models_agree_with_the_proved_optimum():
    """exp is monotone, so min exp(f) is at the proved minimum of the piecewise-linear f."""
    for seed in seeds(15):
        random = np.random.default_rng(seed)
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(4), bounds=(-2, 2))
        lines = (random.normal(size=(9, 5)) @ [*model.x.values(), 1]).tolist()
        size = abs(lines[0]) + maximum(lines[1:4]) - minimum(-abs(lines[4]), lines[5], 0.5)
        model.row = pyo.Constraint(expr=abs(lines[6]) + maximum(lines[7:]) <= 4)
        model.cost = pyo.Objective(expr=size)
        pyo.assert_optimal_termination(pyo.SolverFactory("avp_sla").solve(model))
        proved = pyo.value(size)
        model.x.set_values(dict.fromkeys(range(4)))
        model.cost.set_value(pyo.exp(size / 4))
        assert_local_optimum(model, math.exp(proved / 4))


def test_nested_terms_in_an_equality(m):
    """||x| − 1| = y² meets y = 0.5 at x = ±0.75 and ±1.25."""
    m.x.value, m.y.value = 2, 1
    m.cost.set_value((m.x - 1.3) ** 2 + abs(m.y - 0.5))
    m.row = pyo.Constraint(expr=abs(abs(m.x) - 1) == m.y**2)
    assert_local_optimum(m, 0.0025)
    assert (m.x.value, m.y.value) == pytest.approx((1.25, 0.5))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_slopes_of_the_optimum(m, sense):
    """With x + |y| >= b and y <= −1 the least x² + 4y² is (b − 1)² + 4, for b under 5."""
    m.y.setub(-1)
    m.cost.set_value(int(sense) * (m.x**2 + 4 * m.y**2))
    m.cost.sense = sense
    m.row = pyo.Constraint(expr=pyo.exp(m.x + abs(m.y)) >= math.exp(3))
    m.loose = pyo.Constraint(expr=m.x**2 <= 9)
    m.dual, m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    assert_local_optimum(m, 8 * int(sense))
    expected = [4 / math.exp(3), 0, -4]
    found = [m.dual[m.row], m.dual[m.loose], m.rc[m.y]]
    assert found == pytest.approx([int(sense) * value for value in expected], abs=1e-6)
    assert m.slack[m.loose] == pytest.approx(5)


def test_the_new_solver_interface(m):
    m.row = pyo.Constraint(expr=m.x >= 2)
    results = SolverFactory("avp_smooth").solve(m)
    assert pyo.check_optimal_termination(results)
    assert results.incumbent_objective == pytest.approx(math.exp(2) + 3)
    assert results.objective_bound == -math.inf
    assert results.solution_loader.get_duals()[m.row] == pytest.approx(math.exp(2) + 3)


def test_a_quadratic_objective_and_a_system_of_equations(m):
    m.cost.set_value((m.x - 3) ** 2 + 2 * abs(m.x))
    assert_local_optimum(m, 5)
    m.cost.deactivate()
    m.rows = pyo.ConstraintList()
    for row in (m.x * abs(m.x) == -4, m.x**3 == -8, m.y == abs(m.x), m.y**2 + m.y == 6):
        m.rows.add(row)
    assert pyo.check_optimal_termination(solve(m))
    assert (m.x.value, m.y.value) == pytest.approx((-2, 2))


def test_a_model_with_no_free_variable(m):
    m.x.bounds = 2, 2
    assert_local_optimum(m, math.exp(2) + 3)


def test_a_failure_is_never_infeasible_and_names_the_rows(m):
    m.impossible = pyo.Constraint(expr=pyo.exp(abs(m.x)) + m.y**2 <= 0.5)
    m.harmless = pyo.Constraint(expr=m.y <= 7)
    solver = solve(m).solver
    assert str(solver.termination_condition) not in ("infeasible", "optimal", "locallyOptimal")
    assert "'impossible' by 0.5" in solver.message and "harmless" not in solver.message
    assert (m.x.value, m.y.value) == (0, 0)


def test_divergence_is_not_called_unbounded(m):
    m.cost.set_value(pyo.sin(m.y) - abs(m.x) ** 3)
    m.x.value = 1
    results = solve(m)
    assert not pyo.check_optimal_termination(results)
    assert str(results.solver.termination_condition) != "unbounded"


def wavy(m):
    """The local minima are near the multiples of 2π, and the least is −1, at zero."""
    m.x.bounds, m.x.value = (-8, 20), 19
    m.cost.set_value(abs(m.x) / 10 - pyo.cos(m.x))
    return m


def test_more_starts_find_a_better_minimum_and_repeat(m):
    solve(wavy(m))
    assert m.x.value == pytest.approx(6 * math.pi - math.asin(0.1))
    assert_local_optimum(wavy(m), -1, starts=20)
    points = []
    for seed in (1, 1, 2, 3, 4):
        solve(wavy(m), starts=2, seed=seed)
        points.append(m.x.value)
    assert points[0] == points[1] and len({round(x) for x in points}) > 1


def test_the_log_shows_nu_the_objective_and_the_violation(m, capsys):
    m.row = pyo.Constraint(expr=abs(m.y - m.x) >= 1)
    pyo.SolverFactory("avp_smooth").solve(m, tee=True)
    text = capsys.readouterr().out
    assert all(word in text for word in ("nu", "Objective", "Violation", "1e+00", "2.71828"))


@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({"max_iterations": 1}, "maxIterations"),
        ({"time_limit": 1, "starts": 10**6}, "maxTimeLimit"),
    ],
)
def test_a_limit_returns_the_best_checked_point(m, options, ending):
    m.x.value = m.y.value = 3
    m.row = pyo.Constraint(expr=abs(m.y) >= m.x**2 / 3)
    m.cost.set_value(m.cost.expr + (m.y - 0.1) ** 2)
    before = pyo.value(m.cost)
    assert str(solve(m, **options).solver.termination_condition) == ending
    assert largest_violation(m) <= 1e-6 and pyo.value(m.cost) <= before


@pytest.fixture
def ctrl_c_enabled():
    """A background job starts with SIGINT ignored, and the solver respects that."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_returns_the_best_checked_point(m, ctrl_c_enabled):
    solve(wavy(m))  # so that the imports are over
    timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    results = solve(wavy(m), starts=10**6, time_limit=60)
    timer.join()
    assert str(results.solver.termination_condition) == "userInterrupt"
    assert pyo.value(m.cost) < 0.9


def _integer(m):
    m.x.domain = pyo.Integers


def _undefined(m):
    m.row = pyo.Constraint(expr=pyo.log(m.y - 1) <= 1)


def _external(m):
    m.f = pyo.ExternalFunction(lambda y: y)
    m.row = pyo.Constraint(expr=m.f(m.y) <= 1)


def _jump(m):
    m.row = pyo.Constraint(expr=pyo.floor(m.y) <= 1)


def _choice(m):
    m.either = Disjunction(expr=[[m.x <= 0], [m.x >= 2]])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (_integer, "'x'.*integer"),
        (_undefined, r"'row'.*log\(y - 1\) is undefined at the starting point"),
        (_external, "'row'.*external function"),
        (_jump, r"'row'.*floor\(y\) is not smooth"),
        (_choice, "'either.*discrete choice"),
    ],
)
def test_refusals_name_the_component(m, spoil, words):
    spoil(m)
    with pytest.raises(ModelError, match=words):
        solve(m)
    assert (m.x.value, m.y.value) == (0, 0)


def test_a_start_on_a_bound_outside_the_domain_is_pushed_inside(m):
    m.x.bounds, m.x.value = (0, None), None
    m.cost.set_value(abs(pyo.log(m.x) - 1))
    assert_local_optimum(m, 0)
    assert m.x.value == pytest.approx(math.e)


def test_avp_sla_points_here(m):
    m.cost.set_value(abs(pyo.atan(m.x) - 1))
    with pytest.raises(ModelError, match="'cost'.*avp_smooth"):
        pyo.SolverFactory("avp_sla").solve(m)


def test_every_form_of_complementarity(m):
    """y = clip(exp(x) − 2, 0, 1), which the cost wants to be 0.5."""
    m.cost.set_value((m.y - 0.5) ** 2 + abs(m.x - 1) / 100)
    m.x.value = 0.9
    m.z = pyo.Var()
    m.pairs = ComplementarityList()
    m.pairs.add(complements(pyo.inequality(0, m.y, 1), m.y - m.z))
    m.equal = Complementarity(expr=complements(m.z == pyo.exp(m.x) - 2, m.z))
    for name in (None, "mpec.standard_form"):
        model = m.clone()
        if name is not None:
            pyo.TransformationFactory(name).apply_to(model)
        assert pyo.check_optimal_termination(solve(model))
        assert model.y.value == pytest.approx(math.exp(model.x.value) - 2)
        slope = 2 * (model.y.value - 0.5) * math.exp(model.x.value)
        assert slope == pytest.approx(0.01, abs=1e-6)


def test_threads_and_both_bindings_in_one_process():
    def nonlinear(name):
        function, start, optimum = kinked.SMALL[name]
        assert_local_optimum(kinked.unconstrained(function, start), optimum, 1e-5)

    def linear(seed):
        return avp.solve(avp.zero_gap_problem(10, 3, 10, seed=seed).problem, method="smooth")

    with ThreadPoolExecutor(4) as pool:
        jobs = pool.map(nonlinear, list(kinked.SMALL)[:6]), pool.map(linear, range(4))
        _, results = map(list, jobs)
    alone = [linear(seed).objective for seed in range(4)]
    assert [result.objective for result in results] == pytest.approx(alone)


def test_a_large_model_under_a_time_limit(monkeypatch):
    """It is solved in a process of its own, so that one long step cannot overrun."""
    monkeypatch.setattr(ipopt, "_LONG_STEP", 0)
    function, start, optimum = kinked.chained(100)["Chained CB3 I"]
    assert_local_optimum(kinked.unconstrained(function, start), optimum, 1e-4, time_limit=200)


def test_without_casadi_the_error_names_the_extra():
    script = """
import sys
sys.modules["casadi"] = None
import pyomo.environ as pyo, pyomo_avp
m = pyo.ConcreteModel()
m.x = pyo.Var()
m.cost = pyo.Objective(expr=pyo.exp(m.x) + abs(m.x))
pyo.SolverFactory("avp_smooth").solve(m)
"""
    error = run_python("-c", script).stderr
    assert "MissingDependencyError" in error and "[nonlinear]" in error


@pytest.mark.parametrize("cost", [abs, pyo.exp])
@pytest.mark.parametrize("line", ["max_iter 0", "no_such_option 1"])
def test_an_options_file_in_the_working_folder_is_ignored(cost, line, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text(line + "\n")
    monkeypatch.chdir(tmp_path)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 3), initialize=2)
    m.cost = pyo.Objective(expr=-cost(m.x))
    pyo.SolverFactory("avp_smooth").solve(m)
    assert m.x.value == pytest.approx(3)
