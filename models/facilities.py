"""Place depots as far as possible from each other and from the towns, in Manhattan distance."""

from itertools import combinations

import pyomo.environ as pyo

from pyomo_avp import minimum

WIDTH, HEIGHT, DEPOTS = 12, 8, 3
TOWNS = [(1, 1), (2, 7), (6, 4), (11, 7), (10, 2)]


def distance(a, b):
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


def build():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(DEPOTS), bounds=(0, WIDTH))
    m.y = pyo.Var(range(DEPOTS), bounds=(0, HEIGHT))
    # The depots are alike, so number them from west to east.
    m.order = pyo.Constraint(range(1, DEPOTS), rule=lambda m, i: m.x[i - 1] <= m.x[i])
    depots = [(m.x[i], m.y[i]) for i in range(DEPOTS)]
    gaps = [distance(a, b) for a, b in combinations(depots, 2)]
    gaps += [distance(depot, town) for depot in depots for town in TOWNS]
    m.clearance = pyo.Objective(expr=minimum(gaps), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: clearance {m.clearance():.2f}")
    print("depots:", *(f"({m.x[i].value:.2f}, {m.y[i].value:.2f})" for i in m.x))
