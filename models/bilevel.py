"""A linear bilevel problem, through the follower's KKT conditions.

A buyer orders up to 12 tonnes, worth 8 each. The supplier fills the order at least cost: from its
line (1 a tonne, up to 10 tonnes), or by hand (5 an hour, for 0.002 tonnes). The buyer pays 2 for a
tonne from the line and 0.01 for an hour.

No number here exceeds 12, so a big-M of 1000 looks safe. But the multiplier of the order is 2500 at
the optimum, 66. That big-M cuts it off, and a MILP solver then calls 60 optimal.
"""

import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

import pyomo_avp  # noqa: F401


def build():
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(0, 12))
    m.line, m.hours = pyo.Var(), pyo.Var()
    m.price, m.rent = pyo.Var(), pyo.Var()  # multipliers of the order and of the line's capacity
    m.kkt = ComplementarityList()
    m.kkt.add(complements(m.price >= 0, m.line + 0.002 * m.hours >= m.order))
    m.kkt.add(complements(m.rent >= 0, m.line <= 10))
    m.kkt.add(complements(m.line >= 0, 1 - m.price + m.rent >= 0))
    m.kkt.add(complements(m.hours >= 0, 5 - 0.002 * m.price >= 0))
    m.gain = pyo.Objective(expr=8 * m.order - 2 * m.line - 0.01 * m.hours, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: gain {m.gain():.2f}")
    print(f"order {m.order.value:g}, hours {m.hours.value:g}, multiplier {m.price.value:g}")
