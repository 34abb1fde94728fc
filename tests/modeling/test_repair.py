"""`find_repair` against enumeration and values on paper, and what `find_conflict` shows."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from planted.models import Planted
from pyomo.gdp import Disjunction
from roster import DAYS, PEOPLE, Roster, state_of
from sheet import Sheet, solved
from support import seeds

from pyomo_avp import (
    ModelError,
    OptionError,
    count_nonzero,
    find_conflict,
    find_repair,
    kth_largest,
    maximum,
)

pytestmark = pytest.mark.usefixtures("compiled")


def test_against_enumeration():
    for seed in seeds(8):
        case, random = Roster(seed, most=1), np.random.default_rng(seed)
        m, (a, b) = case.model, (random.uniform(0.1, 3, n).round(1) for n in (DAYS, PEOPLE))
        weights, state = dict(zip([*m.cover.values(), *m.rest.values()], [*a, *b])), state_of(m)
        repair = find_repair(m, weights=weights)
        plan = case.number(repair.value)
        assert repair.optimal and repair.total == pytest.approx(
            (case.short @ a + case.over @ b).min()
        )
        assert [repair.misses.get(row, 0) for row in weights] == [
            *-case.short[plan],
            *case.over[plan],
        ]
        only = find_repair(m, [m.rest], [2.5])
        assert only.total == 2.5 * case.over[~case.short.any(axis=1)].sum(axis=1).min()
        assert state_of(m) == state and m.works[0, 0].value is None


@pytest.mark.parametrize(
    ("row", "miss"),
    [
        (lambda x, y: x + y == 9.7, -2.7),
        (lambda x, y: (0.1, x - y - 4, 0.3), -2.1),
        (lambda x, y: abs(x - y) >= 4, -1),
        (lambda x, y: maximum(x, y) <= 0.3, 0.7),
        (lambda x, y: pyo.Expr_if(x > 2, 9, 5 - y) <= 0, 1),
        (lambda x, y: pyo.ceil(x + y) <= 0.5, 1.5),
        (lambda x, y: count_nonzero([x - 7, y - 2]) <= 0, 1),
        (lambda x, y: kth_largest([x, y, 9], 3) >= 5, -2),
        (lambda x, y: x**2 + y**2 <= 1, 1),
        (lambda x, y: pyo.log(x) >= 2, math.log(3) - 2),
        (lambda x, y: x / y >= 5, -2),
        (lambda x, y: x * y == 0, 1),
        (lambda x, y: pyo.inequality(y + 5, x, 9), -3),
    ],
)
def test_a_row_with_any_construct(row, miss):
    s = Sheet()
    x, y = s.real(1, 3), s.real(1, 4)
    culprit = s.add(pyo.Constraint(expr=row(x, y)))
    repair = find_repair(s.state(x, x + y >= 0))
    assert repair.optimal and repair.misses == {culprit: pytest.approx(miss, abs=1e-5)}
    assert repair.total == pytest.approx(abs(miss), abs=1e-5)


def test_a_row_in_a_disjunct_counts_only_if_that_is_chosen():
    s = Sheet()
    x = s.real(0, 5)
    either = s.add(Disjunction(expr=[[x >= 9], [x <= -1]]))
    repair = find_repair(s.model)
    assert repair.misses == {either.disjuncts[1].constraint[1]: 1}
    assert str(repair).splitlines()[1:] == [
        "  Constraint                           Miss",
        "  c2_disjuncts[1].constraint[1]          +1  too high",
    ]


def test_a_piecewise_function_and_the_objectives_domain_do_not_give():
    s = Sheet()
    x, y, n = s.real(0, 2), s.real(), s.whole(0, 9)
    s.add(pyo.Piecewise(y, x, pw_pts=[0, 1, 2], f_rule=[0, 50, 0], pw_constr_type="EQ"))
    m = s.state(s.table([3, 1, 2])[n], 2 * y >= 120, n >= 4)
    assert find_repair(m).misses == {m.c6: -20, m.c7: -2}


def test_a_kernel_model():
    b = pmo.block()
    b.x = pmo.variable(lb=0, ub=1)
    b.rows = pmo.constraint_list([pmo.constraint(b.x >= 3), pmo.constraint(2 * b.x <= 0)])
    assert find_repair(b, b.rows).misses == find_repair(b).misses == {b.rows[0]: -3}


@pytest.mark.slow
def test_a_planted_point_needs_no_repair_and_bounds_one():
    for seed in seeds(15):
        case = Planted(seed, numbers="plain")
        assert find_repair(case.model, time_limit=20).misses == {}, seed
        e = case.expression(1)
        case._require(case.model, e, None, e.value)
        case._require(case.model, e, e.value + 2, None)
        repair = find_repair(case.model, time_limit=20)
        assert repair.bound <= 2 + 1e-6 and repair.total >= 2 - 1e-5, seed
        assert not repair.optimal or repair.total == pytest.approx(2, abs=1e-5), seed


def test_a_limit_claims_no_optimum():
    repair = find_repair(Roster(0, most=1).model, time_limit=0)
    assert (repair.optimal, repair.total, repair.misses) == (False, math.inf, {})
    assert "time limit" in str(repair)


def test_bad_arguments():
    m, other = Roster(0, most=1).model, Roster(1).model
    m.rest[2].deactivate()
    m.need = pyo.Constraint(expr=m.works[0, 0] >= 2)
    for arguments, error, words in (
        ([[]], ModelError, "constraints is empty"),
        ([[m.works]], ModelError, "is no Constraint"),
        ([["cover"]], ModelError, "is no Constraint"),
        ([other.cover], ModelError, "not among the active"),
        ([m.rest[2]], ModelError, "not among the active"),
        ([m.rest, {m.need: 2}], ModelError, "weights holds 'need'"),
        ([None, {m.cover: 0}], OptionError, "above zero"),
        ([None, {m.cover: math.inf}], OptionError, "above zero"),
        ([[m.cover], [1, 2]], OptionError, "2 weights for 1"),
        ([None, 3], OptionError, "weights must map"),
        ([m.rest], ModelError, "No miss of these constraints.*find_conflict"),
    ):
        with pytest.raises(error, match=words):
            find_repair(m, *arguments)


def test_the_message_for_an_infeasible_model_names_both():
    m = Roster(0, most=1).model
    legacy = pyo.SolverFactory("avp_sla").solve(m).solver.message
    assert legacy == solved(m).extra_info.message
    assert "find_conflict" in legacy and "find_repair" in legacy


def test_a_conflict_shows_fixed_variables_and_parameters():
    s = Sheet()
    x, y, z, need, most = s.real(0), s.real(), s.real(), s.parameter(7.5), s.parameter(2)
    x.setub(most), y.fix(3), z.fix(0)
    conflict = find_conflict(s.state(x, x + y >= need, x >= z))
    assert str(conflict).splitlines()[1:] == [
        "  c6: c4  <=  c1 + c2, where c4 = 7.5",
        "  upper bound: c1 <= 2, where c5 = 2",
        "  fixed: c2 = 3",
    ]
    s = Sheet()
    x = s.real(0, 5)
    indicator = s.add(Disjunction(expr=[[x >= 9], [x <= 1]])).disjuncts[0].indicator_var
    indicator.fix(True)
    assert [v.name for v in find_conflict(s.model).fixed] == [indicator.name]
