"""Models as people write them, beside MILP solvers on an expert's formulation.

Everyone has their default settings, and so may use all the cores.
"""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pyomo.environ as pyo

from ..contenders import geometric_mean, highs_on_file, on_written, ours_on_model
from ..models import families, more_families
from ..models.modellers import ByHand, Disjunctive, Native

SHIFT = 0.05  # seconds that are added to each time, in the second figure
QUICKER = "The quicker of HiGHS and SCIP"


def built(family, modeller, seed, **size):
    return family(modeller(), np.random.default_rng(seed), **size)


def race(settings, name, ours, peers):
    """Our run and the best peer's. Proved values must agree, as far as a big-M lets them."""
    peer = min(peers, key=lambda run: (not run.proved, run.seconds))
    settings.progress(f"{name}: ours {ours}; {peers}")
    if ours.proved and peer.proved:
        assert abs(ours.value - peer.value) <= 1e-4 * (1 + abs(peer.value)), name
    return ours, peer


def _speedup(races, shift=0.0):
    return geometric_mean([(peer.seconds + shift) / (ours.seconds + shift) for ours, peer in races])


def summary(races):
    ours, peer = (geometric_mean([own[side].seconds for own in races]) for side in (0, 1))
    left = [sum(not own[side].proved for own in races) for side in (0, 1)]
    unproved = f"; open: {left[0]} against {left[1]}" * any(left)
    return f"{_speedup(races):.1f}× ({ours:.2f} s against {peer:.2f} s){unproved}"


def _proofs(settings, chosen):
    """Yields a row for each family. Returns the races with the default threads, and with one."""
    cap, together, alone = 5 if settings.quick else 20, [], []
    for family in chosen:
        for seed in settings.seeds(3):
            name, peers = f"{family.__name__} {seed}", on_written(built(family, ByHand, seed), cap)
            for races, threads in ((together, None), (alone, 1)):
                ours = ours_on_model(built(family, Native, seed), time_limit=cap, threads=threads)
                races.append(race(settings, name, ours, peers))
        own = slice(-len(settings.seeds(3)), None)
        result = f"{summary(together[own])}; one thread {_speedup(alone[own]):.1f}×"
        yield f"`{family.__name__}`", QUICKER, result
    shifted = f"{_speedup(together, SHIFT):.1f}× and {_speedup(alone, SHIFT):.1f}×"
    result = f"{summary(together)}; one thread {_speedup(alone):.1f}×; shifted {shifted}"
    yield f"Those {len(chosen)} together", QUICKER, result
    return together


def proofs(settings):
    settings.races["families"] = yield from _proofs(settings, families.FAMILIES)


def more_proofs(settings):
    yield from _proofs(settings, more_families.MORE_FAMILIES)


def plain_milps(settings):
    """We get the very MILP that HiGHS gets."""
    cap = 5 if settings.quick else 20
    for family in (families.commitment, more_families.lot_sizing, more_families.assignment):
        races = [
            race(
                settings,
                f"{family.__name__} {seed}",
                ours_on_model(built(family, ByHand, seed), time_limit=cap, threads=None),
                on_written(built(family, ByHand, seed), cap, [highs_on_file]),
            )
            for seed in settings.seeds(3)
        ]
        yield f"`{family.__name__}` by hand", "HiGHS", summary(races)
    cap = 2 if settings.quick else 12
    for family in (families.commitment, more_families.lot_sizing):
        size, gaps = (families.LARGE | more_families.MORE_LARGE)[family], []
        for seed in settings.seeds(3):
            ours = ours_on_model(built(family, ByHand, seed, **size), time_limit=cap, threads=None)
            peer = on_written(built(family, ByHand, seed, **size), cap, [highs_on_file])[0]
            gaps.append(f"{ours.gap:.3%} against {peer.gap:.3%}")
        yield f"`{family.__name__}` by hand, large: the gap at {cap} s", "HiGHS", "; ".join(gaps)


def disjunctions(settings):
    cap = 5 if settings.quick else 20
    for family, size in (
        (families.job_shop, {}),
        (families.layout, {"rooms": 5}),
        (more_families.tardiness, {"jobs": 9}),
    ):
        races = []
        for seed in settings.seeds(2):
            model = built(family, Disjunctive, seed, **size)
            copies = [
                pyo.TransformationFactory(f"gdp.{way}").create_using(model)
                for way in ("bigm", "hull")
            ]
            peers = [on_written(copy, cap, [highs_on_file])[0] for copy in copies]
            races.append(
                race(settings, family.__name__, ours_on_model(model, time_limit=cap), peers)
            )
        yield (
            f"`{family.__name__}` with `Disjunction`",
            "`gdp.bigm` or `gdp.hull`, on HiGHS",
            summary(races),
        )


def threads(settings):
    size = {"points": 28 if settings.quick else 35, "features": 7}
    one, two = (
        ours_on_model(built(families.l1_direction, Native, settings.seed, **size), threads=count)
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
