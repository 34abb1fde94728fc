"""Absolute value equations and LCPs."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import by_sign_patterns
from support import seeds, status_of

from pyomo_avp import ProblemError, solve_ave, solve_lcp


def assert_solves(A, B, b, **options):
    result = solve_ave(A, B, b, **options)
    assert result.status == "optimal"
    assert abs(A @ result.x + B @ abs(result.x) - b).max() <= 1e-6
    return result


def assert_complementary(M, q, **options):
    result = solve_lcp(M, q, **options)
    assert result.status == "optimal"
    assert abs(np.minimum(result.x, M @ result.x + q)).max() <= 1e-6
    return result.x


@pytest.mark.parametrize(("n", "count"), [(100, 100), (500, 10)])
def test_the_random_family(n, count):
    for seed in range(count):
        random = np.random.default_rng(seed)
        A, x = random.uniform(-10, 10, (n, n)), random.uniform(-1, 1, n)
        assert_solves(A, -np.eye(n), A @ x - abs(x))


@pytest.mark.parametrize("shape", [(10, 30), (30, 10), (25, 25), (40, 50)])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_any_shape(shape, form):
    random = np.random.default_rng(0)
    (A, B), x = random.uniform(-1, 1, (2, *shape)), random.uniform(-1, 1, shape[1])
    assert_solves(form(A), form(B), A @ x + B @ abs(x))


def test_a_large_sparse_equation_takes_a_few_newton_steps():
    n = 50_000
    A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    x = np.sin(np.arange(n))
    result = assert_solves(A, -sp.eye_array(n), A @ x - abs(x))
    assert result.iterations < 10 and result.x == pytest.approx(x)


def test_small_equations_and_lcps_against_enumeration():
    met = set()
    for seed in seeds(100):
        random = np.random.default_rng(seed)
        n = random.integers(1, 4)
        (A, B), b = random.integers(-2, 3, (2, n, n)), random.integers(-2, 3, n)
        none, free = np.zeros((0, n)), np.full(n, np.inf)
        rest = {
            "c": 0 * b,
            "d": 0 * b,
            "H": none,
            "K": none,
            "p": [],
            "lower": -free,
            "upper": free,
        }
        expected = status_of(by_sign_patterns({"A": A, "B": B, "b": b, **rest}))
        assert solve_ave(A, B, b).status == expected, seed
        as_equation = {"A": A + np.eye(n), "B": A - np.eye(n), "b": -2 * b, **rest}
        assert solve_lcp(A, b).status == status_of(by_sign_patterns(as_equation)), seed
        met.add(expected)
    assert met == {"optimal", "infeasible"}


@pytest.mark.parametrize("options", [{}, {"restarts": 0}, {"method": "local"}])
def test_degenerate_lcps(options):
    assert assert_complementary(np.ones((3, 3)), -np.ones(3), **options).sum() == pytest.approx(1)
    assert_complementary(np.array([[0.0, 1], [-1, 0]]), np.zeros(2), **options)
    assert_complementary(sp.csr_array((4, 4)), np.zeros(4), **options)


@pytest.mark.parametrize("n", [8, 30, 100])
def test_murtys_exponential_example(n):
    M = np.eye(n) + 2 * np.triu(np.ones((n, n)), 1)
    assert assert_complementary(M, -np.ones(n)) == pytest.approx(np.eye(n)[-1], abs=1e-9)
    assert assert_complementary(M.T, -np.ones(n)) == pytest.approx(np.eye(n)[0], abs=1e-9)


def test_an_lcp_with_feasible_rows_and_no_solution():
    # z₂ >= 1 forces z₁ + 1 = 0.
    assert solve_lcp([[0, 1], [1, 0]], [-1, 1]).status == "infeasible"


def test_bad_shapes_are_named():
    with pytest.raises(ProblemError, match="M must be square"):
        solve_lcp(np.ones((2, 3)), np.ones(2))
    with pytest.raises(ProblemError, match="B has shape"):
        solve_ave(np.ones((2, 2)), np.ones((3, 2)), np.ones(2))
