"""The best mean return from few assets, with a limit on the value at risk.

That is the loss of the fourth worst day of 60, which is not convex in the weights.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_avp import count_nonzero, kth_largest, sum_largest

DAYS, WORST, LIMIT, MOST_HELD = 60, 4, 1.2, 3
random = np.random.RandomState(3)
MEAN, SPREAD = np.array([0.1, 0.2, 0.25, 0.35, 0.4, 0.6]), np.array([0.7, 1, 1.4, 1.8, 2.2, 3])
RETURNS = (MEAN + SPREAD * random.standard_normal((DAYS, MEAN.size))).round(2)  # percent a day


def build():
    m = pyo.ConcreteModel()
    m.w = pyo.Var(range(MEAN.size), bounds=(0, 1))
    losses = -RETURNS @ np.array(m.w)
    m.invested = pyo.Constraint(expr=sum(m.w.values()) == 1)
    m.few = pyo.Constraint(expr=count_nonzero(m.w) <= MOST_HELD)
    m.risk = pyo.Constraint(expr=kth_largest(losses, WORST) <= LIMIT)
    m.shortfall = pyo.Expression(expr=sum_largest(losses, WORST) / WORST)
    m.gain = pyo.Objective(expr=-losses.sum() / DAYS, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: mean return {m.gain():.4f}%")
    print("weights:", *(f"{weight.value:.3f}" for weight in m.w.values()))
    print(f"mean loss of the {WORST} worst days: {m.shortfall():.2f}%")
