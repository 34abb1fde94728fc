"""Quadratic rows, norms and cones: values on paper, and SCIP on random models."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.gdp import Disjunction
from support import assert_optimum, largest_violation, seeds, solve_model

from benchmarks.suites.curved import by_scip, random_model
from pyomo_avp import ModelError, OptionError, Problem, maximum, solve


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y, model.t, model.u = (
        pyo.Var(),
        pyo.Var(),
        *(pyo.Var(bounds=(0, None)) for _ in "tu"),
    )
    model.dual, model.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


@pytest.mark.parametrize(
    ("row", "cost", "value", "dual"),
    [
        (lambda m: m.x**2 + m.y**2 <= 5, lambda m: -abs(m.x) - 2 * abs(m.y), -5, -0.5),
        (lambda m: -(m.x**2) - m.y**2 >= -5e6, lambda m: m.x + 2 * m.y, -5000, 0.0005),
        (lambda m: m.x**2 + m.y**2 <= 5e-6, lambda m: 1e3 * (m.x + 2 * m.y), -5, -5e5),
        (lambda m: m.x**2 + m.x * m.y + m.y**2 <= 3, lambda m: m.x + m.y, -2, -1 / 3),
        (lambda m: (m.x - 1) ** 2 - m.y <= 0, lambda m: m.y - 2 * m.x, -3, -1),
        (lambda m: pyo.sqrt(m.x**2 + 9) - m.y <= 0, lambda m: m.y - 0.8 * m.x, 1.8, -1),
        (lambda m: m.x**2 + 9 - m.t**2 <= 0, lambda m: m.t - 0.8 * m.x, 1.8, -0.1),
        (lambda m: m.t * m.u >= 4, lambda m: m.t + 4 * m.u, 8, 1),
        (lambda m: m.x + m.y >= 2, lambda m: (m.x**2 + m.y**2) ** 0.5, 2**0.5, 0.5**0.5),
        (lambda m: m.x >= 1, lambda m: pyo.sqrt(m.x**2 + m.y**2) + (m.y - 9) ** 2 * 0, 1, 1),
        (lambda m: maximum(m.x, 0) ** 2 + m.y**2 <= 2, lambda m: -m.x - m.y, -2, -0.5),
    ],
)
def test_values_and_duals(m, row, cost, value, dual):
    m.row, m.cost = pyo.Constraint(expr=row(m)), pyo.Objective(expr=cost(m))
    assert solve_model(m) == "optimal" and largest_violation(m) <= 1e-6
    assert (m.cost(), m.dual[m.row]) == (
        pytest.approx(value, rel=2e-6),
        pytest.approx(dual, rel=1e-3),
    )
    assert m.slack[m.row] == pytest.approx(m.row.slack(), abs=1e-7)


def test_infeasible_and_unbounded(m):
    m.cost = pyo.Objective(expr=pyo.sqrt(m.x**2 + m.y**2) - 2 * m.x)
    assert solve_model(m) == "unbounded"
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.cost.expr = m.x - m.t
    assert solve_model(m) == "unbounded"
    m.far = pyo.Constraint(expr=abs(m.x + m.y) >= 1.42)
    assert solve_model(m) == "infeasible"


def test_discs_in_a_disjunction_and_kernel_cones(m):
    m.either = Disjunction(expr=[[(m.x - c) ** 2 + m.y**2 <= 1] for c in (-5, 4)])
    m.cost = pyo.Objective(expr=pyo.sqrt(m.x**2 + m.y**2))
    assert solve_model(m) == "optimal" and m.cost() == pytest.approx(3, rel=2e-6)
    b = pmo.block()
    b.r, b.s, b.x = pmo.variable(lb=0), pmo.variable(lb=0), pmo.variable(lb=2)
    b.cone, b.cost = pmo.conic.rotated_quadratic(b.r, b.s, [b.x]), pmo.objective(b.r + 2 * b.s)
    assert solve_model(b) == "optimal" and b.cost() == pytest.approx(4, rel=2e-6)


@pytest.mark.parametrize(
    ("row", "value"),
    [
        (lambda m: m.x**2 + m.y**2 >= 1, 0.75**0.5 - 0.2),
        (lambda m: m.x**2 + m.y**2 == 1, 0.75**0.5 - 0.2),
        (lambda m: m.y**2 <= m.x**2, 0.3),
        (lambda m: m.t * m.u <= 1, 0),
        (lambda m: pyo.sqrt(m.x**2 + m.y**2) >= 1, 0.75**0.5 - 0.2),
        (lambda m: pyo.sqrt(m.x**2 - m.y**2) <= 1, 0.3),
    ],
)
def test_a_nonconvex_row_is_not_taken_for_a_cone(m, row, value):
    m.x.bounds = m.y.bounds = -3, 3
    m.cost = pyo.Objective(expr=abs(m.x - 0.2) + 2 * abs(m.y - 0.5))
    m.culprit = pyo.Constraint(expr=row(m))
    assert_optimum(m, value)
    with pytest.raises(ModelError, match="'culprit'"):
        solve_model(m, method="primal_dual")
    m.culprit.set_value(m.x**2 <= 1 + m.y)
    with pytest.raises(OptionError, match="a quadratic row"):
        solve_model(m, method="primal_dual")


def test_unbounded_integers_end(m):
    m.x.domain = m.y.domain = pyo.Integers
    m.cost = pyo.Objective(expr=(m.x - m.y - 0.4) ** 2)
    assert solve_model(m) == "optimal" and m.cost() == pytest.approx(0.16)
    result = solve(Problem(c=[-0.8, 0.8], Q=[[2, -2], [-2, 2]], integer=[True, True]))
    assert result.objective == pytest.approx(0, abs=1e-9)
    assert result.status == "optimal" or "bound them" in result.message


def test_random_models_agree_with_scip():
    for seed in seeds(30):
        model = random_model(np.random.default_rng(seed))
        answer, status = by_scip(model, 60).value, solve_model(model)
        assert status == ("infeasible" if answer is None else "optimal"), seed
        assert answer is None or model.cost() == pytest.approx(answer, rel=1e-4, abs=1e-4), seed
        assert answer is None or largest_violation(model) <= 1e-6, seed
