"""Big-Ms, long tables and cones whose numbers are far apart. The values are worked out on paper."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunction
from support import assert_optimum, outcome

import pyomo_avp as avp
from pyomo_avp.methods.milp.milp_formulation import MilpFormulation
from pyomo_avp.modeling.reading.model_reader import read_model
from pyomo_avp.reductions.lowering.steps import lower
from pyomo_avp.reductions.scaling import scale

# x >= level where b is one.
INDICATORS = {
    "product": lambda x, b, level, M: x >= level - M * (1 - b),
    "multiplied out": lambda x, b, level, M: x - M * b >= level - M,
    "in a maximum": lambda x, b, level, M: avp.maximum(level - x - M * (1 - b), -1) <= 0,
}


def switched():
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    return m


@pytest.mark.parametrize("as_row", [False, True])
@pytest.mark.parametrize("spelling", INDICATORS)
def test_a_big_m_earns_its_row_no_room(spelling, as_row):
    for M, short in (1e6, 1e-5), (1e7, 1e-5), (1e8, 1e-5), (1e9, 1e-4), (1e11, 1e-2), (1e13, 1):
        m = switched()
        m.rows.add(m.x <= 5) if as_row else setattr(m.x, "bounds", (0, 5))
        m.rows.add(INDICATORS[spelling](m.x, m.b, 5 + short, M))
        m.gain = pyo.Objective(expr=100 * m.b, sense=pyo.maximize)
        assert_optimum(m, 0)


@pytest.mark.parametrize("M", [1e9, 1e12, 1e15, 1e18, 1e20])
def test_a_big_m_takes_no_digits_from_its_side(M):
    for reward, best in (3, 2), (30, 12.3 - 30):
        m = switched()
        m.rows.add(m.x >= 2)
        m.rows.add(m.x <= 12 + M * m.b)
        m.rows.add(m.x >= 12.3 - M * (1 - m.b))
        m.cost = pyo.Objective(expr=m.x - reward * m.b)
        assert_optimum(m, best)


# x <= level where b is one. Pyomo keeps the level apart from M, and reading adds the two.
MULTIPLIED_OUT = {
    "to the side": lambda x, b, level, M: x - level + M * b <= M,
    "to a constant": lambda x, b, level, M: x - level + M * b - M <= 0,
    "to a slope": lambda x, b, level, M: x <= level * b + M - M * b,
    "in a product": lambda x, b, level, M: b * (x - level) + M * b <= M,
    "in a maximum": lambda x, b, level, M: avp.maximum(x - level + M * b - M, -1) <= 0,
}


@pytest.mark.parametrize("spelling", MULTIPLIED_OUT)
def test_a_big_m_that_absorbs_a_small_number_is_not_taken_for_exact(spelling):
    for M, level in (1e12, 1e-5), (1e13, 3e-4), (1e15, 0.01), (1e15, 5.3), (2.0**60, 1):
        m = switched()
        m.x.bounds = level, 20
        m.rows.add(MULTIPLIED_OUT[spelling](m.x, m.b, level, M))
        m.cost = pyo.Objective(expr=m.x - 100 * m.b)
        assert_optimum(m, level - 100)


# Each is zero where b is one, and at least M elsewhere. A row holds the binary `m.one` at one.
OFF_TERMS = {
    "named": lambda m, M: M * named(m, 1 - m.b),
    "of a name": lambda m, M: M * (1 - named(m, m.b)),
    "of a kink": lambda m, M: M * (1 - abs(m.b)),
    "in a kink": lambda m, M: M * avp.maximum(1 - m.b, 0),
    "of a product": lambda m, M: M * (1 - m.b * m.one),
    "squared": lambda m, M: M * (1 - m.b) ** 2,
    "of a sum": lambda m, M: M * (3 - 2 * m.b - m.one),
    "with a variable": lambda m, M: (M + m.x) * (1 - m.b),
}


def named(m, expression):
    m.name_of_it = pyo.Expression(expr=expression)
    return m.name_of_it


@pytest.mark.parametrize("spelling", OFF_TERMS)
def test_no_spelling_of_a_big_m_gives_a_false_answer(spelling):
    for M, (short, best) in product([1e7, 123456789012.3, 1e13], [(1e-5, 0), (0, 100)]):
        m = switched()
        m.x.bounds, m.one = (0, 5.3), pyo.Var(domain=pyo.Binary)
        m.rows.add(m.one >= 1)
        m.rows.add(m.x >= 5.3 + short - OFF_TERMS[spelling](m, M))
        m.gain = pyo.Objective(expr=100 * m.b, sense=pyo.maximize)
        results = pyo.SolverFactory("avp_sla").solve(m)
        assert results.problem.lower_bound <= best <= results.problem.upper_bound + 1e-6, (M, short)
        assert pyo.check_optimal_termination(results) or M > 1e7


@pytest.mark.parametrize("values", [(1, 0), (0, 1), (1, 2), (2, 1), (1, -1), (1, 0.5), (-2, -1.6)])
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_big_m_times_a_choice_of_any_two_values(values, is_nested):
    def cost(n, b):
        choice = values[n < 2] * (b if is_nested and n >= 2 else 1)
        least = 5.3 - 1e8 * (1 - choice)
        return max(least, 0) - 7 * n - b if least <= 6 else math.inf

    for n in range(4):
        m = switched()
        m.x.bounds, m.n = (0, 6), pyo.Var(domain=pyo.Integers, bounds=(0, 3))
        choice = pyo.Expr_if(m.n >= 2, values[0] * m.b if is_nested else values[0], values[1])
        m.rows.add(m.n == n)
        m.rows.add(m.x >= 5.3 - 1e8 * (1 - choice))
        m.cost = pyo.Objective(expr=m.x - 7 * m.n - m.b)
        if (best := min(cost(n, 0), cost(n, 1))) < math.inf:
            assert_optimum(m, best)
        else:
            assert outcome(m)[0] == "infeasible"


@pytest.mark.parametrize("start", [86400, 1e9])
@pytest.mark.parametrize(("M", "least"), [(1e13, 2.06), (1e14, 0.7)])
def test_a_cost_that_a_constant_cancels_excuses_no_rounding(M, least, start):
    m = switched()
    m.x.bounds, m.t = (-2, 3), pyo.Var(bounds=(start - 4, start + 2))
    m.rows.add(m.x <= least + 0.5)
    m.rows.add(m.x >= least - (abs(m.x) + M) * (1 - m.b))
    m.cost = pyo.Objective(expr=0.8 * m.x - (0.8 * least + 10.6) * m.b - 8 * (m.t - start))
    results = pyo.SolverFactory("avp_sla").solve(m)
    assert -28 < results.problem.lower_bound <= -26.6 + 1e-5


@pytest.mark.parametrize("M", [1e7, 1e12, 1e15])
@pytest.mark.parametrize("place", ["row", "disjunct", "term"])
def test_highs_is_doubted_wherever_a_large_number_stands(place, M):
    m = switched()
    m.x.bounds = 0, 5
    body = m.x - 5.1 + M * (1 - abs(m.b))
    if place == "disjunct":
        m.either = Disjunction(expr=[[body >= 0], [m.x <= 1]])
    else:
        m.rows.add((body if place == "row" else avp.maximum(body, m.x - 4)) >= 0)
    m.gain = pyo.Objective(expr=m.x + m.b, sense=pyo.maximize)
    milp = MilpFormulation(scale(lower(read_model(m).program)))
    assert milp.is_ill_conditioned and milp.gives_points_only == (M >= 1e12)


STEPS = {  # from 0 at `start` to 1 at `end`
    "interp": lambda x, start, end: avp.interp(x, [start - 1, start, end, start + 1], [0, 0, 1, 1]),
    "spike": lambda x, start, end: avp.interp(x, [start, end, 2 * end - start], [0, 1, 0]),
    "clipped": lambda x, start, end: avp.minimum(avp.maximum((x - start) / (end - start), 0), 1),
}


@pytest.mark.parametrize("spelling", STEPS)
def test_a_step_a_few_doubles_wide_is_not_lost(spelling):
    for start, width in (0, 1e-6), (0, 1e-15), (1e3, 1e-12), (1e6, 1e-9), (1e9, 1e-6):
        m = switched()
        m.x.bounds = start - 1, start + 1
        step = STEPS[spelling](m.x, start, start + width)
        m.gain = pyo.Objective(expr=step - 0.1 * (m.x - start), sense=pyo.maximize)
        results = pyo.SolverFactory("avp_sla").solve(m)
        assert results.problem.upper_bound >= 0.9, (start, width)
        assert not pyo.check_optimal_termination(results) or m.gain() >= 0.9, (start, width)


def test_a_wide_gap_is_not_put_down_to_rounding():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), domain=pyo.Integers, bounds=(2**52, 2**52 + 2))
    m.apart = pyo.LogicalConstraint(expr=pyo.all_different(m.n))
    m.cost = pyo.Objective(expr=m.n[0] - m.n[1])
    results = pyo.SolverFactory("avp_sla").solve(m)
    assert not pyo.check_optimal_termination(results) or m.cost() == -2


@pytest.mark.parametrize("M", [1e8, 1e11, 1e13])
def test_a_big_m_earns_no_room_in_arrays(M):
    problem = avp.Problem(
        c=[0, -100], H=[[1, -M]], p=[5.125 - M], lower=0, upper=[5, 1], integer=[False, True]
    )
    assert problem.violation([5, 1]) == 0.125
    result = avp.solve(problem)
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize("M", [1e6, 1e9, 1e12, 1e15])
@pytest.mark.parametrize("demand", [0.1, 1e-4])
def test_fixed_charges_on_a_loose_capacity(M, demand):
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var([0, 1], bounds=(0, None)), pyo.Var([0, 1], domain=pyo.Binary)
    m.capacity = pyo.Constraint([0, 1], rule=lambda m, i: m.x[i] <= M * m.b[i])
    m.demand = pyo.Constraint(expr=m.x[0] + m.x[1] >= demand)
    m.cost = pyo.Objective(expr=m.x[0] + 2 * m.x[1] + 100 * m.b[0] + 5 * m.b[1])
    assert_optimum(m, 5 + 2 * demand)


@pytest.mark.parametrize("M", [1e9, 1e15])
def test_a_penalty_in_the_objective_widens_no_gap(M):
    m = switched()
    m.x.bounds = 0.3, 1
    m.rows.add(m.x >= 0.31 * m.b)
    m.cost = pyo.Objective(expr=m.x + 0.1 + M * (1 - m.b))
    assert_optimum(m, 0.41)


@pytest.mark.parametrize("top", [12, 16, 20, 21])
def test_a_table_that_spans_many_magnitudes(top):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, top))
    m.cost = pyo.Objective(expr=abs(10**m.n - 976))
    assert_optimum(m, 24)


@pytest.mark.parametrize("price", [1e-6, 1, 1e4, 1e6, 1e9, 1e12])
@pytest.mark.parametrize("area", [1, 1e6])
def test_an_order_quantity(price, area):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.row = pyo.Constraint(expr=m.x * m.y >= area)
    m.cost = pyo.Objective(expr=m.x + price * m.y)
    assert_optimum(m, 2 * math.sqrt(price * area))


def test_a_cone_with_an_integer_side_is_empty_where_that_is_zero():
    m = pyo.ConcreteModel()
    m.x, m.s = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(0, None))
    m.n = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.row = pyo.Constraint(expr=m.x**2 <= m.s * m.n)
    m.cost = pyo.Objective(expr=m.n)
    assert_optimum(m, 1)
    m.x.setlb(0)
    assert_optimum(m, 0)
    m.s.bounds = 1e7, 2e7
    m.row.set_value(m.n * m.s >= 1)
    assert_optimum(m, 1)


def test_a_slight_bend_beside_a_short_run_is_kept():
    xs, ys = [0, 1e-3, 1e6], [1e9, 1e9, 1e9 + 500]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.gain = pyo.Objective(expr=avp.interp(m.x, xs, ys) - 1e9, sense=pyo.maximize)
    assert_optimum(m, np.interp(2e6, xs, ys) - 1e9)


def test_a_small_jump_counts_beside_a_far_high_vertex():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.f = PiecewiseLinearFunction(
        simplices=[[(0,), (1,)], [(1,), (2,)], [(2,), (3,)]],
        linear_functions=[lambda x: 0.0, lambda x: 0.005 * (x - 2), lambda x: 1e9 * (x - 2)],
    )
    m.cost = pyo.Objective(expr=m.f(m.x))
    assert outcome(m)[2] <= -0.0049


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_far_bounds_that_clearly_cross_are_infeasible(domain):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=domain, bounds=(1e12 + 5, 1e12))
    m.cost = pyo.Objective(expr=m.x)
    assert outcome(m)[0] == "infeasible"


@pytest.mark.parametrize("factor", [1, 3.6e5, 3.6e8, 7e11])
def test_a_side_too_large_for_fractions_is_not_taken_for_exact(factor):
    m = switched()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(10**9 - 3, 10**9))
    m.rows.add(factor * (m.x - (2.9 * m.n - 2.9e9 + 8.7)) == 0)
    m.rows.add(m.x * m.b == 0)
    m.cost = pyo.Objective(expr=-m.b)
    assert outcome(m)[2] <= -1
