"""Models with fixed charges, counts, and machines that switch."""

import numpy as np
import pyomo.environ as pyo

from .families import dot


def facilities(b, rng, sites=15, customers=40):
    """A fixed charge for each site that ships anything."""
    need, cost = rng.integers(5, 35, customers).tolist(), 0
    offsets = rng.random((sites, 1, 2)) - rng.random((1, customers, 2))
    ship = [[b.var(0) for _ in need] for _ in range(sites)]
    for j, amount in enumerate(need):
        b.require(sum(row[j] for row in ship) == amount)
    for row, far in zip(ship, np.linalg.norm(offsets, axis=2).round(2)):
        room = int(rng.integers(80, 160)) * customers * 15 // (40 * sites)
        b.require(sum(row) <= room)
        cost += dot(10 * far, row) + int(rng.integers(600, 1200)) * b.used(sum(row), room)
    return b.minimize(cost)


def rebalance(b, rng, assets=30, scenarios=200, impact=0.0, domain=pyo.Integers):
    """Whole lots, a fee and a spread on each trade, few holdings, and a limit on the shortfall."""
    beta = rng.normal(0, 0.5, (assets, 4)) + np.array([1, 0, 0, 0])
    mean, lot = rng.uniform(0.002, 0.016, assets), rng.uniform(1.5, 30, assets).round(2)
    common = 0.022 * rng.standard_t(5, (scenarios, 4)) @ beta.T
    returns = (mean + common + rng.normal(0, 0.04, (scenarios, assets))).round(4)
    wealth, most, tail = 5000, assets // 5, scenarios // 20
    held = (0.98 * wealth / (most + 3) / lot).astype(int) * (rng.permutation(assets) < most + 3)
    lots = [b.var(0, int(2 / most * wealth / size), domain) for size in lot]
    trades = [float(size) * (n - int(before)) for size, n, before in zip(lot, lots, held)]
    fees = 0.15 * b.count(trades) + 0.0008 * sum(b.abs(trade, "down") for trade in trades)
    b.require(b.count(lots) <= most)
    b.require(b.largest([-dot(r * lot, lots) for r in returns], tail) / tail <= 0.05 * wealth)
    moved = impact * sum(trade**2 for trade in trades) if impact else 0
    b.require(dot(lot, lots) + fees + moved <= wealth)
    b.require(dot(lot, lots) >= 0.97 * wealth)
    return b.minimize(fees - dot(mean * lot, lots))


def microgrid(b, rng, hours=24):
    """Size a battery and panels, and run two engines with part-load curves."""
    t = np.arange(hours)
    day = np.cos(2 * np.pi * (t - 13) / 24)
    load = 900 + 300 * day + rng.normal(0, 50, hours)
    sun = day.clip(0) * np.repeat(rng.uniform(0.3, 0.9, hours // 24 + 1), 24)[:hours]
    price = 0.11 + 0.07 * (abs(t % 24 - 18) < 3) - 0.11 * sun + rng.normal(0, 0.015, hours)
    panels, modules = b.var(0, 2500), b.var(0, 12, pyo.Integers)
    stored = [b.var(0, 3000) for _ in t]
    cost, bought, was_on = (70 * panels + 7000 * modules) * hours / 8760, [], {600: 0, 400: 0}
    for h in t:
        grid, flow, solar, made = b.var(-500, 1500), b.var(-1500, 1500), b.var(0, 2500), 0
        for top in was_on:
            points = [share * top for share in (0.4, 0.6, 0.8, 1)]
            fuels = [0.052 * x / share for x, share in zip(points, (0.29, 0.36, 0.4, 0.39))]
            output, on, fuel = b.machine(points, fuels)
            cost += fuel + 25 * b.max(on - was_on[top], 0, use="down")
            made, was_on[top] = made + output, on
        plus, minus = b.parts(flow)
        b.require(stored[h] == stored[h - 1] + 0.95 * plus - minus / 0.95)
        b.require(plus + minus <= 125 * modules)
        b.require(stored[h] <= 250 * modules)
        b.require(solar <= float(sun[h]) * panels)
        b.require(grid + made + solar - flow == float(load[h]))
        cost += float(price[h]) * grid + 0.02 * b.max(-grid, 0, use="down")
        bought.append(grid)
    return b.minimize(cost + 14 * hours / 730 * b.max(0, *bought, use="down"))


def network(b, rng, nodes=12, goods=6):
    """Each link that carries anything is built."""
    place, cost = rng.random((nodes, 2)), 0
    far = np.linalg.norm(place[:, None] - place, axis=2).round(2)
    links = {(i, int(j)) for i in range(nodes) for j in [*far[i].argsort()[1:4], (i + 1) % nodes]}
    links = sorted(links | {(j, i) for i, j in links})
    amounts, flows = rng.integers(5, 25, goods).tolist(), {link: [] for link in links}
    for amount in amounts:
        net = [0] * nodes
        for i, j in links:
            flows[i, j].append(flow := b.var(0, amount))
            net[i], net[j] = net[i] + flow, net[j] - flow
        source, sink = rng.choice(nodes, 2, replace=False).tolist()
        for node, left in enumerate(net):
            b.require(left == amount * ((node == source) - (node == sink)))
    for link, parts in flows.items():
        room, length = int(sum(amounts) * rng.uniform(0.4, 0.8)), float(far[link]) + 0.05
        b.require(sum(parts) <= room)
        cost += b.charge(sum(parts), room, round(400 * length), round(5 * length, 2))
    return b.minimize(cost)


def setups(b, rng, items=4, periods=12):
    """Lot sizing, where a setup costs both money and the machine's time."""
    cost, busy = 0, [0] * periods
    for _ in range(items):
        stock, fee, hours = 0, int(rng.integers(150, 500)), int(rng.integers(8, 20))
        for period in range(periods):
            made, before, stock = b.var(0, 250), stock, b.var(0)
            b.require(stock == before + made - int(rng.integers(15, 70 if period else 40)))
            setup = b.used(made, 250)
            cost, busy[period] = cost + fee * setup + 2 * stock, busy[period] + made + hours * setup
    for total in busy:
        b.require(total <= 68 * items)
    return b.minimize(cost)


def subset(b, rng, points=40, features=18):
    """Least absolute deviations with few features."""
    X, beta = rng.normal(size=(points, features)), [b.var(-4, 4) for _ in range(features)]
    y = X[:, :8] @ rng.uniform(0.5, 2, 8) + rng.laplace(size=points)
    b.require(b.count(beta) <= 5)
    return b.minimize(sum(b.abs(dot(x, beta) - seen, "down") for x, seen in zip(X, y.tolist())))


def chillers(b, rng, hours=12, machines=3):
    """Machines whose curves are not convex, and a cold store."""
    tops, cost, store = rng.integers(200, 600, machines).tolist(), 0, 100.0
    shapes = (np.array([0.42, 0.6, 0.72, 1]) + rng.normal(0, 0.015, (machines, 4))).round(3)
    for hour in range(hours):
        price, made = round(0.13 + 0.04 * np.sin(hour / 3.8) + rng.normal(0, 0.01), 4), 0
        for top, shape in zip(tops, shapes.tolist()):
            points = [share * top for share in (0.3, 0.5, 0.75, 1)]
            output, _, power = b.machine(points, [0.2 * top * share for share in shape])
            made, cost = made + output, cost + float(price) * power
        need = sum(tops) * (0.5 + 0.25 * np.sin(hour / 3.8 - 1) + rng.normal(0, 0.04))
        before, store = store, b.var(0, 200)
        b.require(store == 0.98 * before + made - round(float(need), 1))
    return b.minimize(cost)


def suppliers(b, rng, offers=40, plants=12):
    """Take-or-pay contracts, each of which can deliver to a few plants."""
    delivered = [b.var(0) for _ in range(plants)]
    cost = 30 * sum(delivered)  # from the spot market
    for _ in range(offers):
        most = int(rng.integers(60, 200))
        amount, on, paid = b.contract(most, round(most * rng.uniform(0.6, 0.9)))
        cost += round(rng.uniform(9, 12), 2) * paid + int(rng.integers(50, 250)) * on
        parts = {int(plant): b.var(0) for plant in rng.choice(plants, 3, replace=False)}
        b.require(sum(parts.values()) == amount)
        for plant, part in parts.items():
            cost, delivered[plant] = (
                cost + round(rng.uniform(0, 3), 2) * part,
                delivered[plant] + part,
            )
    for total in delivered:
        b.require(total == int(rng.integers(30, 130)))
    return b.minimize(cost)


def clipped(b, rng, steps=500):
    """A tank that overflows and runs dry. A rule of three numbers is to keep it near a target."""
    rule, level, cost = [b.var(-1, 1) for _ in range(3)], 2.0, 0
    for step in range(steps):
        feed, before, level = dot([1, np.sin(step / 7), rng.normal()], rule), level, b.var(0, 5)
        b.require(level == b.min(b.max(0.97 * before + feed + rng.normal(0, 1.5), 0), 5))
        cost += b.abs(level - 2.5 - 2 * float(np.sin(step / 9)), "down")
    return b.minimize(cost)


# With sizes that people really bring.
SWITCHED = {
    facilities: {"sites": 40, "customers": 150},
    rebalance: {"assets": 150, "scenarios": 500},
    microgrid: {"hours": 730},
    network: {"nodes": 30, "goods": 40},
    setups: {"items": 25, "periods": 26},
    subset: {"points": 200, "features": 100},
    chillers: {"hours": 730, "machines": 4},
    suppliers: {"offers": 1000, "plants": 300},
}
