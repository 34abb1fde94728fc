"""Many problems at once."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

from pyomo_avp import OptionError, Problem, solve_many

# min |x - 0| + x / 2 over |x| >= size is size / 2.
GOOD = [Problem(c=[0.5], d=[1], K=[[1]], p=[size]) for size in range(1, 7)]
BATCH = [*GOOD[:2], Problem(Q=[[-1]]), "no problem", *GOOD[2:]]


class KillsItsWorker:
    def __reduce__(self):
        return os._exit, (1,)


def assert_in_order(results):
    assert [r.objective for r in results] == [0.5, 1, None, None, 1.5, 2, 2.5, 3]
    assert [(r.status, r.reason) for r in results[2:4]] == [("unknown", "error")] * 2
    assert "not positive semidefinite" in results[2].message


def test_the_default_pool_keeps_the_order_and_shows_progress(capsys):
    assert_in_order(solve_many(iter(BATCH), progress=True, lp_solver="highs"))
    assert "8 of 8" in capsys.readouterr().err
    assert solve_many([]) == []


def test_a_worker_that_dies_loses_only_its_own_problem():
    assert_in_order(solve_many([*BATCH[:3], KillsItsWorker(), *BATCH[4:]]))


def test_ctrl_c_keeps_the_finished_results():
    def interrupt(done, _total):
        if done == 2:
            raise KeyboardInterrupt

    reasons = [str(result.reason) for result in solve_many(GOOD, progress=interrupt)]
    assert sorted(reasons) == ["interrupted"] * 4 + ["proved"] * 2


def test_a_given_executor_stays_open():
    counts = []
    with ThreadPoolExecutor(2) as pool:
        assert_in_order(solve_many(BATCH, pool, progress=lambda *count: counts.append(count)))
        assert pool.submit(abs, -1).result() == 1
    assert counts == [(done, 8) for done in range(1, 9)]


@pytest.mark.slow
def test_on_a_dask_cluster():
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        assert_in_order(solve_many(BATCH, client.get_executor()))
        twice = solve_many([GOOD[0]] * 2, client.get_executor())
        assert [result.objective for result in twice] == [0.5, 0.5]
        assert twice[0] is not twice[1] and twice[0].x is not twice[1].x
        with pytest.raises(OptionError, match="get_executor"):
            solve_many(GOOD, client)


def test_a_bad_option_is_refused_before_anything_runs():
    with pytest.raises(OptionError, match="seed"):
        solve_many(GOOD, sed=1)


def test_a_shutdown_that_cancels_the_waiting_problems_ends_the_batch():
    problems, release = [Problem(c=[1], lower=0)] * 6, threading.Event()
    executor = ThreadPoolExecutor(1)

    def shut_down():
        executor.shutdown(wait=False, cancel_futures=True)
        release.set()

    executor.submit(release.wait)
    threading.Timer(0.3, shut_down).start()
    assert [result.reason for result in solve_many(problems, executor)] == ["error"] * 6
