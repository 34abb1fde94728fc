"""`Expr_if`, `interp` and rankings on `avp_smooth`, against values worked out on paper."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from sheet import Sheet, solved
from support import seeds

from pyomo_avp import interp, kth_largest, sign, sum_largest

If, exp, log = pyo.Expr_if, pyo.exp, pyo.log


@pytest.fixture
def s():
    return Sheet()


def local(model, **options):
    results = solved(model, "avp_smooth", **options)
    assert results.extra_info.reason == "locally_optimal", results.extra_info.message
    return pytest.approx(results.incumbent_objective, abs=3e-5)


@pytest.mark.parametrize(
    ("bounds", "start", "cost", "value"),
    [
        ((0, 40), None, lambda p: If(p <= 12, 0, 3 * (p - 12) ** 2) - p * (40 - p), -352),
        ((-3, None), None, lambda x: If(x == 0, 2, (x**3 + 2 * x) / x), 2),
        ((-3, None), 2, lambda x: If(x == 0, 1, (x**3 + 2 * x) / x), 1),
        ((None, None), -2, lambda x: If(x > 0, x * log(x), x**2), -1 / math.e),
        ((None, None), 9, lambda x: If(x >= 1, (x - 1) ** 1.5 + x - 1, (x + 1) ** 2 + 3), 0),
        ((None, None), 3, lambda x: If(exp(x) >= 2, x**2 + 1, (x + 1) ** 2), 0),
        ((None, None), 0, lambda x: If(pyo.inequality(-1, x, 1), exp(-x), 9 + x**2), 1 / math.e),
        ((None, None), 5, lambda x: If(pyo.lor(x < -1, x > 1), exp(abs(x)), If(x >= 0, -x, 1)), -1),
        ((0, 9), 8, lambda x: If(x >= 3, x - 2, 1.5 - x), -1.5 + 1e-5),
        ((None, None), 2, lambda x: sign(x - 1) + (x - 0.5) ** 4 + exp(0 * x), 0),
        ((None, None), 0.5, lambda x: interp(x**3, [-1, 1, 8], [5, 1, 9]), 1),
    ],
)
def test_one_variable(s, bounds, start, cost, value):
    assert local(s.state(cost(s.real(*bounds, start)))) == value


def test_the_point_on_a_jump_is_on_the_side_that_is_reported(s):
    x, y = s.real(0, 9, 5), s.real(0, 9, 5)
    model = s.state(If(0.3 * x * y >= 0.7, x + 3 * y, 50))
    assert local(model) == 2 * 7**0.5 and pyo.value(model.cost) < 6


def test_a_jump_in_a_row_and_a_start_on_a_piece_with_no_point(s):
    x, y = s.real(-5, 5, -3), s.real(start=0)
    assert local(s.state(y**2 + exp(x), If(x >= 0, x**2, -1) + 0 * y >= 1)) == math.e


def test_starts_try_the_other_sides(s):
    x = s.real(-100, 100, 0)
    model = s.state(If(pyo.land(x >= 70, x <= 70.01), -5, exp(x / 50) * x**2))
    assert local(model) == 0
    assert local(model, starts=2) == -5


def test_many_kinks_that_are_written_as_conditions(s):
    targets = np.linspace(-2, 2, 24).tolist()
    x = [s.real(start=(-1) ** i) for i in range(24)]
    cost = sum(
        If(own >= 0, own, -own) + (own - t) ** 2 + exp(0 * own) - 1 for own, t in zip(x, targets)
    )
    best = sum(t**2 if abs(t) <= 0.5 else abs(t) - 0.25 for t in targets)
    assert solved(s.state(cost), "avp_smooth").incumbent_objective == pytest.approx(best, abs=2e-4)


def test_rankings_pushed_either_way(s):
    x = [s.real(0, 3, 0.5 + i / 4) for i in range(4)]
    model = s.state(sum_largest(map(exp, x), 2), sum(x) == 4)
    assert local(model) == 2 * math.e
    model.cost.set_value(-sum_largest([own**2 for own in x], 2))
    assert local(model) == -10
    model.cost.set_value(-kth_largest(map(exp, x), 2))
    assert local(model) == -math.exp(2)
    model.cost.set_value(kth_largest(map(exp, x), 2))
    assert local(model) == math.exp(1 / 3)


def test_a_ranking_of_linear_values(s):
    x = [s.real(0, 3, i) for i in range(3)]
    assert local(s.state(sum_largest(x, 2), sum(x) >= 3)) == 2


def test_random_jumps_end_where_no_nearby_point_is_better():
    for seed in seeds(8):
        s, random = Sheet(), np.random.default_rng(seed)
        x = np.array([s.real(-2, 2, start) for start in random.uniform(-2, 2, 2).tolist()])

        def bowl(x=x, random=random):
            return sum((x - random.uniform(-2, 2, 2).round(1)) ** 2) + round(
                random.uniform(-1, 1), 1
            )

        edges = random.uniform(-1, 1, (3, 3)).round(1)
        model = s.state(
            sum(If(a * x[0] + b * x[1] ** 2 >= c, bowl(), bowl()) for a, b, c in edges.tolist())
        )
        value, at = local(model).expected, np.array([own.value for own in x])
        assert pyo.value(model.cost) == value
        for step in random.normal(size=(100, 2)) * 1e-3:
            x[0].value, x[1].value = (at + step).clip(-2, 2)
            assert pyo.value(model.cost) >= value - 1e-3, seed


@pytest.mark.parametrize("unit", [1e-3, 1, 100, 1e4, 1e7])
def test_two_edges_that_a_row_ties_together_are_crossed_in_any_units(unit):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-3), pyo.Var(initialize=-3 * unit)
    m.tie = pyo.Constraint(expr=m.y == unit * m.x)
    pairs = (m.x, m.x), (m.y, m.y / unit)
    m.cost = pyo.Objective(expr=sum(If(e >= 0, (v - 1) ** 2, 1 - 2 * v) for e, v in pairs))
    assert local(m) == 0
