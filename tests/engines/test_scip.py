"""SCIP as an engine: limits, silence, threads, and a machine without it."""

import signal
import subprocess
import sys

import pytest
from runs import built, finders, solved
from support import ROOT, run_python

from benchmarks.models import smooth
from benchmarks.models.modellers import ByHand
from benchmarks.suites.minlps import scip_on_model

PRELUDE = """
import pyomo.environ as pyo, pyomo_avp

def model(cost):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 2)), pyo.Var(bounds=(-3, 1))
    m.cost = pyo.Objective(expr=cost(m.x, m.y))
    return m

def value(cost=lambda x, y: x * y - x + pyo.exp(x * y) / 99):
    pyo.assert_optimal_termination(pyo.SolverFactory("avp_sla").solve(m := model(cost)))
    return round(m.cost(), 4)
"""


def hard():
    return built(smooth.pools, feeds=12, tanks=7, blends=9)


def test_without_it_a_product_names_the_pip_command_and_a_curve_solves():
    script = f"""
import sys
sys.modules["pyscipopt"] = None
{PRELUDE}
print(value(lambda x, y: pyo.sin(3 * x) + y**3))
try:
    value()
except pyomo_avp.MissingDependencyError as error:
    print(isinstance(error, pyomo_avp.ModelError), error)
"""
    first, second = run_python("-c", script).stdout.splitlines()
    assert first == "-28.0" and second.startswith("True Objective 'cost'")
    assert "x*y" in second and 'pip install "pyomo-avp[scip]"' in second


@pytest.mark.slow
def test_it_prints_nothing_and_outlasts_a_hundred_threads():
    script = f"""{PRELUDE}
import threading
values = set()
for _ in range(100):
    (thread := threading.Thread(target=lambda: values.add(value()))).start()
    thread.join()
print(*values, threading.active_count())
"""
    finished = run_python("-c", script)
    assert (finished.returncode, finished.stdout, finished.stderr) == (0, "-8.0 1\n", "")


@pytest.mark.slow
def test_a_forked_process_has_threads_of_its_own():
    script = f"""{PRELUDE}
import multiprocessing
value()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(value))
"""
    assert run_python("-c", script).stdout == "-8.0\n"


def test_a_model_without_smooth_terms_does_not_load_it():
    script = (
        f"{PRELUDE}import sys\nprint(value(lambda x, y: -abs(x - y)), 'pyscipopt' in sys.modules)"
    )
    assert run_python("-c", script).stdout == "-5.0 False\n"


@pytest.mark.slow
def test_a_node_limit_holds_and_the_run_repeats():
    runs = [solved(built(smooth.pools), node_limit=12) for _ in range(2)]
    facts = [(r.extra_info.nodes, r.incumbent_objective, r.objective_bound) for r in runs]
    assert facts[0] == facts[1] and facts[0][0] <= 12
    assert runs[0].extra_info.reason == "node_limit"


@pytest.mark.slow
def test_a_time_limit_keeps_the_point_and_the_bound():
    results = solved(hard(), time_limit=3)
    assert (results.extra_info.status, results.extra_info.reason) == ("feasible", "time_limit")
    assert -1e5 < results.objective_bound < results.incumbent_objective


@pytest.mark.slow
def test_a_warm_start_is_the_first_point():
    m = built(smooth.pools)
    best = solved(m).incumbent_objective
    results = solved(m, node_limit=1, warmstart=True)
    assert finders(results)[0] == "start"
    assert results.incumbent_objective == pytest.approx(best, rel=2e-6)


@pytest.mark.slow
def test_ctrl_c_returns_the_best_point():
    script = """
from engines.test_scip import hard, solved
results = solved(hard(), tee=True)
print("ended", results.extra_info.status, results.extra_info.reason)
"""
    with subprocess.Popen(
        [
            sys.executable,
            "-u",
            "-c",
            f"import sys; sys.path += {[str(ROOT), str(ROOT / 'tests')]}{script}",
        ],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # CI may ignore it
    ) as process:
        next(line for line in process.stdout if line.endswith(" SCIP\n"))
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[0].endswith("ended feasible interrupted\n")
    assert process.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "size"),
    [
        (smooth.scale_costs, {"sites": 3, "customers": 6}),
        (smooth.impact, {"assets": 8, "days": 12}),
        (smooth.part_load, {"units": 2, "hours": 4}),
        (smooth.gas, {"nodes": 9}),
        (smooth.valve_points, {"units": 4}),
        (smooth.pumps, {"count": 2, "hours": 5}),
        (smooth.prices, {"goods": 3, "machines": 2}),
        (smooth.queues, {"servers": 5, "sources": 7}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_our_own_search_agrees_with_it_on_the_model_by_hand(family, size):
    for seed in range(3):
        peer = scip_on_model(built(family, seed, ByHand, **size), 3)
        results = solved(built(family, seed, **size), scip="off", rel_gap=1e-5)
        room = 2e-4 * abs(peer.value) + 2e-5
        assert results.extra_info.status == "optimal"
        assert peer.bound - room <= results.incumbent_objective <= peer.value + room, seed
