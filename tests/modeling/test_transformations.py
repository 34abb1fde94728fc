"""avp.sla, avp.smooth and avp.linearize, solved by solvers other than ours."""

import io
import math
import os
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from ipopt_adapter import solve_with_ipopt
from nested import NestedCase
from oracle import by_sign_patterns
from pyomo.mpec import Complementarity, complements
from support import SHAPES, as_model, assert_feasible, seeds, small_problem, solve_model, status_of

import pyomo_avp as avp
from pyomo_avp import ModelError, OptionError, maximum, minimum

NAMES = ["avp.sla", "avp.smooth", "avp.linearize"]
no_glpsol = not shutil.which("glpsol") and not os.environ.get("CI")
LP_SOLVERS = [
    "highs",
    pytest.param("glpk", marks=pytest.mark.skipif(no_glpsol, reason="needs glpsol (glpk-utils)")),
]


def transform(name, model, **options):
    return pyo.TransformationFactory(name).apply_to(model, **options)


def by_highs(model):
    options = {"mip_rel_gap": 1e-9, "mip_feasibility_tolerance": 1e-8}
    results = pyo.SolverFactory("highs").solve(model, load_solutions=False, options=options)
    if pyo.check_optimal_termination(results):
        model.solutions.load_from(results)
    return str(results.solver.termination_condition)


def iterate(model, solver_name="highs"):
    solver = pyo.SolverFactory(solver_name)
    for _ in range(100):
        pyo.assert_optimal_termination(solver.solve(model))
        if (step := avp.update_sla(model)).done:
            return step
    pytest.fail("SLA did not stop")


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 3)), pyo.Var(bounds=(-4, 4))
    model.cost = pyo.Objective(expr=abs(model.x - 1), sense=pyo.maximize)
    return model


@pytest.mark.parametrize("solver", LP_SOLVERS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_sla_reaches_the_planted_value(shape, solver):
    for degeneracy in (0, 0.5):
        planted = avp.zero_gap_problem(*shape, seed=2, degeneracy=degeneracy)
        model = as_model(planted.problem)
        transform("avp.sla", model)
        assert iterate(model, solver).feasible
        assert model.cost() == pytest.approx(planted.objective, abs=1e-5)
        assert_feasible(planted.problem, np.array([x.value for x in model.x.values()]))


@pytest.mark.parametrize("solver", LP_SOLVERS)
def test_sla_reaches_a_local_optimum(m, solver):
    transform("avp.sla", m)
    assert iterate(m, solver).feasible
    assert m.x.value in (-2, 3)


@pytest.mark.parametrize("objective", [True, False])
def test_sla_with_nested_terms_and_without_an_objective(m, objective):
    m.row = pyo.Constraint(expr=maximum(abs(m.x) + m.y, -m.y, 0.5) == 6)
    if not objective:
        m.cost.deactivate()
    transform("avp.sla", m)
    assert iterate(m).feasible
    assert m.row.body() == pytest.approx(6)


def test_sla_says_when_it_has_no_point(m):
    m.row = pyo.Constraint(expr=abs(m.y) >= 5)
    block = transform("avp.sla", m)
    with pytest.raises(ModelError, match="Solve the transformed model first"):
        avp.update_sla(m)
    before = block.penalty.value
    assert not avp.update_sla(m, unbounded=True).done and block.penalty.value > before
    step = iterate(m)
    assert not step.feasible and step.residual == pytest.approx(1)


def test_smooth_with_a_nu_loop_on_ipopt(m):
    m.cost.set_value(-abs(m.x - 1) - maximum(m.y, -m.y, 2 * m.y - 9) - 0.1 * m.x)
    m.row = pyo.Constraint(expr=abs(m.y - m.x) >= 1.5)
    m.y.value = -1
    block = transform("avp.smooth", m)
    assert "abs" not in printed(block) and "max(" not in printed(block)
    for power in range(9):
        block.nu = 10.0**-power
        solve_with_ipopt(m)
    avp.undo(m)
    assert (m.x.value, m.y.value) == pytest.approx((1, -0.5), abs=1e-2)
    assert m.cost() == pytest.approx(-0.6, abs=1e-3)


def test_smooth_is_the_stated_formula(m):
    m.cost.set_value(abs(pyo.sin(m.x) - abs(m.y)))
    block = transform("avp.smooth", m, nu=0.5)
    m.x.value, m.y.value = 1, 2
    assert block.objective() == pytest.approx(math.sqrt((math.sin(1) - 4.5**0.5) ** 2 + 0.5))


@pytest.mark.parametrize("name", NAMES)
def test_undo_restores_the_model(m, name):
    m.inner = pyo.Expression(expr=abs(m.y))
    m.rows = pyo.Constraint([1, 2], rule=lambda m, i: m.inner + minimum(m.x, m.y) <= i)
    before = printed(m)
    for undo in (lambda _: avp.undo(m), lambda block: transform(name, m, reverse=block)):
        block = transform(name, m)
        assert not (m.cost.active or m.rows[1].active) and str(m.inner.expr) == "abs(y)"
        undo(block)
        assert printed(m) == before
    with pytest.raises(ModelError, match="Apply it first"):
        avp.undo(m)


@pytest.mark.parametrize("name", NAMES)
def test_create_using_and_targets(m, name):
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=abs(m.y) >= 1)
    m.rows = pyo.Constraint([1, 2], rule=lambda m, i: abs(m.x + m.y) <= i)
    before = printed(m)
    copy = pyo.TransformationFactory(name).create_using(m, targets=[m.part, m.rows[2]])
    assert printed(m) == before
    assert [c.active for c in (copy.part.row, copy.rows[1], copy.rows[2])] == [False, True, False]
    avp.undo(copy)
    assert printed(copy) == before
    with pytest.raises(ModelError, match="not part of the model"):
        transform(name, m, targets=copy.part)
    with pytest.raises(OptionError, match="Did you mean 'targets'"):
        transform(name, m, target=m.part)


def test_a_copy_can_be_iterated(m):
    copy = pyo.TransformationFactory("avp.sla").create_using(m)
    assert iterate(copy).feasible and copy.x.value in (-2, 3) and m.x.value is None


def descend(name, model):
    block = transform(name, model)
    if name == "avp.sla":
        assert iterate(model).feasible
        return
    for power in range(11):
        block.nu = 10.0**-power
        solve_with_ipopt(model)


@pytest.mark.parametrize("name", NAMES[:2])
@pytest.mark.parametrize(
    ("condition", "point"),
    [
        (lambda x, y: complements(x + 1 >= 0, y - x >= 0), (-1, -1)),
        (lambda x, y: complements(pyo.inequality(-1, x, 2), y + 1), (-1, -1)),
        (lambda x, y: complements(pyo.inequality(-2, y, 2), -x - 1), (-2, -2)),
        (lambda x, y: complements(x + y == 3, y), (2, 1)),
        (lambda x, y: complements(abs(y - 1) >= 0, y - x >= 2), (-2, 0)),
    ],
)
def test_complementarity_is_rewritten(m, name, condition, point):
    m.cost.set_value(-m.x - 2 * m.y)
    m.row = pyo.Constraint(expr=m.y >= m.x - 1)
    m.pair = Complementarity(expr=condition(m.x, m.y))
    before = printed(m)
    descend(name, m)
    assert (m.x.value, m.y.value) == pytest.approx(point, abs=1e-3)
    avp.undo(m)
    m.x.value = m.y.value = None
    m.x.stale = m.y.stale = True
    assert printed(m) == before


@pytest.mark.parametrize("name", NAMES[:2])
def test_a_bad_complementarity_is_refused_by_name(m, name):
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y))
    before = printed(m)
    with pytest.raises(ModelError, match="'pair'.*two finite bounds"):
        transform(name, m)
    assert printed(m) == before


def test_sla_keeps_the_meaning_of_a_marked_row(m):
    """With y >= 3 the second side is positive, so x is on its bound."""
    m.cost.set_value(m.x + m.y)
    m.y.setlb(3)
    m.pair = Complementarity(expr=complements(m.x >= 1, m.y >= 0))
    transform("mpec.nl", m)
    descend("avp.sla", m)
    assert (m.x.value, m.y.value) == pytest.approx((1, 4))


def test_sla_solves_an_lcp_with_no_objective(m):
    m.cost.deactivate()
    m.first = Complementarity(expr=complements(m.x >= 0, 2 * m.x + m.y >= 1))
    m.second = Complementarity(expr=complements(m.y >= 0, m.x + 3 * m.y >= 6))
    descend("avp.sla", m)
    assert (m.x.value, m.y.value) == pytest.approx((0, 2))


def test_linearize_agrees_with_enumeration_and_with_avp_sla():
    accepted = 0
    for seed in seeds(80):
        bounded = bool(seed % 2)
        case = NestedCase(seed, bounded=bounded)
        answer, status = case.answer(), solve_model(case.model)
        try:
            transform("avp.linearize", case.model)
        except ModelError as error:
            assert not bounded and "no bound" in str(error), seed
            continue
        accepted += 1
        found = by_highs(case.model)
        assert status == status_of(answer) and status in found.lower(), seed
        if status == "optimal":
            for variable in case.model.x.values():  # HiGHS leaves out those with no effect
                variable.value = variable.value or 0
            assert case.sense * case.model.cost() == pytest.approx(answer, abs=1e-6), seed
    assert accepted > len(seeds(80)) * 0.6


def test_linearize_with_integers():
    for seed in seeds(60):
        data = small_problem(seed, integers=True)
        data |= {name: data[name].clip(-1000, 1000) for name in ("lower", "upper")}
        model, answer = as_model(avp.Problem(**data)), by_sign_patterns(data)
        transform("avp.linearize", model)
        assert status_of(answer) in by_highs(model).lower(), seed
        if math.isfinite(answer):
            assert pyo.value(model.cost, exception=False) in (None, pytest.approx(answer, abs=1e-4))


def test_linearize_reports_each_term_and_leaves_the_rest_alone(m):
    m.z = pyo.Var(bounds=(0, 1))
    m.near = pyo.Constraint(expr=abs(m.y) + abs(-2 * m.y) + pyo.exp(m.x) <= 9)
    m.high = pyo.Constraint(expr=abs(m.z) + maximum(m.x, m.y, m.z) + abs(m.x) ** 2 >= 1)
    m.wave = pyo.Constraint(expr=abs(pyo.sin(m.x)) <= 1)
    m.pair = Complementarity(expr=complements(m.z >= 0, m.y >= 1))
    block = transform("avp.linearize", m)
    report = [(r.term, r.component, r.action, r.binaries) for r in avp.linearization_report(m)]
    assert report == [
        ("abs(x - 1)", "cost", "binary", 1),
        ("abs(y)", "near", "convex", 0),
        ("abs(z)", "high", "fixed_sign", 0),
        ("max(x, y, z)", "high", "binary", 2),
        ("complementarity", "pair", "binary", 1),
        ("abs(sin(x))", "wave", "left_alone", 0),
    ]
    assert avp.linearization_report(m)[0].bound == 3 and len(block.choice) == 4
    assert m.wave.active and "exp(x)" in printed(block) and "abs" not in printed(block)


def test_linearize_keeps_a_term_exact_inside_a_nonlinear_part(m):
    m.cost.set_value(pyo.cos(abs(m.y)) - abs(m.y))
    transform("avp.linearize", m)
    assert [entry.action for entry in avp.linearization_report(m)] == ["binary"]


def test_linearize_keeps_parameters_mutable(m):
    m.a, m.b = (pyo.Param(initialize=1, mutable=True) for _ in range(2))
    m.cost.set_value(-abs(m.x - m.a) - 2 * abs(m.x - m.b))
    transform("avp.linearize", m)
    m.b = 2.5
    assert by_highs(m) == "optimal" and m.x.value == pytest.approx(2.5)


def test_linearize_finds_bounds_that_only_an_lp_shows(m):
    m.x.bounds = m.y.bounds = (None, None)
    m.diamond = pyo.Constraint([1, -1], rule=lambda m, s: (-5, m.x + s * m.y, 5))
    transform("avp.linearize", m)
    assert by_highs(m) == "optimal" and m.x.value == pytest.approx(-5)


@pytest.mark.parametrize("upper", [1e9, None])
def test_linearize_refuses_an_unsafe_bound(upper, tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(domain=pyo.Integers, bounds=(0, upper)) for _ in range(2))
    m.apart = pyo.Constraint(expr=abs(m.x - m.y) >= 1)
    m.cost = pyo.Objective(expr=m.x + m.y)
    before = printed(m)
    with pytest.raises(ModelError, match=r"abs\(x - y\) in 'apart'.*bounds to x, y"):
        transform("avp.linearize", m)
    assert printed(m) == before
    if upper:
        copy = pyo.TransformationFactory("avp.linearize").create_using(m, max_bound=2e9)
        assert len(copy.avp_linearize.choice) == 1
    block = transform("avp.linearize", m, sos1=True)
    assert [entry.action for entry in avp.linearization_report(m)] == ["sos1"]
    m.write(str(tmp_path / "model.lp"))
    assert "S1::" in (tmp_path / "model.lp").read_text()
    values = []
    for side in list(block.sos1[1].get_variables()):
        side.fix(0)
        block.sos1.deactivate()
        assert by_highs(m) == "optimal"
        values.append((m.x.value, m.y.value))
        side.unfix()
    assert values == [(0, 1), (1, 0)]
