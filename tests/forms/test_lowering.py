"""What the form of a model holds, and how tight its relaxation is."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from support import solve_model

from benchmarks.models.families import discounts
from benchmarks.models.modellers import ByHand, Native
from pyomo_avp import maximum, minimum
from pyomo_avp.core.arrays import with_values
from pyomo_avp.modeling.reading.model_reader import read_model
from pyomo_avp.reductions.lowering.steps import lower


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var()
    return model


def root_bound(m):
    results = pyo.SolverFactory("avp_sla").solve(m, node_limit=0, load_solutions=False)
    return results.problem.lower_bound


def by_highs(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    return m.cost()


def test_the_maximum_of_ten_thousand_lines_needs_no_tree(m):
    slopes, levels = np.random.default_rng(0).normal(size=(2, 10_000))
    m.x.bounds = -1, 1
    lines = maximum(a * m.x + b for a, b in zip(slopes.tolist(), levels.tolist()))
    m.cost = pyo.Objective(expr=lines, sense=pyo.maximize)
    assert solve_model(m, node_limit=0) == "optimal"
    assert m.cost() == pytest.approx((abs(slopes) + levels).max())


def test_a_long_maximum_is_stored_in_linear_room(m):
    rows = np.random.default_rng(0).normal(size=(2000, 3))
    m.x.bounds = m.y.bounds = -1, 1
    m.cost = pyo.Objective(expr=-maximum(a * m.x + b * m.y + c for a, b, c in rows.tolist()))
    form = lower(read_model(m).program)
    assert form.lp.rows.matrix.nnz + form.disjunctions.entry_disjunct.size <= 5 * len(rows)
    assert solve_model(m, node_limit=100) == "optimal"
    assert -m.cost() == pytest.approx((abs(rows[:, :2]).sum(axis=1) + rows[:, 2]).max())


def test_a_maximum_above_a_level_needs_no_column(m):
    m.row = pyo.Constraint(expr=maximum(m.x - m.y, m.y - m.z, m.z + m.x) >= 1)
    form = lower(read_model(m).program)
    assert (form.lp.width, form.disjunctions.count, form.disjunctions.disjunct_count) == (3, 1, 3)


def test_the_root_bound_of_a_concave_tariff_is_near_its_optimum():
    ours, by_hand = (discounts(way(), np.random.default_rng(1)) for way in (Native, ByHand))
    assert 0.97 * by_highs(by_hand) <= root_bound(ours) <= by_hand.cost() + 1e-6


TARIFFS = [  # each is min(x, 4 + 0.6x, 10 + 0.3x), whose secant on [0, 40] is 0.55x
    lambda x: minimum(x, 4 + 0.6 * x, 10 + 0.3 * x),
    lambda x: minimum(minimum(10 + 0.3 * x, x), 4 + 0.6 * x),
    lambda x: x - 0.4 * maximum(x - 10, 0) - 0.3 * maximum(x - 20, 0),
    lambda x: 5 + 0.65 * x - 0.2 * abs(10 - x) - 0.075 * abs(2 * x - 40),
    lambda x: x - 0.4 * maximum(x - 10, 0) - 0.3 * maximum(maximum(x - 10, 0) - 10, 0),
]


@pytest.mark.parametrize("tariff", TARIFFS)
def test_a_function_of_one_expression_gets_its_envelope(m, tariff):
    m.x.bounds, m.y.bounds = (0, 40), (0, 40)
    m.sum = pyo.Constraint(expr=m.x + m.y == 45)
    m.gap = pyo.Constraint(expr=m.x - m.y + m.z == -15)
    m.none = pyo.Constraint(expr=m.z == 0)
    m.cost = pyo.Objective(expr=tariff(m.x))
    assert 0.55 * 15 - 1e-6 <= root_bound(m) <= 13 + 1e-6
    m.sum.deactivate()  # so that no bound is derived from it
    pyo.TransformationFactory("avp.linearize").apply_to(m, targets=m.cost)
    m.sum.activate()
    assert by_highs(m) == pytest.approx(13)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    by_highs(m)
    assert m.avp_linearize.objective() >= 0.55 * 15 - 1e-6


def test_a_large_factor_on_a_nested_row(m):
    m.i = pyo.Var(bounds=(-1, 1))
    m.x.bounds, m.y.bounds, m.z.bounds = (-1e6, 1e6), (-1e6, 2), (-3, 4)
    inner = minimum(m.x + m.y - m.i - 1, m.y - m.x + 1)
    m.row = pyo.Constraint(expr=1e6 * (m.x + 2 * inner) >= 0)
    m.cost = pyo.Objective(expr=m.y + abs(m.y + m.z))
    assert solve_model(m) == "optimal" and m.cost() == pytest.approx(-0.75)


def test_sorting_one_matrix_does_not_scramble_its_twin():
    matrix = sp.csr_array(([-1e9, 1.0], [1, 0], [0, 2]), shape=(1, 2))
    sizes = with_values(matrix, np.abs(matrix.data))
    matrix.sort_indices()
    assert sizes.toarray().tolist() == [[1, 1e9]]
