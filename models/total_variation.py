"""Remove the noise from a signal and keep its steps. The model is convex, so it costs one LP."""

import random

import pyomo.environ as pyo

import pyomo_avp  # noqa: F401

_noise = random.Random(1)
SIGNAL = [level + _noise.gauss(0, 0.3) for level in (0, 2, 1, 3, 0.5) for _ in range(80)]
SMOOTHNESS = 4


def build():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(len(SIGNAL)))
    misfit = sum(abs(x[i] - SIGNAL[i]) for i in x)
    variation = sum(abs(x[i] - x[i - 1]) for i in x if i)
    m.cost = pyo.Objective(expr=misfit + SMOOTHNESS * variation)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: cost {m.cost():.3f}")
    print("steps at", [i for i in m.x if i and abs(m.x[i].value - m.x[i - 1].value) > 0.5])
