"""Each construct as people spell it, against values worked out on paper."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction, Triangulation
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from scipy.optimize import brentq
from support import assert_optimum, evaluating_pieces, largest_violation, seeds, solve_model

from pyomo_avp import ModelError, OptionError, maximum

If = pyo.Expr_if


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    return model


def optimum(model, cost, sense=pyo.minimize, **options):
    """The optimum by Pyomo's own evaluation, which must be the one reported."""
    model.del_component("cost")
    model.cost = pyo.Objective(expr=cost, sense=sense)
    results = SolverFactory("avp_sla").solve(model, **options)
    with evaluating_pieces():
        assert results.incumbent_objective == pytest.approx(pyo.value(model.cost), abs=1e-9)
    assert largest_violation(model) <= 1e-6
    return pytest.approx(results.incumbent_objective, abs=1e-8)


def test_branches_that_meet_need_no_search(m):
    m.x.bounds = m.y.bounds = (-1, 1)
    m.rows.add(sum(If(p >= 0, 0.8 * p, p / 0.8) for p in (m.x, m.y)) <= 0)
    assert optimum(m, 3 * m.x + m.y, pyo.maximize) == 2.36
    m.rows.deactivate()
    m.cost.expr, m.cost.sense = If(m.x > 0.5, 2 * m.x - 1, 0.5 - m.x), pyo.minimize
    assert SolverFactory("avp_sla").solve(m).extra_info.nodes == 0 and m.x.value == 0.5


@pytest.mark.parametrize(
    ("cost", "bounds", "options", "value"),
    [
        (lambda q: If(q >= 100, 4 * q, 5 * q), (90, 200), {}, 400),
        (lambda q: If(q >= 100, 4, 5) * q, (90, None), {}, 400),
        (lambda q: If(q > 100, 4 * q, 5 * q), (90, None), {}, 400.00004),
        (lambda q: If(q > 100, 4 * q, 5 * q), (90, 200), {"strict_gap": 0.5}, 402),
        (lambda q: If(q >= 0, 2, q), (0, 1), {}, 2),
        (lambda q: If(q == 0, 0, 5 + q) - 2 * q, (0, 4), {}, 0),
        (lambda q: If(3 * q == 1, -1, abs(q)), (None, None), {}, -1),
        (lambda q: If(pyo.inequality(1, q, 2), -q, 0), (None, None), {}, -2),
        (lambda q: If(pyo.inequality(1, q, 2, strict=True), -q, 0), (None, None), {}, -1.99999),
        (lambda q: If(q <= 1, 3, If(q <= 2, 4 - q, 9)), (None, None), {}, 2),
        (lambda q: If(pyo.lor(q <= -2, q >= 3), abs(q), 9), (None, None), {}, 2),
        (lambda q: If(q, 1, 0) + abs(q - 0.5), (None, None), {}, 0.5),
    ],
)
def test_conditions(m, cost, bounds, options, value):
    m.x.bounds = bounds
    assert optimum(m, cost(m.x), **options) == value


def test_a_condition_on_integers_has_a_gap_of_one(m):
    m.x.domain, m.on = pyo.Integers, pyo.BooleanVar()
    assert optimum(m, If(m.x > 2, m.x, 10), strict_gap=1e-12) == 3
    assert optimum(m, If(m.x >= 2.5, 10, -m.x)) == -2
    assert optimum(m, If(m.on, 1, 2) + If(m.z, 5, 3)) == 4
    assert (m.on.value, m.z.value) == (True, 0)


def test_pyomo_takes_the_same_branch_at_a_jump():
    for seed in seeds(60):
        random, m = np.random.default_rng(seed), pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(0, 10))
        weights, levels = random.uniform(0.1, 3, (3, 3)), random.uniform(2, 5, 3)
        sums = [sum(float(a) * x for a, x in zip(row, m.x.values())) for row in weights]
        tests = [sums[0] >= levels[0], sums[1] > levels[1], sums[2] == levels[2]]
        optimum(m, sum(If(test, 0, 50) for test in tests) + sum(m.x.values()))


def test_special_ordered_sets(m):
    m.v = pyo.Var(range(4))
    cost = sum(abs(v - target) for v, target in zip(m.v.values(), [3, -1, -4, 2]))
    for level, weights, value in [
        (1, [1, 1, 1, 1], 6),
        (2, [1, 2, 3, 4], 4),
        (2, [5, 1, 6, 9], 3),
        (3, [1, 2, 3, 4], 2),
    ]:
        m.del_component("sos")
        m.sos = pyo.SOSConstraint(var=m.v, weights=dict(enumerate(weights)), sos=level)
        assert optimum(m, cost) == value
    m.v[3].fix(1)
    assert optimum(m, cost) == 4
    m.tied = pyo.SOSConstraint(var=m.v, weights=dict(enumerate([1, 1, 2, 3])), sos=2)
    with pytest.raises(ModelError, match=r"'tied'.*one weight"):
        solve_model(m)
    m.tied.deactivate()
    with pytest.raises(OptionError, match="SOS sets"):
        m.v[3].unfix()
        solve_model(m, method="primal_dual")


@pytest.mark.parametrize("representation", ["SOS2", "CC", "INC", "MC", "DCC"])
def test_piecewise(m, representation):
    m.x.bounds, data = (0, 5), {"pw_pts": [0, 1, 3, 5], "f_rule": [0, 4, 1, 7]}
    m.f = pyo.Piecewise(m.y, m.x, pw_constr_type="EQ", pw_repn=representation, **data)
    m.rows.add(m.x >= 0.5)
    assert optimum(m, m.y) == 1


def test_a_function_on_simplices_agrees_with_pyomos_transformation(m):
    m.f = PiecewiseLinearFunction(
        points=list(itertools.product(range(5), repeat=2)),
        function=lambda a, b: np.sin(2 * a) * (b - 1.5) + a * b / 4,
        triangulation=Triangulation.J1,
    )
    m.rows.add(m.x + 2 * m.y == 5.3)
    value = optimum(m, m.f(m.x, m.y))
    m.x.bounds = m.y.bounds = (0, 4)
    pyo.TransformationFactory("contrib.piecewise.convex_combination").apply_to(m)
    pyo.SolverFactory("appsi_highs").solve(m)
    assert pyo.value(m.cost) == value


def test_pieces_with_gaps_and_jumps(m):
    pieces = [lambda x: 5 - x, lambda x: x - 1, lambda x: 9 - x]
    m.f = PiecewiseLinearFunction(simplices=[(0, 1), (1, 2), (6, 7)], linear_functions=pieces)
    assert optimum(m, m.f(m.x)) == 1e-5  # at 1 itself, the first piece counts
    assert optimum(m, m.f(m.x) + 9 * abs(m.x - 5)) == 12


def test_exact_products(m):
    m.x.setlb(0), m.y.setlb(0)
    m.rows.add(m.z * m.x + m.y >= 2)
    assert optimum(m, 3 * m.z + m.x + 4 * m.y) == 5
    m.w = pyo.Var(domain=pyo.Binary)
    assert optimum(m, m.x + 4 * m.y + (1 - m.z) * abs(m.x - 3) + 7 * m.z * m.w * m.x - m.w) == 2
    assert optimum(m, (m.x - 3) ** 2 - 2 * m.z * m.x + m.y) == -7


@pytest.mark.parametrize(
    ("row", "value"),
    [
        (lambda x, y: x * y == 0, 1),
        (lambda x, y: x * y <= 0, 1),
        (lambda x, y: x * y >= 0, 0),
        (lambda x, y: x * y == 2.5 * x, 0.5),
        (lambda x, y: -2 * (x - 3) * (y + x) <= 0, 2),
    ],
)
def test_a_product_against_zero(m, row, value):
    m.rows.add(row(m.x, m.y))
    assert optimum(m, abs(m.x - 1) + abs(m.y - 2)) == value


def test_what_simple_nonlinear_leaves(m):
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0.5))
    m.box = Complementarity(expr=complements(pyo.inequality(0, m.x, 4), m.x - m.y + 1))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    assert optimum(m, m.x + m.y, pyo.maximize) == 1
    m.mpec_bound.value = 0.1
    x = brentq(lambda x: x * (x + 0.5 + 0.1 / (4 - x)) - 0.1, 0, 1)  # both products are at 0.1
    assert_optimum(m, x + 0.5 + 0.1 / x)


@pytest.mark.parametrize(
    "root", [lambda e: pyo.sqrt(e**2), lambda e: (e**2) ** 0.5, lambda e: pyo.sqrt(4 * e * e) / 2]
)
def test_the_root_of_a_square(m, root):
    m.x.bounds = -2, 3
    assert optimum(m, root(m.x - 1), pyo.maximize) == 3


def test_disjunctions_give_their_indicators_values(m):
    m.either = Disjunction(expr=[[abs(m.x) >= 2], [m.x <= -1]])
    m.cost = pyo.Objective(expr=abs(m.x))
    assert solve_model(m) == "optimal" and m.x.value == -1
    assert [d.indicator_var.value for d in m.either.disjuncts] == [False, True]
    m.either.disjuncts[1].deactivate()
    assert solve_model(m) == "optimal" and abs(m.x.value) == 2
    assert [d.binary_indicator_var.value for d in m.either.disjuncts] == [1, 0]
    m.either.disjuncts[1].indicator_var.unfix()
    with pytest.raises(ModelError, match="deactivated"):
        solve_model(m)


def test_what_a_disjunct_holds_counts_only_when_it_is_taken(m):
    m.a, m.b, m.on = Disjunct(), Disjunct(), pyo.BooleanVar()
    m.a.inner = Disjunction(expr=[[m.x >= 5], [m.x <= -7]])
    m.a.logic = pyo.LogicalConstraint(expr=m.on)
    m.b.pair = Complementarity(expr=complements(m.x >= 6, m.y >= 0))
    m.either = Disjunction(expr=[m.a, m.b])
    for price, value, taken in [(0.5, 5.5, True), (2, 6, False)]:
        m.del_component("cost")
        m.cost = pyo.Objective(expr=abs(m.x) + price * pyo.count_if(m.on))
        assert solve_model(m) == "optimal" and pyo.value(m.cost) == value
        assert m.a.indicator_var.value is m.on.value is taken
    m.b.other = pyo.Objective(expr=m.y)
    with pytest.raises(ModelError, match="inside a disjunct"):
        solve_model(m)


def proposition(random, variables, depth):
    if not depth:
        return variables[random.integers(len(variables))]
    a, b, c = (proposition(random, variables, random.integers(depth)) for _ in range(3))
    count = int(random.integers(4))
    forms = [~a, a & b, pyo.lor(a, b, c), a.implies(b), a.xor(b), a.equivalent_to(b)]
    forms += [form(count, a, b, c) for form in (pyo.atleast, pyo.atmost, pyo.exactly)]
    return forms[random.integers(len(forms))]


def test_logic_against_truth_tables():
    for seed in seeds(100):
        random, m = np.random.default_rng(seed), pyo.ConcreteModel()
        m.b, m.logic = pyo.BooleanVar(range(4)), pyo.LogicalConstraintList()
        variables, prices = list(m.b.values()), random.integers(-5, 6, 4).tolist()
        for _ in range(2):
            m.logic.add(proposition(random, variables, 3))
        bonus = pyo.count_if(proposition(random, variables, 2))
        m.cost = pyo.Objective(
            expr=sum(p * pyo.count_if(v) for p, v in zip(prices, variables)) + bonus
        )
        values = []
        for truths in itertools.product([False, True], repeat=4):
            m.b.set_values(dict(enumerate(truths)))
            values += [m.cost()] * all(pyo.value(c.expr) for c in m.logic.values())
        assert solve_model(m) == ("optimal" if values else "infeasible"), seed
        assert not values or m.cost() == min(values), seed
        assert not values or all(pyo.value(c.expr) for c in m.logic.values()), seed


def test_a_count_may_be_a_variable_and_a_body_a_constant(m):
    m.x.domain, m.b = pyo.Integers, pyo.BooleanVar(range(3))
    m.b[0].fix(False)
    m.count = pyo.LogicalConstraint(expr=pyo.exactly(m.x, m.b))
    assert optimum(m, m.x, pyo.maximize) == 2
    m.never = pyo.LogicalConstraint(expr=m.b[0])
    assert solve_model(m) == "infeasible"


def kernel_model():
    b = pmo.block()
    b.x, b.y, b.w = pmo.variable(lb=0, ub=5), pmo.variable(), pmo.variable(lb=-4)
    b.f = pmo.piecewise([0, 1, 3, 5], [0, 4, 1, 7], input=b.x, output=b.y, repn="sos2")
    b.floor, b.inner = pmo.parameter(0.5), pmo.block()
    b.inner.rows = pmo.constraint_list([pmo.constraint(b.x >= b.floor)])
    b.inner.row = pmo.linear_constraint(variables=[b.w], coefficients=[2], ub=6)
    b.sos, b.off = pmo.sos1([b.x, b.w]), pmo.constraint(b.x <= -1)
    b.off.deactivate()
    b.cost = pmo.objective(pmo.noclone(b.y) + maximum(1 - b.w, 0))
    b.slack = pmo.suffix(direction=pmo.suffix.IMPORT)
    return b


@pytest.mark.parametrize("way", ["legacy", "later", "contrib"])
def test_kernel_models(way):
    b = kernel_model()
    if way == "later":
        b.load_solution(pyo.SolverFactory("avp_sla").solve(b, load_solutions=False).solution(0))
    else:
        (pyo.SolverFactory if way == "legacy" else SolverFactory)("avp_sla").solve(b)
    assert (b.x.value, b.w.value, b.cost(), b.slack[b.inner.row]) == pytest.approx((3, 0, 2, 6))
    b.curve = pmo.constraint(b.x**3 <= 1)
    assert solve_model(b) == "optimal" and b.x.value <= 1 + 1e-6
    b.curve = pmo.constraint(pyo.atan(b.x) <= 1)
    with pytest.raises(ModelError, match=r"Constraint 'curve'.*atan\(x\)"):
        solve_model(b)
