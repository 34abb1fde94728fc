"""Models with kinks or switches, and a few smooth terms."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from .families import dot


def scale_costs(b, rng, sites=14, customers=35):
    """Plants whose cost grows as their size to the power 0.6."""
    need, cost = rng.integers(5, 35, customers).tolist(), 0
    distance = np.linalg.norm(
        rng.random((sites, 1, 2)) - rng.random((1, customers, 2)), axis=2
    ).round(2)
    ship = [[b.var(0, amount) for amount in need] for _ in range(sites)]
    for j, amount in enumerate(need):
        b.require(sum(row[j] for row in ship) == amount)
    for row, far in zip(ship, distance):
        size = b.var(0, int(rng.integers(100, 220)))
        b.require(size == sum(row))
        cost += dot(10 * far, row) + int(rng.integers(30, 60)) * size**0.6
    return b.minimize(cost)


def impact(b, rng, assets=40, days=80):
    """A rebalance: a fee for each trade, impact to the power 1.5, and mean absolute deviation."""
    returns = rng.normal(size=(days, 3)) @ rng.normal(size=(3, assets)) * 0.5 + rng.normal(
        size=(days, assets)
    )
    held, w = (
        rng.dirichlet(np.ones(assets)).round(3).tolist(),
        [b.var(0, 0.2) for _ in range(assets)],
    )
    b.require(sum(w) == sum(held))
    trades = [x - before for x, before in zip(w, held)]
    risk = sum(b.abs(dot(r, w), "down") for r in returns) / days
    sizes = [b.var(0, 0.3) for _ in trades]
    for size, trade in zip(sizes, trades):
        b.require(size >= b.abs(trade, "down"))
    return b.minimize(
        risk
        - dot(rng.normal(0.03, 0.05, assets), w)
        + 0.002 * b.count(trades)
        + 0.3 * sum(size**1.5 for size in sizes)
    )


def part_load(b, rng, units=3, hours=24):
    """A tank, and boilers that are off or above a minimum. Efficiency is a parabola in the load."""
    tops, tank, cost = rng.integers(60, 120, units).tolist(), 0, 0
    for need in sum(tops) * (
        0.45 + 0.25 * np.sin(np.arange(hours) / 24 * 2 * np.pi) + rng.normal(0, 0.03, hours)
    ):
        heat, before, tank = [b.var(0, top) for top in tops], tank, b.var(0, 40)
        b.require(tank == 0.98 * before + sum(heat) - float(need))
        for q, top in zip(heat, tops):
            b.off_or_above(q, 0.2 * top)
            cost += q / (0.2 + 0.6 * q / top - 0.37 * (q / top) ** 2)
    return b.minimize(cost)


def gas(b, rng, nodes=16):
    """A ring, and chords that may be built. Squared pressure drops by f|f|. Prices are tiered."""
    pressure, net, cost = (
        [b.var(1600, 4900) for _ in range(nodes)],
        (-rng.integers(5, 25, nodes)).tolist(),
        0,
    )
    ring = [(i, (i + 1) % nodes, False) for i in range(nodes)]
    chords = [(i, (i + int(rng.integers(3, nodes // 2))) % nodes, True) for i in range(0, nodes, 2)]
    for i, j, is_new in ring + chords:
        flow, slip = b.var(-120, 120), 0
        if is_new:
            built, slip = b.var(domain=pyo.Binary), b.var(-3300, 3300)
            b.require(b.abs(flow, "down") <= 120 * built)
            b.require(b.abs(slip, "down") <= 3300 * (1 - built))
            cost += int(rng.integers(30, 80)) * built
        b.require(
            pressure[i] - pressure[j] + slip == float(rng.uniform(0.3, 0.9)) * flow * abs(flow)
        )
        net[i], net[j] = net[i] - flow, net[j] + flow
    for i in range(0, nodes, nodes // 3):
        supply = b.var(0, 200)
        net[i] += supply
        cost += float(rng.uniform(1, 6)) * (supply + 0.5 * b.max(supply - 120, 0, use="down"))
    for balance in net:
        b.require(balance == 0)
    return b.minimize(cost)


def head(b, rng, hours=24):
    """A dam's power is flow times head. Its turbine has a minimum flow, and changes cost."""
    price = 50 + 25 * np.sin(np.arange(hours) / 24 * 2 * np.pi) + rng.normal(0, 6, hours)
    flows, level, cost = [b.var(0, 10) for _ in price], 50, 0
    for flow, p in zip(flows, price.tolist()):
        before, level = level, b.var(20, 80)
        b.off_or_above(flow, 4)
        b.require(level == before + 3.5 - flow)
        cost -= p * flow * (0.6 + 0.005 * level)
    b.require(level >= 50)
    return b.minimize(cost + 4 * sum(b.abs(x - y, "down") for x, y in pairwise(flows)))


def valve_points(b, rng, units=13):
    """Economic dispatch. Each valve that opens adds a ripple to a unit's quadratic cost."""
    least = rng.integers(0, 7, units) * 10
    most, cost = least + rng.integers(8, 35, units) * 10, 0
    outputs = [b.var(int(low), int(high)) for low, high in zip(least, most)]
    b.require(sum(outputs) == round(0.6 * most.sum()))
    for p in outputs:
        height, rate = int(rng.integers(100, 300)), round(rng.uniform(0.035, 0.085), 3)
        cost += round(rng.uniform(3e-4, 3e-3), 5) * p**2 + round(rng.uniform(7.7, 8.6), 2) * p
        cost += b.abs(height * pyo.sin(rate * (p - p.lb)), "down")
    return b.minimize(cost)


def pumps(b, rng, count=3, hours=24):
    """A pump's power is cubic in its flow. Changes cost, and a tower evens the demand out."""
    tops, level, cost, earlier = rng.integers(40, 90, count).tolist(), 100, 0, 0
    for hour in range(hours):
        price = round(0.2 + 0.1 * np.sin(hour / 24 * 2 * np.pi) + rng.normal(0, 0.02), 3)
        flows, before, level = [b.var(0, top) for top in tops], level, b.var(30, 250)
        b.require(level == before + sum(flows) - round(sum(tops) * rng.uniform(0.2, 0.6)))
        for flow, top in zip(flows, tops):
            cost += price * (9 * b.used(flow, top) + 0.2 * flow + 30 * (flow / top) ** 3)
        cost += 0.02 * b.abs(sum(flows) - earlier, "down")
        earlier = sum(flows)
    b.require(level >= 100)
    return b.minimize(cost)


def prices(b, rng, goods=25, machines=4):
    """Demand falls exponentially with the price. Each change of a price costs a fee."""
    usual, load = rng.uniform(5, 20, goods).round(1).tolist(), rng.random((machines, goods))
    asked, sold, cost = [b.var(0.6 * p, 1.6 * p) for p in usual], [], 0
    for price, p in zip(asked, usual):
        sold.append(int(rng.integers(20, 90)) * pyo.exp(rng.uniform(1.5, 4) * (1 - price / p)))
        cost -= (price - round(rng.uniform(0.4, 0.7) * p, 1)) * sold[-1]
    for row in load.round(2):
        cost += 6 * b.max(dot(row, sold) - 22 * goods, 0, use="down")
    return b.minimize(cost + 12 * b.count([price - p for price, p in zip(asked, usual)]))


def queues(b, rng, servers=14, sources=25):
    """A server has a rent, and a delay of load / (capacity − load)."""
    rates, cost = rng.integers(5, 30, sources).tolist(), 0
    sent = [[b.var(0, rate) for rate in rates] for _ in range(servers)]
    for j, rate in enumerate(rates):
        b.require(sum(row[j] for row in sent) == rate)
    for row in sent:
        capacity = int(rng.integers(60, 140))
        load = b.var(0, 0.95 * capacity)
        b.require(load == sum(row))
        cost += dot(rng.uniform(0, 2, sources).round(2), row) + 15 * load / (capacity - load)
        cost += int(rng.integers(40, 90)) * b.used(load, load.ub)
    return b.minimize(cost)


def pools(b, rng, feeds=6, tanks=3, blends=4):
    """Blending through tanks. A link has a fixed charge, and a blend pays for being off grade."""
    grade, cost = rng.uniform(0.5, 3.5, feeds).round(1), 0
    mixed = [b.var(grade.min(), grade.max()) for _ in range(tanks)]
    drawn = [[b.var(0, 100) for _ in range(blends)] for _ in mixed]
    for quality, out in zip(mixed, drawn):
        into = [b.var(0, 80) for _ in grade]
        b.require(sum(into) == sum(out))
        b.require(dot(grade, into) == quality * sum(out))
        cost += dot((14 - 3 * grade + rng.normal(0, 1, feeds)).round(1), into)
        cost += sum(int(rng.integers(20, 60)) * b.used(flow, 80) for flow in into)
    for flows in zip(*drawn):
        b.require(sum(flows) <= int(rng.integers(60, 140)))
        wanted = round(rng.uniform(1, 3), 1)
        excess = sum((quality - wanted) * flow for quality, flow in zip(mixed, flows))
        cost += 9 * b.max(excess, 0, use="down") - (17 - 3 * wanted) * sum(flows)
    return b.minimize(cost)


SMOOTH = [scale_costs, impact, part_load, gas, head]
MORE_SMOOTH = [valve_points, pumps, prices, queues, pools]
