"""Rebalance a long-short portfolio under a risk limit, a fixed gross exposure and a turnover limit.

An equality on a sum of absolute values is nonconvex: a relaxation would meet it by holding a long
and a short position in the same asset.
"""

import pyomo.environ as pyo

import pyomo_avp  # noqa: F401

# Expected return, market beta, specific risk and current weight of each asset.
ASSETS = {
    "rail": (0.060, 0.9, 0.22, 0.35),
    "chips": (0.085, 1.5, 0.38, 0.30),
    "power": (0.041, 0.5, 0.15, 0.35),
    "retail": (0.030, 1.1, 0.27, 0.30),
    "mining": (0.048, 1.3, 0.35, -0.15),
    "media": (0.036, 1.0, 0.30, -0.15),
}
MARKET_RISK, RISK_LIMIT, GROSS, TURNOVER = 0.16, 0.22, 1.6, 0.9


def build():
    m = pyo.ConcreteModel()
    m.w = w = pyo.Var(list(ASSETS), bounds=(-0.7, 0.7))
    mean, beta, risk, held = ({a: data[i] for a, data in ASSETS.items()} for i in range(4))
    m.net = pyo.Constraint(expr=sum(w[a] for a in w) == 1)
    m.gross = pyo.Constraint(expr=sum(abs(w[a]) for a in w) == GROSS)
    m.turnover = pyo.Constraint(expr=sum(abs(w[a] - held[a]) for a in w) <= TURNOVER)
    variance = (MARKET_RISK * sum(beta[a] * w[a] for a in w)) ** 2
    variance += sum((risk[a] * w[a]) ** 2 for a in w)
    m.limit = pyo.Param(initialize=RISK_LIMIT, mutable=True)
    m.risk = pyo.Constraint(expr=pyo.sqrt(variance) <= m.limit)
    m.gain = pyo.Objective(expr=sum(mean[a] * w[a] for a in w), sense=pyo.maximize)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: expected return {m.gain():.5f}")
    for asset in ASSETS:
        print(f"{asset:<8}{m.w[asset].value:7.3f}")
