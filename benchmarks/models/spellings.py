"""Rounding, ratios, tables and counts: as a user spells them, or `by_hand` as an expert's MILP."""

import numpy as np
import pyomo.environ as pyo

import pyomo_avp as avp

from .families import dot


class _Sheet:
    def __init__(self):
        self.model = model = pyo.ConcreteModel()
        model.x, model.rows = pyo.VarList(), pyo.ConstraintList()
        self.require = model.rows.add

    def var(self, lower=0, upper=None, domain=pyo.Reals):
        variable = self.model.x.add()
        variable.domain, variable.bounds = domain, (lower, upper)
        return variable

    def binaries(self, count):
        return [self.var(0, 1, pyo.Binary) for _ in range(count)]

    def minimize(self, cost):
        self.model.cost = pyo.Objective(expr=cost)
        return self.model


def trucks(rng, by_hand, plants=9, shops=32, goods=3):
    """Goods share the trucks of each lane, and a truck is paid for in full."""
    s, need, cost = _Sheet(), rng.uniform(3, 20, (shops, goods)).round(1), 0
    stock = (1.3 * need.sum(axis=0) * rng.dirichlet([3] * plants, goods).T).round(1)
    ship = np.array([[[s.var(0, a) for a in own.tolist()] for own in need] for _ in range(plants)])
    for amounts, wanted in zip(ship.reshape(plants, -1).T, need.ravel().tolist()):
        s.require(sum(amounts) == wanted)
    for amounts, most in zip(ship.transpose(0, 2, 1).reshape(-1, shops), stock.ravel().tolist()):
        s.require(sum(amounts) <= most)
    counts = []
    for lane in ship.reshape(-1, goods):
        count = pyo.ceil(sum(lane) / 13.6)
        if by_hand:
            s.require(sum(lane) <= 13.6 * (count := s.var(0, 5, pyo.Integers)))
        cost += round(rng.uniform(80, 400)) * count
        counts.append(count)
    for shop, total in enumerate(need.sum(axis=1).tolist()) if by_hand else ():  # cut sets
        s.require(sum(counts[shop::shops]) >= np.ceil(total / 13.6 - 1e-9))
    return s.minimize(cost)


def payback(rng, by_hand, projects=42, budgets=5):
    """The best return on capital, within several budgets. By hand it has y = 1 / capital."""
    s, use = _Sheet(), rng.integers(5, 100, (budgets, projects))
    gain = (use.mean(axis=0) + rng.uniform(0, 25, projects)).round(1)
    capital, fixed = rng.uniform(5, 15, projects).round(1), 20.0 * projects
    take = s.binaries(projects)
    for row in use:
        s.require(dot(row, take) <= int(0.4 * row.sum()))
    if not by_hand:
        return s.minimize(-dot(gain, take) / (fixed + dot(capital, take)))
    low = fixed / (fixed + capital.sum())  # y is scaled by the fixed capital
    y, parts = s.var(low, 1), [s.var(0, 1) for _ in take]
    for z, part in zip(take, parts):
        for row in (part <= z, part >= low * z, part <= y - low * (1 - z), part >= y - 1 + z):
            s.require(row)
    for row in use:
        s.require(dot(row, parts) <= int(0.4 * row.sum()) * y)
    s.require(y + dot(capital / fixed, parts) == 1)
    return s.minimize(-dot(gain / fixed, parts))


def staffing(rng, by_hand, regions=20, levels=8, budgets=4):
    """Each region's sales, and its use of each budget, are read from tables at its level."""
    s, steps = _Sheet(), rng.uniform(1, 9, (budgets, regions, levels))
    use = steps.cumsum(axis=2).round(1)
    sales = (use.mean(axis=0) * 3 + rng.uniform(0, 8, (regions, levels))).round(1)
    tables = np.concatenate([sales[None], use])
    if by_hand:
        picks = [s.binaries(levels) for _ in range(regions)]
        for own in picks:
            s.require(sum(own) == 1)
        totals = [sum(map(dot, table, picks)) for table in tables]
    else:
        data = dict(zip(np.ndindex(tables.shape), tables.ravel().tolist()))
        s.model.table = table = pyo.Param(list(data), initialize=data)
        level = [s.var(0, levels - 1, pyo.Integers) for _ in range(regions)]
        totals = [sum(table[t, i, n] for i, n in enumerate(level)) for t in range(len(tables))]
    for total, own in zip(totals[1:], use):
        s.require(total <= round(0.8 * own.mean(axis=1).sum(), 1))
    return s.minimize(-totals[0])


def batches(rng, by_hand, products=9, machines=2):
    """Whole batches on each machine, of one size for each product. A larger size costs more."""
    s, cost, counts = _Sheet(), 0, []
    for _ in range(products):
        size, made = s.var(0, most := round(rng.uniform(20, 60), 1)), 0
        counts.append([s.var(0, 7, pyo.Integers) for _ in range(machines)])
        for n, share in zip(counts[-1], rng.uniform(0.7, 1, machines).round(2).tolist()):
            amount = n * size
            if by_hand:
                digits, parts = s.binaries(3), [s.var(0, most) for _ in range(3)]
                s.require(n == dot(2 ** np.arange(3), digits))
                for z, part in zip(digits, parts):
                    s.require(part <= most * z)
                    s.require(part <= size)
                amount = dot(2 ** np.arange(3), parts)
            made, cost = made + share * amount, cost + round(rng.uniform(5, 20), 1) * n
        s.require(made >= round(rng.uniform(60, 200), 1))
        cost += round(rng.uniform(2, 5), 1) * size
    for own in zip(*counts):
        hours = rng.integers(1, 10, products)
        s.require(dot(hours, own) <= int(4.9 / machines * hours.sum()))
    return s.minimize(cost)


def tracking(rng, by_hand, assets=21, days=30, held=5):
    """Follow an index with few of its assets, by the absolute misses."""
    s = _Sheet()
    returns = (
        rng.normal(size=(days, 3)) @ rng.normal(size=(3, assets)) + rng.normal(size=(days, assets))
    ).round(2)
    weights, misses = [s.var(0, 0.4) for _ in range(assets)], []
    s.require(sum(weights) == 1)
    for row in returns:
        misses.append(abs(miss := dot(row, weights) - round(row.mean(), 3)))
        if by_hand:
            up, down = s.var(), s.var()
            s.require(miss == up - down)
            misses[-1] = up + down
    count = avp.count_nonzero(weights)
    if by_hand:
        count = sum(used := s.binaries(assets))
        for weight, z in zip(weights, used):
            s.require(weight <= 0.4 * z)
    s.require(count <= held)
    return s.minimize(sum(misses))


def shortfall(rng, by_hand, days=10_000, assets=20):
    """The least sum of the worst twentieth of the losses: an LP."""
    s, k = _Sheet(), days // 20
    factors = rng.standard_t(4, (days, 3)) @ rng.normal(size=(3, assets))
    returns = (0.3 * factors + rng.normal(0.05, 1, (days, assets))).round(3)
    weights = [s.var(0, 0.3) for _ in range(assets)]
    s.require(sum(weights) == 1)
    losses = [dot(-row, weights) for row in returns]
    if not by_hand:
        return s.minimize(avp.sum_largest(losses, k))
    level, above = s.var(None), [s.var() for _ in losses]
    for loss, own in zip(losses, above):
        s.require(own >= loss - level)
    return s.minimize(k * level + sum(above))


SPELLINGS = [trucks, payback, staffing, batches, tracking]
