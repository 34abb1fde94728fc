"""Rounding, ratios, tables and rankings, against values worked out on paper.

Each model of `CASES` is also solved inside a disjunct, and by HiGHS after `avp.linearize`.
"""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from sheet import Sheet, by_highs, optimum, solved
from support import assert_optimum

import pyomo_avp as avp
from pyomo_avp import count_nonzero, interp, kth_largest, sign, sum_largest

If, floor, ceil = pyo.Expr_if, pyo.floor, pyo.ceil


def trucks(s):
    x, y = s.real(0, 20), s.real(0, 11)
    return -17, -x - y, ceil(x / 3) + ceil(y / 4) <= 5


def remainder(s):
    n = s.whole(15, 40)
    return -4, -(n - 7 * floor(n / 7) - 0.1 * n)


def shares(s):
    n, k = s.whole(0, 80), s.whole(1, 80)
    return 60, n, n / (n + k) >= 0.55, k / (n + k) <= 0.25, n + k == 80


def sales(s):
    rows = (0, 5, 8, 9), (0, 3, 9, 11), (0, 6, 7, 13)
    table = s.table({(i, j): own for i, row in enumerate(rows) for j, own in enumerate(row)})
    n = [s.whole(0, 3) for _ in rows]
    return -23, -sum(table[i, own] for i, own in enumerate(n)), sum(n) <= 5


def batches(s):
    n, x = s.whole(1, 10), s.real(0, 40)
    return 85, 9 * n + 2 * x, pyo.inequality(100, n * x, 150)


def orders(s):
    n = s.whole(1, 12)
    return 41, 100 / n + 2 * n * pyo.sqrt(n)


def different(s):
    a, b, c, d = (s.whole(1, 6) for _ in "abcd")
    return 34, 3 * a + 5 * b + 2 * c + 7 * d, pyo.all_different(a, b, c, d)


def listed(s):
    return 1.5, abs(s.within(pyo.Set(initialize=[0, 2, 3, 7, 11])) - 5.5)


def between(s):
    x, z = s.real(-1, 1), s.whole(0, 1)
    return 0.125, abs(x - 0.125) + 0.0625 * (1 - z), pyo.inequality(0.25 * z, x, 0.5 * z)


def two_largest(s):
    x = [s.real(1, 4 + i) for i in range(3)]
    return -9, -sum_largest(x, 2), x[0] + 2 * x[1] + 3 * x[2] <= 18


def tie(s):
    n = s.whole(0, 30)
    return 13, n, floor(0.1 * n + 0.7) >= 2


def near_a_share(s):
    x, y = s.real(0, 9), s.real(1, 4)
    return -6, -x, abs(x / (x + y) - 0.5) <= 0.1


def either_sign(s):
    x = s.real(-4, 4)
    return 2, abs(x - 1.5) + abs(x + 0.5), 1 / x <= -2, x >= -3


def one_arm_of_two(s):
    x, y = s.real(-4, 4), s.real(1, 2)
    return 0.6, abs(x - 0.1) + y / 2, y / x <= 0.25


def bounded_by_rows(s):
    n, x = s.whole(0), s.real(0, 3)
    return -18, -n * x + 100 / (n + 13) - 5 + 3, 0.7 * n <= 4.9


def chosen(s):
    k, x = s.whole(0, 9), s.add(pyo.Var([1, 2, 4], bounds=lambda _, i: (0, i)))
    return -2.8, 0.3 * k - x[k]


def tour(s):
    far = s.table({(i, j): abs(i - j) ** 2 + (i > j) for i in range(4) for j in range(4) if i != j})
    stops = [s.whole(0, 3) for _ in range(4)]
    return (
        12,
        sum(far[a, b] for a, b in zip(stops, stops[1:] + stops[:1])),
        pyo.all_different(stops),
    )


def price_times_amount(s):
    k, x, price = s.whole(0, 2), s.real(0, 50), s.table([5, 4.5, 3.9])
    return 156, price[k] * x, x >= 20 * k, x >= 37


def guarded(s):
    n = s.whole(0, 5)
    return 1, If(n >= 1, 10 / n, 1)


def unguarded(s):
    n = s.whole(-1, 5)
    return 2, abs(10 / n) + 0 * n


def long_curve(s):
    n = s.whole(0, 400)
    return 40, 400 / n + n


def length(s):
    n, k = s.whole(0, 4), s.whole(0, 4)
    return -5, -pyo.sqrt(n**2 + k**2), n + k <= 7


def sizes(s):
    size, x = s.within(pyo.Set(initialize=[0.5, 1.2, 2.5])), s.real(0, 4)
    return 1.44 + 2.5, size**2 + x, size * x >= 3


def stepped(s):
    return 0.4, abs(s.within(pyo.RangeSet(1, 40, 3)) - 19.4)


def tenths(s):
    return 0.03, abs(s.within(pyo.RangeSet(0, 2, 0.1)) - 0.73)


def off_or_on(s):
    return 0.8, abs(s.within(pyo.RangeSet(0, 0, 0) | pyo.RangeSet(2, 5, 0)) - 1.2)


def signed(s):
    x, y = s.real(-3, 3), s.real(1, 2)
    return -0.9, sign(x - 0.5) * y + abs(x - 1) + 0.6 - 1e-5 + 0 * y, x <= 3


def curve(s):
    x = s.real(-50, 50)
    return -1.75, interp(x, [0, 1, 2.5, 4], [1, 3, -2, 0.5]) + abs(x) / 10


def few_nonzeros(s):
    x = [s.real(-4, 4) for _ in range(4)]
    return 2, count_nonzero(x), x[0] + 2 * x[1] + 0.7 * x[2] - x[3] == 9.1


def many_nonzeros(s):
    n = [s.whole(0, 4) for _ in range(4)]
    return -2, -count_nonzero(n), 0.7 * sum(n) <= 1.4


def median(s):
    x = [s.real(0, 9) for _ in range(5)]
    return -4, -kth_largest(x, 3), sum(x) <= 12


def median_down(s):
    x = [s.real(0, 9) for _ in range(5)]
    return 1, kth_largest(x, 3), sum(x) >= 21


def lanes(s):
    a, b, c = (s.real(0, 9) for _ in "abc")
    return 7, 3 * ceil(a / 4) + 2 * ceil(b / 2.1) + 4 * ceil(c / 3), a + b + c == 0.7 * 11.7


def whole_parts(s):
    a, b = s.real(0, 9), s.real(0, 9)
    return -7, -floor(a / 0.3) - floor(b / 0.3), a + b <= 2.1


def guarded_table(s):
    k = s.whole(-1, 9)
    return 0.5, If(k >= 1, s.table({1: 3, 2: 1.5, 4: 2})[k], 0.5 - k)


def diagonal(s):
    k, table = (
        s.whole(0, 2),
        s.table({(i, j): 3 * i - 2 * j + 2 * (i == 0) for i in range(3) for j in range(3)}),
    )
    return 1, table[k, k] ** 2


def guarded_share(s):
    x, y = s.real(0, 4), s.real(0, 4)
    return -0.99999, 2 * y - x, If(x + y >= 1, x / (x + y), 0) <= 0.3


def switched_ratio(s):
    x, y, z = s.real(0, 9), s.real(1, 2), s.whole(0, 1)
    return 0.5, x, z * (x / y) >= 0.5


def within_one_step(s):
    return 0, floor(s.real(0.999999, 0.9999995))


def dear_entry(s):
    k = s.whole(0, 3)
    return 1, s.table([-1e6, 3, 1, 2])[k], k >= 1


def largest_misses(s):
    x = s.real(-9, 9)
    return 7, sum_largest([abs(x - a) for a in (0, 1, 3, 7)], 2)


CASES = [
    trucks, remainder, shares, sales, batches, orders, different, listed, between, two_largest, tie,
    near_a_share, either_sign, one_arm_of_two, bounded_by_rows, chosen, tour, price_times_amount,
    guarded, unguarded, long_curve, length, sizes, stepped, tenths, off_or_on, signed, curve,
    few_nonzeros, many_nonzeros, median, median_down, lanes, whole_parts, guarded_table,
    diagonal, guarded_share, switched_ratio, within_one_step, dear_entry, largest_misses,
]  # fmt: skip
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)


def in_a_disjunct(s, value, cost, *rows):
    """The other arm costs a little more, and leaves every variable free."""
    top, on = s.real(-500, 500), s.add(Disjunct())
    s.add(Disjunction(expr=[on, [top >= value + 0.5]]))
    return s.state(top, top >= cost, *rows, block=on)


@each_case
def test_the_optimum(case):
    value, *statements = case(s := Sheet())
    assert optimum(s.state(*statements)) == value


@each_case
def test_inside_a_disjunct(case):
    value, *statements = case(s := Sheet())
    if case is not bounded_by_rows:  # there the row bounds it only in that arm
        assert optimum(in_a_disjunct(s, value, *statements)) == value


@each_case
def test_linearize(case):
    value, *statements = case(s := Sheet())
    assert by_highs(s.state(*statements)) == value
    avp.undo(s.model)
    assert optimum(s.model.clone()) == value


@each_case
def test_linearize_inside_a_disjunct(case):
    value, *statements = case(s := Sheet())
    if case is not bounded_by_rows:
        assert by_highs(in_a_disjunct(s, value, *statements), "gdp.bigm") == value


@each_case
@pytest.mark.slow
def test_a_conflict_holds_the_row_that_asks_for_too_much(case):
    value, cost, *rows = case(s := Sheet())
    model = s.state(0, *rows)
    model.wish = pyo.Constraint(expr=cost <= value - 0.01)
    model.idle = pyo.Constraint(expr=s.real(0, 1) <= 0.5)
    conflict = avp.find_conflict(model, node_limit=30)
    assert model.wish in conflict.constraints and model.idle not in conflict.constraints


def test_a_conflict_lists_the_bounds_that_a_table_needs_and_no_others():
    s = Sheet()
    n, x, k, y = s.whole(1, 6), s.real(2, 5), s.whole(0, 3), s.real(0, 1)
    conflict = avp.find_conflict(s.state(0, n * x <= 1.5, k * y <= 2, n + k >= 0))
    named = [(variable.name, side) for variable, side in conflict.bounds]
    assert [row.name for row in conflict.constraints] == ["c5"]
    assert {(n.name, "lower"), (x.name, "lower")} <= set(named) and not {k.name, y.name} & dict(
        named
    ).keys()
    assert (n.name, "upper") in named and not conflict.irreducible  # without it there is no table


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (lambda s, n, x: (n, n**3 >= 2e9), 1260),
        (lambda s, n, x: (n * x**2 - 4 * x + 0.1 * n, n <= 3, n >= 1), -3.9),
        (lambda s, n, x: (s.table([-1e18, 3, 1, 2])[n], n >= 1), 1),
        (lambda s, n, x: (count_nonzero(x), 1e9 * x >= 1), 1),
        (lambda s, n, x: (n, n * 1e6 * x == 5e6), 1),
    ],
)
def test_large_numbers_and_squares(model, value):
    s = Sheet()
    assert optimum(s.state(*model(s, s.whole(0, 5000), s.real(0, 9)))) == value


def test_a_table_in_a_disjunct_restricts_its_index_only_there():
    s = Sheet()
    k, price = s.whole(0, 9), s.table({1: 5, 2: 4})
    s.model.shared = shared = pyo.Expression(expr=price[k])
    s.add(Disjunction(expr=[[shared <= 4.5], [k >= 7]]))
    assert optimum(s.state(-k)) == -9
    s.model.again = pyo.Constraint(expr=shared >= 0)
    assert optimum(s.model) == -2


def test_a_table_of_booleans_and_one_with_a_default():
    s = Sheet()
    k, is_open = s.whole(0, 3), s.add(pyo.BooleanVar(range(4)))
    cost = s.add(pyo.Param(range(4), initialize={0: 1, 2: 3}, default=2))
    model = s.state(cost[k], pyo.land(is_open[k]), ~is_open[0], ~is_open[1])
    assert optimum(model) == 2 and k.value == 3


def test_a_bound_that_a_table_implies_is_kept_when_the_table_shrinks():
    s = Sheet()
    n, k, x = s.whole(0, 3), s.whole(0), s.real(0, 1)
    assert optimum(s.state(-n - k * x, 100 / n >= 60, k <= 2)) == -3


def test_a_tie_that_floating_point_decides_otherwise():
    """0.07 · 100 is a hair above 7. The point is Pyomo's, and the bound covers both."""
    s = Sheet()
    n = s.whole(100, 110)
    results = solved(s.state(ceil(0.07 * n)))
    assert (results.incumbent_objective, results.objective_bound) == (8, 7)
    assert results.extra_info.status == "feasible" and "ties on paper" in results.extra_info.message
    n.bounds, s.model.cost.sense = (0, 100), pyo.maximize
    assert optimum(s.model) == 8 and n.value == 100


def test_a_full_truck_is_not_counted_twice():
    for tenths in range(1, 30):
        s = Sheet()
        x, y = s.real(0, 50), s.real(0, 50)
        assert (
            optimum(s.state(ceil((x + y) / (tenths / 10)), 0.7 * x + 0.7 * y >= 0.49 * tenths)) == 7
        )


def test_a_count_that_is_pushed_down_needs_no_gap():
    s = Sheet()
    x, y = s.real(-1, 1), s.real(-1, 1)
    assert optimum(s.state(count_nonzero(x, y), x + y == 3e-6), feasibility_tol=1e-9) == 1


def test_residuals_count_as_zero_where_they_are_but_for_rounding():
    s, random = Sheet(), np.random.default_rng(0)
    x, A = np.array([s.real(-9, 9) for _ in range(3)]), random.normal(size=(9, 3)).round(1)
    b = (A @ [0.3, -1.7, 2.9]).round(2) + np.r_[np.zeros(7), 1, -2]
    assert optimum(s.state(count_nonzero(A @ x - b))) == 2


def test_a_sum_that_is_pushed_down_is_one_lp_with_duals():
    s = Sheet()
    x = [s.real(0) for _ in range(5)]
    results = solved(s.state(sum_largest(x, 2), sum(x) >= 10))
    assert (results.incumbent_objective, results.extra_info.nodes) == (pytest.approx(4), 0)
    assert list(results.solution_loader.get_duals().values()) == [pytest.approx(0.4)]


def test_a_ratio_and_variable_ends_have_duals():
    s = Sheet()
    x, y, t = s.real(0, 9), s.real(1, 4), s.real()
    loader = solved(s.state(t - 2 * x, x / y <= 1.5, pyo.inequality(x - 5, t, y))).solution_loader
    assert list(loader.get_duals().values()) == pytest.approx([-4, 1])


def test_linearize_keeps_parameters_mutable():
    def build(values):
        s = Sheet()
        size, rate, share, k = map(s.parameter, values[:4])
        price, n, x = s.table(values[4], mutable=True), s.whole(0, 2), [s.real(1, 9) for _ in "abc"]
        cost = ceil(x[0] / size) + price[n] * x[1] + 5 * pyo.exp(-rate * n) + sum_largest(x, k)
        return s.state(cost + interp(x[2], [0, 20], [size, 0]), x[0] / x[1] >= share, sum(x) >= 9)

    before, after = (2, 0.5, 2, 1, [1, 2, 3]), (3.5, 0.2, 3, 2, [3, 0.5, 2])
    model = build(before)
    assert optimum(model) != optimum(build(after)).expected
    pyo.TransformationFactory("avp.linearize").apply_to(model)
    for parameter, value in zip(model.component_objects(pyo.Param), after):
        parameter.store_values(dict(enumerate(value)) if isinstance(value, list) else value)
    assert SolverFactory("highs").solve(model).incumbent_objective == optimum(build(after))


def test_linearize_reports_what_it_did_and_what_it_left(caplog):
    s = Sheet()
    x, y = s.real(1, 9), s.real(1, 9)
    model = s.state(x / y, ceil(x / 2) + sum_largest([x, y, 3], 2) <= 9, count_nonzero(x - y) <= 0)
    pyo.TransformationFactory("avp.linearize").apply_to(model)
    report = [(own.term[:5], own.action, own.binaries) for own in avp.linearization_report(model)]
    helped = [("ceil(", "integer", 1), ("sum_l", "convex", 0), ("count", "integer", 1)]
    assert report == [*helped, ("c1/c2", "left_alone", 0)]
    assert "cannot express c1/c2 in 'cost'" in caplog.text


@pytest.mark.parametrize(
    "inner", [lambda n: n**2 + 1, lambda n: n * (n - 2) + 3, lambda n: abs(n**2 - 7)]
)
def test_the_square_of_a_square_is_no_power_of_itself(inner):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.row = pyo.Constraint(expr=inner(m.n) ** 2 <= 101)
    m.gain = pyo.Objective(expr=m.n, sense=pyo.maximize)
    assert_optimum(m, max(n for n in range(6) if inner(n) ** 2 <= 101))
