"""Long horizons on which two or more numbers link each step to the next."""

import numpy as np
import pyomo.environ as pyo

from .families import dot
from .more_families import hydro, lot_sizing


def _daily(rng, hours, mean, swing, peak, noise):
    wave = np.cos(2 * np.pi * (np.arange(hours) - peak) / 24)
    return (mean + swing * wave + rng.normal(0, noise, hours)).round(3).tolist()


def two_stores(b, rng, hours=48):
    """A battery, and a heat pump with a minimum load and a tank, behind one limited connection."""
    price, need = _daily(rng, hours, 0.12, 0.13, 19, 0.03), _daily(rng, hours, 2.4, 1.1, 5, 0.3)
    stored, tank, cost = 2.0, 3.0, 0
    for rate, heat in zip(price, need):
        flow, pump, boiler = b.var(-2.2, 2.2), b.var(0, 2.1), b.var(0, 6)
        (plus, minus), before = b.parts(flow), (stored, tank)
        stored, tank = b.var(0, 6.5), b.var(0, 7)
        b.off_or_above(pump, 1.3)
        b.require(stored == before[0] + 0.93 * plus - minus / 0.93)
        b.require(tank == 0.98 * before[1] + 3.1 * pump + boiler - heat)
        b.require(flow + pump <= 3.2)
        cost += rate * (flow + pump) + 0.11 * boiler + 0.08 * b.max(flow + pump, 0, use="down")
    return b.minimize(cost)


def generator(b, rng, hours=48):
    """An engine with ramps, a cost to start and least times on and off, beside a store."""
    price, need = _daily(rng, hours, 55, 25, 18, 9), _daily(rng, hours, 4.2, 1.6, 14, 0.5)
    on, power, stored, cost, starts, stops = 0, 0, 3.0, 0, [], []
    for rate, load in zip(price, need):
        before = on, power, stored
        on, power, stored = b.var(domain=pyo.Binary), b.var(0, 9), b.var(0, 6)
        starts, stops = [*starts[-3:], b.var(0, 1)], [*stops[-2:], b.var(0, 1)]
        bought = b.var(0, 9)
        b.require(on - before[0] == starts[-1] - stops[-1])
        b.require(sum(starts) <= on)
        b.require(sum(stops) <= 1 - on)
        b.require(power >= 4.3 * on)
        b.require(power <= 9 * on)
        b.require(b.abs(power - before[1], "down") <= 4.8)
        b.require(stored == 0.99 * before[2] + power + bought - load)
        cost += rate * bought + 31 * power + 95 * on + 140 * starts[-1]
    return b.minimize(cost)


def sizing(b, rng, hours=96):
    """The size of a tank, with a cyclic end, a monthly peak and a yearly cap on the boiler."""
    price, need = _daily(rng, hours, 0.09, 0.04, 19, 0.012), _daily(rng, hours, 2.2, 1.1, 5, 0.2)
    size, tanks = b.var(0, 20), [b.var(0, 20) for _ in price]
    pumps, boilers = [b.var(0, 6) for _ in price], [b.var(0, 8) for _ in price]
    for h, heat in enumerate(need):
        b.off_or_above(pumps[h], 3.5)
        b.require(tanks[h] == 0.98 * tanks[h - 1] + pumps[h] + boilers[h] - heat)
        b.require(tanks[h] <= size)
    b.require(sum(boilers) <= 0.04 * hours)
    peaks = sum(b.max(*pumps[h : h + 730], use="down") for h in range(0, hours, 730))
    running = dot(price, pumps) + 0.11 * sum(boilers)
    return b.minimize(running + 0.004 * hours * size + 0.003 * min(hours, 730) * peaks)


def trend(b, rng, points=30):
    """Fit a broken line, with a capped penalty on each bend."""
    slopes = np.cumsum(rng.normal(0, 0.5, points) * (rng.random(points) < 0.1))
    signal = np.cumsum(np.sin(slopes)) + 0.3 * rng.laplace(size=points)
    fit = [b.var(round(seen - 4, 2), round(seen + 4, 2)) for seen in signal.tolist()]
    errors = sum(b.abs(x - seen, "down") for x, seen in zip(fit, signal.tolist()))
    bends = [b.abs(x - 2 * y + z, "down") for x, y, z in zip(fit, fit[1:], fit[2:])]
    return b.minimize(errors + 4 * sum(b.min(bend, 0.3, use="down") for bend in bends))


def thrusters(b, rng, steps=24):
    """Hold a position against a drift, with pulses that have a least size."""
    position, speed, cost = 0.0, 0.0, 0
    for drift in rng.normal(0.05, 0.25, steps).round(2).tolist():
        pulse, before = b.var(-1.5, 1.5), (position, speed)
        position, speed = b.var(-4, 4), b.var(-2, 2)
        b.either(-0.7 - pulse, -b.abs(pulse, "down"), pulse - 0.7)
        b.require(speed == 0.95 * before[1] + pulse + drift)
        b.require(position == before[0] + speed)
        cost += b.abs(position, "down") + 2 * b.abs(pulse, "down")
    return b.minimize(cost)


def pipeline(b, rng, days=40):
    """Two warehouses in a row, with lead times and least orders, and no shortage allowed."""
    central, local, orders, moves, cost = 30, 45, [0, 0, 0], [0], 0
    for need in rng.integers(4, 17, days).tolist():
        before, central, local = (central, local), b.var(0, 90), b.var(0, 50)
        orders.append(b.var(0, 80))
        moves.append(b.var(0, 35))
        b.off_or_above(orders[-1], 45)
        b.off_or_above(moves[-1], 22)
        b.require(central == before[0] + orders[-4] - moves[-1])
        b.require(local == before[1] + moves[-2] - need)
        cost += round(rng.uniform(1.7, 2.3), 2) * orders[-1] + 0.1 * central + 0.3 * local
    return b.minimize(cost)


LONG_CHAINS = {
    two_stores: {"hours": 8760},
    generator: {"hours": 4380},
    sizing: {"hours": 8760},
    trend: {"points": 1000},
    thrusters: {"steps": 2000},
    pipeline: {"days": 2000},
    hydro: {"hours": 2190},
    lot_sizing: {"periods": 730},
}
