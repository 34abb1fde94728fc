"""Programs and files from a released version keep working."""

import inspect
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from support import ROOT, dense, solve_model

import pyomo_avp as avp
from pyomo_avp.core.options import OPTION_FIELDS

STORED = ROOT / "tests/data"  # a folder for each release, written by make_stored.py
every_release = pytest.mark.parametrize("release", ["aadf461", "d1656ea", "1c41730"])
RELEASED_CALLS = {
    "Dual": "problem",
    "Problem": "c=None d=None A=None B=None b=None H=None K=None p=None lower=None upper=None "
    "integer=None Q=None",
    "Result": "status reason x=None objective=None bound=-inf violation=None u=None v=None "
    "ray=None iterations=0 nodes=0 seconds=0.0 message=''",
    "ave_to_lcp": "A B b",
    "count_nonzero": "*values",
    "find_conflict": "model **options",
    "interp": "e xs ys",
    "knapsack_to_lcp": "a b",
    "kth_largest": "values k",
    "lcp_to_ave": "M q",
    "linearization_report": "model",
    "map_back": "model",
    "maximum": "*arguments",
    "minimum": "*arguments",
    "primal_dual_equation": "problem",
    "read_dat": "path",
    "sign": "e",
    "solve": "problem start=None tee=False **options",
    "solve_ave": "A B b start=None tee=False **options",
    "solve_lcp": "M q start=None tee=False **options",
    "solve_many": "problems executor=None progress=False **options",
    "standard_model": "",
    "sum_largest": "values k",
    "undo": "model block=None",
    "update_sla": "model unbounded=False tolerance=1e-06",
    "write_dat": "problem path",
    "zero_gap_problem": "k m n seed=0 degeneracy=0.0",
}
RELEASED_WORDS = {
    "AvpError DatError MissingDependencyError ModelError OptionError ProblemError Reason Status "
    "__version__": avp.__all__,
    "optimal feasible infeasible unbounded unknown": list(avp.Status),
    "proved time_limit node_limit iteration_limit interrupted no_certificate numerical error "
    "locally_optimal": list(avp.Reason),
    "method lp_solver time_limit node_limit rel_gap abs_gap feasibility_tol seed restarts epsilon "
    "max_iterations nu smoothing strict_gap threads starts": OPTION_FIELDS,
    "avp_sla avp_smooth": pyo.SolverFactory,
    "avp.sla avp.smooth avp.linearize": pyo.TransformationFactory,
}


def stored(release, name):
    return pickle.loads((STORED / release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", RELEASED_CALLS)
def test_a_released_call_keeps_its_arguments(name):
    parameters = inspect.signature(getattr(avp, name)).parameters.values()
    assert name in avp.__all__
    assert [str(p.replace(annotation=p.empty)) for p in parameters] == RELEASED_CALLS[name].split()


def test_the_released_words_are_still_known():
    for words, known in RELEASED_WORDS.items():
        assert [word for word in words.split() if word not in known] == []


@every_release
@pytest.mark.parametrize("as_dat", [False, True])
def test_a_stored_problem_opens_whole(release, as_dat):
    problem = (
        avp.read_dat(STORED / release / "problem.dat") if as_dat else stored(release, "problem")
    )
    written = {"c": [1, -1], "d": [0, -2], "H": [[1, 1]], "K": [[0, -2]], "p": [-3]}
    written |= {"lower": [-2, -2], "upper": [4, 2.5], "integer": [1, 0], "Q": [[1, 0], [0, 0]]}
    for name, value in written.items():
        assert np.array_equal(dense(getattr(problem, name)), value), name
    assert avp.solve(problem).objective == pytest.approx(-7.5)


@pytest.mark.parametrize(
    ("release", "effort"), [("aadf461", (3, 9)), ("d1656ea", (1, 2)), ("1c41730", (1, 2))]
)
def test_a_stored_result_opens_whole(release, effort):
    result = stored(release, "result")
    assert (result.status, result.reason) == (avp.Status.OPTIMAL, avp.Reason.PROVED)
    assert (result.x.tolist(), result.objective, result.bound) == ([0, 2.5], -7.5, -7.5)
    assert (result.nodes, result.iterations, result.ray) == (*effort, None)


@pytest.mark.parametrize("name", ["model", "linearize", "sla", "smooth"])
@every_release
def test_a_stored_model_can_be_worked_on(release, name):
    m, highs = stored(release, name), pyo.SolverFactory("highs")
    if name == "linearize":
        assert len(avp.linearization_report(m)) == 4
        highs.solve(m)
        assert m.gain() == pytest.approx(7)
    elif name == "sla":
        assert any(highs.solve(m) and avp.update_sla(m).feasible for _ in range(20))
    if name != "model":
        avp.undo(m)
    assert solve_model(m) == "optimal" and m.gain() == pytest.approx(7)


@pytest.mark.parametrize("release", ["d1656ea", "1c41730"])
def test_a_stored_model_with_rewritten_disjuncts_can_be_worked_on(release):
    m = stored(release, "choices")
    assert len(avp.linearization_report(m)) == 6
    avp.undo(m)
    assert solve_model(m) == "optimal" and m.gain() == pytest.approx(7)


@pytest.mark.parametrize("name", ["functions", "tables"])
def test_a_stored_model_with_our_functions_can_be_worked_on(name):
    m = stored("1c41730", name)
    if name == "tables":
        assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(m))
        assert m.gain() == pytest.approx(20.5) and avp.linearization_report(m)
        avp.undo(m)
    assert m.size.domain is m.sizes
    assert solve_model(m) == "optimal" and m.gain() == pytest.approx(20.5)


def test_a_stored_model_that_was_solved_keeps_its_point_and_solves_again():
    m = stored("1c41730", "solved")
    assert m.gain() == pytest.approx(7)
    m.centre = 2
    assert solve_model(m) == "optimal" and m.gain() == pytest.approx(8)
