"""Time to a proof, beside SCIP. Each suite yields rows of (work, peer, result)."""

import numpy as np

import pyomo_avp

from ..contenders import geometric_mean, ours_on_arrays, ours_on_lpcc, scip_on_arrays, scip_on_lpcc
from ..models import problems

SHIFT = 1.0  # seconds, in the shifted geometric mean


def _race(settings, family, name, ours, peer, optimum=None, tolerance=1e-5):
    """Note one instance. A proved value must agree with the known optimum, or with SCIP's."""
    for run in (ours, peer):
        reference = optimum if optimum is not None else peer.value if peer.proved else None
        if run.proved and reference is not None:
            allowed = tolerance + 2e-6 * abs(reference)
            assert abs(run.value - reference) <= allowed, f"{name}: {run.value} is not {reference}"
    settings.races.setdefault(family, []).append((ours, peer))
    outcomes = (
        f"{r.seconds:.3f}s, {r.nodes} nodes{'' if r.proved else ', open'}" for r in (ours, peer)
    )
    settings.progress("{} {}: ours {}; SCIP {}".format(family, name, *outcomes))


def _ratio(races, shift=0.0):
    ours, peer = (geometric_mean([race[side].seconds for race in races], shift) for side in (0, 1))
    losses = sum(a.seconds > b.seconds and b.proved for a, b in races)
    times = f"{ours:.3g} s against {peer:.3g} s"
    return f"{peer / ours:.1f}× ({times}), slower on {losses} of {len(races)}"


def _proved(races):
    ours, peer = (sum(race[side].proved for race in races) for side in (0, 1))
    return f"proved {ours} against {peer}"


def paper(settings):
    literal = []
    for shape in problems.PAPER_SHAPES:
        for degeneracy in (0, 0.5, 1):
            for seed in settings.seeds(10):
                planted = pyomo_avp.zero_gap_problem(*shape, seed=seed, degeneracy=degeneracy)
                ours, peer = ours_on_arrays(planted.problem), scip_on_arrays(planted.problem, 60)
                assert ours.proved
                _race(settings, "paper", (shape, degeneracy, seed), ours, peer, planted.objective)
                literal.append((ours, ours_on_arrays(planted.problem, method="primal_dual")))
    work = "The paper's shapes, degenerate ones too, from arrays"
    yield work, "SCIP", _ratio(settings.races["paper"])
    yield "The same", "our `primal_dual`", f"{_ratio(literal)}; {_proved(literal)}"


def boxed(settings):
    for shape in problems.BOXED_SHAPES:
        for seed in settings.seeds(10):
            problem = problems.boxed(*shape, seed)
            runs = ours_on_arrays(problem, time_limit=60), scip_on_arrays(problem, 60)
            _race(settings, "boxed", (shape, seed), *runs)
        races = settings.races["boxed"][-len(settings.seeds(10)) :]
        yield f"Boxed with a gap, {shape}", "SCIP", f"{_ratio(races)}; {_proved(races)}"


def _public(settings, load):
    family, cap = load.__name__, 5 if settings.quick else 60
    for instance in list(load(settings.data))[:: 5 if settings.quick else 1]:
        runs = ours_on_lpcc(instance, time_limit=cap), scip_on_lpcc(instance, cap)
        _race(settings, family, instance.name, *runs, instance.optimum, tolerance=1e-3)
    races = settings.races[family]
    yield f"Proofs on {family}, {cap} s cap", "SCIP", f"{_ratio(races, SHIFT)}; {_proved(races)}"


def hu2008(settings):
    yield from _public(settings, problems.hu2008)


def yu2018(settings):
    yield from _public(settings, problems.yu2018)


def local(settings):
    instances = list(problems.yu2018(settings.data))[:: 5 if settings.quick else 1]
    gaps, seconds = [], 1 if settings.quick else 5
    for instance in instances:
        run = ours_on_lpcc(instance, method="local", time_limit=seconds, seed=settings.seed)
        settings.progress(f"local {instance.name}: {run.value} for {instance.optimum}")
        if run.value is not None:
            gaps.append(max(0.0, run.value / instance.optimum - 1))
    result = f"a point on {len(gaps)} of {len(instances)}; mean gap {np.mean(gaps):.4%}"
    yield f'`method="local"`, {seconds} s, on yu2018', "published optima", result


def draw_profile(races, path):
    """Dolan and Moré's performance profile, one panel for each family."""
    from matplotlib.figure import Figure

    figure = Figure((2.6 * len(races) + 0.6, 3.2), layout="constrained")
    panels = figure.subplots(1, len(races), sharey=True, squeeze=False)[0]
    factors = np.geomspace(1, 128, 400)
    for axes, (family, runs) in zip(panels, races.items()):
        seconds = np.array([[r.seconds if r.proved else np.nan for r in race] for race in runs])
        ratios = seconds / np.fmin(*seconds.T)[:, None]
        for name, column in zip(("pyomo-avp", "the peer"), ratios.T):
            axes.plot(factors, (column[:, None] <= factors).mean(axis=0), label=name)
        axes.set(
            title=f"{family} ({len(runs)})", xlabel="times the quicker one", ylim=(-0.02, 1.02)
        )
        axes.set_xscale("log", base=2)
    panels[0].set_ylabel("share proved")
    panels[0].legend(loc="lower right")
    figure.savefig(path, dpi=90)
