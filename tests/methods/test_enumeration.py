"""Status and value against enumeration, on every engine."""

import math
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from harsh import Disguised, near_ties
from nested import NestedCase
from oracle import by_sign_patterns
from support import (
    ENGINES,
    assert_honest,
    assert_proves,
    largest_violation,
    seeds,
    small_problem,
    solve_model,
    status_of,
)

from benchmarks.models.problems import boxed_problem
from pyomo_avp import Problem, solve
from pyomo_avp.methods.milp import trust
from pyomo_avp.methods.tree.branch_and_bound import BranchAndBound


@pytest.mark.parametrize(
    "kind",
    [{}, {"integers": True}, {"quadratic": True}, {"integers": True, "quadratic": True}],
    ids=["linear", "integer", "quadratic", "integer-quadratic"],
)
def test_small_problems(kind):
    met = Counter()
    for seed in seeds(80 if kind else 120):
        data = small_problem(seed, **kind)
        problem, answer = Problem(**data), by_sign_patterns(data)
        met[status_of(answer)] += 1
        # With a quadratic objective, Clarabel does most of the work of either named engine.
        for engine in (ENGINES[seed % 2], "auto") if "quadratic" in kind else ENGINES:
            assert_proves(problem, solve(problem, lp_solver=engine), answer, (seed, engine))
        assert_honest(problem, solve(problem, method="local", restarts=2), answer, seed)
    assert len(met) == 3 and min(met.values()) >= 4


def test_nested_models():
    met = Counter()
    for seed in seeds(100):
        case = NestedCase(seed)
        answer = case.answer()
        met[status_of(answer)] += 1
        for engine in ENGINES:
            assert solve_model(case.model, lp_solver=engine) == status_of(answer), (seed, engine)
            if math.isfinite(answer):
                value = case.sense * pyo.value(case.model.cost)
                assert value == pytest.approx(answer, abs=2e-6, rel=2e-6), (seed, engine)
                assert largest_violation(case.model) <= 1e-6
    assert len(met) == 3 and min(met.values()) >= 5


def test_scaled_rows_and_columns_give_the_same_answer():
    for seed in seeds(100):
        data, random = small_problem(seed), np.random.default_rng([seed, 1])
        answer = by_sign_patterns(data)
        columns = 10 ** random.uniform(-4, 4, len(data["c"]))
        for names, side in ((("A", "B"), "b"), (("H", "K"), "p")):
            rows = 10 ** random.uniform(-4, 4, len(data[side]))
            data[side] = data[side] * rows
            data |= {name: data[name] * rows[:, None] * columns for name in names}
        data |= {name: data[name] * columns for name in ("c", "d")}
        data |= {name: data[name] / columns for name in ("lower", "upper")}
        problem = Problem(**data)
        for engine in ENGINES:
            assert_proves(problem, solve(problem, lp_solver=engine), answer, (seed, engine))


@pytest.mark.parametrize("disguise", ["rescaled", "singular", "far"])
@pytest.mark.slow
def test_harsh_numbers_give_no_false_claim_and_seldom_no_proof(disguise):
    kinds = [{}, {"quadratic": True}, {"integers": True}, {"quadratic": True, "integers": True}]
    # On the last five, a slope that should cancel, or a row of tiny numbers, can mislead.
    cases = [*seeds(100), 20435, 21090, 21140, 21544, 21671]
    proved = sum(
        Disguised(seed, **{disguise: True}, **kinds[seed % 4]).judge(seed) for seed in cases
    )
    # Near 1e9 a variable moves in steps of 1e-7, which a gap of 1e-6 cannot always absorb.
    assert proved >= (0.97 if disguise == "far" else 0.99) * len(cases)


@pytest.mark.parametrize("checked_nodes", [True, False], ids=["tree first", "HiGHS alone"])
def test_rows_that_nearly_tie(checked_nodes, monkeypatch):
    if not checked_nodes:
        monkeypatch.setattr(trust, "_NODES_IF_SMALL", 0)
        monkeypatch.setattr(trust, "_NODES_IF_ILL_CONDITIONED", 0)
        monkeypatch.setattr(BranchAndBound, "delay", np.inf)
    cases, proved = [*seeds(100), 563, 575, 974], 0  # on the last three, one MILP solve is wrong
    for seed in cases:
        data, exact, tolerant = near_ties(seed)
        result = solve(Problem(**data))
        assert result.bound <= exact + 1e-6, seed
        assert result.status != "optimal" or tolerant <= result.objective <= exact, seed
        proved += result.reason == "proved"
    assert proved >= 0.99 * len(cases)


def test_bounds_of_a_billion():
    for seed in [*seeds(100), 2913]:  # on the last, GLPK's own point is off by 5e-7
        data = small_problem(seed)
        data |= {name: data[name].clip(-1e9, 1e9) for name in ("lower", "upper")}
        problem, answer = Problem(**data), by_sign_patterns(data)
        for engine in ENGINES:
            assert_proves(problem, solve(problem, lp_solver=engine), answer, (seed, engine))


def test_the_papers_methods_never_overclaim():
    for seed in seeds(30):
        data = small_problem(seed)
        problem, answer = Problem(**data), by_sign_patterns(data)
        for method in ("primal_dual", "smooth"):
            assert_honest(problem, solve(problem, method=method), answer, (seed, method))


@pytest.mark.parametrize("seed", range(4))
def test_boxed_problems_with_a_gap(seed):
    data = boxed_problem(3, 1, 6, seed)
    problem, answer = Problem(**data), by_sign_patterns(data)
    for engine in ENGINES:
        assert_proves(problem, solve(problem, lp_solver=engine), answer, engine)
        for limit in range(4):
            assert_honest(problem, solve(problem, lp_solver=engine, node_limit=limit), answer)
