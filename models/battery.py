"""Dispatch a battery through a day with negative prices.

The usual LP has separate variables for charging and discharging. When prices are negative it runs
both at once, to be paid for the energy that it wastes. One signed flow cannot do that.
"""

import pyomo.environ as pyo

from pyomo_avp import maximum

PRICE = [42, 38, 35, 33, 36, 48, 70, 85, 55, 12, -18, -45, -60, -52, -30, -8, 25, 78, 120, 135, 98,
         72, 55, 46]  # fmt: skip
POWER, CAPACITY, EFFICIENCY, INITIAL = 2.0, 5.0, 0.9, 2.0  # MW, MWh, each way, MWh


def build():
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(0, len(PRICE) - 1)
    m.flow = pyo.Var(m.hours, bounds=(-POWER, POWER))  # into the battery
    m.stored = pyo.Var(m.hours, bounds=(0, CAPACITY))

    @m.Constraint(m.hours)
    def balance(m, t):
        gain = EFFICIENCY * maximum(m.flow[t], 0) - maximum(-m.flow[t], 0) / EFFICIENCY
        return m.stored[t] == (m.stored[t - 1] if t else INITIAL) + gain

    m.refilled = pyo.Constraint(expr=m.stored[m.hours.last()] == INITIAL)
    m.profit = pyo.Objective(expr=-sum(PRICE[t] * m.flow[t] for t in m.hours), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: profit {m.profit():.2f}")
    print("MW in each hour:", " ".join(f"{m.flow[t].value:.1f}" for t in m.hours))
