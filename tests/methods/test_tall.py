"""Tall LPs through their duals, against SciPy on the primal."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from support import assert_proves, seeds

from pyomo_avp import Problem, solve
from pyomo_avp.methods.convex import tall


def fit(seed):
    """Quantile regression, some with ties, bounds, a penalty, hard rows or an equality."""
    random = np.random.default_rng(seed)
    m, n, k = random.integers(500, 1500), random.integers(1, 6), random.choice([0, 3, 700])
    X, H = random.normal(size=(m, n)) * (random.random((m, n)) < 0.7), random.normal(size=(k, n))
    X = X.round() if seed % 3 == 0 else X
    y = (X @ random.normal(size=n) + random.standard_cauchy(m)).round(seed % 3)
    tilt, penalty, end = random.uniform(-1, 1), random.choice([0, 9]), random.choice([0.3, np.inf])
    total = np.ones((seed % 2, n))
    problem = Problem(
        c=np.r_[np.zeros(n), np.full(m, tilt)],
        d=np.r_[np.full(n, penalty), np.ones(m)],
        A=sp.block_array([[X, sp.eye_array(m)], [total, None]], format="csr"),
        b=np.r_[y, np.zeros(seed % 2)],
        H=sp.hstack([H, sp.csr_array((k, m))], format="csr"),
        p=-np.ones(k),
        lower=np.r_[np.full(n, -end), np.full(m, -np.inf)],
    )
    A, H = (sp.hstack([part, -part]) for part in (problem.A, problem.H))
    upper = np.r_[np.full(n + m, np.inf), -problem.lower]
    cost = np.r_[problem.d + problem.c, problem.d - problem.c]
    return problem, linprog(cost, -H, -problem.p, A, problem.b, np.c_[0 * cost, upper]).fun


def test_fits_keep_their_value_bound_and_duals(monkeypatch):
    outcomes, own = [], tall.TallEngine.solve
    monkeypatch.setattr(
        tall.TallEngine, "solve", lambda *a: outcomes.append(own(*a)) or outcomes[-1]
    )
    for seed in seeds(16):
        problem, answer = fit(seed)
        outcomes.clear()
        result = solve(problem)
        assert_proves(problem, result, answer, seed)
        assert [claim.outcome.name for claim in outcomes] == ["OPTIMAL"], seed
        if np.isinf(problem.lower).all():
            assert problem.b @ result.u + problem.p @ result.v == pytest.approx(answer), seed


@pytest.mark.parametrize(("side", "status"), [(1, "infeasible"), (-1, "unbounded")])
def test_tall_lps_with_no_optimum(side, status):
    H = np.c_[np.random.default_rng(0).normal(size=(900, 2)), np.zeros(900)]
    assert solve(Problem(c=[0, 0, 1], H=H, p=np.full(900, side))).status == status
