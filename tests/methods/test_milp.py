"""HiGHS's MILP solver as a worker: its formulation, and when its bound counts."""

import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from nested import NestedCase
from oracle import by_sign_patterns
from runs import built, solved
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array
from support import assert_proves, seeds, small_problem, solve_model, status_of

from benchmarks.contenders import highs_on_file, on_written, ours_on_model
from benchmarks.models import families, more_families
from benchmarks.models.modellers import ByHand, Native
from pyomo_avp import Problem, solve
from pyomo_avp.core.clock import Clock
from pyomo_avp.core.options import Options
from pyomo_avp.engines.milp import highs_run as run
from pyomo_avp.engines.milp import process
from pyomo_avp.ir.programs.linear import Rows
from pyomo_avp.ir.programs.program import program_of
from pyomo_avp.methods import roster
from pyomo_avp.methods.milp import milp_worker as worker
from pyomo_avp.methods.milp import trust
from pyomo_avp.methods.milp.ill_conditioning import clearances
from pyomo_avp.methods.milp.milp_formulation import MilpFormulation
from pyomo_avp.methods.points.polish import polish
from pyomo_avp.methods.search.main_search import MainSearch
from pyomo_avp.methods.search.worker import finished
from pyomo_avp.methods.tree.branch_and_bound import BranchAndBound
from pyomo_avp.modeling.reading.model_reader import read_model
from pyomo_avp.reductions.lowering.steps import lower
from pyomo_avp.reductions.presolve.passes import presolved
from pyomo_avp.reductions.scaling import scale


def formulation(model):
    form = presolved(scale(lower(read_model(model).program)))
    return form, MilpFormulation(form)


def by_scipy(lp, whole):
    rows = LinearConstraint(lp.rows.matrix, lp.rows.lower, lp.rows.upper)
    found = milp(lp.cost, constraints=rows, integrality=whole, bounds=Bounds(lp.lower, lp.upper))
    return found.fun + lp.offset


@pytest.mark.parametrize(
    ("family", "size"),
    [
        (families.heating, {"hours": 24}),
        (families.steps, {"points": 12}),
        (families.capped_fit, {"points": 20, "features": 7}),
        (families.discounts, {"plants": 4, "markets": 4}),
        (families.landing, {"planes": 6}),
        (families.commitment, {"units": 4, "hours": 8}),
        (more_families.hydro, {"hours": 6}),
        (more_families.lot_sizing, {"items": 2, "periods": 4}),
    ],
)
def test_the_formulation_is_exact_and_as_tight_as_an_experts(family, size):
    native, expert = (family(way(), np.random.default_rng(1), **size) for way in (Native, ByHand))
    form, own = formulation(native)
    lp, binaries = own.within(form.root), sum(v.is_binary() for v in expert.v.values())
    best = on_written(expert, 60, [highs_on_file])[0].value
    assert by_scipy(lp, own.integer) == pytest.approx(best, rel=2e-4)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(expert)
    relaxed = on_written(expert, 60, [highs_on_file])[0].value
    assert by_scipy(lp, 0) >= relaxed - 1e-5 * (1 + abs(relaxed))
    assert own.integer.sum() <= binaries


@pytest.fixture
def highs_first(monkeypatch):
    monkeypatch.setattr(trust, "_NODES_IF_SMALL", 0)
    monkeypatch.setattr(worker, "_MOST_UNSAFE", 1)
    monkeypatch.setattr(BranchAndBound, "delay", np.inf)
    monkeypatch.setattr(roster, "GLOBAL", (roster.Relaxation, worker.Milp, BranchAndBound))


@pytest.mark.usefixtures("highs_first")
def test_enumeration_with_highs_first():
    """Many of these have disjunctions with no bounds, which get no binaries."""
    for seed in seeds(40):
        data, case = small_problem(seed, integers=seed % 2), NestedCase(seed)
        assert_proves(Problem(**data), solve(Problem(**data)), by_sign_patterns(data), seed)
        answer = case.answer()
        assert solve_model(case.model) == status_of(answer), seed
        if np.isfinite(answer):
            assert case.sense * case.model.cost() == pytest.approx(answer, abs=2e-6, rel=2e-6)


def test_ordinary_data_is_not_ill_conditioned():
    for seed in range(6):
        model = families.commitment(Native(), np.random.default_rng(seed), units=60, hours=24)
        assert not formulation(model)[1].is_ill_conditioned, seed


@pytest.mark.parametrize(("tie", "is_typed"), [(1e-6, False), (1e-11, True)])
def test_a_tie_among_many_numbers_is_cleared_or_doubted(tie, is_typed):
    matrix = np.random.default_rng(0).uniform(1, 9, (400, 2))
    matrix[0] = 1, 1 + tie
    rows = Rows(csr_array(matrix), np.full(400, -np.inf), np.full(400, 40.0))
    room, is_ill_conditioned = clearances(rows, np.ones(2, dtype=bool))
    assert is_ill_conditioned == is_typed and (
        is_typed or (room[0] > 10 * tie and (room > 0).sum() < 5)
    )


@pytest.mark.usefixtures("highs_first")
def test_the_bound_of_highs_survives_a_limit():
    model = more_families.cut(ByHand(), np.random.default_rng(1), nodes=24)
    form, own = formulation(model)
    relaxed, best = (by_scipy(own.within(form.root), whole) for whole in (0, own.integer))
    stopped = ours_on_model(model, node_limit=3)
    assert not stopped.proved and 0.95 * relaxed < stopped.bound <= best


@pytest.fixture
def processes(monkeypatch):
    """HiGHS alone, and always in a process of its own. Those that were started."""
    started, start = [], process.start_python

    def noted(*arguments, **keywords):
        started.append((found := start(*arguments, **keywords))[0])
        return found

    monkeypatch.setattr(process, "start_python", noted)
    monkeypatch.setattr(run, "_LONG_LP", 0)
    monkeypatch.setattr(worker, "_QUICK_ROOT", 0)
    monkeypatch.setattr(roster, "GLOBAL", (roster.Relaxation, roster.Milp))
    return started


def test_a_process_gives_what_a_thread_gives(processes, monkeypatch):
    m = built(more_families.lot_sizing, items=4, periods=8, modeller=ByHand)
    apart = solved(m)
    monkeypatch.setattr(run, "_LONG_LP", np.inf)
    here = solved(m)
    assert len(processes) == 1 and processes[0].poll() is not None
    assert apart.extra_info.status == "optimal" and apart.extra_info.nodes == here.extra_info.nodes
    assert (apart.incumbent_objective, apart.objective_bound) == (
        here.incumbent_objective,
        here.objective_bound,
    )


@pytest.mark.parametrize("stop", ["time_limit", "killed"])
@pytest.mark.slow
def test_a_process_outlives_no_solve_and_its_death_claims_nothing(processes, stop):
    is_over = threading.Event()

    def kill():
        while stop == "killed" and not is_over.wait(0.3):
            for started in processes[:]:
                started.kill()

    killer = threading.Thread(target=kill, daemon=True)
    m = built(families.commitment, units=60, hours=48)
    killer.start()
    results = solved(m, time_limit=3 if stop == "time_limit" else 60, rel_gap=0)
    is_over.set()
    killer.join()
    assert results.extra_info.status in ("feasible", "unknown")
    assert processes and all(own.poll() is not None for own in processes)


@pytest.mark.parametrize("unit", [1e3, 1, 1e-3, 1e-6])
@pytest.mark.parametrize(
    ("big", "price", "best"),
    [
        (1e8, 100, -1.2),
        (1e10, 100, -1.2),
        (1e12, 100, -1.2),
        (2.3e6, 1e4, -0.7),
        (2.3e6, 1e6, -0.7),
    ],
)
@pytest.mark.usefixtures("highs_alone")
def test_the_rounding_of_a_big_m_stays_off_the_bound_in_any_units(big, price, best, unit):
    """The optimum is 0, at x = best and b = 1. The row's side has rounded that point off."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5.2, None)), pyo.Var(bounds=(-0.4, None))
    m.b, m.n = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Integers, bounds=(-6, -1))
    m.cap = pyo.Constraint(expr=1.3 * m.x <= 2.015)
    spare = -2.39 * m.x + round(2.39 * best, 6)
    m.row = pyo.Constraint(expr=unit * (spare + big * (1 - abs(m.b))) >= 0)
    kink = abs(1.62 * m.n + m.x - 0.7 * m.y + round(1.34 - best, 6))
    m.cost = pyo.Objective(expr=price * (54 * (1 - m.b) + spare + kink))
    assert -5 < solved(m).objective_bound <= 1e-6


def test_a_point_that_misses_only_in_the_users_units_is_polished():
    """The second row is scaled down so far that an engine does not see its side."""
    matrix = [[1, 1, 0], [1e9, 0, -1e9], [0, -1, 4]]
    data = {"c": [3, 1, 0.5], "H": matrix, "p": [2, 0.5, 0], "lower": 0, "upper": [9, 9, 9]}
    program = program_of(Problem(**data, integer=[False, False, True]))
    search = MainSearch(scale(lower(program)), program.check, Options(), Clock())
    z = search.form.columns(np.array([1.0, 1.0, 1.0]))
    assert not search.offer(z)
    finished(polish(search, z))
    assert search.objective == pytest.approx(4.5)
