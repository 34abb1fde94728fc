"""The paper's experiment: six shapes, ten problems and three starts, beside the paper's figures."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

import pyomo_avp

from ..contenders import timed
from ..models.problems import PAPER_SHAPES

# Yamanaka and Fukushima's tables, for starts 1, 2 and 3: seconds and iterations of SLA, its count
# of answers other than the planted point, and the failures of smoothing out of ten.
PUBLISHED = {
    (50, 0, 100): ((0.38, 0.37, 0.37), (2.0, 2.0, 2.0), 10, (0, 0, 1)),
    (100, 0, 50): ((0.26, 0.27, 0.27), (2.0, 2.0, 2.0), 0, (6, 10, 10)),
    (100, 100, 30): ((0.41, 0.40, 0.40), (2.0, 2.0, 2.0), 0, (10, 10, 10)),
    (100, 20, 50): ((0.33, 0.35, 0.34), (2.0, 2.0, 2.0), 0, (2, 9, 10)),
    (20, 100, 50): ((0.39, 0.38, 0.37), (2.0, 2.0, 2.0), 0, (10, 10, 10)),
    (30, 30, 100): ((0.44, 0.51, 0.76), (2.0, 2.3, 3.5), 10, (0, 0, 1)),
}
METHODS = {
    "primal_dual": {"method": "primal_dual"},
    "smooth": {"method": "smooth"},
    "smooth, plain": {"method": "smooth", "smoothing": "plain"},
}
PATTERN = "sign-pattern LP alone"


def starts(planted, seed):
    random, n = np.random.default_rng([seed, 1]), planted.x.size
    offsets = [random.uniform(*ends, n) * random.choice([-1, 1], n) for ends in ((0.1, 1), (1, 10))]
    return [random.uniform(-0.1, 0.1, n), *(planted.x + offset for offset in offsets)]


def solved(planted, x):
    problem = planted.problem
    if x is None or problem.violation(x) > 1e-6:
        return False
    return abs(problem.objective(x) - planted.objective) <= 1e-3


def pattern_lp(problem, start):
    """The best point with the signs of the start, by SciPy: smoothing's last step without Ipopt."""
    s = np.where(start < 0, -1, 1)
    lp = linprog(
        problem.c * s + problem.d,
        -(problem.H * s + problem.K), -problem.p, problem.A * s + problem.B, problem.b,
    )  # fmt: skip
    return s * lp.x if lp.success else None


def run(settings):
    problems = 2 if settings.quick else 10
    runs = defaultdict(list)  # by method, shape and start: solved, seconds, iterations, elsewhere
    for shape in PAPER_SHAPES:
        for seed in range(settings.seed, settings.seed + problems):
            settings.progress(f"shape {shape}, problem {seed - settings.seed + 1} of {problems}")
            planted = pyomo_avp.zero_gap_problem(*shape, seed=seed)
            for case, start in enumerate(starts(planted, seed)):
                for name, options in METHODS.items():
                    seconds, r = timed(pyomo_avp.solve, planted.problem, start=start, **options)
                    elsewhere = r.x is not None and abs(r.x - planted.x).max() > 1e-5
                    runs[name, shape, case].append(
                        (solved(planted, r.x), seconds, r.iterations, elsewhere)
                    )
                runs[PATTERN, shape, case].append(
                    [solved(planted, pattern_lp(planted.problem, start))]
                )
    totals = {key: np.sum(rows, axis=0) for key, rows in runs.items()}
    for case in range(3):
        _print_table(totals, case, problems)
    counts = {
        name: [
            sum(int(totals[name, shape, case][0]) for case in range(3)) for shape in PAPER_SHAPES
        ]
        for name in (*METHODS, PATTERN)
    }
    if settings.plots:
        _plot(counts, 3 * problems, settings.plots / "experiment.png")
    for name, by_shape in counts.items():
        paper = {"primal_dual": "180", "smooth, plain": "71"}.get(name, "-")
        yield f"Solved by {name}", f"the paper: {paper}", f"{sum(by_shape)} of {18 * problems}"
    iterations = [row[2] for key, rows in runs.items() if key[0] == "primal_dual" for row in rows]
    yield "Mean iterations of primal_dual", "the paper: 2.1", f"{np.mean(iterations):.2f}"


def _print_table(totals, case, problems):
    print(f"\nStart {case + 1}, {problems} problems a shape; in brackets, the paper's of 10\n")
    print("| (k, m, n) | SLA seconds | Iterations | dif | SLA fails | Plain fails | Smooth fails |")
    print("|---|---|---|---|---|---|---|")
    for shape, (seconds, iterations, elsewhere, fails) in PUBLISHED.items():
        sla, smooth, plain = (totals[name, shape, case] for name in METHODS)
        print(
            f"| {shape} | {sla[1] / problems:.2f} ({seconds[case]:.2f}) "
            f"| {sla[2] / problems:.1f} ({iterations[case]}) | {sla[3]:.0f} ({elsewhere}) "
            f"| {problems - sla[0]:.0f} (0) | {problems - plain[0]:.0f} ({fails[case]}) "
            f"| {problems - smooth[0]:.0f} |"
        )


def _plot(counts, runs, path):
    from matplotlib.figure import Figure

    figure = Figure((8, 4), layout="constrained")
    axes = figure.subplots()
    paper = [(30 - sum(figures[3])) * runs / 30 for figures in PUBLISHED.values()]
    for number, (name, heights) in enumerate({**counts, "the paper's smoothing": paper}.items()):
        bars = axes.bar(np.arange(6) + (number - 2) / 6, heights, 1 / 6, label=name)
        axes.bar_label(bars, fontsize=7)
    axes.set_xticks(range(6), map(str, PAPER_SHAPES))
    axes.set(xlabel="(k, m, n)", ylabel=f"runs solved, of {runs}")
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)
