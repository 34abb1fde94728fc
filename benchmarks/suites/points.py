"""Models that are too large to prove: how soon there is a point, and how good it gets."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from ..contenders import on_written, ours_on_model
from ..models import families, more_families
from ..models.job_shops import jsplib
from ..models.modellers import ByHand, Disjunctive, Native
from .written import built


def _against(value, best):
    if value is None or best is None:
        return "no point" if value is None else "the peers have none"
    return f"{(value - best) / abs(best):+.1%}"


def _points(settings, sizes, seeds):
    cap = 2 if settings.quick else 12
    for family, size in sizes.items():
        firsts, values = [], []
        for seed in seeds:
            ours = ours_on_model(built(family, Native, seed, **size), time_limit=cap, threads=None)
            peers = on_written(built(family, ByHand, seed, **size), cap)
            settings.progress(f"{family.__name__} {seed}: ours {ours}; {peers}")
            best = min((run.value for run in peers if run.value is not None), default=None)
            firsts.append(ours.first_point)
            values.append(_against(ours.value, best) + " proved" * ours.proved)
        name = f"`{family.__name__}`, {' × '.join(map(str, size.values()))}, at {cap} s"
        yield name, "The better peer's point", f"first by {max(firsts):.1f} s; {', '.join(values)}"


def large(settings):
    yield from _points(settings, families.LARGE, settings.seeds(3))


def more_large(settings):
    yield from _points(settings, more_families.MORE_LARGE, settings.seeds(1))


def timetables(settings):
    models = (built(more_families.timetable, Native, seed) for seed in settings.seeds(10))
    firsts = [ours_on_model(model, time_limit=2, threads=None).first_point for model in models]
    yield f"The first point of {len(firsts)} timetables", "-", f"by {max(firsts):.2f} s"


def _by_cp_sat(shop, time_limit):
    """In a process of its own, as OR-Tools bundles a HiGHS that clashes with `highspy`'s."""
    script = Path(__file__).parents[1] / "cp_sat.py"
    request = json.dumps([shop.jobs, time_limit])
    return float(subprocess.check_output([sys.executable, script], input=request, text=True))


def job_shops(settings):
    cap, excess = 2 if settings.quick else 15, []
    for shop in jsplib(settings.data):
        values = [
            [
                ours_on_model(shop.model(way()), time_limit=cap, threads=None, seed=seed).value
                for seed in settings.seeds(3)
            ]
            for way in (Native, Disjunctive)
        ]
        means = [*np.mean(np.array(values, dtype=float), axis=1), _by_cp_sat(shop, cap)]
        settings.progress(f"{shop.name}: {values}; {means[-1]}")
        excess.append(np.array(means) / shop.best - 1)
        yield f"{shop.name} at {cap} s", "The best known", _excess(excess[-1])
    yield "Those on average", "The best known", _excess(np.mean(excess, axis=0))


def _excess(shares):
    names = "`maximum`", "`Disjunction`", "CP-SAT"
    return ", ".join(f"{name} {share:+.1%}" for name, share in zip(names, shares))
