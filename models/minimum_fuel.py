"""Drive a cart to a far point and back on the least fuel, against a drag of v·|v|.

The model is nonlinear, so avp_smooth solves it, to a local optimum. It needs the `nonlinear` extra.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import pyomo_avp  # noqa: F401

DISTANCE, DURATION, DRAG = 6, 16, 0.3


def build(steps=64):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=[0, DURATION / 2, DURATION])
    m.position, m.speed, m.thrust = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.motion, m.acceleration = DerivativeVar(m.position), DerivativeVar(m.speed)
    m.kinematics = pyo.Constraint(m.t, rule=lambda m, t: m.motion[t] == m.speed[t])

    @m.Constraint(m.t)
    def forces(m, t):
        return m.acceleration[t] == m.thrust[t] - DRAG * m.speed[t] * abs(m.speed[t])

    for end in (0, DURATION):
        m.position[end].fix(0)
        m.speed[end].fix(0)
    m.position[DURATION / 2].fix(DISTANCE)
    m.burnt = Integral(m.t, wrt=m.t, rule=lambda m, t: abs(m.thrust[t]))
    m.fuel = pyo.Objective(expr=m.burnt)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=steps)
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_smooth").solve(m)
    print(f"{results.solver.termination_condition}: fuel {m.fuel():.4f}")
