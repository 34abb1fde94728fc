"""Other kinds of model, to show whether what helps `families.py` helps in general."""

from itertools import combinations, pairwise

import numpy as np
import pyomo.environ as pyo

from .families import discounts, dot, layout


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


def strip_packing(b, rng, pieces=8):
    """Rectangles in the shortest strip of width 10."""
    size = rng.integers(2, 8, (pieces, 2)).tolist()
    corner = [(b.var(0, 10 - w), b.var(0, 5 * pieces)) for w, _ in size]
    for (p, s), (q, r) in combinations(zip(corner, size), 2):
        b.either(*(q[k] - p[k] - s[k] for k in (0, 1)), *(p[k] - q[k] - r[k] for k in (0, 1)))
    return b.minimize(b.max(*(p[1] + s[1] for p, s in zip(corner, size)), use="down"))


def hydro(b, rng, hours=48):
    """Two reservoirs in a row, whose turbines are poor at part load."""
    price, inflow = (
        40 + 15 * np.sin(np.arange(hours) / 3.8) + rng.normal(0, 5, hours),
        [3.1] * hours,
    )
    income = 0
    for head in (1.0, 0.7):
        level, flows = 12.0, [b.var(0, 9) for _ in range(hours)]
        for flow, water, rate in zip(flows, inflow, price.tolist()):
            before, level = level, b.var(0, 20)
            b.require(level == before + water - flow)
            income += head * rate * b.curve(flow, [0, 2.5, 5.5, 9], [0, 0.9, 5.2, 7.6])
        for flow, following in pairwise(flows):
            b.require(b.abs(flow - following, "down") <= 4.5)
        inflow = [flow + 0.4 for flow in flows]
    return b.minimize(-income)


def warehouses(b, rng, sites=12, shops=40):
    """A warehouse handles at least a minimum, or nothing."""
    places, need = rng.random((sites + shops, 2)), rng.integers(5, 35, shops).tolist()
    far = np.linalg.norm(places[:sites, None] - places[sites:], axis=2).round(2)
    ship = [[b.var(0, amount) for amount in need] for _ in range(sites)]
    for amounts, amount in zip(zip(*ship), need):
        b.require(sum(amounts) == amount)
    for amounts in ship:
        total = b.var(0, round(4 * sum(need) / sites))
        b.require(total == sum(amounts))
        b.off_or_above(total, round(2.6 * sum(need) / sites))
    return b.minimize(sum(map(dot, far, ship)))


def cut(b, rng, nodes=30):
    """Put the ends of heavy edges far apart."""
    place, edges = [b.var(0, 1) for _ in range(nodes)], set()
    while len(edges) < 3 * nodes:
        edges.add(tuple(sorted(rng.choice(nodes, 2, replace=False).tolist())))
    apart = [b.abs(place[i] - place[j], "up") for i, j in sorted(edges)]
    return b.minimize(-dot(rng.integers(1, 10, len(apart)), apart))


def assignment(b, rng, agents=6, tasks=50):
    """Generalised assignment: a MILP with no term at all."""
    use = rng.integers(5, 26, (agents, tasks))
    take = [[b.var(domain=pyo.Binary) for _ in range(tasks)] for _ in range(agents)]
    for own in zip(*take):
        b.require(sum(own) == 1)
    for own, amounts in zip(take, use):
        b.require(dot(amounts, own) <= int(0.8 * amounts.sum() / agents))
    return b.minimize(sum(map(dot, 40 - use + rng.integers(-8, 9, use.shape), take)))


MORE_FAMILIES = [tardiness, medians, lot_sizing, strip_packing, hydro, warehouses, cut, assignment]
MORE_LARGE = {
    layout: {"rooms": 18},
    discounts: {"plants": 40, "markets": 80},
    timetable: {"events": 200},
    tardiness: {"jobs": 80},
    medians: {"points": 400},
    lot_sizing: {"items": 30, "periods": 30},
    strip_packing: {"pieces": 50},
    hydro: {"hours": 1000},
    warehouses: {"sites": 60, "shops": 300},
    cut: {"nodes": 500},
    assignment: {"agents": 20, "tasks": 300},
}
