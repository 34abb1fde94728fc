"""Options under the names that other solvers have for them."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_avp import OptionError
from pyomo_avp.core.options import Options, parse_options
from pyomo_avp.core.other_options import OTHER_NAMES

SCRIPTS = {
    "glpk": {"mipgap": 0.02, "tmlim": 7, "seed": 3},
    "highs": {"mip_rel_gap": 0.02, "time_limit": 7, "random_seed": 3, "threads": 0},
    "cbc": {"ratioGap": "0.02", "sec": "7", "randomCbcSeed": 3},
    "scip": {"limits/gap": 0.02, "limits/time": 7, "randomization/randomseedshift": 3},
    "gurobi": {"MIPGap": 0.02, "TimeLimit": 7, "Seed": 3, "Threads": 0},
    "cplex": {"mip tolerances mipgap": 0.02, "timelimit": 7, "randomseed": 3},
}

USUAL = {
    "highs": {"presolve": "on", "solver": "choose", "parallel": "on", "mip_heuristic_effort": 0.2},
    "cbc": {"preprocess": "off", "cuts": "on", "gomoryCuts": "root", "heuristicsOnOff": "off"},
    "scip": {"presolving/maxrounds": 0, "heuristics/rins/freq": -1, "lp/initalgorithm": "b"},
    "gurobi": {"MIPFocus": 1, "Method": 2, "Presolve": 2, "NonConvex": 2, "MIRCuts": 0},
    "cplex": {
        "emphasis_mip": 1,
        "mip strategy search": 1,
        "lpmethod": 4,
        "preprocessing_presolve": 0,
    },
}
MISSPELT = {
    "MIPFocuss": "MIPFocus", "FeasibilityTl": "FeasibilityTol", "time_limt": "time_limit",
    "numerics/feastl": "numerics/feastol", "limits/tim": "limits/time", "presolv": "presolve",
}  # fmt: skip


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 3))
    m.distance = pyo.Objective(expr=abs(m.x - 1), sense=pyo.maximize)
    return m


def legacy(own, call, keywords):
    results = pyo.SolverFactory("avp_sla", options=own).solve(model(), options=call, **keywords)
    return str(results.solver.termination_condition)


def contrib(own, call, keywords):
    quiet = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = SolverFactory("avp_sla", **own).solve(
        model(), solver_options=call, **keywords, **quiet
    )
    return results.termination_condition.name.replace("convergenceCriteriaSatisfied", "optimal")


@pytest.mark.parametrize("options", SCRIPTS.values(), ids=SCRIPTS)
def test_a_script_for_another_solver_sets_our_options(options):
    assert parse_options(options) == Options(rel_gap=0.02, time_limit=7, seed=3)
    assert legacy({}, options, {}) == contrib({}, options, {}) == "optimal"


@pytest.mark.parametrize("solve", [legacy, contrib])
def test_they_count_in_every_place_and_a_call_overrides_the_solver(solve):
    for place in range(3):
        assert solve(*({"tmlim": 0} if k == place else {} for k in range(3))) == "maxTimeLimit"
    assert solve({"tmlim": 0}, {"TimeLimit": 60}, {}) == "optimal"
    assert solve({"tmlim": 60}, {}, {"time_limit": 0}) == "maxTimeLimit"


@pytest.mark.parametrize("solve", [legacy, contrib])
def test_two_names_with_different_values_are_an_error(solve):
    one, other = {"mipgap": 0.1}, {"rel_gap": 0.2}
    for places in ((one | other, {}, {}), ({}, one | other, {}), ({}, one, other)):
        with pytest.raises(OptionError, match=r"(?=.*mipgap=0.1)(?=.*rel_gap=0.2).*Give only one"):
            solve(*places)
    assert solve({}, {"mipgap": "0.2"}, other) == "optimal"


@pytest.mark.parametrize("solve", [legacy, contrib])
def test_other_names_and_bad_values_stay_errors(solve):
    for name, meant in MISSPELT.items():
        for places in (({}, {name: 1}, {}), ({}, {}, {name: 1})):
            with pytest.raises(
                OptionError, match=f"Unknown option '{name}'. Did you mean '{meant}'"
            ):
                solve(*places)
    with pytest.raises(OptionError, match="Unknown option 'Method'"):
        solve({}, {"Method": "local"}, {})
    for name in ("Cutoff", "objective_bound", "mip tolerances uppercutoff"):
        with pytest.raises(OptionError, match="Add a constraint on the objective"):
            solve({}, {name: 5}, {})
    with pytest.raises(OptionError, match="Option MIPGap=-1 must be"):
        solve({}, {}, {"MIPGap": -1})


@pytest.mark.parametrize("solve", [legacy, contrib])
@pytest.mark.parametrize("options", USUAL.values(), ids=USUAL)
def test_options_that_only_tune_get_one_warning(solve, options, caplog):
    for places in ((options, {}, {}), ({}, options, {}), ({}, {}, options)):
        caplog.clear()
        assert solve(*places) == "optimal"
        (record,) = caplog.records
        assert all(name in record.message for name in options)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_log_file_is_added_to_and_the_output_flag_silences_tee(factory, tmp_path, capsys):
    (path := tmp_path / "run.log").write_text("earlier\n")
    for options in (
        {"log_file": path, "output_flag": False},
        {"LogFile": str(path), "OutputFlag": 0},
    ):
        factory("avp_sla").solve(model(), tee=True, solver_options=options)
    assert path.read_text().startswith("earlier\n") and path.read_text().count("optimal.") == 4
    assert not capsys.readouterr().out
    factory("avp_sla").solve(model(), tee=True, solver_options={"OutputFlag": 1, "log_file": ""})
    assert "Status: optimal" in capsys.readouterr().out


def test_another_solvers_infinity_is_no_limit():
    assert parse_options({"limits/time": 1e20}) == parse_options({"tilim": 1e75}) == Options()


def test_the_page_for_switchers_lists_the_whole_table():
    page = (Path(__file__).parents[2] / "docs" / "switching.md").read_text(encoding="utf-8")
    rows = [re.findall(r"`(.+?)`", row) for row in re.findall(r"^\| `.*", page, re.MULTILINE)]
    assert {own: tuple(others) for own, *others in rows if own in OTHER_NAMES} == OTHER_NAMES


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"threads": 402}, {"threads": 2}),
        ({"randomCbcSeed": -1, "Threads": -1, "sec": -1}, {}),
        ({"randomCbcSeed": 5, "randomSeed": 7}, {"seed": 5}),
        ({"lp/threads": 1, "parallel/maxnthreads": 4}, {"threads": 4}),
        (
            {"FeasibilityTol": 1e-8, "SolutionLimit": 2},
            {"feasibility_tol": 1e-8, "solution_limit": 2},
        ),
        (
            {"primal_feasibility_tolerance": 1e-7, "mip_feasibility_tolerance": 1e-5},
            {"feasibility_tol": 1e-5},
        ),
        ({"objective_target": float("-inf"), "limits/nodes": -1, "NodeLimit": 1e100}, {}),
        ({"method": 2, "PoolSolutions": 3}, {"solutions": 3}),
        ({"lp/threads": 3}, {"threads": 3}),
    ],
)
def test_a_value_means_what_it_does_to_its_own_solver(given, meant):
    assert parse_options(given) == Options(**meant)
    assert legacy({}, given, {}) == contrib({}, given, {}) == "optimal"


def test_a_timelimit_of_zero_stops_at_once_and_warns(caplog):
    assert legacy({}, {}, {"timelimit": 0}) == "maxTimeLimit"
    assert "timelimit=None" in caplog.text
