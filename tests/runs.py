"""Building the benchmarks' families, and solving them with chosen workers."""

import re

import numpy as np
from pyomo.contrib.solver.common.factory import SolverFactory
from support import largest_violation

from benchmarks.models.modellers import Native


def built(family, seed=0, modeller=Native, **size):
    return family(modeller(), np.random.default_rng(seed), **size)


def solved(model, **options):
    """The results, whatever the status. A point is loaded, and must meet the model's rows."""
    lenient = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
    results = SolverFactory("avp_sla").solve(model, **lenient, **options)
    if results.incumbent_objective is not None:
        results.solution_loader.load_solution()
        assert largest_violation(model) <= 1e-6
    return results


def finders(results):
    """The worker behind each better point."""
    return re.findall(r"^ *[\d.]+s .* ([a-z]+)$", results.solver_log, re.MULTILINE)


def ending_the_search(kind, slices):
    """That kind of worker, such that the search ends when it is done or has had so many slices."""

    class Last(kind):
        is_essential, count = True, 0

        def slice(self, budget):
            yield from super().slice(budget)
            self.count += 1
            self.is_done |= self.count >= slices

    return Last
