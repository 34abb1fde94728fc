"""`sign`, `interp`, `count_nonzero`, `sum_largest` and `kth_largest`, outside a solve."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.units_container import InconsistentUnitsError
from pyomo.repn.linear import LinearRepnVisitor
from pyomo.util.check_units import assert_units_consistent
from sheet import optimum

from pyomo_avp import count_nonzero, interp, kth_largest, sign, sum_largest

XS, YS = [-1, 0.3, 2], [4, -0.7, 1.1]
# Each with NumPy's value, and its range where the three values are in [0.5, 3].
FUNCTIONS = {
    "sign(v[0] - v[1])": (lambda v: sign(v[0] - v[1]), lambda a: np.sign(a[0] - a[1]), (-1, 1)),
    "interp(v[0], [-1, 0.3, 2], [4, -0.7, 1.1])": (
        lambda v: interp(v[0], XS, YS),
        lambda a: np.interp(a[0], XS, YS),
        (-0.7, 4),
    ),
    "count_nonzero([v[0], v[1], v[2]])": (count_nonzero, np.count_nonzero, (3, 3)),
    "sum_largest([v[0], v[1], v[2]], 2)": (
        lambda v: sum_largest(v, 2),
        lambda a: np.sort(a)[1:].sum(),
        (1, 6),
    ),
    "kth_largest([v[0], v[1], v[2]], 2)": (lambda v: kth_largest(v, 2), np.median, (0.5, 3)),
}


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.v, model.p = pyo.Var(range(3)), pyo.Param(range(3), initialize=0, mutable=True)
    return model


@pytest.mark.parametrize("text", FUNCTIONS)
def test_values_clones_pickles_and_ranges(m, text):
    function, by_numpy, ends = FUNCTIONS[text]
    m.both = pyo.Expression(expr=function(m.v) + 10 * function(m.p))
    assert str(function(m.v)) == text and not function(m.p).is_potentially_variable()
    for values in np.random.default_rng(0).integers(-3, 4, (30, 3)) * 0.7:
        copy = pickle.loads(pickle.dumps(m.clone()))
        copy.v.set_values(dict(enumerate(values)))
        copy.p.store_values(dict(enumerate(values.tolist())))
        assert function(values) == function([*values]) == pytest.approx(by_numpy(values))
        assert pyo.value(copy.both) == pytest.approx(11 * by_numpy(values))
    m.v.setlb(0.5), m.v.setub(3)
    assert compute_bounds_on_expr(function(m.v)) == ends


@pytest.mark.parametrize("text", FUNCTIONS)
def test_another_solver_takes_one_of_parameters_for_a_number_and_no_other(m, text):
    function, visitor = FUNCTIONS[text][0], LinearRepnVisitor({})
    m.v.set_values(dict.fromkeys(m.v, 1))
    assert visitor.walk_expression(function(m.p) + m.v[0]).constant == function([0, 0, 0])
    with pytest.raises(Exception, match="Expression"):
        visitor.walk_expression(function(m.v) + m.v[0])


def test_arrays_iterables_and_several_arguments(m):
    m.v.set_values({0: -2, 1: 0, 2: 1})
    assert [*map(pyo.value, sign(m.v))] == sign([-0.1, 0, 1e-300]).tolist() == [-1, 0, 1]
    assert [*map(pyo.value, interp(np.array(m.v), np.array(XS), YS))] == pytest.approx(
        np.interp([-2, 0, 1], XS, YS)
    )
    assert (
        pyo.value(count_nonzero(m.v[0], m.v[1], 3))
        == pyo.value(count_nonzero(own for own in m.v.values()))
        == 2
    )
    assert (count_nonzero([]), sum_largest(np.arange(6).reshape(2, 3), 2), interp(5, [1], [2])) == (
        0,
        9,
        2,
    )


def test_units(m):
    metre, second = pyo.units.m, pyo.units.s
    m.x, m.t = pyo.Var(range(3), units=metre, bounds=(1, 4)), pyo.Var(units=second)
    ranks = sum_largest(m.x, 2) + kth_largest(m.x, 2) + (sign(m.t) + count_nonzero(m.x)) * metre
    m.cost = pyo.Objective(expr=ranks + interp(m.t, [0, 2 * second], [3 * metre, 1 * metre]))
    assert_units_consistent(m)
    assert optimum(m) == 8
    for wrong in (sum_largest([m.t, *m.x.values()], 2), interp(m.t, [0, metre], [1, 2])):
        with pytest.raises(InconsistentUnitsError):
            assert_units_consistent(wrong)
