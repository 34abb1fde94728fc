"""Powers, functions, products and quotients under `avp_sla`, against values on paper and grids."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.environ import cos, exp, log, log10, sin, sqrt
from pyomo.gdp import Disjunction
from scipy.optimize import minimize_scalar
from sheet import Sheet, optimum, solved
from support import seeds

from pyomo_avp import count_nonzero, find_conflict, interp, maximum

pytestmark = pytest.mark.usefixtures("compiled")
If, FREE = pyo.Expr_if, (None, None)
E, LOG3 = math.e, math.log(3)


def model_of(statement, *bounds):
    """The statement gives the cost, and then any rows."""
    s = Sheet()
    parts = statement(*(s.real(*ends) for ends in bounds))
    return s.state(*(parts if isinstance(parts, tuple) else [parts]))


CONVEX = {
    "impact": (lambda x: abs(x - 1) ** 1.5 + 0.3 * x, [(-5, 5)], 0.296),
    "log": (lambda x: x - log(x), [(0, None)], 1),
    "log10": (lambda x: x - log10(x), [FREE], math.log10(E * math.log(10))),
    "maximum": (lambda x: maximum(x**2, 2 * x) - 5 * x, [FREE], -6.25),
    "exp": (lambda x: exp(x) - 3 * x, [FREE], 3 - 3 * LOG3),
    "steep": (lambda x: exp(x) - 3e7 * x, [(0, 100)], 3e7 * (1 - math.log(3e7))),
    "defined": (lambda x, y: (y - 3 * x, y == exp(x)), [(-50, 50), FREE], 3 - 3 * LOG3),
    "entropy": (lambda x, y: (x * log(x) + y * log(y), x + y == 1), [(0, 1)] * 2, -math.log(2)),
    "pole": (lambda x: 1 / x + 4 * x, [(0, 10)], 4),
    "root": (lambda x, y: (-x - y, y <= sqrt(1 - x**2)), [FREE] * 2, -(2**0.5)),
    "exponent": (lambda x: 2**x - x * math.log(4), [FREE], 2 - math.log(4)),
    "cosh": (lambda x: pyo.cosh(x - 2), [(-9, 9)], 1),
}
NONCONVEX = {
    "concave": (lambda x, y: (x**0.6 + 1.5 * y**0.6, x + 3 * y >= 3), [(0, 10)] * 2, 1.5),
    "ring": (lambda x, y: (x + 2 * y, x**2 + y**2 >= 4), [(0, 3)] * 2, 2),
    "wells": (lambda x: x**4 - 8 * x**2, [(-1e3, 1e3)], -16),
    "spike": (lambda x: -exp(-1e8 * (x - 3.3) ** 2) + abs(x) / 1e3, [(-10, 10)], -0.9967),
    "domain edge": (lambda x, y: sqrt(x - y) + x - 2 * y, [(0, 1.3), (0, 0.7)], -0.7),
    "log row": (lambda x, y: (x + y, y == log(x)), [(-3, 10), (-5, 5)], E**-5 - 5),
    "signed square": (lambda x: (x, x * abs(x) >= -4), [(-9, 9)], -2),
    "branch": (lambda x: If(x >= 1, -log(x), x * x + 0.1) + x / 5, [(-5, 9)], 1 - math.log(5)),
    "fee": (lambda x: 2 * count_nonzero([x]) - sqrt(x) + x / 10, [(0, 100)], -0.5),
    "floor": (lambda x: x / 9 - pyo.floor(sqrt(x)), [(0, 50)], 16 / 9 - 4),
    "of a table": (lambda x: cos(interp(x, [0, 1, 2], [0, 5, 4])) + abs(x - 2) / 1e9, [(0, 2)], -1),
}
PRODUCTS = {
    "bilinear": (lambda x, y: x * y - x, [(-1, 2), (-3, 1)], -8),
    "area": (lambda x, y: (-x * y, abs(x) + 2 * abs(y) <= 4), [FREE] * 2, -2),
    "quotients": (lambda x, y: x / y + 4 * y / x, [(1, 5), (1, 5)], 4),
    "exponent": (lambda x, y: (-(x**y), x + y <= 5), [(2.5, 3), (2, 2.1)], -(2.9**2.1)),
    "in kilowatts": (
        lambda q, p: -p * q * (1 - 0.75 * (q / 900) ** 2),
        [(0, 900), (0.1, 0.25)],
        -100,
    ),
    "in a kink": (lambda x, y: abs(x * y - 6) + abs(x - 2) + y / 9, [(0, 9)] * 2, 1 / 3),
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_use_needs_no_branching(name):
    statement, bounds, value = CONVEX[name]
    results = solved(model_of(statement, *bounds), scip="off")
    assert (results.extra_info.status, results.extra_info.nodes) == ("optimal", 0)
    assert results.incumbent_objective == pytest.approx(value, rel=2e-6, abs=2e-6)
    assert results.objective_bound <= value + 1e-12 * abs(value)


@pytest.mark.parametrize("scip", ["off", "auto"])
@pytest.mark.parametrize("name", NONCONVEX)
def test_a_nonconvex_curve(name, scip):
    statement, bounds, value = NONCONVEX[name]
    assert optimum(model_of(statement, *bounds), scip=scip) == value


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_product_of_variables_rests_on_scip(name):
    statement, bounds, value = PRODUCTS[name]
    info = (results := solved(model_of(statement, *bounds))).extra_info
    assert info.status == "optimal" and "rests on SCIP's word" in info.message
    assert results.incumbent_objective == pytest.approx(value, abs=1e-5)


def random_curve(seed, f):
    random = np.random.default_rng(seed)
    shapes = (
        lambda e: f.sin(7 * e), lambda e: e * f.cos(3 * e), lambda e: f.exp(-e * e),
        lambda e: abs(e) ** 0.6, lambda e: f.log(1 + e**2), lambda e: e**3 / 20,
        lambda e: e / (0.3 + e**2), lambda e: abs(f.sin(e)), lambda e: f.sqrt(abs(e) + 0.1),
    )  # fmt: skip
    parts = [(shapes[random.integers(9)], *random.uniform(-2, 2, 2).round(1)) for _ in range(3)]
    return lambda x: sum((float(c) or 1) * shape(x - float(at)) for shape, c, at in parts)


@pytest.mark.slow
def test_random_curves_against_a_grid():
    grid = np.linspace(-4, 4, 80_001).round(4)
    for seed in seeds(12):
        heights = (curve := random_curve(seed, np))(grid)
        near = np.clip(grid[heights.argmin()] + np.array([-1e-4, 1e-4]), -4, 4)
        best = min(heights.min(), minimize_scalar(curve, bounds=near).fun)
        written = random_curve(seed, pyo)
        results = solved(model_of(written, (-4, 4)), scip="off", time_limit=20)
        assert results.objective_bound <= best + 1e-12, seed
        assert results.incumbent_objective == pytest.approx(best, rel=2e-6, abs=2e-6), seed


@pytest.mark.parametrize("scip", ["off", "auto"])
@pytest.mark.slow
def test_fifty_periods(scip):
    best = minimize_scalar(lambda x: x * math.sin(x), bounds=(297, 300), options={"xatol": 1e-9})
    assert optimum(model_of(lambda x: x * sin(x), (0, 300)), scip=scip) == best.fun


def test_with_integers_a_table_and_a_disjunction():
    s = Sheet()
    x, n = s.real(-2, 6), s.whole(0, 3)
    s.add(Disjunction(expr=[[log(x) >= 1.5], [x <= -1, n <= 1]]))
    m = s.state(s.table([4, 3, 1.5, 2])[n] + n * sqrt(x + 2) / 5 + x**2 / 20)
    assert optimum(m, scip="off") == min(3.2, 1.5 + 0.4 * (E**1.5 + 2) ** 0.5 + E**3 / 20)


@pytest.mark.parametrize("scip", ["off", "auto"])
@pytest.mark.parametrize(
    "statement",
    [
        lambda x, y: (x, sin(x) + y**3 >= 2.001),
        lambda x, y: (log(y - x), x >= 1.5),
        lambda x, y: (x + 0 * y, sqrt(x - 6) >= 0),
        lambda x, y: (x, x**0.6 + y == 3.7),
    ],
)
def test_no_point_is_in_the_rows_and_the_domain(statement, scip):
    assert solved(model_of(statement, (0, 5), (0, 1)), scip=scip).extra_info.status == "infeasible"


@pytest.mark.parametrize("scip", ["off", "auto"])
@pytest.mark.parametrize(
    ("cost", "bounds"),
    [
        (lambda x: 1 / x + x, (-1, 10)),
        (lambda x: log(x), (0, 1)),
        (lambda x: x + log(x) / 1e9, (0, 1)),
        (lambda x: -log(x), (1, None)),
        (lambda x: -(x**-0.01), (0, 1)),
        (lambda x: x**2 - exp(x / 50), (0, None)),
        (lambda x: pyo.tan(x), (0, 3)),
    ],
)
@pytest.mark.slow
def test_a_cost_that_falls_without_end_has_no_bound(cost, bounds, scip):
    results = solved(model_of(cost, bounds), scip=scip, time_limit=20)
    assert results.extra_info.status != "optimal" and results.objective_bound == -math.inf
    assert "'c1'" in results.extra_info.message


def test_a_ray_that_leaves_the_curves_alone_is_unbounded():
    m = model_of(lambda x, y: sin(x) - y, (1, 5), (0, None))
    assert solved(m).extra_info.status == "unbounded"


@pytest.mark.parametrize(
    ("statement", "bounds", "dual"),
    [
        (lambda x, y: (-log(x) - 2 * log(y), x + y <= 6), [(0, None)] * 2, -0.5),
        (lambda x, y: (x**0.5 + 3 * y, x + y >= 4), [(0, 10)] * 2, 0.25),
        (lambda x, y: (x + 4 * y, x * y >= 9), [(0, 20)] * 2, 2 / 3),
        (lambda x, y: (5 * count_nonzero([x]) + exp(x) + 90 * y, x + y == 2), [(0, 9)] * 2, E**2),
        (lambda x, y: (sqrt(x) + y / 9, x + y >= 1), [(0, 2)] * 2, 1 / 9),
        (lambda x, y: (sqrt(x) + y**2 / 9, x + y >= 1), [(0, 2)] * 2, 2 / 9),
        (lambda x, y: (9 * count_nonzero([x]) - sqrt(x) + y, x + y >= 1), [(0, 2)] * 2, 1),
    ],
)
def test_duals_are_those_of_the_local_problem(statement, bounds, dual):
    m = model_of(statement, *bounds)
    assert solved(m).solution_loader.get_duals()[m.c3] == pytest.approx(dual, rel=1e-4)


def test_duals_that_do_not_exist_are_absent_with_a_reason():
    """The cost's slope is infinite where the row holds."""
    loader = solved(model_of(lambda x: (-sqrt(x), x <= 0), (-1, 1))).solution_loader
    with pytest.raises(NoDualsError, match="not known to be optimal"):
        loader.get_duals()


def test_a_conflict_holds_a_curve():
    m = model_of(lambda x, y: (x, y >= exp(x), x >= 2, x + y >= 1, y <= 7), FREE, FREE)
    assert [row.name for row in find_conflict(m).constraints] == ["c3", "c4", "c6"]


def test_a_new_parameter_is_read():
    s = Sheet()
    x, p = s.real(0, 50), s.parameter(2)
    m, solver = s.state(x - p * log(x)), pyo.SolverFactory("avp_sla")
    for p.value in (2, 7, 0.3, 2):
        pyo.assert_optimal_termination(solver.solve(m))
        assert x.value == pytest.approx(p.value, rel=1e-4)
