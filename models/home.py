"""A year of a home with solar panels, a battery and a heat pump, hour by hour.

The pump is off or above a least load, and the battery has losses, so each of the 8,760 hours holds
two choices. Write the whole year: the solver finds its order, and works on it by windows.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_avp import maximum

BATTERY, POWER, EFFICIENCY = 7.5, 3.0, 0.94  # kWh, kW, each way
TANK, KEPT = 12.0, 0.985  # kWh of heat, and the share that is left after an hour
LEAST, MOST = 0.9, 2.4  # the pump's kW
FEES = 0.17  # for each kWh that is bought, beside the market's price

hour, random = np.arange(8760), np.random.default_rng(7)
winter, day = np.cos(2 * np.pi * (hour - 360) / 8760), np.cos(2 * np.pi * (hour - 13) / 24)
clear, mild = np.repeat(random.random((2, 365)), 24, axis=1)
OUTSIDE = 7 - 9 * winter + 3 * day + 6 * mild
SOLAR = (6 * (day - 0.35 * winter - 0.1).clip(0) * (0.15 + 0.6 * clear)).round(2)
HEAT = (0.35 + 0.17 * (16 - OUTSIDE).clip(0)).round(2)
COP = (3.1 + 0.07 * OUTSIDE).round(2)
LOAD = (0.25 + 0.5 * random.random(8760) ** 2 + 0.4 * (abs(hour % 24 - 19) < 3)).round(2)
PRICE = (0.09 + 0.03 * (LOAD + winter) - 0.025 * SOLAR + random.normal(0, 0.012, 8760)).round(3)


def build(hours=range(8760)):
    m = pyo.ConcreteModel()
    m.hours = pyo.Set(initialize=hours)
    m.flow = pyo.Var(m.hours, bounds=(-POWER, POWER))  # into the battery
    m.stored = pyo.Var(m.hours, bounds=(0, BATTERY))
    m.pump = pyo.Var(m.hours, bounds=(0, MOST))
    m.tank = pyo.Var(m.hours, bounds=(0, TANK))

    @m.Constraint(m.hours)
    def battery(m, t):
        gain = EFFICIENCY * maximum(m.flow[t], 0) - maximum(-m.flow[t], 0) / EFFICIENCY
        return m.stored[t] == m.stored[m.hours.prevw(t)] + gain

    @m.Constraint(m.hours)
    def heat(m, t):
        return m.tank[t] == KEPT * m.tank[m.hours.prevw(t)] + COP[t] * m.pump[t] - HEAT[t]

    @m.Constraint(m.hours)
    def off_or_running(m, t):
        return maximum(-m.pump[t], m.pump[t] - LEAST) >= 0

    bought = {t: LOAD[t] - SOLAR[t] + m.flow[t] + m.pump[t] for t in m.hours}
    m.bill = pyo.Objective(expr=sum(PRICE[t] * e + FEES * maximum(e, 0) for t, e in bought.items()))
    return m


def solve(m):
    """Returns the results, and the gap that is proved."""
    results = pyo.SolverFactory("avp_sla").solve(m, timelimit=120, options={"rel_gap": 0.01})
    return results, 1 - results.problem.lower_bound / m.bill()


if __name__ == "__main__":
    m = build()
    results, gap = solve(m)
    print(f"{results.solver.termination_condition}: the year's bill is {m.bill():.2f}")
    print(f"No schedule costs less than {results.problem.lower_bound:.2f}: a gap of {gap:.2%}")
