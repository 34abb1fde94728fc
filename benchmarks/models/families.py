"""Nonconvex models of the kinds that people write. Each takes a modeller and a generator."""

from itertools import combinations, pairwise

import numpy as np
import pyomo.environ as pyo


def dot(numbers, terms):
    return sum(float(a) * t for a, t in zip(numbers, terms))


def battery(b, rng, hours=2190):
    t = np.arange(hours)
    price = (
        45
        + 35 * np.cos(2 * np.pi * (t - 19) / 24)
        - 70
        * np.exp(-((t % 24 - 12.5) ** 2) / 8)
        * np.repeat(rng.random(hours // 24 + 1) * 1.6, 24)[:hours]
    )
    flow, stored = [b.var(-2, 2) for _ in t], 2.0
    for f in flow:
        (plus, minus), before, stored = b.parts(f), stored, b.var(0, 5)
        b.require(stored == before + 0.9 * plus - minus / 0.9)
    return b.minimize(dot(price + rng.normal(0, 8, hours), flow))


def dispersion(b, rng, depots=5):
    places = [(b.var(0, 12), b.var(0, 8)) for _ in range(depots)]
    for p, q in pairwise(places):
        b.require(p[0] <= q[0])
    towns = (rng.random((5, 2)) * (12, 8)).tolist()

    def apart(p, q):
        return b.abs(p[0] - q[0], "up") + b.abs(p[1] - q[1], "up")

    gaps = [apart(p, q) for p, q in combinations(places, 2)] + [
        apart(p, q) for p in places for q in towns
    ]
    return b.minimize(-b.min(*gaps, use="up"))


def job_shop(b, rng, jobs=7, machines=6):
    length = rng.integers(1, 30, (jobs, machines)).tolist()
    horizon = int(np.sum(length)) // 2
    start = [[b.var(0, horizon) for _ in range(machines)] for _ in range(jobs)]
    ends = []
    for s, p in zip(start, length):
        route = rng.permutation(machines)
        for k, following in pairwise(route):
            b.require(s[following] >= s[k] + p[k])
        ends.append(s[route[-1]] + p[route[-1]])
    for (s, p), (r, q) in combinations(zip(start, length), 2):
        for k in range(machines):
            b.require(b.max(r[k] - s[k] - p[k], s[k] - r[k] - q[k], use="up") >= 0)
    return b.minimize(b.max(*ends, use="down"))


def layout(b, rng, rooms=6):
    """Rectangles that do not overlap, with weighted Manhattan distances."""
    size, cost = rng.integers(2, 7, (rooms, 2)).tolist(), 0
    centre = [[b.var(w / 2, 20 - w / 2) for w in s] for s in size]
    for (p, s), (q, r) in combinations(zip(centre, size), 2):
        sides = [way * (p[k] - q[k]) - (s[k] + r[k]) / 2 for k in (0, 1) for way in (1, -1)]
        b.require(b.max(*sides, use="up") >= 0)
        cost += int(rng.integers(0, 6)) * (b.abs(p[0] - q[0], "down") + b.abs(p[1] - q[1], "down"))
    return b.minimize(cost)


def relu_network(b, rng, widths=(6, 20, 20)):
    layer = [b.var(-1, 1) for _ in range(widths[0])]
    for width in widths[1:]:
        weights, bias = (
            rng.normal(size=(width, len(layer))) / np.sqrt(len(layer)),
            rng.normal(size=width) * 0.2,
        )
        layer = [b.max(dot(w, layer) + float(c), 0) for w, c in zip(weights, bias)]
    return b.minimize(dot(rng.normal(size=len(layer)), layer))


def discounts(b, rng, plants=8, markets=12):
    """Transport with a concave tariff of three tiers."""
    supply, demand = rng.integers(60, 100, plants), rng.integers(20, 55, markets)
    ship = [[b.var(0, int(min(s, d))) for d in demand] for s in supply]
    for row, s in zip(ship, supply):
        b.require(sum(row) <= int(s))
    for j, d in enumerate(demand):
        b.require(sum(row[j] for row in ship) == int(d))
    tiers = [(0, 1), (4, 0.6), (10, 0.3)]
    return b.minimize(
        sum(float(rng.uniform(3, 8)) * b.tariff(x, tiers) for row in ship for x in row)
    )


def censored_fit(b, rng, points=60, features=4):
    """Powell's censored least absolute deviations."""
    X, beta = rng.normal(size=(points, features)), [b.var(-5, 5) for _ in range(features)]
    y = np.maximum(0, X @ rng.normal(size=features) + rng.laplace(size=points) * 0.7)
    fits = [b.max(dot(x, beta), 0, use="exact" if seen else "down") for x, seen in zip(X, y)]
    return b.minimize(sum(b.abs(fit - seen, "down") for fit, seen in zip(fits, y.tolist())))


def l1_direction(b, rng, points=25, features=6):
    """L1 principal component, over a box."""
    w = [b.var(-1, 1) for _ in range(features)]
    return b.minimize(-sum(b.abs(dot(x, w), "up") for x in rng.normal(size=(points, features))))


def landing(b, rng, planes=14):
    """Land near the target times, and apart."""
    target, weight = np.sort(rng.uniform(0, 7 * planes, planes)), rng.integers(1, 6, planes)
    at = [b.var(t - 40, t + 120) for t in target]
    for p, q in combinations(at, 2):
        b.require(b.abs(p - q, "up") >= int(rng.choice([4, 8, 12])))
    return b.minimize(dot(weight, [b.abs(p - t, "down") for p, t in zip(at, target.tolist())]))


def capped_fit(b, rng, points=50, features=25):
    """A sparse fit: absolute errors, and a capped L1 penalty."""
    X, beta = rng.normal(size=(points, features)), [b.var(-5, 5) for _ in range(features)]
    y = X[:, :5] @ rng.uniform(1, 3, 5) + rng.laplace(size=points)
    errors = sum(b.abs(dot(x, beta) - seen, "down") for x, seen in zip(X, y.tolist()))
    return b.minimize(errors + 8 * sum(b.min(b.abs(x, "down"), 0.3, use="down") for x in beta))


def site(b, rng, hours=720):
    """A battery behind a meter: solar, a feed-in rate that may exceed the price, a peak charge."""
    t = np.arange(hours)
    price = 45 + 35 * np.cos(2 * np.pi * (t - 19) / 24) + rng.normal(0, 8, hours)
    sun = (
        5 * np.exp(-((t % 24 - 12.5) ** 2) / 8) * np.repeat(rng.random(hours // 24 + 1), 24)[:hours]
    )
    load, stored, cost, bought = (2 + rng.random(hours) - sun).tolist(), 2.0, 0, []
    for h in t:
        flow, before, stored = b.var(-2, 2), stored, b.var(0, 6)
        plus, minus = b.parts(flow)
        b.require(stored == before + 0.92 * plus - minus / 0.92)
        bought.append(b.max(load[h] + flow, 0, use="down" if price[h] >= 25 else "exact"))
        cost += 25 * (load[h] + flow) + float(price[h] - 25) * bought[-1]
    return b.minimize(
        cost + 900 * sum(b.max(*bought[h : h + 730], use="down") for h in range(0, hours, 730))
    )


def chargers(b, rng, cars=12, slots=32):
    """Each car charges at no less than a minimum rate, or not at all, under a shared limit."""
    price, rate = 30 + 15 * np.sin(np.arange(slots) / 5) + rng.normal(0, 3, slots), {}
    for car in range(cars):
        first = int(rng.integers(0, slots // 2))
        stay = range(first, min(slots, first + int(rng.integers(slots // 3, slots))))
        for slot in stay:
            rate[car, slot] = b.var(0, 11)
            b.off_or_above(rate[car, slot], 4.2)
        b.require(sum(rate[car, slot] for slot in stay) == float(rng.uniform(1, 3.2) * len(stay)))
    for slot in {slot for _, slot in rate}:
        b.require(sum(x for (_, s), x in rate.items() if s == slot) <= 2.3 * cars)
    return b.minimize(sum(float(price[slot]) * x for (_, slot), x in rate.items()))


def commitment(b, rng, units=10, hours=24):
    """Unit commitment: binaries, tiered costs, ramps, start-up costs and minimum up times."""
    top, cost = rng.integers(80, 400, units).tolist(), 0
    load = sum(top) * (
        0.55 + 0.22 * np.sin(np.arange(hours) / 24 * 2 * np.pi) + rng.normal(0, 0.02, hours)
    )
    power, on = (
        [[b.var(0, t if domain is pyo.Reals else 1, domain) for _ in range(hours)] for t in top]
        for domain in (pyo.Reals, pyo.Binary)
    )
    for h in range(hours):
        b.require(sum(p[h] for p in power) == float(load[h]))
        b.require(sum(t * u[h] for t, u in zip(top, on)) >= 1.1 * float(load[h]))
    for p, u, t in zip(power, on, top):
        rate, idle, start, hold = (
            *rng.uniform((16, 2, 3), (28, 5, 12)).tolist(),
            int(rng.integers(2, 6)),
        )
        starts = [0, *(b.max(now - before, 0, use="down") for before, now in pairwise(u))]
        for h in range(hours):
            b.require(p[h] >= 0.35 * t * u[h])
            b.require(p[h] <= t * u[h])
            cost += (
                rate * p[h]
                + 6 * b.max(p[h] - 0.7 * t * u[h], 0, use="down")
                + t * (idle * u[h] + start * starts[h])
            )
            if h:
                b.require(b.abs(p[h] - p[h - 1], "down") <= 0.45 * t)
                b.require(sum(starts[max(0, h - hold + 1) : h + 1]) <= u[h])
    return b.minimize(cost)


def heating(b, rng, hours=168):
    """A heat pump with a minimum load, a boiler and a tank."""
    t, tank, cost = np.arange(hours), 3.0, 0
    need = 2.2 + 1.2 * np.cos(2 * np.pi * t / 24) * rng.uniform(0.6, 1.2, hours)
    price = 0.09 + 0.04 * np.sin(2 * np.pi * t / 12) + rng.normal(0, 0.012, hours)
    for h in t:
        pump, boiler, before, tank = b.var(0, 6), b.var(0, 8), tank, b.var(0, 6)
        b.off_or_above(pump, 3.5)
        b.require(tank == 0.98 * before + pump + boiler - float(need[h]))
        cost += float(price[h]) * pump + 0.15 * boiler
    return b.minimize(cost)


def steps(b, rng, points=40):
    """Fit a signal that jumps, with a capped penalty on each change."""
    signal = np.cumsum(rng.normal(0, 2, points) * (rng.random(points) < 0.12)) + 0.4 * rng.laplace(
        size=points
    )
    fit = [b.var(float(signal.min()), float(signal.max())) for _ in signal]
    errors = sum(b.abs(x - seen, "down") for x, seen in zip(fit, signal.tolist()))
    return b.minimize(
        errors + 3 * sum(b.min(b.abs(x - y, "down"), 0.6, use="down") for x, y in pairwise(fit))
    )


def orders(b, rng, items=4, weeks=14):
    """Lot sizing with minimum order quantities, backlog and a shared dock."""
    cost, dock = 0, [0] * weeks
    for _ in range(items):
        stock, least = 0, int(rng.integers(40, 80))
        for week in range(weeks):
            order, before, stock = b.var(0, 120), stock, b.var(-200, 300)
            b.off_or_above(order, least)
            b.require(stock == before + order - int(rng.integers(5, 45)))
            cost += b.max(stock, -4 * stock, use="down")
            dock[week] += order
    for total in dock:
        b.require(total <= 40 * items)
    return b.minimize(cost)


def buy_in(b, rng, assets=40, days=60):
    """Track an index by mean absolute error, with no holding under 4%."""
    returns = rng.normal(size=(days, 3)) @ rng.normal(size=(3, assets)) * 0.6 + rng.normal(
        size=(days, assets)
    )
    index, w = returns @ rng.dirichlet(np.ones(assets)), [b.var(0, 0.2) for _ in range(assets)]
    b.require(sum(w) == 1)
    for x in w:
        b.off_or_above(x, 0.04)
    return b.minimize(
        sum(b.abs(dot(r, w) - target, "down") for r, target in zip(returns, index.tolist()))
    )


FAMILIES = [
    battery, dispersion, job_shop, layout, relu_network, discounts, censored_fit, l1_direction,
    landing, capped_fit, site, chargers, commitment, heating, steps, orders, buy_in,
]  # fmt: skip
# Sizes that people really bring.
LARGE = {
    job_shop: {"jobs": 20, "machines": 15},
    censored_fit: {"points": 600, "features": 10},
    landing: {"planes": 70},
    chargers: {"cars": 100, "slots": 96},
    commitment: {"units": 60, "hours": 48},
    orders: {"items": 20, "weeks": 26},
    buy_in: {"assets": 200, "days": 250},
    battery: {"hours": 8760},
    site: {"hours": 8760},
    heating: {"hours": 8760},
    steps: {"points": 1000},
}
