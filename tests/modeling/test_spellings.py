"""Rounding, ratios, tables and rankings, against values worked out on paper.

Each model of `CASES` is also solved inside a disjunct, and by HiGHS after `avp.linearize`.
"""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from support import evaluating_pieces

import pyomo_avp as avp
from pyomo_avp import count_nonzero, interp, kth_largest, sign, sum_largest

If, floor, ceil = pyo.Expr_if, pyo.floor, pyo.ceil


class Sheet:
    """A model in few words."""

    def __init__(self):
        self.model, self._count = pyo.ConcreteModel(), 0

    def add(self, component, block=None):
        self._count += 1
        (self.model if block is None else block).add_component(f"c{self._count}", component)
        return component

    def real(self, lower=None, upper=None):
        return self.add(pyo.Var(bounds=(lower, upper)))

    def whole(self, lower=None, upper=None):
        return self.add(pyo.Var(bounds=(lower, upper), domain=pyo.Integers))

    def within(self, domain):
        return self.add(pyo.Var(within=self.add(domain)))

    def table(self, entries, **more):
        entries = entries if isinstance(entries, dict) else dict(enumerate(entries))
        return self.add(pyo.Param(list(entries), initialize=entries, **more))

    def state(self, cost, *rows, block=None):
        for row in rows:
            is_row = isinstance(row, pyo.expr.relational_expr.RelationalExpression)
            self.add((pyo.Constraint if is_row else pyo.LogicalConstraint)(expr=row), block)
        self.model.cost = pyo.Objective(expr=cost)
        return self.model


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


def largest_misses(s):
    x = s.real(-9, 9)
    return 7, sum_largest([abs(x - a) for a in (0, 1, 3, 7)], 2)


CASES = [
    trucks, remainder, shares, sales, batches, orders, different, listed, between, two_largest, tie,
    near_a_share, either_sign, one_arm_of_two, bounded_by_rows, chosen, tour, price_times_amount,
    guarded, unguarded, long_curve, length, sizes, stepped, tenths, off_or_on, signed, curve,
    few_nonzeros, many_nonzeros, median, median_down, largest_misses,
]  # fmt: skip
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)


def solved(model, **options):
    """The results. A point is loaded, and has the objective that is reported."""
    lenient = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
    results = SolverFactory("avp_sla").solve(model, **lenient, **options)
    if results.incumbent_objective is not None:
        results.solution_loader.load_solution()
        if "Expr_if" not in str(model.cost.expr):  # Pyomo evaluates the other branch too
            with evaluating_pieces():
                assert pyo.value(model.cost) == results.incumbent_objective
    return results


def optimum(model, **options):
    results = solved(model, **options)
    assert results.extra_info.status == "optimal", results.extra_info.message
    return pytest.approx(results.incumbent_objective, abs=3e-5, rel=2e-6)


def by_highs(model, *after):
    for name in ("avp.linearize", *after):
        pyo.TransformationFactory(name).apply_to(model)
    settings = {"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0}
    results = SolverFactory("highs").solve(model, solver_options=settings)
    return pytest.approx(results.incumbent_objective, abs=3e-5)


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
    assert (
        optimum(pickle.loads(pickle.dumps(s.model.clone())) if case is not chosen else s.model)
        == value
    )


@each_case
def test_linearize_inside_a_disjunct(case):
    value, *statements = case(s := Sheet())
    if case is not bounded_by_rows:
        assert by_highs(in_a_disjunct(s, value, *statements), "gdp.bigm") == value


@each_case
def test_a_conflict_holds_the_row_that_asks_for_too_much(case):
    value, cost, *rows = case(s := Sheet())
    model = s.state(0, *rows)
    model.wish = pyo.Constraint(expr=cost <= value - 0.01)
    model.idle = pyo.Constraint(expr=s.real(0, 1) <= 0.5)
    conflict = avp.find_conflict(model, node_limit=300)
    assert model.wish in conflict.constraints and model.idle not in conflict.constraints
