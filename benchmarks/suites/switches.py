"""Fixed charges and machines as people spell them, beside the MILP by hand on any solver."""

import subprocess
import sys
from functools import partial

import pyomo.environ as pyo

from ..contenders import geometric_mean, on_written, ours_on_model
from ..models import switched
from ..models.modellers import ByHand, Counted, InUnits, Native, OnOrOff, Signed
from .written import SHIFT, built, race

BY_HAND = "The quickest of the hand model on us, HiGHS and SCIP"
OTHER_SPELLINGS = {"`count_nonzero`": Counted, "`sign`": Signed, "`Disjunction`": OnOrOff}
UNITS = 1e-2, 1, 1e2, 1e5


def _ours(family, modeller, seed, cap, **size):
    return ours_on_model(built(family, modeller, seed, **size), time_limit=cap, threads=None)


def _by_hand(family, seed, cap, **size):
    peers = on_written(built(family, ByHand, seed, **size), cap)
    return [_ours(family, ByHand, seed, cap, **size), *peers]


def _speedup(pairs):
    return geometric_mean([(peer.seconds + SHIFT) / (ours.seconds + SHIFT) for ours, peer in pairs])


def proofs(settings):
    cap, seeds = 5 if settings.quick else 20, settings.seeds(4)
    races = {name: [] for name in ("", "us", "peers", *OTHER_SPELLINGS)}
    for family in switched.SWITCHED:
        for seed in seeds:
            hand, name = _by_hand(family, seed, cap), f"{family.__name__} {seed}"
            ours = _ours(family, Native, seed, cap)
            for against, runs in (("", hand), ("us", hand[:1]), ("peers", hand[1:])):
                races[against].append(race(settings, name, ours, runs))
            for spelling, modeller in OTHER_SPELLINGS.items():
                races[spelling].append(
                    race(settings, name, _ours(family, modeller, seed, cap), hand)
                )
        yield f"`{family.__name__}`", BY_HAND, f"{_speedup(races[''][-len(seeds) :]):.2f}×"
    together = f"Those {len(switched.SWITCHED)} together"
    yield together, BY_HAND, f"{_speedup(races['']):.2f}×"
    yield together, "The hand model on us", f"{_speedup(races['us']):.2f}×"
    yield together, "The quicker of HiGHS and SCIP", f"{_speedup(races['peers']):.2f}×"
    for spelling in OTHER_SPELLINGS:
        yield f"The same, spelled with {spelling}", BY_HAND, f"{_speedup(races[spelling]):.2f}×"


def real_sizes(settings):
    cap = 2 if settings.quick else 12
    for family, size in switched.SWITCHED.items():
        excess = []
        for seed in settings.seeds(2):
            value = _ours(family, Native, seed, cap, **size).value
            values = [run.value for run in _by_hand(family, seed, cap, **size)]
            best = min((other for other in values if other is not None), default=None)
            is_known = value is not None and best is not None
            excess.append(
                f"{(value - best) / abs(best):+.2%}" if is_known else f"{value} against {best}"
            )
        yield f"`{family.__name__}`, {size}: the point at {cap} s", BY_HAND, "; ".join(excess)


def units(settings):
    cap = 5 if settings.quick else 20
    for family in switched.SWITCHED:
        times = [
            geometric_mean(
                [
                    _ours(family, partial(InUnits, unit), seed, cap).seconds + SHIFT
                    for seed in settings.seeds(3)
                ]
            )
            for unit in UNITS
        ]
        result = f"{max(times) / min(times):.1f} times as long"
        yield f"`{family.__name__}` in its slowest units", "Its quickest", result


def first_points(settings):
    curved = {"assets": 100, "scenarios": 500, "impact": 2e-5}
    for name, family, size, cap in (
        ("500 clipped states", switched.clipped, {}, 4),
        ("100 assets in lots, with a quadratic cost", switched.rebalance, curved, 12),
        ("The same in any amounts", switched.rebalance, curved | {"domain": pyo.Reals}, 12),
    ):
        runs = [_ours(family, Native, seed, cap, **size) for seed in settings.seeds(3)]
        yield name, "-", f"a point after {max(run.first_point for run in runs):.1f} s at most"


_FIRST_SOLVE = """
import sys, time
import pyomo.environ as pyo
import pyomo_avp
m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1], bounds=(0, 4))
m.row = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] >= 3)
m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
start = time.perf_counter()
pyo.SolverFactory(sys.argv[1]).solve(m)
print(time.perf_counter() - start)
"""


def first_solve(settings):
    ours, peer = (
        min(
            float(subprocess.check_output([sys.executable, "-c", _FIRST_SOLVE, name]))
            for _ in range(3)
        )
        for name in ("avp_sla", "highs")
    )
    yield "A process's first solve of a tiny LP", "`highs`", f"{ours:.2f} s against {peer:.2f} s"
