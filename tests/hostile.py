"""Solves problems with hostile numbers. It runs in a process of its own, which must survive."""

import sys
from fractions import Fraction

import numpy as np
from support import ENGINES, small_problem

from pyomo_avp import Problem, solve

FACTORS = [1e300, 1e-300, 1e150, 1e-150, 1e30, 1e-30, 1e19, 1e15, 1e-15, 1e11, 1e-11, 1.7e308 / 3]


def exact(array):
    return np.array([Fraction(float(v)) for v in np.ravel(array)], object).reshape(np.shape(array))


def violation(data, x):
    """In exact arithmetic, beyond the documented allowance."""
    x, worst = exact(x), 0
    for names, equal in (("ABb", True), ("HKp", False)):
        plain, absolute, side = (exact(data[name]) for name in names)
        miss = side - plain @ x - absolute @ abs(x)
        allowance = (abs(plain) + abs(absolute)) @ abs(x) / 10**12
        worst = max([worst, *((abs(miss) if equal else miss) - allowance)])
    return worst


def check(seed):
    random = np.random.default_rng([seed, 2])
    data = small_problem(seed, integers=seed % 4 == 1, quadratic=seed % 4 == 2)
    known = solve(Problem(**data), node_limit=200).x
    for name in random.choice(["c", "d", "A", "B", "b", "H", "K", "p", "lower", "upper"], 3, False):
        if data[name].size and not (name in ("lower", "upper") and "integer" in data):
            data[name].flat[random.integers(data[name].size)] *= random.choice(FACTORS)
    problem = Problem(**data)
    # The optimum of the tame problem is often still feasible, and then it limits every claim.
    if known is not None and (
        violation(data, known) > 0 or ((known < data["lower"]) | (known > data["upper"])).any()
    ):
        known = None
    runs = [{"lp_solver": engine} for engine in ENGINES]
    runs += [{"method": method, "restarts": 1, "max_iterations": 3} for method in METHODS[seed % 4]]
    for options in runs:
        result = solve(problem, node_limit=200, time_limit=20, **options)
        label = seed, options, result
        if result.x is not None:
            assert violation(data, result.x) <= 1e-6, label
        if known is not None:
            assert result.status != "infeasible", label
            value = problem.objective(known)
            size = abs(data["c"] * known).sum() + abs(data["d"] * known).sum()
            assert not result.bound > value + 1e-5 * (1 + abs(value)) + 1e-12 * size, (value, label)


METHODS = [["primal_dual"], ["local"], ["local"], ["smooth"]]

if __name__ == "__main__":
    with np.errstate(all="ignore"):
        for seed in range(*map(int, sys.argv[1:])):
            check(seed)
    print("survived")
