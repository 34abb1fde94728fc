"""Hostile numbers, threads, memory, limits and Ctrl-C."""

import gc
import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from support import (
    ENGINES,
    ROOT,
    as_model,
    assert_feasible,
    run_python,
    seeds,
    solve_model,
)
from threadpoolctl import threadpool_info

from benchmarks.models.problems import boxed_problem
from pyomo_avp import Problem, solve, write_dat, zero_gap_problem


@pytest.mark.slow
def test_hostile_numbers_neither_abort_nor_mislead():
    finished = run_python(ROOT / "tests/hostile.py", len(seeds(25)))
    assert (finished.returncode, finished.stdout) == (0, "survived\n"), finished.stderr


def test_extreme_but_meaningful_numbers():
    script = """
from pyomo_avp import Problem, solve
for engine in ("glpk", "highs"):
    for data in (
        dict(d=[1, 1], H=[[1e300, 0], [0, 1]], p=[1e300, 2]),
        dict(d=[1], K=[[1e-300]], p=[1]),
        dict(c=[-1], upper=1e300),
        dict(c=[1e300], lower=2),
    ):
        result = solve(Problem(**data), lp_solver=engine)
        print(result.status, result.objective)
"""
    lines = run_python("-c", script).stdout.splitlines()
    assert len(lines) == 8
    for line, answer in zip(lines, [3, 1e300, -1e300, 2e300] * 2):
        status, value = line.split()
        assert status in ("feasible", "unknown") or float(value) == pytest.approx(answer), line


def test_threads_give_the_answers_of_a_loop():
    jobs = [(boxed_problem(6, 2, 12, s), {"lp_solver": ENGINES[s % 3]}) for s in range(18)]
    jobs += [(boxed_problem(3, 0, 6, s) | {"integer": np.arange(6) < 2}, {}) for s in range(6)]
    jobs += [(boxed_problem(2, 1, 4, s), {"method": "smooth"}) for s in range(4)]

    def both_ways(job):
        problem, options = Problem(**job[0]), job[1]
        model = as_model(problem)
        return solve(problem, **options).objective, solve_model(model, **options), model.x[0].value

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(both_ways, jobs)) == list(map(both_ways, jobs))


def test_threads_leave_the_process_as_it_was():
    def settings():
        return gc.isenabled(), [pool["num_threads"] for pool in threadpool_info()]

    models = [as_model(zero_gap_problem(10 * (1 + i % 5), 0, 40).problem) for i in range(40)]
    solve_model(models[0])
    before, interval = settings(), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(solve_model, models)) == {"optimal"}
    finally:
        sys.setswitchinterval(interval)
    assert settings() == before


@pytest.mark.slow
def test_memory_stays_flat_over_a_thousand_solves():
    script = """
import resource, numpy as np
from pyomo_avp import Problem, solve
problem = Problem(d=np.ones(30), H=np.ones((20, 30)), p=np.ones(20))
gap = Problem(d=[-1], lower=-3, upper=2)
for i in range(1200):
    solve(gap if i % 20 == 0 else problem, lp_solver=("glpk", "highs", "auto")[i % 3])
    if i in (299, 1199):
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    # A shell in between keeps the child from inheriting this process's own peak.
    command = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, script]
    early, late = map(int, subprocess.check_output(command).split())
    assert late < 1.03 * early  # one leaked LP of this size for each solve would add a tenth


def long_lp():
    random = np.random.default_rng(0)
    A = sp.random_array((6000, 12_000), density=0.002, random_state=random)
    return Problem(d=np.ones(12_000), A=A, b=random.normal(size=6000))


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (long_lp, {"lp_solver": "glpk"}),
        (long_lp, {"lp_solver": "highs"}),
        (lambda: zero_gap_problem(150, 100, 400).problem, {"method": "smooth"}),
        (lambda: Problem(**boxed_problem(100, 40, 200, 0)), {}),
        (lambda: Problem(**boxed_problem(100, 40, 200, 0), integer=np.arange(200) < 99), {}),
        (lambda: Problem(**boxed_problem(100, 40, 200, 0), Q=np.eye(200) / 9), {}),
    ],
    ids=["glpk", "highs", "ipopt", "tree", "milp", "qp"],
)
@pytest.mark.slow
def test_the_time_limit_ends_a_run_that_would_take_minutes(build, options):
    result = solve(build(), time_limit=1, **options)
    assert result.reason == "time_limit" and result.status in ("feasible", "unknown")


@pytest.mark.parametrize("tree", [True, False], ids=["tree", "one long LP"])
@pytest.mark.slow
def test_ctrl_c_returns_the_best_point(tmp_path, tree):
    problem = Problem(**boxed_problem(100, 40, 200, 0)) if tree else long_lp()
    write_dat(problem, tmp_path / "long.dat")
    with subprocess.Popen(
        [sys.executable, "-m", "pyomo_avp", "solve", tmp_path / "long.dat", "--json", "--progress"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # CI may ignore it
    ) as process:
        for line in process.stderr:  # wait for a line of progress, with a point if one can come
            if line.split()[0].endswith("s") and (not tree or line.split()[2] != "-"):
                break
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=120)[0])
    assert (result["reason"], process.returncode) == ("interrupted", 0 if tree else 1)
    if tree:
        assert_feasible(problem, np.array(result["x"]))
        assert result["bound"] < result["objective"]
