"""Which pipes to add to a gas network, so that more of the cheap gas reaches the towns.

Along a pipe, the squared pressure drops by resistance · flow · |flow|.
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_avp  # noqa: F401

PRICE = {"coast": 2.0, "store": 5.0}
DEMAND = {"Ash": 14, "Birch": 22, "Cedar": 18, "Elm": 26, "Fir": 20}
RESISTANCE = {
    ("coast", "Ash"): 0.7, ("Ash", "Birch"): 0.9, ("Birch", "Elm"): 1.1, ("Ash", "Cedar"): 1.2,
    ("Cedar", "Fir"): 1.4, ("Elm", "Fir"): 0.8, ("store", "Elm"): 0.5,
    ("coast", "Birch"): 2.5, ("coast", "Cedar"): 1.8, ("Birch", "Cedar"): 0.6,
}  # fmt: skip
NEW_PIPES = {("coast", "Birch"): 110, ("coast", "Cedar"): 70, ("Birch", "Cedar"): 15}  # their cost
LOWEST, HIGHEST = 50, 70  # bar


def build():
    m = pyo.ConcreteModel()
    m.squared_pressure = pyo.Var([*PRICE, *DEMAND], bounds=(LOWEST**2, HIGHEST**2))
    m.flow = pyo.Var(list(RESISTANCE), bounds=(-100, 100))
    m.supply = pyo.Var(list(PRICE), domain=pyo.NonNegativeReals)

    def drop(m, i, j):
        flow, squared = m.flow[i, j], m.squared_pressure
        return squared[i] - squared[j] == RESISTANCE[i, j] * flow * abs(flow)

    m.old = pyo.Constraint([pipe for pipe in RESISTANCE if pipe not in NEW_PIPES], rule=drop)
    m.new = Disjunction(list(NEW_PIPES), rule=lambda m, *p: [[drop(m, *p)], [m.flow[p] == 0]])

    @m.Constraint([*PRICE, *DEMAND])
    def balance(m, node):
        net = sum(m.flow[:, node]) - sum(m.flow[node, :])
        return net == (DEMAND[node] if node in DEMAND else -m.supply[node])

    built = sum(cost * m.new[p].disjuncts[0].binary_indicator_var for p, cost in NEW_PIPES.items())
    m.cost = pyo.Objective(expr=built + sum(PRICE[s] * m.supply[s] for s in PRICE))
    return m


def is_built(m, pipe):
    return pipe not in NEW_PIPES or m.new[pipe].disjuncts[0].indicator_var.value


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: a cost of {m.cost():.2f}")
    print("new pipes:", *(f"{i}-{j}" for i, j in NEW_PIPES if is_built(m, (i, j))))
    print("supply:", *(f"{source} {m.supply[source].value:.1f}" for source in PRICE))
