"""Two boilers and a tank meet a day's demand for heat. A boiler is less efficient at part load."""

import pyomo.environ as pyo

from pyomo_avp import maximum

DEMAND = [22, 18, 30, 75, 118, 96, 64, 52, 70, 104, 82, 40]  # kWh in each period
# The most heat in a period, and the efficiency as a + b·load − c·load², for a load in (0, 1].
BOILERS = {"large": (90, 0.42, 1.20, 0.72), "small": (40, 0.55, 0.85, 0.55)}
LEAST_LOAD, TANK = 0.25, 20


def efficiency(boiler, heat):
    most, a, b, c = BOILERS[boiler]
    return a + b * heat / most - c * (heat / most) ** 2


def build():
    m = pyo.ConcreteModel()
    m.periods = pyo.RangeSet(0, len(DEMAND) - 1)
    m.heat = pyo.Var(list(BOILERS), m.periods, bounds=lambda m, b, t: (0, BOILERS[b][0]))
    m.stored = pyo.Var(m.periods, bounds=(0, TANK))

    @m.Constraint(list(BOILERS), m.periods)
    def off_or_above(m, b, t):
        return maximum(-m.heat[b, t], m.heat[b, t] - LEAST_LOAD * BOILERS[b][0]) >= 0

    @m.Constraint(m.periods)
    def balance(m, t):
        before = m.stored[t - 1] if t else 0
        return m.stored[t] == before + sum(m.heat[:, t]) - DEMAND[t]

    m.fuel = pyo.Objective(expr=sum(q / efficiency(b, q) for (b, _), q in m.heat.items()))
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: {m.fuel():.2f} kWh of fuel")
    for b in BOILERS:
        print(f"{b}:", *(f"{q.value:.0f}" for q in m.heat[b, :]))
