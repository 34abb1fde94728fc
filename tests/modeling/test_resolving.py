"""One solver, one model, many solves. A stale answer is a false answer."""

import gc
import math
import multiprocessing
import os
import pickle
import random
import threading
import weakref

import pyomo.environ as pyo
import pytest
from edited import Edited
from planted.spellings import PlantedSpellings
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base.param import ParamData
from pyomo.gdp import Disjunct
from support import seeds

from pyomo_avp import ModelError, interp
from pyomo_avp.ir.builder.expansion import Builder

FACTORIES = pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])


def outcome(solver, model, **options):
    """The status and the value, or the refusal. Nothing is loaded."""
    try:
        results = solver.solve(
            model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
        )
    except ModelError as error:
        return str(error), None
    return results.extra_info.status, results.incumbent_objective


def compare_along_edits(seed, steps):
    case, solver, edits = Edited(seed), SolverFactory("avp_sla"), []
    for _ in range(steps):
        options = case.random.choice([{}] * 20 + [{"strict_gap": 0.01}, {"lp_solver": "glpk"}])
        status, value = outcome(solver, case.model, **options)
        fresh, wanted = outcome(SolverFactory("avp_sla"), case.model, **options)
        assert status == fresh, (seed, edits)
        assert (value is None) == (wanted is None), (seed, edits)
        assert (value or 0) == pytest.approx(wanted or 0, rel=3e-6, abs=3e-6), (seed, edits)
        edits.append([case.edit() for _ in range(case.random.choice([0, 1, 1, 1, 2, 4]))])


@pytest.mark.parametrize("seed", seeds(10))
def test_after_any_edits_the_answer_is_that_of_a_fresh_solver(seed):
    compare_along_edits(seed, 25)


def compare_on_planted(seed):
    """Every construct, under the edits that any model allows."""
    model, draw = PlantedSpellings(seed, numbers="plain").model, random.Random(seed)
    params = [*model.component_data_objects(pyo.Param, descend_into=(pyo.Block, Disjunct))]
    params = [own for own in params if isinstance(own, ParamData)]
    rows = [*model.component_data_objects(pyo.Constraint, descend_into=False)]
    solver, free = SolverFactory("avp_sla"), [*model.component_data_objects(pyo.Var)]
    for step in range(7):
        answers = [outcome(own, model, time_limit=3) for own in (solver, SolverFactory("avp_sla"))]
        (status, value), (fresh, wanted) = answers
        if not {status, fresh} & {"feasible", "unknown"}:
            assert status == fresh, (seed, step)
        if status == fresh == "optimal":
            assert (value or 0) == pytest.approx(wanted or 0, rel=1e-5, abs=1e-5), (seed, step)
        x, change = draw.choice(free), draw.choice([-0.3, 0.1, 0.7])
        if params and draw.random() < 0.6:
            (param := draw.choice(params)).set_value(param.value + change)
        elif rows and draw.random() < 0.4:
            row.deactivate() if (row := draw.choice(rows)).active else row.activate()
        elif x.ub is not None:
            x.setub(x.ub + change)


@pytest.mark.slow
def test_planted_models_under_edits():
    for seed in seeds(10):
        compare_on_planted(seed)


def tracking(size=5):
    """Each x[i] is drawn to i, and their sum is held to `total`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(-10, 10))
    m.total, m.weight = (pyo.Param(initialize=1, mutable=True) for _ in "ab")
    m.sum = pyo.Constraint(expr=sum(m.x.values()) == m.total)
    m.steps = pyo.Constraint(range(1, size), rule=lambda m, i: abs(m.x[i] - m.x[i - 1]) <= 30)
    m.cost = pyo.Objective(expr=m.weight * sum(abs(m.x[i] - i) for i in m.x))
    return m


def settled(factory, model):
    solver = factory("avp_sla")
    for _ in range(3):
        solver.solve(model)
    return solver


@FACTORIES
def test_only_what_changed_is_read_again(factory, monkeypatch):
    solver, read = settled(factory, m := tracking()), []
    expect = Builder.expand
    monkeypatch.setattr(
        Builder, "expand", lambda self, *a: read.append(self.component) or expect(self, *a)
    )
    for total in (3.7, 12.1, -0.3):
        m.total = total
        solver.solve(m)
        assert m.cost() == pytest.approx(abs(10 - total))
    assert {own.name for own in read} <= {"sum"}
    m.weight = 2
    solver.solve(m)
    assert {own.name for own in read} - {"sum"} == {"cost"}


@FACTORIES
def test_a_param_that_changes_sign_turns_a_convex_use_into_a_nonconvex_one(factory):
    solver = settled(factory, m := tracking(2))
    # Furthest from (0, 1) with a sum of 1 is (10, -9): 10 + 10.
    for weight, best in ((-1, -20), (1, 0), (0, 0), (-0.7, -14)):
        m.weight = weight
        solver.solve(m)
        assert m.cost() == pytest.approx(best)


def test_a_solve_starts_from_the_last_basis():
    solver = settled(SolverFactory, m := tracking())
    (_, memory), = m.solutions._avp_memories.values()  # fmt: skip
    engine = memory.head_start.lp._engine._highs
    m.total = 1.1
    solver.solve(m)
    assert memory.head_start.lp._engine._highs is engine
    assert engine.getInfo().simplex_iteration_count == 0
    assert m.cost() == pytest.approx(8.9)


@FACTORIES
def test_an_earlier_result_keeps_its_own_point_and_duals(factory):
    solver = settled(factory, m := tracking())
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.total = 4
    first = solver.solve(m, load_solutions=False)
    m.total = 15
    solver.solve(m)
    assert m.dual[m.sum] == pytest.approx(1)
    if factory is SolverFactory:
        first.solution_loader.load_solution()
    else:
        m.solutions.load_from(first)
    assert (pyo.value(m.sum.body), m.dual[m.sum]) == pytest.approx((4, -1))


def test_a_refusal_or_no_point_leaves_nothing_stale():
    solver = settled(SolverFactory, m := tracking())
    m.total = 51
    assert outcome(solver, m) == ("infeasible", None)
    m.total = float("nan")
    with pytest.raises(ModelError, match="sum"):
        solver.solve(m)
    m.total = 50
    assert outcome(solver, m) == ("optimal", pytest.approx(40))


def test_one_solver_takes_several_models_and_blocks_in_turn():
    solver, small, large = SolverFactory("avp_sla"), tracking(3), tracking(5)
    small.part = pyo.Block()
    small.part.cost = pyo.Objective(expr=abs(small.x[0] - small.total) + 0.5)
    for total in (0.7, 1.4, 2.1, 2.8):
        small.total = large.total = total
        small.part.activate()
        assert outcome(solver, small.part)[1] == pytest.approx(0.5)
        small.part.deactivate()
        assert outcome(solver, small)[1] == pytest.approx(3 - total)
        assert outcome(solver, large)[1] == pytest.approx(10 - total)


@FACTORIES
def test_neither_the_solver_nor_the_model_keeps_the_other_alive(factory):
    solver = settled(factory, m := tracking())
    other, model = weakref.ref(settled(factory, m)), weakref.ref(m)
    gc.collect()
    assert other() is None and len(m.solutions._avp_memories) == 1
    del m
    gc.collect()
    assert model() is None and solver.available()


@FACTORIES
def test_a_model_that_was_solved_again_clones_and_pickles(factory):
    m = tracking()
    m.del_component(m.steps)  # its rule is a lambda
    solver = settled(factory, m)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.total = 7
        solver.solve(copy)
        assert (copy.cost(), m.cost()) == pytest.approx((3, 9))


def test_what_is_kept_stops_growing_while_rows_are_replaced():
    solver, counts = settled(SolverFactory, m := tracking()), []
    for step in range(int(os.environ.get("AVP_CASES", 400))):
        m.sum.set_value(abs(sum(m.x.values()) - step / 1000) <= 0.1)
        solver.solve(m)
        ((_, memory),) = m.solutions._avp_memories.values()
        counts.append(memory._watch.size if memory._watch else 0)
    assert 0 < max(counts) < 1200 and min(counts[50:]) < 100


def test_no_thread_is_left_between_solves():
    before = threading.active_count()
    solver = settled(SolverFactory, m := tracking())
    assert threading.active_count() <= before and solver.solve(m).incumbent_objective == 9


@pytest.mark.parametrize("seed", [1, 3, 5])
def test_the_same_sequence_gives_the_same_points(seed):
    def points():
        case, solver = Edited(seed), pyo.SolverFactory("avp_sla")
        for _ in range(8):
            solver.solve(case.model)
            yield [x.value for x in case.model.x.values()]
            case.edit()

    assert list(points()) == list(points())


HARSH = (math.inf, 0.3, -math.inf, 1e9 + 0.3, 0.1 + 0.2, 1e-9, -1e12, 0, 1e25, 2.1, -0.7)


@pytest.mark.parametrize("holder", ["param", "fixed", "named"])
@pytest.mark.parametrize("place", ["side", "range", "bound", "centre", "slope", "knot"])
def test_harsh_numbers_in_any_place(holder, place):
    m, solver = pyo.ConcreteModel(), SolverFactory("avp_sla")
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(-1, 3))
    kinds = {"param": pyo.Param, "fixed": pyo.Var, "named": pyo.Expression}
    m.p = p = kinds[holder](initialize=1, **{"mutable": True} if holder == "param" else {})
    if holder == "fixed":
        p.fix()
    m.link = pyo.Constraint(expr=abs(m.x - 0.7 * m.y) <= 5e8 * m.y + 1.5e9)
    m.cost = pyo.Objective(expr=abs(m.x - 2.1) + 0.3 * abs(m.y - 1))
    rows = {
        "side": lambda: m.x + 0.1 * m.y <= p,
        "range": lambda: (0.3, m.x - m.y, p),
        "bound": lambda: m.x >= -7,
        "centre": lambda: abs(m.x - p) <= 0.7,
        "slope": lambda: p * m.y + m.x <= 0.7,
        "knot": lambda: interp(m.y, [-1, 1, 3], [0, p, 0]) + m.x <= 0.7,
    }
    m.row = pyo.Constraint(expr=rows[place]())
    if place == "bound":
        m.x.setub(p if holder == "param" else 4)
    for value in (1, 1, *HARSH):
        p.set_value(value)
        (status, found), (fresh, wanted) = outcome(solver, m), outcome(SolverFactory("avp_sla"), m)
        assert status == fresh and (found is None) == (wanted is None), value
        assert (found or 0) == pytest.approx(wanted or 0, rel=3e-6, abs=3e-6), value


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_goes_on_with_what_was_kept():
    solver = settled(SolverFactory, m := tracking())
    m.total = 3
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(round(solver.solve(m).incumbent_objective)), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 7
