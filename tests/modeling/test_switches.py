"""Fixed charges and machines: each spelling gets the optimum, and the bound, of the hand model."""

from functools import cache, partial

import numpy as np
import pyomo.environ as pyo
import pytest
from planted.switches import PlantedSwitches
from pyomo.gdp import Disjunction
from runs import built, solved
from support import assert_optimum, outcome, seeds

from benchmarks.contenders import highs_on_file, on_written
from benchmarks.models import switched
from benchmarks.models.modellers import ByHand, Counted, InUnits, Native, OnOrOff, Signed
from pyomo_avp import (
    ModelError,
    count_nonzero,
    find_conflict,
    interp,
    kth_largest,
    linearization_report,
    maximum,
    sign,
)
from pyomo_avp.core.options import Options
from pyomo_avp.driver.attempts import form_for
from pyomo_avp.ir.builder.settings import Settings
from pyomo_avp.methods import roster
from pyomo_avp.modeling.reading.model_reader import read_model

pytestmark = pytest.mark.usefixtures("compiled")
SMALL = {
    "facilities": {"sites": 6, "customers": 14},
    "rebalance": {"assets": 15, "scenarios": 40},
    "microgrid": {"hours": 6},
    "network": {"nodes": 7, "goods": 4},
    "setups": {"items": 2, "periods": 6},
    "subset": {"points": 16, "features": 9},
    "chillers": {"hours": 4},
    "suppliers": {"offers": 10, "plants": 4},
}
MODELLERS = Native, Counted, Signed, OnOrOff, partial(InUnits, 1e5), partial(InUnits, 1e-2)


def small(name, modeller, seed=1):
    return built(getattr(switched, name), seed, modeller, **SMALL[name])


def by_highs(model, *, relaxed=False):
    if relaxed:
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    (run,) = on_written(model, 60, [highs_on_file])
    assert run.proved
    return run.value


@cache
def by_hand(name, seed=1, *, relaxed=False):
    return by_highs(small(name, ByHand, seed), relaxed=relaxed)


def linearized(model):
    pyo.TransformationFactory("avp.linearize").apply_to(model, max_bound=1e5)
    return model


@pytest.mark.parametrize("name", SMALL)
def test_each_spelling_has_the_optimum_of_the_hand_model(name):
    for seed in seeds(1):
        for modeller in MODELLERS:
            assert_optimum(small(name, modeller, seed), by_hand(name, seed))


@pytest.mark.parametrize("name", SMALL)
def test_the_relaxation_is_as_strong_as_by_hand(name, monkeypatch):
    monkeypatch.setattr(roster, "GLOBAL", (roster.Relaxation,))
    wanted = by_hand(name, relaxed=True)
    for modeller in (Native, OnOrOff, partial(InUnits, 1e5)):
        assert outcome(small(name, modeller))[2] >= wanted - 1e-5 * abs(wanted), modeller


@pytest.mark.parametrize("name", SMALL)
def test_linearize_writes_rows_as_strong_as_by_hand(name):
    assert by_highs(linearized(small(name, Native))) == pytest.approx(by_hand(name), rel=1e-5)
    wanted = by_hand(name, relaxed=True)
    assert by_highs(linearized(small(name, Native)), relaxed=True) >= wanted - 1e-5 * abs(wanted)


def test_linearize_keeps_the_optimum_of_planted_switches():
    cases, compared = [27, 374, *seeds(25)], 0
    for seed in cases:
        stated, written = (PlantedSwitches(seed, numbers="plain").model for _ in "ab")
        try:
            pyo.TransformationFactory("avp.linearize").apply_to(written, max_bound=1e7)
            first, second = outcome(stated, time_limit=10), outcome(written, time_limit=10)
        except ModelError:
            continue
        if first[0] == "optimal" and second[0] in ("optimal", "infeasible"):
            assert second[1] == pytest.approx(first[1], rel=1e-4, abs=1e-4), seed
            compared += 1
    assert compared >= 0.8 * len(cases)


def test_linearize_keeps_an_auxiliary_exact_inside_a_part_that_it_leaves_alone():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(1, 2))
    used = pyo.Expr_if(m.x > 0, 1, 0)
    m.row = pyo.Constraint(expr=m.x + used + kth_largest([m.x, m.y], 2) <= 9)
    m.cost = pyo.Objective(expr=(10 * m.x - 4 * used) / m.y)
    pyo.TransformationFactory("avp.linearize").apply_to(m, strict_gap=0.1)
    assert outcome(m)[:2] == ("optimal", pytest.approx(-3))  # x = 0.1, y = 1


def amount(upper=10):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, upper))
    return m


CHARGES = [
    lambda x: pyo.Expr_if(x > 0, 7 + 2 * x, 0),
    lambda x: pyo.Expr_if(x <= 0, 0, 7) + 2 * x,
    lambda x: pyo.Expr_if(x == 0, 0, 7 + 2 * x),
    lambda x: 7 * sign(x) + 2 * x,
    lambda x: 7 * count_nonzero([x]) + 2 * x,
]


@pytest.mark.parametrize("charge", CHARGES)
@pytest.mark.parametrize("upper", [10, 1e9, None])
def test_a_charge_that_is_only_minimised_needs_no_gap(charge, upper):
    m = amount(upper)
    m.need = pyo.Constraint(expr=1000 * m.x == 0.004)
    m.cost = pyo.Objective(expr=charge(m.x))
    assert_optimum(m, 7 + 8e-6)


def test_a_reward_for_being_on_keeps_its_gap():
    m = amount()
    m.cost = pyo.Objective(expr=m.x - pyo.Expr_if(m.x > 0, 7, 0))
    assert_optimum(m, 0.5 - 7, strict_gap=0.5)


def test_one_fact_has_one_switch():
    m = amount()
    m.need = pyo.Constraint(expr=m.x >= 1)
    m.cost = pyo.Objective(expr=sum(charge(m.x) for charge in CHARGES) + count_nonzero([3 * m.x]))
    assert "(1 integer)" in solved(m).solver_log
    assert m.cost() == pytest.approx(5 * 9 + 1)
    assert sum(entry.binaries for entry in linearization_report(linearized(m))) == 1


def test_what_stands_in_two_switched_sums_is_exactly_zero_if_either_is_off():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), range(2), bounds=(0, 5))
    sums = [m.x[k, 0] + m.x[k, 1] for k in (0, 1)] + [m.x[0, k] + m.x[1, k] for k in (0, 1)]
    m.cost = pyo.Objective(expr=count_nonzero(sums))
    form = form_for(read_model(m, Settings()).program, Options())
    for off in np.flatnonzero(form.integer):
        z = np.where(form.integer, 1.0, 1e-10)
        z[off] = 0
        assert np.count_nonzero(form.point(z)[:4]) == 2


def test_a_mutable_fee_stays_mutable():
    m = amount()
    m.fee = pyo.Param(initialize=7, mutable=True)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x > 0, m.fee, 0) - m.x)
    assert by_highs(linearized(m)) == pytest.approx(-3)
    m.fee = 12
    assert by_highs(m) == pytest.approx(0)


@pytest.mark.parametrize("leak", [1e-12, 1e-6, 0.3, 2])
def test_a_row_that_nearly_switches_off_is_not_taken_for_one(leak):
    """Off, x can still be `leak`, and the curve counts only where it is on."""
    m = amount()
    m.on = pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.x <= 8 * m.on + leak)
    m.cost = pyo.Objective(expr=m.on * interp(m.x, [0, 1, 10], [900, 1900, 2000]) - 100 * m.x)
    assert_optimum(m, -100 * leak)


def test_a_switch_holds_only_the_parts_that_cannot_cancel():
    m = amount()
    m.y, m.on = pyo.Var(bounds=(-1, 5)), pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.x + m.y <= 8 * m.on)
    m.cost = pyo.Objective(expr=m.on * maximum(9 * m.x, 40) - 3 * m.x)
    assert_optimum(m, -3)


@pytest.mark.parametrize("least", [1e-7, 0.9e-6, 1.1e-6, 1e-4, 2.5])
def test_a_minimum_load_of_any_size(least):
    m = amount()
    m.on = pyo.Var(domain=pyo.Binary)
    m.link = pyo.ConstraintList()
    m.link.add(m.x <= 8 * m.on)
    m.link.add(m.x >= least * m.on)
    m.cost = pyo.Objective(expr=m.on * interp(m.x, [0, 3, 4, 8], [-5, 1, 1.5, 9]))
    assert_optimum(m, -5 + 2 * least)


@pytest.mark.parametrize(
    "fuel",
    [
        lambda on, curve: on * curve,
        lambda on, curve: pyo.Expr_if(on == 1, curve, 0),
        lambda on, curve: pyo.Expr_if(on == 0, 0, curve),
        lambda on, curve: pyo.Expr_if(on >= 0.5, curve, 0),
        lambda on, curve: curve - (1 - on) * 4,
    ],
)
def test_each_way_to_switch_a_curve_has_its_perspective(fuel, monkeypatch):
    """Per unit, the curve is least at x = 5. So is the hull, for a fifth of the time."""
    monkeypatch.setattr(roster, "GLOBAL", (roster.Relaxation,))
    m = amount()
    m.on = pyo.Var(domain=pyo.Binary)
    m.link = pyo.ConstraintList()
    m.bought = pyo.Var(bounds=(0, 1))
    for row in (m.x <= 10 * m.on, m.x >= 2 * m.on, m.x + m.bought >= 1):
        m.link.add(row)
    m.cost = pyo.Objective(expr=fuel(m.on, interp(m.x, [2, 5, 10], [4, 5, 15])) + 9 * m.bought)
    assert outcome(m)[2] == pytest.approx(1)


def test_an_off_state_that_a_row_forbids():
    m = amount()
    m.fuel = pyo.Var(bounds=(0, 50))
    running = [m.x >= 2, m.fuel == interp(m.x, [2, 5, 10], [4, 9, 11])]
    m.state = Disjunction(expr=[running, [m.x == 0, m.fuel == 0]])
    m.away = pyo.Constraint(expr=abs(m.x - 0.5) >= 2)
    m.cost = pyo.Objective(expr=m.fuel)
    assert_optimum(m, 4 + 0.5 * 5 / 3)


def test_disjuncts_that_set_binaries_of_the_model_still_take_one():
    m = amount()
    m.a, m.b = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.either = Disjunction(expr=[[m.a == 1, m.b == 0, m.x >= 3], [m.a == 0, m.b == 1, m.x >= 2]])
    m.c = pyo.Var(domain=pyo.Binary)
    m.three = Disjunction(
        expr=[[u == int(u is v) for u in (m.a, m.b, m.c)] for v in (m.a, m.b, m.c)]
    )
    m.cost = pyo.Objective(expr=m.x + m.a + 5 * m.b + m.c)
    assert_optimum(m, 4)
    m.either.deactivate()
    assert_optimum(m, 1)


@pytest.mark.parametrize(
    "spelling", [sign, lambda e: abs(sign(e)), lambda e: pyo.Expr_if(e > 0, 1, 0)]
)
def test_a_switch_on_a_ratio(spelling):
    m = amount()
    m.y = pyo.Var(bounds=(1, 2))
    m.cost = pyo.Objective(expr=7 * spelling(m.x / m.y) - m.x)
    assert_optimum(m, -3)


def test_a_conflict_names_the_bound_that_makes_a_sum_a_switch():
    m = amount()
    m.y = pyo.Var(bounds=(0, 5))
    m.need = pyo.Constraint(expr=m.x >= 1)
    m.none = pyo.Constraint(expr=count_nonzero([m.x + m.y]) <= 0)
    conflict = find_conflict(m)
    assert len(conflict.constraints) == 2 and "lower bound: y >= 0" in str(conflict)


@pytest.mark.usefixtures("highs_alone")
def test_the_log_says_why_highs_is_held_back():
    m = built(switched.subset, points=12, features=9)
    for variable in m.v.values():
        variable.bounds = None, None
    assert "9 of 9 disjunctions have no safe big-M" in solved(m, time_limit=1).solver_log


@pytest.mark.usefixtures("highs_alone")
def test_large_units_do_not_hold_highs_back():
    for name in SMALL:
        results = solved(small(name, partial(InUnits, 1e5)))
        assert results.extra_info.status == "optimal" and "HiGHS" not in results.solver_log, name
