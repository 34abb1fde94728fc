"""What the last check, on the user's own model, adds to the time for reading it."""

import time

import numpy as np

from pyomo_avp.core.garbage import paused_collector
from pyomo_avp.modeling.checking.last_check import LastCheck
from pyomo_avp.modeling.reading.model_reader import read_model

from ..models import families
from ..models.modellers import Disjunctive, Native
from ..models.problems import noisy_steps, total_variation


def _least_deviations(b, rng, points):
    X, beta = rng.normal(size=(points, 20)), [b.var() for _ in range(20)]
    return b.minimize(sum(abs(families.dot(x, beta) - rng.normal()) for x in X))


def _models(seed):
    for name, family, modeller, size in (
        ("`battery`, 8,760 hours", families.battery, Native, {"hours": 8760}),
        ("`job_shop`, 30 × 15", families.job_shop, Native, {"jobs": 30, "machines": 15}),
        ("`layout` with `Disjunction`, 40 rooms", families.layout, Disjunctive, {"rooms": 40}),
        ("`censored_fit`, 5,000 points", families.censored_fit, Native, {"points": 5000}),
        ("least absolute deviations, 10,000 × 20", _least_deviations, Native, {"points": 10_000}),
    ):
        yield name, family(modeller(), np.random.default_rng(seed), **size)
    yield "total variation, n = 30,000", total_variation(noisy_steps(30_000, seed))


def _seconds(model):
    start = time.process_time()
    read = read_model(model)
    reading = time.process_time() - start
    x = np.ones(read.program.n)
    objective = read.program.check(x).objective
    start = time.process_time()
    ruling = LastCheck(read)(x, objective, 1e30)  # so wide a tolerance that no row ends it early
    assert np.isfinite(ruling.objective)
    return reading, time.process_time() - start


def share_of_reading(settings):
    for name, model in _models(settings.seed):
        with paused_collector:  # or a collection that reading put off would count as reading
            reading, checking = np.median([_seconds(model) for _ in range(5)], axis=0)
        times = f"{checking:.3f} s against {reading:.2f} s"
        yield f"The last check on {name}", "Reading it", f"{checking / reading:.0%} ({times})"
