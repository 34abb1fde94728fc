"""The scheduler, and each worker for points on its own."""

import io
import re
import threading
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from runs import built, ending_the_search, finders, solved

from benchmarks.contenders import highs_on_file, on_written
from benchmarks.models import families, more_families, switched
from benchmarks.models.modellers import ByHand
from pyomo_avp.kernel.build import runtime
from pyomo_avp.methods import roster
from pyomo_avp.methods.bounds.variable_bounds import VariableBounds
from pyomo_avp.methods.milp.milp_worker import Milp
from pyomo_avp.methods.points.dive import Diving, FirstDive
from pyomo_avp.methods.points.jump import FeasibilityJump
from pyomo_avp.methods.points.polish import Rounding
from pyomo_avp.methods.points.simulation import Simulation
from pyomo_avp.methods.points.start import UserStart
from pyomo_avp.methods.search import scheduler
from pyomo_avp.methods.search.worker import Worker
from pyomo_avp.methods.subproblems.neighbourhoods import Neighbourhoods
from pyomo_avp.methods.tree.branch_and_bound import BranchAndBound
from pyomo_avp.methods.tree.relaxation import Relaxation

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture
def only(monkeypatch):
    """The search ends when the last of these workers is done, or has had so many slices."""

    def choose(*kinds, slices=np.inf):
        for kind in kinds:
            monkeypatch.setattr(kind, "delay", 0.0)

        last = ending_the_search(kinds[-1], slices)
        monkeypatch.setattr(roster, "GLOBAL", (Relaxation, *kinds[:-1], last))

    return choose


@pytest.fixture
def without_kernel(monkeypatch):
    monkeypatch.setattr(runtime._compiler, "entry_points", {})
    monkeypatch.setattr(runtime._compiler, "failure", "It is switched off.")


@pytest.mark.usefixtures("without_kernel")
@pytest.mark.parametrize("seed", range(3))
def test_jumps_find_a_timetable(seed, only):
    only(FeasibilityJump, slices=300)
    assert set(finders(solved(built(more_families.timetable, seed)))) == {"jump"}


@pytest.mark.usefixtures("without_kernel")
@pytest.mark.parametrize(
    ("family", "size", "gap"),
    [
        (families.chargers, {"cars": 30, "slots": 48}, 0.01),
        (families.heating, {"hours": 600}, 0.2),
        (families.commitment, {"units": 15}, 0.05),
    ],
)
def test_a_dive_finds_a_point_near_the_bound(family, size, gap, only):
    only(FirstDive)
    results = solved(built(family, **size))
    assert set(finders(results)) - {"relaxation"} == {"dive"}
    assert results.incumbent_objective <= (1 + gap) * results.objective_bound


@pytest.mark.parametrize(
    ("family", "size"),
    [
        (families.job_shop, {"jobs": 6, "machines": 5}),
        (families.landing, {"planes": 12}),
        (families.heating, {"hours": 72}),
    ],
)
def test_neighbourhoods_alone_come_near_the_optimum(family, size, only, monkeypatch):
    best = on_written(built(family, modeller=ByHand, **size), 60, [highs_on_file])[0].value
    monkeypatch.setattr("pyomo_avp.methods.subproblems.neighbourhoods._ALWAYS_WHOLE", 0)
    only(Rounding, FirstDive, Neighbourhoods, slices=25)
    results = solved(built(family, **size))
    assert "neighbourhoods" in finders(results)
    assert best - 1e-4 <= results.incumbent_objective <= 1.03 * best


def test_neighbourhoods_improve_a_model_that_no_tableau_holds(only):
    only(FirstDive, Neighbourhoods, slices=6)
    assert "neighbourhoods" in finders(solved(built(families.heating, hours=2000)))


@pytest.mark.parametrize("given", ["all", "pumps", "half of the pumps", "pumps that overflow"])
def test_some_values_are_a_start(given, only):
    model = built(families.heating, hours=48)
    best, pumps = solved(model).incumbent_objective, list(model.v.values())[::3]
    kept = {"all": model.v.values(), "half of the pumps": pumps[:24]}.get(given, pumps)
    values = [(variable, variable.value) for variable in kept]
    for variable in model.v.values():
        variable.value = None
    for variable, value in values:
        variable.value = 6 if "overflow" in given and value else value
    only(UserStart)
    results = solved(model, warmstart=True)
    assert set(finders(results)) == {"start"}
    room = 0.1 if "half" in given else 1e-6
    assert results.incumbent_objective == pytest.approx(best, rel=room)


def test_values_that_were_not_asked_for_count_under_a_time_limit(only):
    model = built(families.job_shop)
    best = solved(model).incumbent_objective
    only(UserStart)
    assert solved(model, time_limit=60).incumbent_objective == pytest.approx(best)


def test_the_log_names_the_worker_behind_each_point_and_shares_out_the_time():
    results = solved(built(families.heating), tee=(log := io.StringIO()))
    lines, names = log.getvalue().splitlines(), {kind.name for kind in roster.GLOBAL}
    assert finders(results) and set(finders(results)) <= names
    values = [float(line.split()[2]) for line in lines if line.split()[-1] in names]
    assert values == sorted(values, reverse=True)
    assert values[-1] == pytest.approx(results.incumbent_objective)
    shares = dict(re.findall(r"(\w+) (\d+)%", lines[-1]))
    assert lines[-1].startswith("Time: ") and "tree" in shares and set(shares) <= names
    assert sum(map(int, shares.values())) == pytest.approx(100, abs=6)


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.slow
def test_a_run_repeats_whatever_the_timing(threads, monkeypatch):
    """With HiGHS, neighbourhoods and the tree all at work, on the same model again."""
    model, timed, delays = (
        built(families.heating, hours=120),
        scheduler._timed,
        np.random.default_rng(0),
    )

    def outcome():
        results = solved(model, threads=threads)
        counts = results.extra_info.nodes, results.extra_info.iterations, results.objective_bound
        assert all(name in results.solver_log.splitlines()[-1] for name in ("tree", "highs"))
        return counts, finders(results), [variable.value for variable in model.v.values()]

    first = outcome()
    monkeypatch.setattr(
        scheduler, "_timed", lambda task: (time.sleep(delays.random() / 200), timed(task))[1]
    )
    assert outcome() == first


def test_no_worker_starves_and_one_that_gains_nothing_gets_little(monkeypatch):
    class Idle(Worker):
        name, slices = "idle", 0

        def slice(self, budget):
            Idle.slices += 1
            yield from ()

    monkeypatch.setattr(roster, "GLOBAL", (*roster.GLOBAL, Idle))
    results = solved(built(families.steps))
    assert results.extra_info.status == "optimal" and Idle.slices > 3
    assert "idle" not in results.solver_log


@pytest.mark.parametrize("threads", [1, 2])
def test_a_fault_in_a_worker_leaves_no_thread_behind(threads, monkeypatch):
    class Faulty(Worker):
        name, delay = "faulty", 2e8

        def slice(self, budget):
            raise ZeroDivisionError

    monkeypatch.setattr(roster, "GLOBAL", (*roster.GLOBAL, Faulty))
    with pytest.raises(ZeroDivisionError):
        solved(built(families.orders, items=8), threads=threads)
    for thread in threading.enumerate():
        if thread.name.startswith("pyomo-avp"):
            thread.join(20)
            assert not thread.is_alive()


def test_simulation_finds_a_point_of_a_clipped_chain_and_betters_doing_nothing(only):
    only(Simulation)
    model, idle = (built(switched.clipped, steps=120) for _ in "ab")
    assert set(finders(solved(model))) == {"simulation"}
    for number in (1, 2, 3):
        idle.v[number].fix(0)
    for variable, row in zip(list(idle.v.values())[3:], idle.rows.values()):
        variable.value = pyo.value(row.expr.args[1])
    assert model.cost() < idle.cost()


def test_the_bounds_of_the_parts_raise_the_bound_of_a_network(only):
    only(VariableBounds)
    (hand,) = on_written(built(switched.network, modeller=ByHand), 60, [highs_on_file])
    assert 0.9 * hand.value < solved(built(switched.network)).objective_bound <= hand.value + 1e-6


def curved_rebalance():
    return built(switched.rebalance, 1, assets=15, scenarios=40, impact=2e-5, domain=pyo.Reals)


def test_a_dive_finds_a_point_on_cones(only):
    only(Diving, slices=40)
    assert set(finders(solved(curved_rebalance()))) == {"dive"}


def test_neighbourhoods_better_a_warm_start_on_cones(only):
    model = curved_rebalance()
    model.poor = pyo.Constraint(expr=sum(list(model.v.values())[:9]) == 0)
    start = solved(model).incumbent_objective
    model.poor.deactivate()
    only(Neighbourhoods, slices=20)
    results = solved(model, warmstart=True)
    assert "neighbourhoods" in finders(results) and results.incumbent_objective < start - 1e-3


def test_highs_on_tangents_agrees_with_the_tree(only):
    only(BranchAndBound)
    optimum = solved(curved_rebalance()).incumbent_objective
    only(Milp)
    results = solved(curved_rebalance())
    assert results.objective_bound <= optimum + 1e-6
    assert results.objective_bound == pytest.approx(optimum, rel=1e-5)
    assert results.incumbent_objective == pytest.approx(optimum, rel=1e-5)
