"""The arrays front end: validation, options, results and certificates."""

import io

import numpy as np
import pytest
import scipy.sparse as sp
from support import ENGINES, SHAPES, seeds, small_problem

import pyomo_avp
from benchmarks.models.problems import boxed_problem
from pyomo_avp import Dual, OptionError, Problem, ProblemError, solve, zero_gap_problem

FAR_FROM_ONE = Problem(d=[-1], lower=-3, upper=2)  # the optimum is -3


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "empty"),
        ({"c": [1, np.nan]}, r"c\[1\] is nan"),
        ({"A": [[1, np.inf]]}, r"A\[0, 1\] is inf"),
        ({"K": sp.csr_array([[0, 0], [np.nan, 0]])}, r"K\[1, 0\] is nan"),
        ({"c": [1], "lower": [np.inf]}, r"lower\[0\] is inf"),
        ({"c": [1, 2], "d": [1]}, r"d has shape \(1,\).*c has shape \(2,\)"),
        ({"A": [[1, 2]], "b": [1, 2]}, "equality rows"),
        ({"A": [1, 2]}, "must be a matrix"),
        ({"c": [[1, 2], [3, 4]]}, "must be a vector"),
        ({"c": [1j]}, "real numbers"),
        ({"H": [[1, 2], [3]]}, "real numbers"),
        ({"c": [1, 1, 1], "integer": [0, 1, 2]}, "boolean mask"),
    ],
)
def test_bad_arrays_are_named(data, message):
    with pytest.raises(ProblemError, match=message):
        Problem(**data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timelimt": 1}, "Did you mean 'time_limit'"),
        ({"method": "globl"}, "Did you mean 'global'"),
        ({"rel_gap": -1}, "rel_gap=-1"),
        ({"node_limit": 1.5}, "whole number"),
        ({"feasibility_tol": 0}, "above zero"),
        ({"time_limit": "soon"}, "time_limit='soon'"),
        ({"seed": True}, "whole number"),
        ({"tee": "yes"}, "tee="),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(OptionError, match=message):
        solve(FAR_FROM_ONE, **options)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("data", "status", "objective"),
    [
        ({"c": []}, "optimal", 0),
        ({"A": np.zeros((1, 0)), "b": [1]}, "infeasible", None),
        ({"c": [1], "d": [2]}, "optimal", 0),
        ({"c": [2], "d": [1]}, "unbounded", 0),
        ({"c": [1], "lower": 1, "upper": 0}, "infeasible", None),
        ({"c": [1], "lower": 0.2, "upper": 0.8, "integer": True}, "infeasible", None),
        ({"d": [1], "H": [[0]], "p": [1]}, "infeasible", None),
        ({"d": [1], "H": [[0]], "p": [-1]}, "optimal", 0),
        ({"c": [1, -1], "lower": [2, None], "upper": [None, 5]}, "optimal", -3),
        ({"c": [1, 0], "A": [[2, -2]], "b": [1], "integer": True}, "infeasible", None),
        ({"c": [-1, 0], "A": [[2, -3]], "b": [1], "integer": True}, "unbounded", ...),
    ],
)
def test_edge_cases(data, status, objective, engine):
    result = solve(Problem(**data), lp_solver=engine, node_limit=1000)
    assert result.status == status
    assert objective in (..., result.objective)


def test_the_data_is_copied_and_duplicate_entries_add_up():
    c, H = np.array([1.0]), sp.coo_array(([1.0, 1.0], ([0, 0], [0, 0])))
    problem = Problem(c=c, H=H, p=[4])
    c[0] = -1
    assert solve(problem).objective == 2
    assert H.nnz == 2


def test_objective_and_violation():
    problem = Problem(c=[1, 0], d=[0, 2], B=[[1, 1]], b=[3], Q=[[2, 0], [0, 0]], upper=1)
    assert problem.objective([-2, -1]) == -2 + 2 + 4
    assert [problem.violation(x) for x in ([-2, -1], [0, 0], [2.5, 0.5])] == [0, 3, 1.5]


def test_sparse_and_dense_agree():
    data = boxed_problem(6, 2, 12, 0)
    sparse = data | {name: sp.csc_matrix(data[name]) for name in "AK"}
    assert solve(Problem(**sparse)).objective == pytest.approx(solve(Problem(**data)).objective)


def test_a_nonconvex_quadratic_is_refused():
    for Q in ([[1, 2], [2, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1e-12]]):
        with pytest.raises(ProblemError, match="not positive semidefinite"):
            solve(Problem(Q=Q))
    chain = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(2500, 2500))
    with pytest.raises(ProblemError, match="not positive semidefinite"):
        solve(Problem(Q=chain - 0.01 * sp.eye_array(2500)))
    assert solve(Problem(Q=chain, lower=0)).objective == 0


def test_lasso_with_an_orthogonal_design_is_soft_thresholding():
    random = np.random.default_rng(0)
    basis = np.linalg.qr(random.normal(size=(60, 40)))[0]
    target = basis.T @ random.normal(size=60)
    result = solve(Problem(Q=basis.T @ basis, c=-target, d=np.full(40, 0.5)))
    assert result.status == "optimal" and result.iterations == 1
    assert result.x == pytest.approx(np.sign(target) * (abs(target) - 0.5).clip(0), abs=1e-9)


@pytest.mark.parametrize("method", ["primal_dual", "smooth"])
@pytest.mark.parametrize("extra", [{"integer": True}, {"Q": [[1]]}])
def test_a_method_that_cannot_take_a_problem_names_one_that_can(method, extra):
    with pytest.raises(OptionError, match=f'"{method}" cannot take.*method="global"'):
        solve(Problem(c=[1], **extra), method=method)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_multipliers_satisfy_the_papers_dual(shape):
    planted = zero_gap_problem(*shape, seed=3, degeneracy=0.5)
    P, r = planted.problem, solve(planted.problem)
    for u, v in ((r.u, r.v), (planted.u, planted.v)):
        assert (abs(P.A.T @ u + P.H.T @ v - P.c) + P.B.T @ u + P.K.T @ v <= P.d + 1e-8).all()
        assert (v >= 0).all()
        assert P.b @ u + P.p @ v == pytest.approx(planted.objective, abs=1e-7)


def test_the_dual_checks_a_certificate_with_bounds_and_can_be_solved():
    certified = 0
    for seed in seeds(150):
        problem = Problem(**small_problem(seed))
        result, dual = solve(problem), Dual(problem)
        if result.status != "optimal":
            assert result.u is None and result.v is None
            continue
        best = solve(dual.problem)
        if result.u is None:
            assert best.status == "infeasible" or -best.objective < result.objective - 1e-7
            continue
        certified += 1
        assert -best.objective == pytest.approx(result.objective, abs=1e-7)
        for u, v in ((result.u, result.v), dual.multipliers(best.x)):
            assert dual.violation(u, v) <= 1e-8
            assert dual.objective(u, v) == pytest.approx(result.objective, abs=1e-7)
    assert certified > 10


def test_the_dual_sees_a_false_certificate():
    dual = Dual(Problem(d=[1], H=[[1]], p=[2]))
    assert [dual.violation([], [v]) for v in (1, 3, -0.5)] == [0, 2, 0.5]


def test_the_same_seed_gives_the_same_run():
    problem = Problem(**boxed_problem(15, 5, 30, 1))
    for options in ({}, {"method": "local", "restarts": 3, "seed": 7}):
        first, second = solve(problem, **options), solve(problem, **options)
        assert (first.x == second.x).all()
        assert (first.iterations, first.nodes) == (second.iterations, second.nodes)


def test_a_start_becomes_the_incumbent_only_if_it_is_feasible():
    problem = Problem(c=[1], K=[[1]], p=[1], lower=-3, upper=2)
    stopped = solve(problem, start=[2], time_limit=0)
    assert (stopped.status, stopped.reason, stopped.objective) == ("feasible", "time_limit", 2)
    assert solve(problem, start=[0], time_limit=0).status == "unknown"
    assert solve(problem, start=[2]).objective == -3


def test_the_log_is_silent_unless_asked(capfd):
    solve(FAR_FROM_ONE)
    log = io.StringIO()
    solve(FAR_FROM_ONE, tee=log)
    assert capfd.readouterr() == ("", "")
    for word in (
        "1 variable",
        "nonconvex",
        "Time",
        "Nodes",
        "Incumbent",
        "Bound",
        "Gap",
        "optimal",
    ):
        assert word in log.getvalue()


def test_every_public_name_loads():
    assert all(getattr(pyomo_avp, name) is not None for name in pyomo_avp.__all__)
