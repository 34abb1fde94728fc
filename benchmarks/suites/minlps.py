"""Models with smooth terms, beside SCIP on the model by hand."""

import tempfile
from pathlib import Path

from ..contenders import geometric_mean, ours_on_model, scip_on_file
from ..models import minlplib, smooth
from ..models.modellers import ByHand, Native
from .written import built

GAP, SHIFT = 1e-4, 0.1  # the second is added to each time


def _ours(model, cap):
    return ours_on_model(model, time_limit=cap, threads=None, rel_gap=GAP)


def scip_on_model(model, cap):
    with tempfile.TemporaryDirectory() as folder:
        model.write(str(path := Path(folder, "model.nl")))
        return scip_on_file(path, cap, GAP)


def _summary(races, cap):
    ours, peer = (
        geometric_mean([run.seconds if run.proved else cap for run in runs], SHIFT)
        for runs in zip(*races)
    )
    left = [sum(not run.proved for run in runs) for runs in zip(*races)]
    unproved = f"; open: {left[0]} against {left[1]}" * any(left)
    return f"{(peer + SHIFT) / (ours + SHIFT):.2f}× ({ours:.2f} s against {peer:.2f} s){unproved}"


def _assert_consistent(run, value, name):
    """With a value that some point has."""
    assert value is None or run.bound <= value + 1e-3 * abs(value) + 1e-4, name


def _proofs(settings, families):
    cap, seeds, races = 5 if settings.quick else 20, settings.seeds(3), []
    for family in families:
        for seed in seeds:
            name, peer = (
                f"{family.__name__} {seed}",
                scip_on_model(built(family, ByHand, seed), cap),
            )
            races.append((ours := _ours(built(family, Native, seed), cap), peer))
            settings.progress(f"{name}: ours {ours}; {peer}")
            _assert_consistent(ours, peer.value, name)
        yield f"`{family.__name__}`", "SCIP", _summary(races[-len(seeds) :], cap)
    yield f"Those {len(families)} together", "SCIP", _summary(races, cap)


def proofs(settings):
    yield from _proofs(settings, smooth.SMOOTH)


def more_proofs(settings):
    yield from _proofs(settings, smooth.MORE_SMOOTH)


def library(settings):
    cap, races = 3, []
    for record in minlplib.records(settings.data)[:: 10 if settings.quick else 1]:
        ours, peer = (run(minlplib.minimisation(record), cap) for run in (_ours, scip_on_model))
        settings.progress(f"{record['name']}: ours {ours}; {peer}")
        best = minlplib.sign_of(record) * record["optimum"]
        _assert_consistent(ours, best, record["name"])
        assert not ours.proved or ours.value >= best - 1e-3 * abs(best) - 1e-4, record["name"]
        races.append((ours, peer))
    yield f"Small instances of MINLPLib ({len(races)})", "SCIP", _summary(races, cap)
