"""Both solver factories, the `pyomo` command, and the arguments that frameworks pass."""

import json
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from support import ROOT, as_model, run_python, solve_model

import pyomo_avp
from benchmarks.models.problems import boxed_problem
from pyomo_avp import OptionError, Problem

LENIENT = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-2, 3))
    model.distance = pyo.Objective(expr=abs(model.x - 1), sense=pyo.maximize)
    return model


@pytest.fixture
def hard():
    return as_model(Problem(**boxed_problem(15, 5, 30, 0)))


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
@pytest.mark.parametrize("name", ["avp_sla", "avp_smooth"])
def test_both_factories(factory, name, m, capfd):
    m.distance.sense = pyo.minimize
    with factory(name) as solver:
        assert solver.available()
        assert ".".join(map(str, solver.version())) == pyomo_avp.__version__
        assert pyo.check_optimal_termination(solver.solve(m))
    assert m.x.value == pytest.approx(1, abs=1e-6) and not m.x.stale
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("data", "options", "legacy", "termination", "solution"),
    [
        ({"d": [1]}, {}, "optimal", "convergenceCriteriaSatisfied", "optimal"),
        ({"B": [[1]], "b": [-1]}, {}, "infeasible", "provenInfeasible", "noSolution"),
        ({"d": [-1]}, {}, "unbounded", "unbounded", "noSolution"),
        ({"d": [1]}, {"time_limit": 0}, "maxTimeLimit", "maxTimeLimit", "noSolution"),
        (None, {"node_limit": 1}, "maxIterations", "iterationLimit", "feasible"),
        (None, {"method": "local", "restarts": 0}, "feasible", "unknown", "feasible"),
        ({"B": [[1]], "b": [-1]}, {"method": "primal_dual"}, "noSolution", "unknown", "noSolution"),
    ],
)
def test_statuses(data, options, legacy, termination, solution, hard):
    model = hard if data is None else as_model(Problem(**data))
    results = NewFactory("avp_sla").solve(model, **options, **LENIENT)
    assert results.termination_condition is TerminationCondition[termination]
    assert results.solution_status is SolutionStatus[solution]
    assert model.x[0].value is None
    if solution != "optimal":
        with pytest.raises(NoOptimalSolutionError):
            NewFactory("avp_sla").solve(model, solver_options=options)
    assert solve_model(model, options=options) == legacy
    assert (model.x[0].value is None) == (solution == "noSolution")


def test_bounds_follow_the_sense(m):
    problem = pyo.SolverFactory("avp_sla").solve(m, method="local").problem
    assert (problem.lower_bound, problem.upper_bound, problem.sense) == (3, 5, pyo.maximize)
    results = NewFactory("avp_sla").solve(m, method="local", **LENIENT)
    assert (results.incumbent_objective, results.objective_bound) == (3, 5)


@pytest.mark.parametrize("objective", [True, False])
def test_loading_later(m, objective):
    m.row = pyo.Constraint(expr=abs(m.x - 1) >= 3)
    if not objective:
        m.distance.deactivate()
    results = pyo.SolverFactory("avp_sla").solve(m, load_solutions=False)
    assert m.x.value is None
    m.solutions.load_from(results)
    assert m.x.value == -2


def test_solving_one_block(m):
    m.part = pyo.Block()
    m.part.cost = pyo.Objective(expr=abs(m.x + 4))
    m.part.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve_model(m.part) == "optimal"
    assert (m.x.value, m.part.rc[m.x]) == (-2, 1)


def convex_model(seed, sense):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = x = pyo.Var(range(6), bounds=lambda _, j: (random.uniform(-1, 0), random.uniform(0, 1)))

    def affine():
        return sum(random.normal() * x[j] for j in x)

    m.equal = pyo.Constraint(expr=affine() == 0.05)
    m.below = pyo.Constraint(expr=abs(affine() - 0.1) + abs(x[0]) <= 0.6)
    m.above = pyo.Constraint(expr=1e3 * (affine() - abs(x[1] - 0.1)) >= -300)
    m.ranged = pyo.Constraint(expr=(-0.2, affine() + 0.1, 0.3))
    cost = 3 * affine() + abs(2 * x[2] + 0.1) + abs(-x[3]) + pyomo_avp.maximum(affine(), affine())
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_and_reduced_costs_match_highs(factory, sense):
    def suffixes(m):
        return [m.dual[c] for c in (m.equal, m.below, m.above, m.ranged)] + [
            m.rc[x] for x in m.x.values()
        ]

    for seed in range(15):
        ours, peer = convex_model(seed, sense), convex_model(seed, sense)
        factory("avp_sla").solve(ours)
        pyo.TransformationFactory("avp.linearize").apply_to(peer)
        NewFactory("highs").solve(peer)
        pyomo_avp.map_back(peer)
        assert suffixes(ours) == pytest.approx(suffixes(peer), abs=1e-7)
        assert np.count_nonzero(suffixes(ours)) >= 2


def test_a_nonconvex_model_has_the_duals_of_its_sign_pattern(m):
    m.y = pyo.Var()
    m.far = pyo.Constraint(expr=abs(m.y) >= 2)
    m.distance.expr -= 3 * abs(m.y - 1)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert solve_model(m) == "optimal"
    assert (m.dual[m.far], m.rc[m.x], m.rc[m.y]) == pytest.approx((-3, -1, 0))


def test_a_variable_named_dual_is_no_suffix(m):
    m.dual = pyo.Var()
    assert solve_model(m) == "optimal" and pyo.check_optimal_termination(
        NewFactory("avp_sla").solve(m)
    )


def test_the_arguments_of_frameworks(m, tmp_path, capsys):
    solver = pyo.SolverFactory("avp_sla", solver_io="lp", executable=None)
    assert solver.has_capability("integer") and solver.has_capability("sos1")
    assert solver.warm_start_capable() and solver.config_block() is not None
    log = tmp_path / "solver.log"
    results = solver.solve(
        m, timelimit=None, options=None, logfile=str(log), keepfiles=True, solver_io="python",
        symbolic_solver_labels=True, suffixes=["dual", "rc"], tee=True, load_solutions=False,
    )  # fmt: skip
    assert list(results.solution(0).variable.values()) == [{"Value": -2, "Rc": -1}]
    text = log.read_text()
    assert text == capsys.readouterr().out and "Objective 3, bound 3" in text
    with pytest.raises(OptionError):
        solver.solve(m, logfile=log, options={"nonsense": 1})
    assert log.read_text() == text
    with pytest.raises(OptionError, match="logfile"):
        solver.solve(m, logfile=tmp_path / "missing" / "solver.log")


def test_warmstart(m):
    m.x.value = 3
    assert solve_model(m, timelimit=0, warmstart=True) == "maxTimeLimit"
    results = NewFactory("avp_sla").solve(m, time_limit=0, warmstart=True, **LENIENT)
    assert results.incumbent_objective == 2
    assert NewFactory("avp_sla").solve(m, time_limit=0, **LENIENT).incumbent_objective is None


def test_options_of_one_call_do_not_leak(m):
    legacy, new = pyo.SolverFactory("avp_sla"), NewFactory("avp_sla")
    for once in (
        {"timelimit": 0},
        {"options": {"time_limit": "0"}},
        {"options_string": "timelimit=0"},
    ):
        assert not pyo.check_optimal_termination(legacy.solve(m, **once))
        assert pyo.check_optimal_termination(legacy.solve(m))
    for once in ({"time_limit": 0}, {"solver_options": {"time_limit": 0}}):
        assert not pyo.check_optimal_termination(new.solve(m, **once, **LENIENT))
        assert pyo.check_optimal_termination(new.solve(m))


def test_options_on_the_solver_stay_until_a_call_overrides_them(m):
    legacy, new = pyo.SolverFactory("avp_sla"), NewFactory("avp_sla")
    legacy.set_options({"method": "local"})
    new.config.solver_options["method"] = "local"
    for solver, extra in ((legacy, {}), (new, LENIENT)):
        assert not pyo.check_optimal_termination(solver.solve(m, **extra))
        assert pyo.check_optimal_termination(solver.solve(m, method="global"))
        for wrong in ({"rel_gapp": 1}, {"solver_options": {"rel_gapp": 1}}):
            with pytest.raises(OptionError, match="Did you mean 'rel_gap'"):
                solver.solve(m, **wrong)


def test_the_pyomo_command_needs_no_import(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.AbstractModel()\n"
        "model.gap = pyo.Param()\n"
        "model.x = pyo.Var(bounds=(-9, 2))\n"
        "model.far = pyo.Constraint(rule=lambda m: abs(m.x) == m.gap)\n"
    )
    (tmp_path / "data.dat").write_text("param gap := 5;")
    command = [Path(sys.executable).with_name("pyomo"), "solve", "--solver=avp_sla"]
    command += ["--save-results=out.json", "--results-format=json"]
    options = "--solver-options=lp_solver=highs rel_gap=1e-9"
    for files, name, value in (
        (["model.py", "data.dat"], "x", -5),
        ([ROOT / "models/standard.py", ROOT / "models/nonconvex.dat"], "x[1]", -2),
    ):
        assert run_python(*command, options, *files, cwd=tmp_path).returncode == 0
        saved = json.loads((tmp_path / "out.json").read_text())
        assert saved["Solution"][1]["Variable"][name]["Value"] == value
    refused = run_python(*command, "--solver-options=sed=1", *files, cwd=tmp_path)
    assert "Did you mean 'seed'" in refused.stdout + refused.stderr


def test_importing_loads_no_engine():
    script = "import sys, pyomo_avp; print({'scipy', 'highspy', 'swiglpk'} & set(sys.modules))"
    assert run_python("-c", script).stdout == "set()\n"


FIRST_LP = """
import sys
import pyomo.environ as pyo
import pyomo_avp
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(1, 2))
m.cost = pyo.Objective(expr=abs(m.x))
pyo.SolverFactory("avp_sla").solve(m)
print(m.x.value, {"scipy.stats", "pyomo_avp.methods.roster"} & set(sys.modules))
from pyomo.common.dependencies import scipy
print(scipy.stats.norm.cdf(0))
"""


def test_a_first_lp_loads_only_what_it_needs_and_pyomo_keeps_its_scipy():
    assert run_python("-c", FIRST_LP).stdout == "1.0 set()\n0.5\n"


@pytest.fixture
def small():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    m.y.fix(1)
    m.row = pyo.Constraint(expr=m.x >= m.y)
    m.cost = pyo.Objective(expr=abs(m.x))
    return m


def test_a_solve_with_no_solution_clears_the_last_one(small):
    small.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve_model(small) == "optimal" and len(small.solutions) == len(small.dual) == 1
    small.y.fix(4)
    assert solve_model(small, load_solutions=False) == "infeasible" and len(small.dual) == 1
    assert solve_model(small) == "infeasible" and len(small.solutions) == len(small.dual) == 0
    assert small.x.value == 1 and small.x.stale


def test_the_contrib_class_does_as_pyomos_highs(small):
    from pyomo.common.timing import HierarchicalTimer
    from pyomo.contrib.solver.common.factory import SolverFactory

    for name in ("highs", "avp_sla"):
        small.cost.expr, solver, timer = small.x, SolverFactory(name), HierarchicalTimer()
        solver.config.time_limit = 0
        results = solver.solve(small, time_limit=None, timer=timer)
        assert results.solution_loader.get_vars([small.y])[small.y] == 1
        assert results.timing_info.timer is timer and timer.get_total_time("optimize") > 0
