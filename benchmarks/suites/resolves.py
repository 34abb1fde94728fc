"""One model solved again and again, beside Pyomo's persistent HiGHS on a model by hand."""

import gc
import tracemalloc

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from ..contenders import geometric_mean, timed
from ..models import repeated

_GAP = 1e-6  # ours; HiGHS's own is 1e-4


def _race(factory, family, seed, steps):
    """Each one's time for a solve, the first ones included. They take turns, step by step."""
    solvers = factory("avp_sla"), factory("highs")
    runs = [family(np.random.default_rng(seed), by_hand) for by_hand in (False, True)]
    solvers[1].config.solver_options["mip_rel_gap"], seconds = _GAP, np.zeros(2)
    for step in range(steps):
        for who, (solver, (model, change)) in enumerate(zip(solvers, runs)):
            change(step)
            seconds[who] += timed(solver.solve, model)[0]
        ours, theirs = (model.cost() for model, _ in runs)
        assert abs(ours - theirs) <= 1e-5 * (1 + abs(theirs)), (family.__name__, seed, step)
    return seconds / steps


def _ratio(times):
    ours, theirs = (1e3 * geometric_mean(column) for column in np.transpose(times))
    return f"{theirs / ours:.1f}× ({ours:.1f} ms against {theirs:.1f} ms)"


def speed(settings):
    steps = 20 if settings.quick else 200
    for name, factory in (("contrib", SolverFactory), ("legacy", pyo.SolverFactory)):
        times, peer = [], f"Persistent `highs`, {name}"
        for family in repeated.REPEATED:
            own = [_race(factory, family, seed, steps) for seed in settings.seeds(3)]
            times += own
            yield f"`{family.__name__}`", peer, _ratio(own)
        yield "Those three together", peer, _ratio(times)


def costs(settings):
    model, change = repeated.l1_control(np.random.default_rng(settings.seed), False, steps=5)
    solver, held = pyo.SolverFactory("avp_sla"), []
    tracemalloc.start()
    for count in (100, 400 if settings.quick else 9_900):
        for step in range(count):
            change(step % 2000)
            solver.solve(model)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    yield f"Memory after {100 + count} solves", "After 100", f"{(held[1] - held[0]) / 1e3:+.0f} kB"
