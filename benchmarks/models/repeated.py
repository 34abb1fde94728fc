"""Models that are solved again and again. Each comes with what changes its Params for a step."""

import numpy as np
import pyomo.environ as pyo

from pyomo_avp import maximum

from .families import dot


def rolling_battery(rng, by_hand, hours=48):
    """Each hour brings new prices, some of them negative, and a new charge to start from."""
    m, t = pyo.ConcreteModel(), np.arange(hours + 2000)
    sun = (
        np.exp(-((t % 24 - 12.5) ** 2) / 8) * np.repeat(rng.random(t.size // 24 + 1), 24)[: t.size]
    )
    prices = 45 + 35 * np.cos(2 * np.pi * (t - 19) / 24) - 110 * sun + rng.normal(0, 8, t.size)
    charges, hours = rng.uniform(0, 5, t.size).round(2), range(hours)
    m.price, m.first = (
        pyo.Param(hours, initialize=0, mutable=True),
        pyo.Param(initialize=2, mutable=True),
    )
    m.stored, m.rows = pyo.Var(hours, bounds=(0, 5)), pyo.ConstraintList()
    if by_hand:
        m.into, m.out = pyo.Var(hours, bounds=(0, 2)), pyo.Var(hours, bounds=(0, 2))
        m.charging = pyo.Var(hours, domain=pyo.Binary)
        parts = [(m.into[h], m.out[h], m.into[h] - m.out[h]) for h in hours]
        for h in hours:
            m.rows.add(m.into[h] <= 2 * m.charging[h])
            m.rows.add(m.out[h] <= 2 - 2 * m.charging[h])
    else:
        m.flow = pyo.Var(hours, bounds=(-2, 2))
        parts = [(maximum(flow, 0), maximum(-flow, 0), flow) for flow in m.flow.values()]
    for h, (into, out, _) in enumerate(parts):
        m.rows.add(m.stored[h] == (m.stored[h - 1] if h else m.first) + 0.9 * into - out / 0.9)
    m.cost = pyo.Objective(expr=sum(m.price[h] * parts[h][2] for h in hours))

    def change(step):
        m.price.store_values(dict(enumerate(prices[step : step + len(hours)].round(2).tolist())))
        m.first = float(charges[step])

    return m, change


def _size(m, e, by_hand):
    if not by_hand:
        return abs(e)
    up, down = m.parts.add(), m.parts.add()
    m.rows.add(e == up - down)
    return up + down


def l1_control(rng, by_hand, steps=30, states=6, inputs=2):
    """Steer a linear system to rest from a new start."""
    m, A = pyo.ConcreteModel(), rng.normal(size=(states, states))
    A, B = (
        (0.98 * A / abs(np.linalg.eigvals(A)).max()).round(3),
        rng.normal(size=(states, inputs)).round(2),
    )
    starts = rng.normal(0, 1, (2000, states)).cumsum(axis=0) * 0.3 % 8 - 4
    m.start, m.rows = pyo.Param(range(states), initialize=0, mutable=True), pyo.ConstraintList()
    m.parts, m.free = pyo.VarList(domain=pyo.NonNegativeReals), pyo.VarList()

    def signed(most=None):
        """A variable and its size. By hand it is the difference of two, which needs no row."""
        if by_hand:
            up, down = m.parts.add(), m.parts.add()
            up.ub = down.ub = most
            return up - down, up + down
        (x := m.free.add()).bounds = (most and -most, most)
        return x, abs(x)

    x, cost = list(m.start.values()), 0
    for _ in range(steps):
        u, following = [signed(1) for _ in range(inputs)], [signed() for _ in range(states)]
        for (own, _), a, b in zip(following, A, B):
            m.rows.add(own == dot(a, x) + dot(b, [value for value, _ in u]))
        x = [value for value, _ in following]
        cost += sum(size for _, size in following) + 0.5 * sum(size for _, size in u)
    m.cost = pyo.Objective(expr=cost)
    return m, lambda step: m.start.store_values(dict(enumerate(starts[step].round(2).tolist())))


def frontier(rng, by_hand, assets=100, days=400):
    """The least mean absolute deviation for each target return."""
    m, means = pyo.ConcreteModel(), rng.uniform(0, 0.2, assets)
    returns = rng.normal(size=(days, 4)) @ rng.normal(0, 0.5, (4, assets)) + rng.normal(
        size=(days, assets)
    )
    m.w, m.target = pyo.Var(range(assets), bounds=(0, 1)), pyo.Param(initialize=0, mutable=True)
    m.parts, m.rows, w = (
        pyo.VarList(domain=pyo.NonNegativeReals),
        pyo.ConstraintList(),
        list(m.w.values()),
    )
    m.rows.add(sum(w) == 1)
    m.rows.add(dot(means, w) >= m.target)
    m.cost = pyo.Objective(
        expr=sum(_size(m, dot(row, w), by_hand) for row in returns - returns.mean(axis=0)) / days
    )
    return m, lambda step: m.target.set_value(0.11 + 0.08 * abs(step / 50 % 2 - 1))


REPEATED = [rolling_battery, l1_control, frontier]
