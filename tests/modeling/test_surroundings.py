"""NumPy, Pyomo's tools, conflicts, and `avp.linearize` on the wider constructs."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from oracle import by_sign_patterns
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt
from pyomo.core.base.units_container import UnitsError
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.gdp import Disjunct, Disjunction
from pyomo.util.check_units import assert_units_consistent
from support import as_model, outcome, seeds, small_problem, solve_model

import pyomo_avp
from pyomo_avp import ModelError, Problem, find_conflict, maximum, minimum


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 3), initialize=1), pyo.Var(bounds=(0, 9), initialize=2)
    return model


def by_highs(model, *transformations):
    for name in transformations:
        pyo.TransformationFactory(name).apply_to(model)
    assert pyo.check_optimal_termination(pyo.SolverFactory("appsi_highs").solve(model))
    return pytest.approx(pyo.value(model.cost), abs=1e-6)


def test_extrema_broadcast(m):
    v, floors = np.array([m.x, m.y]), np.array([[0], [1.5]])
    values = np.vectorize(pyo.value, otypes=[float])
    assert (values(maximum(v, floors)) == np.maximum([1, 2], floors)).all()
    assert (values(minimum(m.x, 0.5 * v, [7, 0])) == [0.5, 0]).all()
    assert pyo.value(maximum(v + floors)) == 3.5
    assert maximum(floors, 1).dtype == float
    m.rows = pyo.ConstraintList(rule=[top <= 2 for top in maximum(v, 1)])
    m.cost = pyo.Objective(expr=-sum(v))
    assert solve_model(m) == "optimal" and m.cost() == -4
    with pytest.raises(ModelError, match=r"\(2,\), \(3,\)"):
        maximum(v, np.ones(3))


def test_bounds_and_derivatives_of_extrema(m):
    assert compute_bounds_on_expr(maximum(m.x, m.y - 8, -1)) == (-1, 3)
    assert compute_bounds_on_expr(minimum(m.x, m.y)) == (-2, 3)
    cost = 2 * maximum(3 * m.x, m.y) + minimum(m.x, m.y**2)
    assert differentiate(cost, wrt_list=[m.x, m.y]) == [7, 0]
    slope = differentiate(cost, wrt=m.y, mode="reverse_symbolic")
    m.y.value = 4
    assert pyo.value(slope) == 2
    m.row = pyo.Constraint(expr=pyo.inequality(4, maximum(m.x, m.y), 6))
    fbbt(m)
    assert (m.x.bounds, m.y.bounds) == ((-2, 3), (4, 6))


def test_units_of_extrema():
    m, units = pyo.ConcreteModel(), pyo.units
    m.x, m.t = pyo.Var(units=units.m), pyo.Var(units=units.s)
    m.row = pyo.Constraint(expr=maximum(m.x, 0) + minimum(m.x, 2 * units.m) <= 3 * units.m)
    assert_units_consistent(m)
    with pytest.raises(UnitsError):
        assert_units_consistent(maximum(m.x, m.t))


def test_big_m_of_extrema(m):
    m.either = Disjunction(expr=[[maximum(m.x, m.y) <= 1], [minimum(m.x, m.y) >= 2.5]])
    m.cost = pyo.Objective(expr=abs(m.x - 2) + abs(m.y - 2))
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert solve_model(m) == "optimal" and m.cost() == pytest.approx(1)


def test_linearize_keeps_parameters_and_can_be_undone_in_disjuncts(m):
    m.z, m.price = pyo.Var(domain=pyo.Binary), pyo.Param(initialize=4, mutable=True)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.y >= 5, m.price, 5) * m.y - (1 - m.z) * m.x + m.z)
    m.floor = pyo.Constraint(expr=m.y >= 4.5)
    assert by_highs(m, "avp.linearize") == 17
    m.price.value = 4.9
    assert by_highs(m) == 19.5
    pyomo_avp.undo(m)
    m.either = Disjunction(expr=[[pyo.sqrt(m.x**2) <= 1], [m.y >= 9]])
    before = [c.name for c in m.component_objects(descend_into=(pyo.Block, Disjunct))]
    pyo.TransformationFactory("avp.linearize").apply_to(m)
    assert by_highs(m.clone(), "gdp.hull") == 21.5
    pyomo_avp.undo(m)
    assert before == [c.name for c in m.component_objects(descend_into=(pyo.Block, Disjunct))]


def test_linearize_without_bounds(m):
    m.z, m.free = pyo.Var(domain=pyo.Binary), pyo.Var()
    m.row = pyo.Constraint(expr=m.z * m.free + m.y >= 2)
    m.cost = pyo.Objective(expr=3 * m.z + abs(m.free) + 4 * m.y)
    for sos1, action in ((False, "left_alone"), (True, "sos1")):
        copy = pyo.TransformationFactory("avp.linearize").create_using(m, sos1=sos1)
        assert action in [entry.action for entry in pyomo_avp.linearization_report(copy)]
        assert solve_model(copy) == "optimal" and copy.cost() == pytest.approx(5)
    m.jump = pyo.Constraint(expr=pyo.Expr_if(m.free >= 1, 2, 0) >= m.x)
    with pytest.raises(ModelError, match="Give tighter bounds to free"):
        pyo.TransformationFactory("avp.linearize").apply_to(m)


def test_slacks(m):
    m.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rows = pyo.ConstraintList(rule=[abs(m.x) >= 1, m.x + m.y <= 7, (0, maximum(m.x, m.y), 8)])
    m.cost = pyo.Objective(expr=m.y - m.x)
    assert solve_model(m) == "optimal"
    assert [m.slack[row] for row in m.rows.values()] == [2, 4, 3]


def test_a_conflict_names_the_users_own_parts(m):
    m.far = pyo.Constraint(expr=abs(m.x - m.y) >= 6)
    m.idle = pyo.Constraint(expr=m.x + m.y <= 20)
    m.either = Disjunction(expr=[[m.y <= 2, m.x <= 2.5], [m.x + m.y == 1]])
    conflict = find_conflict(m)
    names = {part.name for part in conflict.constraints}
    assert {"far", "either"} <= names and "idle" not in names and conflict.irreducible
    assert "lower bound: x >= -2" in str(conflict) and "abs(x - y)" in str(conflict)
    assert (m.x.value, m.x.bounds, m.idle.active) == (1, (-2, 3), True)
    stopped = find_conflict(m, time_limit=0)
    assert not stopped.irreducible and "stopped" in str(stopped)
    m.far.deactivate()
    with pytest.raises(ModelError, match="is feasible"):
        find_conflict(m)


def test_conflicts_are_infeasible_and_irreducible():

    def is_feasible(data, rows, bounds):
        m, part = len(data["b"]), dict(data)
        for names, kept in (
            ("ABb", [i for i in rows if i < m]),
            ("HKp", [i - m for i in rows if i >= m]),
        ):
            part |= {name: data[name][kept] for name in names}
        for side, absent in (("lower", -np.inf), ("upper", np.inf)):
            part[side] = np.where(
                [(j, side) in bounds for j in range(len(data["c"]))], data[side], absent
            )
        return by_sign_patterns(part) < np.inf

    cases = (small_problem(seed) for seed in itertools.count())
    infeasible = (data for data in cases if by_sign_patterns(data) == np.inf)
    for _, data in zip(seeds(25), infeasible):
        conflict = find_conflict(as_model(Problem(**data)))
        rows = {row.index() - 1 for row in conflict.constraints}
        bounds = {(variable.index(), side) for variable, side in conflict.bounds}
        assert not is_feasible(data, rows, bounds)
        assert all(is_feasible(data, rows - {part}, bounds - {part}) for part in rows | bounds)


def test_a_clone_of_one_member_of_an_indexed_block_is_solved():
    m = pyo.ConcreteModel()
    m.part = pyo.Block([1, 2])
    m.part[1].x = pyo.Var(bounds=(-2, 3))
    m.part[1].gain = pyo.Objective(expr=abs(m.part[1].x - 1), sense=pyo.maximize)
    for solve in (solve_model, lambda alone: outcome(alone)[0]):
        assert solve(alone := m.part[1].clone()) == "optimal" and alone.x.value == -2
