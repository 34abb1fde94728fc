"""Rounding, ratios, tables and rankings, beside MILP solvers on an expert's formulation."""

import logging
import tempfile
from pathlib import Path

import highspy
import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory

from ..contenders import geometric_mean, on_written, ours_on_model, timed
from ..models import spellings
from .written import QUICKER, race, summary


def _built(family, seed, by_hand, **size):
    logging.disable(logging.ERROR)  # Pyomo logs one for each index that has no value yet
    model = family(np.random.default_rng(seed), by_hand, **size)
    logging.disable(logging.NOTSET)
    return model


def proofs(settings):
    cap, seeds, races = 5 if settings.quick else 20, settings.seeds(4), []
    for family in spellings.SPELLINGS:
        for seed in seeds:
            peers = on_written(_built(family, seed, True), cap)
            ours = ours_on_model(_built(family, seed, False), time_limit=cap, threads=None)
            races.append(race(settings, f"{family.__name__} {seed}", ours, peers))
        yield f"`{family.__name__}`", QUICKER, summary(races[-len(seeds) :])
    yield f"Those {len(spellings.SPELLINGS)} together", QUICKER, summary(races)


def _highs_alone(model):
    """The time of its quicker method, once it has the LP; and the optimum."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        model.write(str(path := Path(folder, "model.lp")))
        for solver in ("simplex", "ipm"):
            highs = highspy.Highs()
            highs.setOptionValue("output_flag", False)
            highs.setOptionValue("solver", solver)
            highs.readModel(str(path))
            runs.append((timed(highs.run)[0], highs.getInfo().objective_function_value))
    return min(runs)


def shortfall(settings):
    for assets in (20, 100)[: 1 if settings.quick else 2]:
        times = []
        for seed in settings.seeds(3):
            native, by_hand = (
                _built(spellings.shortfall, seed, way, assets=assets) for way in (False, True)
            )
            ours, (alone, value) = ours_on_model(native, threads=None), _highs_alone(by_hand)
            assert ours.proved and np.isclose(ours.value, value, rtol=1e-6)
            times.append((ours.seconds, alone, timed(SolverFactory("highs").solve, by_hand)[0]))
        own, *peers = map(geometric_mean, zip(*times))
        for name, peer in zip(("solving only", "called from Pyomo"), peers):
            result = f"{peer / own:.1f}× ({own:.2f} s against {peer:.2f} s)"
            yield f"`sum_largest` of 10,000 losses of {assets} assets", f"HiGHS, {name}", result
