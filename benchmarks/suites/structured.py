"""Larger versions of two gallery models, beside `avp.linearize` and HiGHS's MILP solver."""

import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from ..contenders import GAP, timed


def _builder(name, change):
    build = runpy.run_path(Path(__file__).parents[2] / f"models/{name}.py")["build"]
    build.__globals__.update(change(build.__globals__))
    return build


def gallery(settings):
    days, depots, cap = (7, 4, 5) if settings.quick else (30, 6, 30)
    noise = np.random.default_rng(settings.seed).normal(0, 10, 24 * days)
    cases = {
        f"Battery, {days} days": _builder(
            "battery", lambda data: {"PRICE": (np.tile(data["PRICE"], days) + noise).tolist()}
        ),
        f"Facilities, {depots} depots": _builder("facilities", lambda _: {"DEPOTS": depots}),
    }
    for name, build in cases.items():
        settings.progress(name)
        rewritten = pyo.TransformationFactory("avp.linearize").create_using(build())
        times, values = [], []
        for solver, model, options in (
            ("avp_sla", build(), {"threads": 1}),
            ("highs", rewritten, {"mip_rel_gap": GAP}),
        ):
            solve = pyo.SolverFactory(solver).solve
            seconds, results = timed(
                solve, model, timelimit=cap, options=options, load_solutions=False
            )
            proved = pyo.check_optimal_termination(results)
            times.append(f"{seconds:.1f} s" if proved else f"no proof in {cap} s")
            values += [results.problem.lower_bound] * proved
        assert np.allclose(values, values[:1], rtol=2 * GAP)
        yield name, "`avp.linearize`, then `highs`", " against ".join(times)
