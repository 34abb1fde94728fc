"""Reading Pyomo models."""

import functools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog
from support import largest_violation, solve_model

from pyomo_avp import ModelError, maximum, minimum
from pyomo_avp.modeling.reading.model_reader import read_model
from pyomo_avp.reductions.lowering.steps import lower


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 3)), pyo.Var(bounds=(-4, 4))
    return model


def solved_in_one_lp(model):
    results = pyo.SolverFactory("avp_sla").solve(model)
    return pyo.check_optimal_termination(results) and results.solver.iterations == 1


@pytest.mark.parametrize(
    ("objective", "least", "most"),
    [
        (lambda x, y: abs(x - 1), 0, 3),
        (lambda x, y: abs(2 * x + y - 1) / 2 + 7, 7, 11.5),
        (lambda x, y: abs(abs(x) - 1) - abs(x - x), 0, 2),
        (lambda x, y: maximum(x, y, 1) - minimum(x, 0), 1, 6),
        (lambda x, y: maximum(x, -1e9) + minimum(abs(y), 2), -2, 5),
        (lambda x, y: maximum(3 * x - 1, 2) - minimum(2, 1 - x) + abs(x - 1), 2, 12),
        (lambda x, y: abs(abs(x) + abs(y) + 1), 1, 8),
    ],
)
def test_both_senses(m, objective, least, most):
    m.cost = pyo.Objective(expr=objective(m.x, m.y))
    for sense, expected in ((pyo.minimize, least), (pyo.maximize, most)):
        m.cost.sense = sense
        assert solve_model(m) == "optimal"
        assert m.cost() == pytest.approx(expected)


def test_an_l1_fit_with_tolerance_bands_is_one_lp():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(40, 3)), random.normal(size=40)
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(3))
    errors = [sum(X[i, j] * m.b[j] for j in m.b) - y[i] for i in range(40)]
    m.band = pyo.Constraint(range(5), rule=lambda m, i: abs(errors[i]) <= 1.5)
    m.cost = pyo.Objective(expr=sum(abs(error) for error in errors[3:]))
    assert solved_in_one_lp(m)
    by_hand = linprog(
        np.r_[np.zeros(6), np.ones(37)],
        np.block([[X, -np.eye(40)], [-X, -np.eye(40)]]),
        np.r_[y, -y],
        bounds=[(None, None)] * 3 + [(0, 1.5)] * 5 + [(0, None)] * 35,
    )
    assert m.cost() == pytest.approx(by_hand.fun) and largest_violation(m) <= 1e-9


@pytest.mark.parametrize("build", [maximum, functools.partial(functools.reduce, maximum)])
def test_a_convex_maximum_of_ten_thousand_is_one_lp(m, build):
    m.cost = pyo.Objective(expr=build([abs(m.x - i / 9999) for i in range(10_000)]))
    assert solved_in_one_lp(m)
    assert m.cost() == pytest.approx(0.5)


def test_a_long_nonconvex_maximum(m):
    m.cost = pyo.Objective(expr=minimum(abs(m.x - 4 - i) + (i - 37) ** 2 for i in range(200)))
    assert solve_model(m) == "optimal"
    assert m.cost() == pytest.approx(38)


def test_convexity_is_tracked_through_nesting(m):
    inner = maximum(abs(m.x - m.y) + 1, -minimum(m.x, -abs(m.y), 2))
    m.cost = pyo.Objective(expr=abs(inner + 2) - 3 * minimum(m.x, 1 - abs(m.y)))
    assert solved_in_one_lp(m)
    assert m.cost() == pytest.approx(1)  # at x = 1, y = 0


def test_equal_terms_share_one_pair(m):
    x, y = m.x, m.y
    m.cost = pyo.Objective(expr=abs(2 * x) - abs(-x) + maximum(x, 0) + abs(x - x) + abs(x - y + 1))
    m.row = pyo.Constraint(expr=abs(3 * y - 3 * x - 3) + minimum(0, x) >= 1)
    assert len(lower(read_model(m).program, tight=False).splits) == 2


def test_blocks_parameters_and_changes_between_solves(m):
    m.centre = pyo.Param(initialize=1, mutable=True)
    m.distance = pyo.Expression(expr=abs(m.x - m.centre))
    m.part = pyo.Block([1, 2])
    m.part[1].near = pyo.Constraint(expr=(1, m.distance + abs(m.y), 2))
    m.part[2].never = pyo.Constraint(expr=pyo.sin(m.x) >= 2)
    m.part[2].deactivate()
    m.other = pyo.Objective(expr=m.y)
    m.other.deactivate()
    m.cost = pyo.Objective(expr=m.x + m.distance / 10)
    components = [component.name for component in m.component_objects()]
    for change, x in (
        (lambda: None, -1),
        (lambda: m.centre.set_value(2), 0),
        (lambda: m.y.fix(-1.5), 1.5),
        (lambda: setattr(m.x, "domain", pyo.Integers), 2),
        (m.part[1].near.deactivate, -2),
        (lambda: setattr(m.x, "domain", pyo.NonNegativeReals), 0),
    ):
        change()
        assert solve_model(m) == "optimal"
        assert m.x.value == pytest.approx(x)
    assert [component.name for component in m.component_objects()] == components


def test_a_system_with_no_objective(m):
    m.first = pyo.Constraint(expr=abs(m.x - m.y) == 6)
    m.second = pyo.Constraint(expr=m.x + abs(m.y) == 2)
    assert solve_model(m) == "optimal"
    assert (m.x.value, m.y.value) == pytest.approx((-2, 4))


def test_models_without_variables_or_rows(m):
    assert solve_model(pyo.ConcreteModel()) == "optimal"
    m.x.fix(1)
    m.row = pyo.Constraint(expr=abs(m.x) >= 2)
    assert solve_model(m) == "infeasible"
    m.row.deactivate()
    m.cost = pyo.Objective(expr=abs(m.y))
    m.y.setlb(5)
    assert solve_model(m) == "infeasible" and m.y.value is None


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (lambda x, y: abs(x - 1) ** 2 + 2 * x, 1),
        (lambda x, y: (x - 2) ** 2 + 3 * abs(x), 3.75),
        (lambda x, y: x**2 - 2 * abs(x) + (y - x) ** 2, -1),
        (lambda x, y: maximum(1 - x, 0) ** 2 + x, 0.75),
        (lambda x, y: (abs(x) + abs(y)) ** 2 - 2 * x - y, -1),
    ],
)
def test_convex_quadratics(m, objective, expected):
    for sense in (pyo.minimize, pyo.maximize):
        m.del_component("cost")
        m.cost = pyo.Objective(expr=int(sense) * objective(m.x, m.y), sense=sense)
        assert solve_model(m) == "optimal"
        assert int(sense) * m.cost() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("condition", "least", "most"),
    [
        (lambda x, y: (x >= 0, y - 1 >= 0), 1, 4),
        (lambda x, y: (x <= 1, y <= x), -4, 2),
        (lambda x, y: (pyo.inequality(0, x, 1), y - x), -3, 4),
        (lambda x, y: (y - x, pyo.inequality(0, x, 1)), -3, 4),
        (lambda x, y: (pyo.inequality(1, x, math.inf), y), 1, 5),
        (lambda x, y: (x == y - 5, y), 1, 3),
        (lambda x, y: (x, abs(y) == 1), -3, 4),
        (lambda x, y: (abs(x) >= 1, 2 - abs(y) >= 0), -4, 5),
    ],
)
def test_every_form_of_complementarity(m, condition, least, most):
    m.pair = Complementarity([1], rule=lambda m, _: complements(*condition(m.x, m.y)))
    m.cost = pyo.Objective(expr=m.x + m.y)
    for sense, expected in ((pyo.minimize, least), (pyo.maximize, most)):
        m.cost.sense = sense
        assert solve_model(m) == "optimal"
        assert m.cost() == pytest.approx(expected)


def test_a_side_can_be_constant(m):
    m.q = pyo.Param(initialize=3, mutable=True)
    m.pair = Complementarity(expr=complements(m.y >= 0, m.q >= 0))
    m.cost = pyo.Objective(expr=-m.y)
    for q, status, y in ((3, "optimal", 0), (0, "optimal", 4), (-1, "infeasible", 4)):
        m.q = q
        assert (solve_model(m), m.y.value) == (status, y)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda m: pyo.Objective(expr=abs(m.y) + pyo.atan(m.x)), r"atan\(x\) is a function"),
        (lambda m: pyo.Constraint(expr=m.x**m.y <= 1), r"x\*\*y has a variable exponent"),
        (lambda m: pyo.Objective(expr=abs(math.nan * m.x)), "nan"),
        (lambda m: pyo.Constraint(expr=math.inf * m.x + m.y <= 1), "inf"),
        (lambda m: pyo.Constraint(expr=m.x <= math.nan), "nan"),
        (lambda m: pyo.Constraint(expr=m.x >= math.inf), "inf"),
        (lambda m: pyo.Constraint(expr=m.x / m.zero <= 1), "finite number"),
        (lambda m: pyo.Constraint(expr=m.x + m.unset <= 1), "values"),
        (lambda m: Complementarity(expr=complements(m.y >= 0, 3 >= 0)), "mutable Param"),
        (lambda m: Complementarity(expr=complements(m.y >= 0, m.x)), "two finite bounds"),
        (lambda m: Complementarity(expr=complements(m.y == 0, m.x >= 0)), "must have no bound"),
    ],
)
def test_what_cannot_be_handled_is_named(m, component, message):
    m.zero = pyo.Param(initialize=0, mutable=True)
    m.unset = pyo.Var()
    m.unset.fix()
    m.culprit = component(m)
    with pytest.raises(ModelError, match=f"'culprit.*{message}"):
        solve_model(m)
    assert m.x.value is None


def test_bad_models_and_variables_are_named(m):
    m.first, m.second = pyo.Objective(expr=m.x), pyo.Objective(expr=m.y)
    with pytest.raises(ModelError, match="'first' and 'second'"):
        solve_model(m)
    m.second.deactivate()
    m.x.domain = pyo.Set(initialize=["small", "large"])
    with pytest.raises(ModelError, match="Var 'x'.*domain"):
        solve_model(m)
    with pytest.raises(ModelError, match="create_instance"):
        solve_model(pyo.AbstractModel())


def test_maximum_and_minimum_evaluate_and_print(m):
    m.v = pyo.Var([1, 2], initialize={1: 5, 2: -5})
    m.p = pyo.Param(initialize=7, mutable=True)
    m.x.value = 2
    assert str(maximum(m.x, 1) + minimum(m.v)) == "max(x, 1) + min(v[1], v[2])"
    cases = [maximum(m.v), minimum(m.v[i] + m.x for i in m.v), maximum(m.p, 3), minimum(np.ones(2))]
    assert [pyo.value(case) for case in cases] == [5, -3, 7, 1]
    assert maximum(m.x) is m.x and maximum(-math.inf, m.x) is m.x
    for bad in ((), ([],), (m.x, "a"), (m.x >= 1, 2), (m.v, 1), ({1: m.x},), (m.x, math.nan)):
        with pytest.raises(ModelError, match="maximum"):
            maximum(*bad)
