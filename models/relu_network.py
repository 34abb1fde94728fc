"""Find the input at which a ReLU network's output is highest."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from pyomo_avp import maximum

WIDTHS = 2, 8, 6, 1
_random = np.random.default_rng(2)
LAYERS = [(_random.normal(size=(b, a)), _random.normal(size=b)) for a, b in pairwise(WIDTHS)]


def network(signal, relu):
    """The same lines serve numbers, with np.maximum, and variables, with pyomo_avp's."""
    for weights, bias in LAYERS[:-1]:
        signal = relu(weights @ signal + bias, 0)
    return (LAYERS[-1][0] @ signal + LAYERS[-1][1])[0]


def build():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(WIDTHS[0]), bounds=(-2, 2))
    m.output = pyo.Objective(
        expr=network(np.array(list(m.x.values())), maximum), sense=pyo.maximize
    )
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: output {m.output():.3f}")
    print("input:", *(f"{x.value:.3f}" for x in m.x.values()))
