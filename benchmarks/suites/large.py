"""Large models and long runs. Each is a process of its own, so that its peak memory is its own."""

import json
import resource
import subprocess
import sys
import time

import pyomo.environ as pyo

import pyomo_avp

from ..contenders import timed
from ..models.problems import boxed, noisy_steps, total_variation, total_variation_by_hand
from .fits import least_deviations


def peak_megabytes():
    # Linux hands ru_maxrss down from the parent process, so its own record is read where it exists.
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _solve(way, signal):
    if way == "avp":
        model, solver = total_variation(signal), pyo.SolverFactory("avp_sla")
    else:
        model, solver = total_variation_by_hand(signal, way == "split"), pyo.SolverFactory("highs")
    pyo.assert_optimal_termination(solver.solve(model))
    return model


def _read_and_load(model):
    """A solve that stops at once on a feasible start: reading, lowering, the check and loading."""
    for variable in model.x.values():
        variable.value = 0.0
    results = pyo.SolverFactory("avp_sla").solve(model, warmstart=True, timelimit=0)
    assert results.problem.upper_bound < float("inf")
    return model


def _search_for(seconds):
    pyomo_avp.solve(boxed(40, 15, 80, 0))  # loads the kernel
    before = peak_megabytes()
    result = pyomo_avp.solve(boxed(150, 50, 300, 0), time_limit=seconds, threads=2)
    assert result.reason == "time_limit"
    return {"added": peak_megabytes() - before, "nodes": result.nodes}


def _fit(rows):
    pyomo_avp.solve(least_deviations(500, 20))  # imports are not counted
    before = peak_megabytes()
    seconds, result = timed(pyomo_avp.solve, least_deviations(rows, 20))
    assert result.status == "optimal"
    return {"seconds": seconds, "added": peak_megabytes() - before}


def _measure(way, n):
    signal = noisy_steps(n)
    _solve("avp" if way == "read" else way, signal[:500])  # imports are not timed
    given = total_variation(signal) if way == "read" else None
    before, start = peak_megabytes(), time.perf_counter()
    model = _read_and_load(given) if way == "read" else _solve(way, signal)
    seconds, peak = time.perf_counter() - start, peak_megabytes()
    return {"seconds": seconds, "peak": peak, "added": peak - before, "value": model.cost()}


def _once(function, *arguments):
    command = [sys.executable, "-m", __name__, function.__name__, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command))


def _in_process(settings, function, *arguments):
    runs = [_once(function, *arguments) for _ in range(1 if settings.quick else 3)]
    settings.progress(f"{arguments}: {runs}")
    # The median: the best of a few favours a short run, which can fit into a quiet moment.
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def sparse(settings):
    n = 2000 if settings.quick else 20_000
    ours, *by_hand = (
        _in_process(settings, _measure, way, n) for way in ("avp", "split", "two rows")
    )
    peer = min(by_hand, key=lambda run: run["seconds"])
    assert abs(ours["value"] - peer["value"]) <= 1e-6 * peer["value"]
    yield (
        f"Total variation, n = {n:,}, from building to loaded values",
        "the LP by hand on Pyomo's `highs`",
        f"{peer['seconds'] / ours['seconds']:.1f}× ({ours['seconds']:.2f} s against "
        f"{peer['seconds']:.2f} s); {ours['peak'] / peer['peak']:.2f}× its peak memory",
    )
    for work, call in (
        ("Reading and loading it", (_measure, "read")),
        ("Least absolute deviations", (_fit,)),
    ):
        usual, large = (_in_process(settings, *call, size) for size in (n, 10 * n))
        yield (
            f"{work} at n = {10 * n:,}",
            f"n = {n:,}",
            f"{large['seconds'] / usual['seconds']:.1f}× the time; "
            f"{large['added'] / max(usual['added'], 1):.1f}× the added memory",
        )


def memory(settings):
    seconds = 10 if settings.quick else 600
    run = _once(_search_for, seconds)
    yield (
        f"A tree that is stopped after {seconds} s, `threads=2`",
        "-",
        f"{run['added']:.0f} MB added, after {run['nodes']:,} nodes",
    )


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
