"""Chains over long horizons: proofs, gaps at a limit, and how both grow with the horizon."""

import json
import subprocess
import sys
from unittest import mock

import pyomo.environ as pyo

from pyomo_avp.methods import roster
from pyomo_avp.methods.tree.relaxation import bound_by_relaxation

from ..contenders import GAP, geometric_mean, on_written, ours_on_model, timed
from ..models import chains, families
from ..models.modellers import ByHand, Native
from .written import QUICKER, built, race, summary


def _sized(settings, size):
    return {name: count // 10 if settings.quick else count for name, count in size.items()}


def _reading_and_first_lp(model):
    with mock.patch.object(roster, "run_workers", bound_by_relaxation):
        return ours_on_model(model).seconds


def _highs_from_pyomo(model, cap):
    """With the time that Pyomo takes to hand the model over."""
    options = {"mip_rel_gap": GAP, "time_limit": cap}
    return timed(pyo.SolverFactory("highs").solve, model, options=options)[0]


def _proofs(settings, family):
    cap, size = 5 if settings.quick else 40, _sized(settings, families.LARGE[family])
    races, firsts, from_pyomo = [], [], []
    for seed in settings.seeds(3):
        ours = ours_on_model(built(family, Native, seed, **size), time_limit=cap, threads=None)
        peers = on_written(built(family, ByHand, seed, **size), cap)
        races.append(race(settings, f"{family.__name__} {seed}", ours, peers))
        firsts.append(_reading_and_first_lp(built(family, Native, seed, **size)))
        if peers[0].proved:
            from_pyomo.append(_highs_from_pyomo(built(family, ByHand, seed, **size), cap))
    ours, first = geometric_mean([own.seconds for own, _ in races]), geometric_mean(firsts)
    yield f"`{family.__name__}`, {size['hours']} hours", QUICKER, summary(races)
    yield "The same", "Our reading and first LP", f"{ours / first:.1f} times its {first:.1f} s"
    if len(from_pyomo) == len(races):
        peer = geometric_mean(from_pyomo)
        yield "The same", "HiGHS, called from Pyomo", f"{peer / ours:.1f}× (against {peer:.1f} s)"


def battery_year(settings):
    yield from _proofs(settings, families.battery)


def site_year(settings):
    yield from _proofs(settings, families.site)


def year_gaps(settings):
    cap = 2 if settings.quick else 15
    first = {family: families.LARGE[family] for family in (families.heating, families.steps)}
    for family, size in (first | chains.LONG_CHAINS).items():
        size, gaps = _sized(settings, size), []
        for seed in settings.seeds(3):
            ours = ours_on_model(built(family, Native, seed, **size), time_limit=cap, threads=None)
            settings.progress(f"{family.__name__} {seed}: ours {ours}")
            gaps.append(f"{ours.gap:.2%}")
        # The peers run on the last seed alone.
        peers = on_written(built(family, ByHand, seed, **size), cap)
        best = min((run.value for run in peers if run.value is not None), default=None)
        above = "no point" if best is None else f"{(best - ours.value) / abs(ours.value):+.1%}"
        above += f", HiGHS's gap {peers[0].gap:.2%}" * (peers[0].value is not None)
        name = f"`{family.__name__}`, {next(iter(size.values()))} steps, at {cap} s"
        yield name, "The better peer's point", f"gaps {', '.join(gaps)}; the peer's point: {above}"


_IN_A_PROCESS = """
import json, sys
from benchmarks.contenders import ours_on_model
from benchmarks.models import families, modellers
from benchmarks.suites.large import peak_megabytes
from benchmarks.suites.written import built
family, size, gap = json.loads(sys.argv[1])
ours_on_model(built(families.heating, modellers.Native, 0))  # loads the engines and the kernel
model = built(getattr(families, family), modellers.Native, 1, **size)
before = peak_megabytes()
run = ours_on_model(model, threads=None, rel_gap=gap, time_limit=300)
assert run.proved
print(json.dumps([run.seconds, peak_megabytes() - before]))
"""


def _time_and_memory(family, size, gap):
    command = [sys.executable, "-c", _IN_A_PROCESS, json.dumps([family.__name__, size, gap])]
    return json.loads(subprocess.check_output(command))


def growth(settings):
    for family, gap in ((families.battery, 1e-6), (families.heating, 0.01), (families.steps, 0.03)):
        ((name, count),) = _sized(settings, families.LARGE[family]).items()
        short, long = (_time_and_memory(family, {name: n}, gap) for n in (count, 10 * count))
        times = f"{long[0] / short[0]:.1f}× the time ({long[0]:.1f} s)"
        memory = f"{long[1] / max(short[1], 1):.1f}× the added memory ({long[1]:.0f} MB)"
        yield (
            f"`{family.__name__}`, {10 * count} steps, to {gap:g}",
            f"{count} steps",
            f"{times}, {memory}",
        )
