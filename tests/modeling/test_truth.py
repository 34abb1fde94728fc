"""Small models on which a solver is easily wrong. Each value is worked out on paper."""

import pickle

import pyomo.dae as dae
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from support import run_python, solve_model

from pyomo_avp import ModelError, maximum


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var()
    return model


def assert_optimum(m, value, room=1e-7):
    results = pyo.SolverFactory("avp_sla").solve(m)
    assert pyo.check_optimal_termination(results)
    ends = results.problem.lower_bound, results.problem.upper_bound
    assert (m.cost(), *ends) == pytest.approx((value,) * 3, abs=room, rel=1e-6)
    assert ends[m.cost.sense == pyo.minimize] == pytest.approx(m.cost(), abs=room, rel=1e-12)


CONDITIONS = [
    (lambda x, y: (x >= 0, y >= 0), 1),
    (lambda x, y: (x + 1 >= 1.5, 0.25 - y >= 0), 1.25),
    (lambda x, y: (x <= 0.5, y >= 0.5), 1.5),
    (lambda x, y: (y >= 0, x <= 0.5), 1.5),
    (lambda x, y: (x == 0.5, y), 1.5),
]
RANGED = [  # mpec.nl itself fails on these
    (lambda x, y: (pyo.inequality(0, x, 1), y - 0.25), 1.25),
    (lambda x, y: (x + y - 0.5, pyo.inequality(0, 2 * x, 1)), 1),
]


@pytest.mark.parametrize(
    ("transformation", "condition", "most"),
    [("mpec.nl", *case) for case in CONDITIONS]
    + [("mpec.standard_form", *case) for case in CONDITIONS + RANGED],
)
def test_rows_that_mpec_marks_are_complementarities(m, transformation, condition, most):
    m.x.bounds = m.y.bounds = (0, 1)
    m.pair = Complementarity(expr=complements(*condition(m.x, m.y)))
    m.cost = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    pyo.TransformationFactory(transformation).apply_to(m)
    for model in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert_optimum(model, most)
    pyo.TransformationFactory("avp.linearize").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert m.cost() == pytest.approx(most)


def test_a_row_that_is_marked_by_hand(m):
    m.x.bounds = m.y.bounds = (0, 1)
    m.row = pyo.Constraint(expr=m.y >= 0)
    m.row._complementarity, m.row._vid = 1, id(m.x)
    m.cost = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    assert_optimum(m, 1)
    with pytest.raises(ModelError, match="'row'.*not in the model"):
        solve_model(m.clone())


@pytest.mark.parametrize(
    ("condition", "least"),
    [
        (lambda p: p >= 1, -2),
        (lambda p: p > 1, -3),
        (lambda p: p == 1, -2),
        (lambda p: pyo.inequality(1, p, 2, strict=True), -3),
        (lambda p: p - 1, -3),
    ],
)
def test_a_condition_on_parameters_takes_its_branch(m, condition, least):
    m.x.bounds, m.p = (-2, 3), pyo.Param(initialize=1, mutable=True)
    m.y.fix(1)
    for known in (m.p, m.y):
        m.del_component("cost")
        m.cost = pyo.Objective(expr=pyo.Expr_if(condition(known), m.x, -m.x))
        assert_optimum(m, least)


def test_a_branch_that_is_not_taken_may_hold_anything(m):
    m.x.bounds, m.p = (-2, 3), pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.p >= 1, m.x, pyo.sin(m.y)))
    assert_optimum(m, -2)


def test_a_refusal_leaves_nothing_behind():
    script = """
import pyomo.environ as pyo, pyomo_avp
m = pyo.ConcreteModel()
m.x, m.p = pyo.Var(bounds=(-2, 3), initialize=1), pyo.Param(initialize=1, mutable=True)
m.cost = pyo.Objective(expr=0)
for condition in (m.p >= 1, pyo.atan(m.x) >= 0, m.x >= 0, m.p >= 1):
    m.cost.expr = pyo.Expr_if(condition, m.x, -m.x)
    try:
        pyo.SolverFactory("avp_sla").solve(m)
        print(m.cost() + 0)
    except pyomo_avp.ModelError:
        print("refused")
"""
    assert run_python("-c", script).stdout.split() == ["-2.0", "refused", "0.0", "-2.0"]


def test_what_other_packages_leave_is_read_or_named(m):
    m.x.bounds = m.y.bounds = (0, 3)
    m.row = pyo.Constraint(expr=m.x + m.y <= 4)
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.u = pyo.Var(m.t, bounds=(1, 2))
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.u[t])
    m.cost = pyo.Objective(rule=lambda m: m.area - m.x - 2 * m.y)
    with pytest.raises(ModelError, match="'area' is not discretised"):
        solve_model(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert_optimum(m, -6)
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.x] = m.sosno[m.y] = 1
    with pytest.raises(ModelError, match="'sosno'"):
        solve_model(m)


def test_nesting_has_no_limit(m):
    m.x.bounds, nested = (-1, 1), m.x
    for _ in range(1500):
        nested = maximum(nested, m.x) / 2 + m.x / 2
    m.cost = pyo.Objective(expr=nested)
    assert_optimum(m, -1)


@pytest.mark.parametrize(
    ("row", "values"),
    [
        (lambda x, y: 100000000 * x + 100000001 * y <= 400000000, [-12]),
        (lambda x, y: x + 1.00000001 * y <= 4, [-12, -13]),
    ],
)
def test_a_near_tie_in_a_row_of_integers(m, row, values):
    for variable in (m.x, m.y):
        variable.domain, variable.bounds = pyo.Integers, (0, 3)
    m.row, m.cost = pyo.Constraint(expr=row(m.x, m.y)), pyo.Objective(expr=-m.x - 4 * m.y)
    assert solve_model(m) == "optimal" and m.cost() in values


@pytest.mark.parametrize(
    "square", [lambda x, y: (x - 0.1 * y) ** 2, lambda x, y: x * x - 0.2 * x * y + 0.01 * y * y]
)
def test_a_gain_that_is_all_rounding_makes_no_ray(m, square):
    m.cost = pyo.Objective(expr=square(m.x, m.y) - abs(100 * (m.x - 0.1 * m.y)))
    assert_optimum(m, -2500)
    m.row = pyo.Constraint(expr=m.z <= 1e5 * (m.x - 0.1 * m.y))
    m.cost.expr = square(m.x, m.y) - m.z
    assert_optimum(m, -2.5e9)
    m.cost.expr -= 1e-3 * m.y
    assert solve_model(m) == "unbounded"


def test_coefficients_that_cancel_leave_no_slope(m):
    m.cost = pyo.Objective(expr=0.1 * m.x + 0.2 * m.x - 0.3 * m.x + abs(m.y - 1))
    assert_optimum(m, 0)


@pytest.mark.parametrize("square", [lambda e: e**2, lambda e: e * e, lambda e: (2 * e) * (e / 2)])
def test_a_square_keeps_its_digits(m, square):
    m.cost = pyo.Objective(expr=1e6 * square(m.x - 10000.3))
    assert_optimum(m, 0)
    m.away = pyo.Constraint(expr=abs(m.x - 1e9 - 0.01) >= 0.05)
    m.cost.expr = square(m.x - 1e9)
    assert_optimum(m, 0.0016)


def test_products_that_are_convex_only_together(m):
    m.cost = pyo.Objective(
        expr=2 * m.x**2 - (m.x - 1) ** 2 + (m.y + m.z) * (m.y - m.z) + 2 * m.z**2
    )
    m.row = pyo.Constraint(expr=(m.y + 1) ** 2 - m.y**2 >= 3)
    assert_optimum(m, -1)
