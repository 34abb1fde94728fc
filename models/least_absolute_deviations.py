"""Fit a line by least absolute deviations, which two wild readings do not pull away."""

import pyomo.environ as pyo

import pyomo_avp  # noqa: F401

HOURS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
LEVEL = [1.1, 2.9, 5.2, 7.0, 30.0, 10.8, 13.1, 2.0, 17.2, 18.9]


def build():
    m = pyo.ConcreteModel()
    m.slope = pyo.Var()
    m.intercept = pyo.Var()
    m.error = pyo.Objective(
        expr=sum(abs(m.slope * t + m.intercept - y) for t, y in zip(HOURS, LEVEL))
    )
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: total error {m.error():.3f}")
    print(f"level = {m.slope.value:.3f} * hours + {m.intercept.value:.3f}")
