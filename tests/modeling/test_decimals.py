"""Models that hold on paper and not in doubles, and others that were once answered falsely.

Each value is worked out on paper.
"""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from support import evaluating_pieces, solve_model

from pyomo_avp import ModelError, Problem, find_conflict, maximum, solve
from pyomo_avp.ir.builder.settings import Settings
from pyomo_avp.ir.operators.table import OPERATORS
from pyomo_avp.methods.search.main_search import MainSearch
from pyomo_avp.modeling.reading.model_reader import read_model

If = pyo.Expr_if


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    model.n, model.z = pyo.Var(domain=pyo.Integers, bounds=(0, 3)), pyo.Var(domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    return model


def answer(m, cost, *rows, solver="avp_sla", **options):
    m.del_component("cost")
    m.cost = pyo.Objective(expr=cost)
    for row in rows:
        m.rows.add(row)
    results = SolverFactory(solver).solve(
        m, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )
    if results.incumbent_objective is not None:
        results.solution_loader.load_solution()
        with evaluating_pieces():
            assert results.incumbent_objective == m.cost()
    return results


def optimum(m, cost, *rows, **options):
    results = answer(m, cost, *rows, **options)
    assert results.extra_info.status == "optimal", results.extra_info.message
    return pytest.approx(results.incumbent_objective, abs=2e-6, rel=2e-6)


def test_a_tight_row_on_an_integer(m):
    assert optimum(m, -abs(m.x - m.n), 0.7 * m.n >= 2.1) == -3


def test_a_variable_that_a_row_pins_inside_a_condition(m):
    m.x.setub(20)
    assert optimum(m, If(0.1 * m.x + 1 >= 1.05, m.x, 0), m.x == 3) == 3


def test_an_arm_on_an_integer_keeps_its_whole_bound(m):
    m.either = Disjunction(expr=[[0.7 * m.n <= 1, m.y >= 4], [m.y <= 1]])
    assert optimum(m, m.y + m.n, m.y + m.n >= 3.5) == 3.5


def test_a_threshold_that_is_whole_on_paper(m):
    m.n.setub(9)
    assert optimum(m, If(m.n + 0.1 <= 4.1, 0, 10) - m.n) == -4
    m.a, m.b = pyo.BooleanVar(range(4)), pyo.BooleanVar()
    m.count = pyo.LogicalConstraint(expr=m.b.equivalent_to(pyo.atmost(m.n + 4.1 - 0.1 - 4, m.a)))
    m.a.fix(True)
    m.b.fix(True)
    assert answer(m, m.n).objective_bound <= 4


def test_an_integers_bound_has_one_reading(m):
    m.x.bounds, m.n.bounds = (1, 2), (0, (0.3 - 0.1) / 0.1)
    assert optimum(m, -m.n) == -2
    assert optimum(m, -m.n * m.x - m.n) == -6
    m.n.bounds = -0.5, 1.5
    assert optimum(m, -m.n * m.x - m.n) == -3


@pytest.mark.parametrize(
    ("value", "limit"),
    [(0.1 + 0.2, 0.3), (0.1 + 0.2 - 0.3, 0), (0.3 + 1e-8, 0.3), (1e11 + 0.1 + 0.2, 1e11 + 0.3)],
)
def test_a_constant_arm_gets_its_rounding(m, value, limit):
    m.x.bounds = None, None
    m.x.fix(value)
    m.either = Disjunction(expr=[[m.x <= limit], [m.y >= 3]])
    assert optimum(m, m.y) == 0


@pytest.mark.parametrize(("first", "second", "left"), [(1.6, 1.5, 0.1), (1000.3, 1000, 0.3)])
def test_slopes_that_nearly_cancel_leave_the_typed_decimal(m, first, second, left):
    m.x.bounds = 9999997.42, 9999998.42
    t = m.x - 1e7
    m.either = Disjunction(expr=[[first * t - second * t <= round(-2.58 * left, 3)], [m.y >= 3]])
    assert optimum(m, m.y) == 0
    m.cost.set_value(first * m.x - second * m.x)
    assert left in read_model(m, Settings()).program.cost


def test_parameters_that_cancel_in_a_side(m):
    m.p, m.q = (pyo.Param(initialize=value, mutable=True) for value in (1e9 + 0.3, 1e9))
    m.x.setlb(0.3)
    m.either = Disjunction(expr=[[m.x <= m.p - m.q], [m.y >= 3]])
    assert optimum(m, m.y) == 0


@pytest.mark.parametrize("miss", [0, 1e-12, 1e-8, 5e-7])
def test_infeasible_means_that_no_point_comes_within_the_tolerance(m, miss):
    assert optimum(m, m.x - abs(m.y - 1), m.x + m.y >= 10 + miss) == 1
    assert 10 + miss - m.x.value - m.y.value <= max(2 * miss, 1e-9)
    assert solve(Problem(c=[1], lower=0.3 + miss + 5e-17, upper=0.3)).status == "optimal"
    assert solve(Problem(c=[1], H=[[1], [-1]], p=[0.3 + miss, -0.3])).status == "optimal"
    assert answer(m, m.x, m.x + m.y >= 10 + 2e-6).extra_info.status == "infeasible"


def test_a_tie_that_floating_point_breaks_is_named_and_never_proved(m):
    m.n.setub(9)
    results = answer(m, If(0.1 * m.n <= 0.3, 0, 10) - m.n)
    assert (results.extra_info.status, results.extra_info.reason) == ("feasible", "numerical")
    assert (results.incumbent_objective, results.objective_bound) == (-2, pytest.approx(-3))
    assert "'cost'" in results.extra_info.message and "ties on paper" in results.extra_info.message
    assert optimum(m, If(0.1 * m.n <= 0.35, 0, 10) - m.n) == -3


def test_a_relation_that_ties_on_fixed_numbers_is_not_infeasible(m):
    m.x.fix(0.1 + 0.2)
    m.rule = pyo.LogicalConstraint(expr=pyo.land(m.x <= 0.3))
    results = answer(m, m.y)
    assert results.extra_info.status == "unknown" and "'rule'" in results.extra_info.message


def test_a_rotated_cone_holds_as_it_was_written(m):
    m.x.bounds, m.y.bounds, m.n.bounds = (1, 2), (0, None), (0, None)
    results = answer(m, m.n, m.x**2 <= m.y * m.n)
    assert results.incumbent_objective == 1 and m.x() ** 2 <= m.y() * m.n() + 1e-6
    m.y.setub(100)
    assert optimum(m, m.n) == 1


@pytest.mark.parametrize("far", [5e5, 1.7e9])
def test_products_far_from_zero_keep_their_digits(m, far):
    m.x.bounds = m.y.bounds = far - 10, far + 10
    e, apart = m.x - far, m.x - m.y
    assert optimum(m, e * (e - 4)) == -4
    assert optimum(m, apart * (apart - 4) + 2 * e**2 - (e - 1) ** 2) == -6
    assert optimum(m, pyo.sqrt(e**2 + 2 * e + 5)) == 2
    assert optimum(m, m.z * (e - 0.5) + abs(e) / 2) == -5.5
    assert optimum(m, e, e**2 + m.z * e <= 2) == -2


def test_faint_curvature_counts(m):
    m.x.bounds = m.y.bounds = -1e4, 1e4
    x, y = m.x, m.y
    for square in ((x - y) ** 2, x * x - 2 * x * y + y * y):
        faint = 1e7 * square - 1e-4 * x * y
        assert answer(m, faint, time_limit=1).objective_bound <= -1e4 * (1 - 1e-6)
        assert answer(m, x, faint <= 1, time_limit=1).objective_bound <= -1e4 * (1 - 1e-6)
        m.rows.clear()
        results = answer(m, -x, 1e7 * square + 1e-4 * x * y <= 1)
        assert results.objective_bound <= -99.9 and (results.incumbent_objective or 0) >= -100.1
        m.rows.clear()


def test_a_covariance_that_is_rounded_is_taken_where_that_cannot_matter():
    Q = np.ones((2, 2)) + np.array([[0, 1e-12], [1e-12, 0]])
    assert solve(Problem(c=[1, 0], Q=Q, A=[[1, 1]], b=[1], lower=0)).objective == pytest.approx(0.5)
    with pytest.raises(ValueError, match="not positive semidefinite"):
        solve(Problem(Q=Q, lower=-1e7, upper=1e7))


@pytest.mark.parametrize("cost", [-5e-8, -5e-11])
def test_a_faint_cost_on_a_wide_integer(cost):
    random, reach = np.random.default_rng(0), 9e5
    weights, values = random.integers(5, 40, (3, 100)), random.uniform(0.8, 1.2, 100)
    data = {
        "H": np.hstack([weights, np.zeros((3, 6))]),
        "p": [300] * 3,
        "lower": 0,
        "integer": True,
    }
    data["H"] = np.vstack([data["H"], np.r_[np.ones(100), -np.ones(6)]])
    data |= {"upper": np.r_[np.ones(100), np.full(6, reach)], "p": [300, 300, 300, -1e6 + 1]}
    without = solve(Problem(c=np.r_[values, np.zeros(6)], **data), rel_gap=0)
    result = solve(Problem(c=np.r_[values, np.full(6, cost)], **data), rel_gap=0)
    assert (
        result.status == "optimal" and result.objective <= without.objective + cost * 999_999 + 2e-6
    )


def test_far_bounds_around_a_disc(m):
    m.x.bounds = m.y.bounds = -1e12, 1e12
    assert optimum(m, m.x + m.y, m.x**2 + m.y**2 <= 1) == -(2**0.5)


@pytest.mark.parametrize("outside", [False, True])
def test_a_disjunct_that_the_model_does_not_reach_is_refused(m, outside):
    m.solved, m.spare = pyo.Block(), pyo.Block()
    m.spare.d = Disjunct([3, 5], rule=lambda d, k: setattr(d, "row", pyo.Constraint(expr=m.x >= k)))
    m.solved.either = Disjunction(expr=list(m.spare.d.values()))
    m.solved.cost = pyo.Objective(expr=m.x)
    assert solve_model(m) == "optimal" and m.x() == 3
    if not outside:
        m.spare.deactivate()
    with pytest.raises(
        ModelError, match="'spare.d\\[3\\]' stands in a deactivated block, or outside"
    ):
        solve_model(m.solved if outside else m)


def test_an_indicator_needs_a_value_and_a_disjunction_a_disjunct(m):
    m.either = Disjunction(expr=[[m.x >= 3], [m.y >= 1]])
    m.either.disjuncts[0].indicator_var.fix()
    with pytest.raises(ModelError, match="is fixed, but has no value"):
        answer(m, m.x)
    m.either.disjuncts[0].indicator_var.fix(True)
    assert optimum(m, m.x) == 3
    m.none = Disjunction(expr=[])
    with pytest.raises(ModelError, match="'none'.*has no disjuncts"):
        answer(m, m.x)


@pytest.mark.parametrize("whole_block", [False, True])
def test_a_reference_holds_in_the_disjunct_that_makes_it(m, whole_block):
    m.spare, m.d = pyo.Block(), Disjunct([0, 1, 2])
    m.spare.inner = pyo.Block()
    m.spare.inner.row = pyo.Constraint(expr=abs(m.x) >= 3)
    m.spare.deactivate()
    for k in (0, 1):
        m.d[k].own = pyo.Reference(m.spare.inner if whole_block else m.spare.inner.row)
    m.d[2].row = pyo.Constraint(expr=m.y >= 1)
    m.either = Disjunction(expr=list(m.d.values()))
    assert (optimum(m, m.x + m.y), optimum(m, m.x + 9 * m.y)) == (1, 3)
    with pytest.raises(ModelError, match="[rR]eference"):
        pyo.TransformationFactory("avp.linearize").apply_to(m)
    m.spare.activate()
    assert optimum(m, m.x + m.y) == 3


def test_a_function_that_is_declared_on_a_disjunct(m):
    m.either = Disjunction(expr=[[m.y >= 4], [m.y <= 1]])
    first = m.either.disjuncts[0]
    first.f = PiecewiseLinearFunction(tabular_data={1: 5, 2: 3, 4: 4})
    first.row = pyo.Constraint(expr=(value := first.f(m.x)) <= 4)
    assert optimum(m, m.x + m.y) == 0  # its domain holds only where it is used
    assert optimum(m, value + m.y + m.x / 10) == 3.2


@pytest.mark.parametrize("condition", [lambda y: y, lambda y: ~~y, lambda y: pyo.lor(y, y)])
def test_a_fixed_boolean_fixes_its_binary(m, condition):
    m.on = pyo.BooleanVar()
    m.on.associate_binary_var(m.z)
    m.on.fix(True)
    assert optimum(m, If(condition(m.on), 1, 0) + m.z) == 2
    m.z.fix(0)
    assert answer(m, If(condition(m.on), 1, 0) + m.x).extra_info.status == "infeasible"


def test_exclusive_or_as_a_condition(m):
    m.a, m.b = pyo.BooleanVar(), pyo.BooleanVar()
    assert optimum(m, If(pyo.xor(m.a, m.b), 1, 2)) == 1
    assert optimum(m, If(pyo.xor(m.a, m.x >= 2), 1, 2)) == 1
    assert optimum(m, pyo.sqrt(If(pyo.xor(m.a, m.b), 3, m.x + 5) ** 2 + 16)) == 5


def test_a_tight_relation_inside_a_disjunct_is_true_at_the_loaded_point(m):
    m.either = Disjunction(expr=[[m.y >= 0], [m.y >= 4]])
    rule = pyo.LogicalConstraint(expr=pyo.land(0.7 * m.x + 0.1 >= 2.2, 0.1 * m.y + 0.7 >= 0.8))
    m.either.disjuncts[0].rule = rule
    assert optimum(m, m.x + 3 * m.y) == 6 and pyo.value(rule.expr)


def test_the_free_side_of_a_complementarity_gets_values(m):
    m.pair = Complementarity(expr=complements(m.x == 1, m.y + m.n))
    assert optimum(m, m.x) == 1 and None not in (m.y.value, m.n.value)


def test_a_conflict_keeps_the_bound_that_made_a_row_a_cone(m):
    m.x.bounds, m.y.bounds = (None, None), (0, 0.5)
    m.rows.add(m.x**2 + 1 <= m.y**2)
    conflict = find_conflict(m)
    assert conflict.irreducible and [row.name for row in conflict.constraints] == ["rows[1]"]
    assert [(variable.name, side) for variable, side in conflict.bounds] == [
        ("y", "lower"),
        ("y", "upper"),
    ]


def by_highs(m):
    pyo.TransformationFactory("avp.linearize").apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    return pytest.approx(m.cost())


def test_linearize_a_product_with_a_condition_on_an_indicator(m):
    m.x.bounds = -2, 5
    m.either = Disjunction(expr=[[m.y >= 1], [m.y >= 0]])
    m.rows.add(If(pyo.lnot(m.either.disjuncts[0].indicator_var), 2, -1) * m.x <= 0)
    m.cost = pyo.Objective(expr=m.y - m.x)
    assert by_highs(m) == -4


@pytest.mark.parametrize(
    "term",
    [
        lambda m: If(m.x >= -1, m.x, m.y),
        lambda m: -maximum(m.x, m.y - 9),
    ],
)
def test_linearize_gives_a_value_to_a_variable_that_cannot_matter(m, term):
    m.cost = pyo.Objective(expr=term(m) + abs(m.x - 2) * 3)
    assert by_highs(m) in (2, -2) and m.y.value is not None


@pytest.mark.parametrize("solver", ["avp_sla", "avp_smooth"])
def test_a_point_that_the_model_refuses_is_never_reported(m, solver, monkeypatch):
    """With a fault in the reading: it takes any power for its base."""
    monkeypatch.setitem(OPERATORS, "power", OPERATORS["named"])
    cost = -m.x if solver == "avp_sla" else pyo.exp(-m.x)
    m.x.setlb(2)
    results = answer(m, cost, m.x**3 <= 4, solver=solver)
    assert (results.extra_info.status, results.extra_info.reason) == ("unknown", "numerical")
    assert "Constraint 'rows[1]' is missed by" in results.extra_info.message


def test_the_search_goes_on_past_a_point_that_the_model_refuses(m, monkeypatch):
    monkeypatch.setitem(OPERATORS, "power", OPERATORS["named"])
    results = answer(m, -m.n, m.n**3 <= 4)
    assert (results.extra_info.status, results.incumbent_objective) == ("feasible", -1)


@pytest.mark.parametrize("twice", [2, 0.7])
def test_dependent_rows_make_no_local_optimum(m, twice):
    m.x.bounds = m.y.bounds = None, None
    m.x.value, m.y.value, circle = -5, -4, m.x**2 + m.y**2
    results = answer(m, m.x + 2 * m.y, circle == 1, twice * circle == twice, solver="avp_smooth")
    assert results.extra_info.reason == "locally_optimal"
    assert results.incumbent_objective == pytest.approx(-(5**0.5), abs=1e-5)


@pytest.mark.parametrize("outer", [abs, lambda e: maximum(e, 0) + maximum(-e, 0)])
def test_a_kink_whose_argument_is_always_zero(m, outer):
    assert optimum(m, m.x + 2 * outer(-1.9 * maximum(m.x - m.y - 1e5, 0))) == 0


def test_a_big_m_does_not_set_the_units(m):
    m.x.bounds = -3.14, 0.86
    rows = -m.x - 1e8 * (1 - m.z) <= -0.86, maximum(m.x - 0.55 * m.y, 0.87 * m.y - 3) <= 2.6
    assert (
        optimum(m, 1.49 * m.x - 7.56 * maximum(m.x - 0.55 * m.y, 0.87 * m.y - 3), *rows)
        == 1.49 * -3.14 - 7.56 * 1.35
    )


def test_a_bound_above_a_checked_point_proves_nothing(m, monkeypatch):
    """With a fault in the proofs: every bound is five too high."""
    offer = MainSearch.offer_dual
    monkeypatch.setattr(
        MainSearch, "offer_dual", lambda search, bound, y: offer(search, bound + 5, y)
    )
    results = answer(m, abs(m.x - 1))
    assert (results.extra_info.status, results.objective_bound) == ("feasible", -np.inf)


def test_a_maximum_with_a_parameter_is_linearized_for_any_reader(m):
    m.p = pyo.Param(initialize=1.5, mutable=True)
    m.cost = pyo.Objective(expr=-maximum(*(a * (3 * m.x + m.p - 7) for a in (-2.5, 0.7, 1.4))))
    pyo.TransformationFactory("avp.linearize").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
    assert m.cost() == pytest.approx(-13.75)


@pytest.mark.parametrize("contrib", [False, True])
def test_a_height_that_is_zero_on_paper(m, contrib):
    def height(x):
        return 0.7 * x - 2.1 + abs(x - 3)  # at 3, doubles make that −4e-16

    m.y.bounds = None, None
    if contrib:
        m.f = PiecewiseLinearFunction(points=[0, 3, 5], function=lambda x: -height(x))
        m.rows.add(m.y == m.f(m.x))
    else:
        rule = [-height(x) for x in (0, 3, 5)]
        m.f = pyo.Piecewise(m.y, m.x, pw_pts=[0, 3, 5], f_rule=rule, pw_constr_type="EQ")
    m.either = Disjunction(expr=[[m.y >= 0], [m.n >= 2]])
    assert optimum(m, m.n + abs(m.x - 3) - abs(m.n - 0.5) / 9, m.y <= 0) == -0.5 / 9


def test_a_binary_that_an_arm_leaves_free_is_no_indicator(m):
    m.either = Disjunction(expr=[[m.z <= 0, m.x <= 1], [m.z >= 0, m.x >= 2], [m.z >= 1, m.y >= 9]])
    assert optimum(m, 9 * m.z - m.x - abs(m.y - 1)) == -9


@pytest.mark.parametrize("fixed", [False, True])
def test_a_factor_that_is_zero_on_paper(m, fixed):
    m.x.fix(0.1 + 0.2)
    m.p = pyo.Param(initialize=0.1 + 0.2, mutable=True)
    m.either = Disjunction(expr=[[((m.x if fixed else m.p) - 0.3) * m.y == 0], [m.y <= 1]])
    assert optimum(m, -m.y) == -5


@pytest.mark.parametrize("share", [0.9999, 0.99999])
def test_a_coefficient_that_python_has_rounded(m, share):
    loss, on_paper = 1 - share, round(1 - share, 5)
    m.x.bounds = 3000, 3000
    arm = [loss * m.n == 3 * on_paper, loss * m.x == 3000 * on_paper]
    m.either = Disjunction(expr=[arm, [m.y >= 3]])
    assert optimum(m, m.y) == 0


LEFT_OF_ZERO = 0.1 + 0.2 - 0.3, 100.1 + 200.2 - 300.3, 1000.3 - 1000.1 - 0.2


@pytest.mark.parametrize("dust", LEFT_OF_ZERO)
@pytest.mark.parametrize("stated", ["bound", "row", "only bound"])
@pytest.mark.parametrize("construct", ["sos", "product", "disjunction", "maximum"])
def test_a_bound_that_is_zero_on_paper_rules_out_no_arm(m, dust, stated, construct):
    m.x.bounds = None if stated == "row" else abs(dust), 5 if stated == "bound" else None
    if stated == "row":
        m.rows.add(m.x >= abs(dust))
    if construct == "sos":
        m.one = pyo.SOSConstraint(rule=lambda _: [m.x, m.y], sos=1)
    elif construct == "disjunction":
        m.either = Disjunction(expr=[[m.x == 0], [m.y == 0]])
    else:
        m.rows.add(m.x * m.y == 0 if construct == "product" else maximum(-m.x, -m.y) >= 0)
    assert optimum(m, -m.y) == -5


@pytest.mark.parametrize("dust", LEFT_OF_ZERO)
@pytest.mark.parametrize("row", ["linear", "square", "cone"])
def test_a_side_that_is_zero_on_paper_does_not_set_the_units(m, dust, row):
    m.x.bounds, m.y.bounds = (None, None), (-abs(dust), 0)
    rows = {
        "linear": [m.x >= abs(dust), m.x <= 0],
        "square": [m.x**2 <= -abs(dust)],
        "cone": [m.x**2 <= m.y**2],
    }
    assert optimum(m, abs(m.x), *rows[row]) == 0


@pytest.mark.parametrize("dust", LEFT_OF_ZERO)
def test_a_condition_holds_at_a_bound_that_is_zero_on_paper(m, dust):
    m.x.setlb(abs(dust))
    assert optimum(m, If(m.x <= 0, 0, 1)) == 0


def test_a_small_bound_that_was_typed_is_kept(m):
    m.x.bounds = 1e-12, 5e-12
    assert optimum(m, 1e12 * abs(m.x)) == 1


@pytest.mark.parametrize("start", [9999998.49, 86400.3, 9999998.1, 250000.7])
def test_a_threshold_at_the_end_of_a_range_that_cancels(m, start):
    m.x.bounds, m.y.bounds = (start, start + 2), (round(start - 2, 2), round(start - 0.7, 2))
    late = m.x - m.y
    cost = If(late <= 0.7, 0, 5) + If(late <= 1.7, 0, 1) - abs(late - 2) / 100
    results = answer(m, cost)
    assert results.objective_bound <= -0.013 + 1e-6
