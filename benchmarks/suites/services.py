"""Equations, files, batches and the choice of engine."""

import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_avp

from ..contenders import geometric_mean, timed
from ..models import problems


def equations(settings):
    for n in (100, 500):
        seeds, solved = settings.seeds(100), 0
        for seed in seeds:
            settings.progress(f"equation of size {n}, seed {seed}")
            A, B, b = problems.random_equation(n, seed)
            x = pyomo_avp.solve_ave(A, B, b, time_limit=60).x
            solved += x is not None and abs(A @ x - abs(x) - b).max() <= 1e-6
        yield f"`solve_ave`, random family, n = {n}", "-", f"solved {solved} of {len(seeds)}"
    ratios = []
    for seed in settings.seeds(20):
        A, B, b = problems.random_equation(1000, seed)
        peer = min(timed(np.linalg.solve, A, b)[0] for _ in range(3))
        seconds, x = min(
            ((t, r.x) for t, r in (timed(pyomo_avp.solve_ave, A, B, b) for _ in range(3))),
            key=lambda run: run[0],
        )
        assert abs(A @ x - abs(x) - b).max() <= 1e-6
        ratios.append(seconds / peer)
    result = f"{geometric_mean(ratios):.1f}× its time; at worst {max(ratios):.1f}×"
    yield "`solve_ave`, dense, n = 1,000", "one `numpy.linalg.solve`", result


def files(settings):
    table = np.random.default_rng(settings.seed).uniform(-1, 1, (400, 400))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.dat"
        pyomo_avp.write_dat(pyomo_avp.Problem(A=table), path)
        assert (pyomo_avp.read_dat(path).A.toarray() == table).all()
        ours = min(timed(pyomo_avp.read_dat, path)[0] for _ in range(3))
        model = pyomo_avp.standard_model()
        peer = min(timed(pyo.DataPortal, model=model, filename=str(path))[0] for _ in range(3))
    result = f"{peer / ours:.1f}× ({ours:.3f} s against {peer:.2f} s)"
    yield "Reading a 400 × 400 `.dat` table", "Pyomo's parser", result


def batch(settings):
    problems = [problems.boxed(50, 18, 100, seed) for seed in settings.seeds(24)]
    settings.progress(f"{len(problems)} problems in a loop, then in a pool")
    peer, expected = timed(lambda: [pyomo_avp.solve(problem, threads=1) for problem in problems])
    ours, results = timed(pyomo_avp.solve_many, problems)
    assert all(
        a.status == "optimal" and a.objective == b.objective for a, b in zip(results, expected)
    )
    result = f"{peer / ours:.2f}× ({ours:.1f} s against {peer:.1f} s)"
    yield f"`solve_many`, {len(problems)} problems, on all cores", "A loop on one thread", result


def engines(settings):
    """Where `lp_solver="auto"` changes engine, and whether it is right to."""
    solver = pyo.SolverFactory("avp_sla")
    cases = {
        f"Paper's recipe, {shape}": (pyomo_avp.solve, pyomo_avp.zero_gap_problem(*shape).problem)
        for shape in ((100, 20, 50), (100, 100, 200))
    }
    for n in (100, 3000):
        model = problems.total_variation(problems.noisy_steps(n))
        cases[f"Total variation, n = {n:,}"] = solver.solve, model
    shape = problems.BOXED_SHAPES[-1]
    cases[f"A tree: boxed, {shape}"] = pyomo_avp.solve, problems.boxed(*shape, 0)
    for name, (call, given) in cases.items():
        times = (
            min(timed(call, given, lp_solver=engine)[0] for _ in range(3))
            for engine in ("auto", "glpk", "highs")
        )
        yield (
            name,
            "`auto` / `glpk` / `highs`",
            " / ".join(f"{1000 * t:.0f}" for t in times) + " ms",
        )
