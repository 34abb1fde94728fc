"""Buy from suppliers whose price drops, on the whole order, once it is large enough."""

import pyomo.environ as pyo

import pyomo_avp  # noqa: F401

DEMAND = 260
# For each supplier: delivery charge, capacity, and the price from each quantity on.
SUPPLIERS = {
    "Alder": (40, 150, {0: 5.0, 100: 4.1}),
    "Birch": (15, 120, {0: 5.2, 50: 4.7, 110: 4.2}),
    "Cedar": (90, 220, {0: 4.8, 170: 4.0}),
}


def bill(supplier, quantity):
    delivery, _, prices = SUPPLIERS[supplier]
    price = prices[0]
    for threshold in list(prices)[1:]:
        price = pyo.Expr_if(quantity >= threshold, prices[threshold], price)
    return pyo.Expr_if(quantity > 0, delivery, 0) + price * quantity


def build():
    m = pyo.ConcreteModel()
    m.order = pyo.Var(SUPPLIERS, bounds=lambda _, s: (0, SUPPLIERS[s][1]))
    m.enough = pyo.Constraint(expr=sum(m.order.values()) >= DEMAND)
    m.cost = pyo.Objective(expr=sum(bill(s, m.order[s]) for s in SUPPLIERS))
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: cost {m.cost():.2f}")
    print("orders:", *(f"{s} {m.order[s].value:g}" for s in SUPPLIERS))
