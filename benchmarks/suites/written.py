"""Models as people write them, beside MILP solvers on an expert's formulation."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pyomo.environ as pyo

from ..contenders import geometric_mean, highs_on_file, on_written, ours_on_model
from ..models import families
from ..models.modellers import ByHand, Disjunctive, Native

SHIFT = 0.05  # seconds that are added to each time


def _built(family, modeller, seed, **size):
    return family(modeller(), np.random.default_rng(seed), **size)


def _race(settings, name, ours, peers):
    """Our run and the best peer's. Proved values must agree, as far as a big-M lets them."""
    peer = min(peers, key=lambda run: (not run.proved, run.seconds))
    settings.progress(f"{name}: ours {ours}; {peers}")
    if ours.proved and peer.proved:
        assert abs(ours.value - peer.value) <= 1e-4 * (1 + abs(peer.value)), name
    return ours, peer


def _speedup(races):
    return geometric_mean([(peer.seconds + SHIFT) / (ours.seconds + SHIFT) for ours, peer in races])


def _summary(races):
    ours, peer = (geometric_mean([race[side].seconds for race in races]) for side in (0, 1))
    left = [sum(not race[side].proved for race in races) for side in (0, 1)]
    unproved = f"; open: {left[0]} against {left[1]}" * any(left)
    return f"{_speedup(races):.1f}× ({ours:.2f} s against {peer:.2f} s){unproved}"


def proofs(settings):
    cap, peer = 5 if settings.quick else 20, "The quicker of HiGHS and SCIP"
    for family in families.FAMILIES + families.MORE_FAMILIES:
        races = [
            _race(
                settings,
                f"{family.__name__} {seed}",
                ours_on_model(_built(family, Native, seed), time_limit=cap),
                on_written(_built(family, ByHand, seed), cap),
            )
            for seed in settings.seeds(3)
        ]
        yield f"`{family.__name__}`", peer, _summary(races)
        if family in families.FAMILIES:
            settings.races.setdefault("families", []).extend(races)
    yield "The first eight together", peer, _summary(settings.races["families"])


def too_large(settings):
    cap = 2 if settings.quick else 10
    for family, size in families.TOO_LARGE:
        ours = ours_on_model(_built(family, Native, settings.seed, **size), time_limit=cap)
        peers = on_written(_built(family, ByHand, settings.seed, **size), cap)
        best = min((run.value for run in peers if run.value is not None), default=None)
        values = " against ".join(
            "no point" if v is None else f"{v:.1f}" for v in (ours.value, best)
        )
        name = f"`{family.__name__}` {' × '.join(map(str, size.values()))}".strip()
        yield f"{name}, at {cap} s", "The better peer's point", values + ", proved" * ours.proved


def disjunctions(settings):
    cap = 5 if settings.quick else 20
    for family, size in (
        (families.job_shop, {}),
        (families.layout, {"rooms": 5}),
        (families.tardiness, {"jobs": 9}),
    ):
        races = []
        for seed in settings.seeds(2):
            model = _built(family, Disjunctive, seed, **size)
            copies = [
                pyo.TransformationFactory(f"gdp.{way}").create_using(model)
                for way in ("bigm", "hull")
            ]
            peers = [on_written(copy, cap, [highs_on_file])[0] for copy in copies]
            races.append(
                _race(settings, family.__name__, ours_on_model(model, time_limit=cap), peers)
            )
        yield (
            f"`{family.__name__}` with `Disjunction`",
            "`gdp.bigm` or `gdp.hull`, on HiGHS",
            _summary(races),
        )


def threads(settings):
    size = {"points": 28 if settings.quick else 35, "features": 7}
    one, two = (
        ours_on_model(_built(families.l1_direction, Native, settings.seed, **size), threads=count)
        for count in (1, 2)
    )
    assert one.proved and two.proved and np.isclose(one.value, two.value, rtol=2e-6)
    times = f"{two.seconds:.1f} s against {one.seconds:.1f} s"
    yield "A long tree, `threads=2`", "`threads=1`", f"{one.seconds / two.seconds:.2f}× ({times})"


_COLD = """
import time, numpy as np
from benchmarks.contenders import ours_on_model
from benchmarks.models import modellers, families
print(ours_on_model(families.job_shop(modellers.Native(), np.random.default_rng(0))).seconds)
"""


def cold_start(settings):
    with tempfile.TemporaryDirectory() as folder:

        def run(*arguments):
            command, environment = (
                [sys.executable, *arguments],
                os.environ | {"NUMBA_CACHE_DIR": folder},
            )
            return subprocess.check_output(command, env=environment)

        started = os.times().elapsed
        cold = float(run("-c", _COLD))
        run("-m", "pyomo_avp", "warm-up")  # waits for the compiler that the first run started
        compiling, warm = os.times().elapsed - started, float(run("-c", _COLD))
    yield (
        "`job_shop` as a process's first solve, on a new install",
        "On a warm one",
        f"{cold:.1f} s against {warm:.1f} s; the kernel was ready after {compiling:.0f} s",
    )
