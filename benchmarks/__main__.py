"""Run the suite, or some of it, and print one table."""

import argparse
import os
import platform
import sys
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

# One thread for everyone's BLAS. It reads these when it loads, so they come before the imports.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

from pyomo_avp.cli import main as command_line

from .contenders import ours_on_arrays
from .models import problems
from .suites import (
    curved,
    experiment,
    fits,
    horizons,
    large,
    last_check,
    limits,
    minlps,
    nonlinear,
    points,
    proofs,
    quadratic,
    resolves,
    services,
    spelled,
    structured,
    switches,
    written,
)

SUITES = {
    "paper": proofs.paper, "boxed": proofs.boxed, "hu2008": proofs.hu2008, "yu2018": proofs.yu2018,
    "local": proofs.local, "sparse": large.sparse, "equations": services.equations,
    "files": services.files, "batch": services.batch, "engines": services.engines,
    "fits": fits.tall, "curved": curved.trees, "qp": quadratic.convex, "limits": limits.overshoot,
    "families": written.proofs, "more_families": written.more_proofs, "gdp": written.disjunctions,
    "milp": written.plain_milps, "large": points.large, "more_large": points.more_large,
    "battery_year": horizons.battery_year, "site_year": horizons.site_year,
    "year_gaps": horizons.year_gaps, "growth": horizons.growth,
    "timetables": points.timetables, "job_shops": points.job_shops,
    "threads": written.threads, "cold": written.cold_start, "memory": large.memory,
    "kinks": nonlinear.kinks, "gallery": structured.gallery, "experiment": experiment.run,
    "last_check": last_check.share_of_reading,
    "spellings": spelled.proofs, "shortfall": spelled.shortfall,
    "switches": switches.proofs, "large_switches": switches.real_sizes, "units": switches.units,
    "first_points": switches.first_points, "first_solve": switches.first_solve,
    "resolves": resolves.speed, "resolve_costs": resolves.costs,
    "smooth": minlps.proofs, "more_smooth": minlps.more_proofs, "minlplib": minlps.library,
}  # fmt: skip
NEED_DATA = {"hu2008", "yu2018", "local", "job_shops", "minlplib"}


@dataclass
class Settings:
    quick: bool
    seed: int
    data: Path | None
    plots: Path | None
    races: dict = field(default_factory=dict)  # by family: (our run, SCIP's run)

    def seeds(self, count):
        return range(self.seed, self.seed + (max(1, count // 10) if self.quick else count))

    def progress(self, text):
        print(text, file=sys.stderr, flush=True)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of: {', '.join(SUITES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="few instances and short limits")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--data", type=Path, help="the folder of the public instances")
    parser.add_argument("--plots", type=Path, default=Path("build"), help="where plots go")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}; choose from {', '.join(SUITES)}")
    if arguments.data is None and NEED_DATA & set(arguments.suites):
        parser.error(problems.WHERE_TO_GET)
    settings = Settings(arguments.quick, arguments.seed, arguments.data, arguments.plots)
    settings.plots.mkdir(parents=True, exist_ok=True)
    command_line(["warm-up"])  # neither compiling nor imports are timed
    for engine in ("auto", "highs"):
        ours_on_arrays(problems.boxed(3, 1, 8, 0), lp_solver=engine)

    rows = []
    for name in arguments.suites or SUITES:
        if name in NEED_DATA and settings.data is None:
            rows.append((name, "-", "not run: it needs --data"))
        else:
            rows += SUITES[name](settings)
    print("\n| Work | Against | Result |\n|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    packages = ", ".join(f"{name} {version(name)}" for name in ("pyomo", "numpy", "highspy"))
    print(f"\n{os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
    if settings.data is None and not arguments.suites:
        print(problems.WHERE_TO_GET)
    if settings.races:
        proofs.draw_profile(settings.races, settings.plots / "profile.png")


if __name__ == "__main__":
    main()
