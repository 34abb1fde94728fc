"""Supply shops in whole trucks, from depots whose handling cost is read from a table."""

import pyomo.environ as pyo

import pyomo_avp  # noqa: F401

TRUCK = 13.6  # tonnes
STOCK = {"North": 52.0, "South": 41.5}
DEMAND = {"Ash": 18.4, "Elm": 27.2, "Oak": 9.7, "Yew": 31.3}
TRIP = {"North": (310, 420, 180, 390), "South": (350, 260, 330, 440)}  # to each shop, for a truck
DOCK = {
    0: 0,
    1: 40,
    2: 90,
    3: 160,
    4: 330,
    5: 560,
}  # a depot's handling, by the trucks that it loads


def build():
    m = pyo.ConcreteModel()
    m.ship = pyo.Var(STOCK, DEMAND, bounds=(0, None), initialize=0)
    m.dock = pyo.Param(list(DOCK), initialize=DOCK)
    m.trucks = pyo.Expression(STOCK, DEMAND, rule=lambda m, d, s: pyo.ceil(m.ship[d, s] / TRUCK))
    m.stock = pyo.Constraint(STOCK, rule=lambda m, d: sum(m.ship[d, :]) <= STOCK[d])
    m.demand = pyo.Constraint(DEMAND, rule=lambda m, s: sum(m.ship[:, s]) == DEMAND[s])
    # No depot may carry more than 60% of the trucks.
    fleet = sum(m.trucks.values())
    m.share = pyo.Constraint(STOCK, rule=lambda m, d: sum(m.trucks[d, :]) / fleet <= 0.6)
    trips = sum(price * m.trucks[d, s] for d in STOCK for s, price in zip(DEMAND, TRIP[d]))
    m.cost = pyo.Objective(expr=trips + sum(m.dock[sum(m.trucks[d, :])] for d in STOCK))
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: cost {m.cost():.0f}")
    for (depot, shop), trucks in m.trucks.items():
        if trucks():
            print(f"{depot} to {shop}: {m.ship[depot, shop].value:.1f} t in {trucks()} trucks")
