"""Tame problems in harsh disguises. A disguise changes the numbers, and not the answer."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
from oracle import by_sign_patterns
from pyomo.contrib.solver.common.factory import SolverFactory
from support import largest_violation, small_problem, status_of

from pyomo_avp import maximum, minimum

SPAN = -6, 9  # of the exponents of a rescaling


class Disguised:
    """A small problem as a Pyomo model, in which each x is an expression of other variables.

    rescaled   rows, columns and terms are multiplied by 1e-6 to 1e9
    singular   each x is u − 0.1 v or the like, over free variables
    far        each x is u − c, with c up to 1e9
    """

    def __init__(self, seed, *, rescaled=False, singular=False, far=False, **kind):
        data = small_problem(seed, with_root=True, **kind)
        self.answer = by_sign_patterns(data)
        self._random = random = np.random.default_rng([seed, 4])
        self._rescaled = rescaled
        self._leeway = 1e-3 * far  # a row with terms of 1e9 may miss by 1e-4, and gain by that
        self.model = m = pyo.ConcreteModel()
        m.v, m.rows = pyo.VarList(), pyo.ConstraintList()
        x, shared = [], m.v.add() if singular else None
        for j, ends in enumerate(zip(data["lower"].tolist(), data["upper"].tolist())):
            whole = "integer" in data and data["integer"][j]
            unit = 1.0 if whole else self._factor()
            centre = float(random.integers(-9, 10) * 10 ** random.integers(3, 9)) if far else 0.0
            u = m.v.add()
            u.domain = pyo.Integers if whole else pyo.Reals
            x.append(unit * (u - centre))
            if singular and not whole:
                x[j] -= float(random.choice([0.1, 0.3, 1 / 3, 7.7])) * shared
                for row in ((ends[0], x[j], None), (None, x[j], ends[1])):
                    m.rows.add(row)
            else:
                u.bounds = [centre + end / unit for end in ends]
        sizes = list(map(self._size, x))

        def row(plain, absolute):
            return sum(a * e for a, e in zip([*plain.tolist(), *absolute.tolist()], x + sizes))

        for names, equal in (("ABb", True), ("HKp", False)):
            for plain, absolute, side in zip(*(data[name] for name in names)):
                factor = self._factor()
                side = factor * float(side)
                m.rows.add((side, factor * row(plain, absolute), side if equal else None))
        squares = sum(row(f, 0 * f) ** 2 / 2 for f in data.get("root", ()))
        m.cost = pyo.Objective(expr=row(data["c"], data["d"]) + squares)

    def _factor(self):
        return float(10 ** self._random.uniform(*SPAN)) if self._rescaled else 1.0

    def _size(self, e):
        s = self._factor()
        spellings = (
            lambda: abs(s * e) / s,
            lambda: maximum(s * e, -s * e) / s,
            lambda: e - 2 * minimum(s * e, 0) / s,
        )
        return spellings[self._random.integers(3)]()

    def judge(self, label, **options):
        """Solve, and fail on any false claim. Returns whether the status is a proof."""
        results = SolverFactory("avp_sla").solve(
            self.model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
        )
        status, answer = str(results.extra_info.status), self.answer
        label = label, status, answer, results.incumbent_objective, results.objective_bound
        room = 2e-6 * (1 + min(abs(answer), 1e12))
        assert results.objective_bound <= answer + room / 10, label
        if status in ("optimal", "feasible"):
            results.solution_loader.load_solution()
            assert abs(self.model.cost() - results.incumbent_objective) <= room, label
        if status in ("feasible", "unknown"):
            return False
        if status == "optimal" and answer == math.inf:  # a row of tiny numbers is all but met
            assert self._rescaled and largest_violation(self.model) <= 1e-6, label
            return True
        assert status == status_of(answer), label
        if status == "optimal":
            assert -room - self._leeway <= results.incumbent_objective - answer <= room, label
        return True


def near_ties(seed):
    """Keywords for a `Problem` over a few integers, whose rows all but tie, and two answers.

    The first answer is exact. The second lets each row miss by the tolerance, and so is no higher.
    """
    random = np.random.default_rng([seed, 5])
    n, k = random.integers(2, 4), random.integers(1, 3)
    size = 10.0 ** random.choice([0, 0, 3, 6, 8], (k, 1))
    nudges = random.choice([-1, 0, 0, 1], (k, n + 1)) * 10.0 ** random.integers(-9, -5, (k, 1))
    rows = random.integers(1, random.integers(2, 5), (k, n + 1)).astype(float)
    rows[:, n] = rows[:, :n] @ random.choice([0, 1, 3], n)  # a point at which they would tie
    rows = (rows + nudges) * size
    rows *= np.where(random.random((k, 1)) < 0.75, -1, 1)
    data = {"H": rows[:, :n], "p": rows[:, n], "lower": np.zeros(n), "upper": np.full(n, 3.0)}
    data |= {"c": 1.0 * random.integers(-5, 2, n), "integer": np.ones(n, dtype=bool)}
    exact = [[Fraction(v) for v in row] for row in rows.tolist()]
    answers = [math.inf, math.inf]
    for x in itertools.product(range(4), repeat=n):
        slacks = [sum(a * v for a, v in zip(row, (*x, -1))) for row in exact]
        room = 1e-6 + 2e-13 * abs(data["H"]) @ x
        for number, holds in enumerate([min(slacks) >= 0, (slacks >= -room).all()]):
            if holds:
                answers[number] = min(answers[number], data["c"] @ x)
    return data, *answers
