"""`strict_gap` is for continuous expressions. It must swallow no value of a discrete one."""

import math
import random
from fractions import Fraction
from itertools import product

import pyomo.environ as pyo
import pytest
from support import assert_optimum, outcome, seeds

import pyomo_avp as avp


def counting(top=10**7, bottom=0):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(bottom, top), initialize=bottom)
    m.cost = pyo.Objective(expr=m.n)
    return m


DIVISORS = 9_999, 10_001, 604_800, 10**6, 2**20, 31_536_000, 10**9 + 7, 2**40, 10**12, math.pi * 1e6
POSITIVE = {
    "ceil": pyo.ceil,
    "floor": lambda e: -pyo.floor(-e),
    "if": lambda e: pyo.Expr_if(e > 0, 1, 0),
    "else": lambda e: pyo.Expr_if(e <= 0, 0, 1),
    "equality": lambda e: pyo.Expr_if(e == 0, 0, 1),
    "sign": avp.sign,
    "count": avp.count_nonzero,
    "hinge": lambda e: pyo.Expr_if(avp.maximum(e, 0) > 0, 1, 0),
}


@pytest.mark.parametrize("spelling", POSITIVE)
def test_one_step_of_a_finely_divided_integer_counts(spelling):
    for divisor in DIVISORS:
        m = counting()
        m.row = pyo.Constraint(expr=POSITIVE[spelling](m.n / divisor) >= 1)
        assert_optimum(m, 1)


@pytest.mark.parametrize("period", [86_400, 604_800, 2**20, 9_999_991])
def test_the_last_second_of_a_period(period):
    m = counting()
    m.row = pyo.Constraint(expr=m.n - period * pyo.floor(m.n / period) == period - 1)
    assert_optimum(m, period - 1)


def test_a_long_decimal_keeps_the_whole_value_that_it_has_on_paper():
    m = counting(10**9, 10**9 - 3)
    m.row = pyo.Constraint(expr=pyo.floor(m.n * 123456789 / 10**9) >= 123456789)
    assert_optimum(m, 10**9)


@pytest.mark.parametrize(
    ("below", "best"),
    [
        (lambda n: n / 10**6, 1e6),
        (lambda n: n / 2**30, 2**30),
        (lambda n: n + 1e-9, 1e9),
        (lambda n: n + 1e-12, 1e12),
        (lambda n: abs(n / 10**6 - 2e-6), 1e6),
    ],
)
def test_a_discrete_denominator_comes_as_near_to_zero_as_it_can(below, best):
    m = counting(5)
    m.x = pyo.Var(bounds=(0, 1))
    m.cost.set_value(-m.x / below(m.n))
    assert_optimum(m, -best)


def test_a_far_upper_bound_does_not_hide_how_small_a_denominator_can_be():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(bounds=(1e-6, 1e9))
    m.row = pyo.Constraint(expr=1 / m.y >= 5e5)
    m.cost = pyo.Objective(expr=-1e6 * m.y)
    assert_optimum(m, -2)


@pytest.mark.parametrize("threshold", [1e-6, 1e-9, 1e-12, 1e-14])
def test_a_threshold_just_above_an_integer_is_not_that_integer(threshold):
    m = counting(3)
    m.cost.set_value(pyo.Expr_if(m.n >= threshold, 0, -5) - m.n)
    assert_optimum(m, -5)


@pytest.mark.parametrize("spelling", POSITIVE)
def test_a_small_entry_of_a_table_counts(spelling):
    m = counting(16)
    m.cost.set_value(-m.n)
    m.row = pyo.Constraint(expr=POSITIVE[spelling](pyo.exp(-m.n)) >= 1)
    assert_optimum(m, -16)


def test_a_small_member_of_a_domain_counts():
    m = pyo.ConcreteModel()
    m.doses = pyo.Set(initialize=[0, 2e-6, 0.3])
    m.x = pyo.Var(domain=m.doses)
    m.row = pyo.Constraint(expr=pyo.Expr_if(m.x > 0, 1, 0) >= 1)
    m.cost = pyo.Objective(expr=1e6 * m.x)
    assert_optimum(m, 2)


def test_many_irrational_weights_above_zero_are_still_proved():
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(2, 60), domain=pyo.Binary)
    load = sum(math.sqrt(i) * m.b[i] for i in m.b)
    m.cost = pyo.Objective(expr=load + pyo.Expr_if(load > 0, -3, 0))
    assert_optimum(m, math.sqrt(2) - 3)


def test_a_threshold_a_hair_from_an_attainable_sum_agrees_with_enumeration():
    for seed in seeds(40):
        draw = random.Random(seed)
        unit = draw.choice([1, 1e-3, 1e-6, 1e3])
        weights = [
            unit * draw.choice([math.sqrt(draw.randint(2, 99)), -draw.randint(1, 9999) / 1000])
            for _ in range(draw.randint(1, 4))
        ]
        sums = sorted(
            sum(map(lambda a, k: Fraction(a) * k, weights, point))
            for point in product(range(3), repeat=len(weights))
        )
        best = draw.choice(sums)
        m = pyo.ConcreteModel()
        m.n = pyo.Var(range(len(weights)), domain=pyo.Integers, bounds=(0, 2))
        e = sum(a * m.n[i] for i, a in enumerate(weights))
        hair = unit * draw.choice([9e-6, 1e-6, 1e-7])
        if seed % 2:
            m.row = pyo.Constraint(expr=pyo.Expr_if(e < float(best) + hair, 1, 0) >= 1)
        else:
            m.row = pyo.Constraint(expr=pyo.floor(e - float(best) - hair) <= -1)
        m.gain = pyo.Objective(expr=e / unit, sense=pyo.maximize)
        status, _, bound = outcome(m, time_limit=30)
        assert status != "infeasible" and bound >= best / unit - 2e-6, seed
        assert status == "optimal", seed


def test_a_wide_gap_does_not_turn_a_jump_into_a_kink():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.row = pyo.Constraint(expr=pyo.Expr_if(m.x >= 1, m.x, 0) >= 0.5)
    m.cost = pyo.Objective(expr=m.x)
    assert_optimum(m, 1, strict_gap=1)
    m.row.set_value(pyo.Expr_if(m.x > 1, m.x - 2, 0) <= -0.5)  # only inside the gap
    assert outcome(m, strict_gap=1)[0] == "infeasible"


@pytest.mark.parametrize("slope", [9574.5, 9574.0, math.pi])
def test_a_function_of_a_kink_is_tabled_over_the_integer_inside(slope):
    m = counting(52)
    m.cost.set_value(1e-6 * abs(slope * (m.n - 22)) ** 1.5 - 5 * m.n)
    assert_optimum(m, min(1e-6 * abs(slope * (n - 22)) ** 1.5 - 5 * n for n in range(53)))


def test_far_integers_are_still_different():
    m = counting(10**13 + 2, 10**13 + 1)
    m.k = pyo.Var(domain=pyo.Integers, bounds=m.n.bounds)
    m.apart = pyo.LogicalConstraint(expr=pyo.all_different(m.n, m.k))
    assert outcome(m)[0] == "optimal" and abs(m.n.value - m.k.value) == 1


@pytest.mark.parametrize("mutable", [False, True])
@pytest.mark.parametrize(
    ("top", "row", "least"),
    [
        (5, lambda n, d: pyo.Expr_if(n / d > 0, 1, 0) >= 1, 1),
        (10**7, lambda n, d: pyo.ceil(n / d) >= 1, 1),
        (10**7, lambda n, d: n - 604_800 * pyo.floor(n / d) == 604_799, 604_799),
    ],
)
def test_linearize_swallows_no_step_either(top, row, least, mutable):
    m = counting(top)
    m.week = pyo.Param(initialize=604_800, mutable=mutable)
    m.row = pyo.Constraint(expr=row(m.n, m.week))
    pyo.TransformationFactory("avp.linearize").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert m.n.value == pytest.approx(least, abs=1e-3)
