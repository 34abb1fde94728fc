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


def timetable(b, rng, events=200):
    """Whole times near their wishes, each some way from eight others."""
    times = [b.var(0, 60, pyo.Integers) for _ in range(events)]
    for i, time in enumerate(times):
        for j in rng.choice(np.delete(np.arange(events), i), 8, replace=False):
            b.require(b.abs(time - times[j], "up") >= int(rng.integers(2, 6)))
    return b.minimize(sum(b.abs(time - int(rng.integers(61)), "down") for time in times))


def tardiness(b, rng, jobs=10):
    """One machine, and weighted lateness."""
    length = rng.integers(3, 20, jobs).tolist()
    start, cost = [b.var(0, sum(length)) for _ in length], 0
    for (s, p), (r, q) in combinations(zip(start, length), 2):
        b.require(b.max(r - s - p, s - r - q, use="up") >= 0)
    for s, p in zip(start, length):
        due = int(rng.integers(10, 0.7 * sum(length)))
        cost += int(rng.integers(1, 6)) * b.max(s + p - due, 0, use="down")
    return b.minimize(cost)


def medians(b, rng, points=18):
    """Two centres, with each point charged its Manhattan distance to the nearer."""
    centres = [(b.var(0, 10), b.var(0, 10)) for _ in range(2)]
    b.require(centres[0][0] <= centres[1][0])
    distances = [
        [b.abs(x - p, "down") + b.abs(y - q, "down") for x, y in centres]
        for p, q in rng.uniform(0, 10, (points, 2)).tolist()
    ]
    return b.minimize(sum(b.min(*pair, use="down") for pair in distances))


def lot_sizing(b, rng, items=3, periods=12):
    """Setups, stock and a concave purchase price, under a shared capacity."""
    made, cost = [[b.var(0, 120) for _ in range(periods)] for _ in range(items)], 0
    for amounts in made:
        stock = 0
        for amount in amounts:
            setup, before, stock = b.var(domain=pyo.Binary), stock, b.var(0, 300)
            b.require(amount <= 120 * setup)
            b.require(stock == before + amount - int(rng.integers(10, 50)))
            cost += (
                float(rng.uniform(60, 160)) * setup + stock + b.tariff(amount, [(0, 3), (40, 2)])
            )
    for amounts in zip(*made):
        b.require(sum(amounts) <= 55 * items)
    return b.minimize(cost)


MORE_FAMILIES = [tardiness, medians, lot_sizing]
TOO_LARGE = [
    (job_shop, {"jobs": 15, "machines": 10}),
    (layout, {"rooms": 12}),
    (discounts, {"plants": 20, "markets": 30}),
    (censored_fit, {"points": 600}),
    (timetable, {}),
]
FAMILIES = [
    battery,
    dispersion,
    job_shop,
    layout,
    relu_network,
    discounts,
    censored_fit,
    l1_direction,
]
