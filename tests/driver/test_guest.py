"""The program around a solve keeps working. Each script runs in a process of its own."""

import sys

import pytest
from support import run_python

PRELUDE = """
import highspy, multiprocessing, numpy as np, threading
from concurrent.futures import ProcessPoolExecutor
import pyomo_avp as avp

random = np.random.default_rng(0)
weights = random.integers(10, 99, 150)
PROBLEM = avp.Problem(c=-weights, H=[-weights], p=[-1234], lower=0, upper=1, integer=True)

def ours():
    return avp.solve(PROBLEM, lp_solver="highs").objective

def theirs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    x = highs.addBinaries(150)
    highs.addConstr((weights * x).sum() <= 1234)
    highs.maximize((weights * x).sum())
    return -round(highs.getObjectiveValue())
"""


def output_of(script, tmp_path):
    (tmp_path / "script.py").write_text(PRELUDE + script)
    finished = run_python(tmp_path / "script.py")
    return finished.stdout.split(), finished


@pytest.mark.parametrize("order", ["ours(), theirs(3), ours()", "theirs(3), ours(), theirs(3)"])
def test_the_users_own_highs_works_in_either_order(order, tmp_path):
    script = f"""
values = {order}
for thread in set(threading.enumerate()) - {{threading.main_thread()}}:
    thread.join(10)  # one may be on its way out
print(*map(round, values), threading.active_count())
"""
    lines, finished = output_of(script, tmp_path)
    assert lines == ["-1234"] * 3 + ["1"], finished.stderr


@pytest.mark.parametrize("first", ["ours()", "theirs(3)"])
def test_a_forking_pool_after_highs(first, tmp_path):
    script = f"""
{first}
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    results = avp.solve_many([PROBLEM] * 2, pool, lp_solver="highs")
print(*(result.objective for result in results))
"""
    lines, finished = output_of(script, tmp_path)
    assert lines == ["-1234.0"] * 2, finished.stderr


@pytest.mark.parametrize("pool", ["None", "ProcessPoolExecutor(1)"])
@pytest.mark.slow
def test_a_missing_main_guard_is_named(pool, tmp_path):
    script = f"""
multiprocessing.set_start_method("spawn", force=True)
avp.solve_many([PROBLEM], {pool})
print("went on")
"""
    lines, finished = output_of(script, tmp_path)
    # Not the last line: Python's own clean-up of a broken pool can print an error after it.
    (error,) = [line for line in finished.stderr.splitlines() if "AvpError: The worker" in line]
    assert not lines and '__name__ == "__main__"' in error


@pytest.mark.skipif(sys.version_info[:2] == (3, 12), reason="3.12 allows no thread after main ends")
def test_a_thread_that_outlives_the_main_one(tmp_path):
    script = """
ours()
threading.Thread(target=lambda: (threading.main_thread().join(), print(ours()))).start()
"""
    lines, finished = output_of(script, tmp_path)
    assert lines == ["-1234.0"], finished.stderr
