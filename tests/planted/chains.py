"""Chains of stores, typed in decimals around a known schedule whose rows are often tight."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

DEVICES = "least_load", "losses", "runs", "packs", "tariff"
FEATURES = (
    "ramp", "cyclic", "capacity", "peak", "budget", "quota", "total", "tier", "lead", "rigid",
    "free", "far",
)  # fmt: skip
TENTH = Fraction(1, 10)


class PlantedChain:
    """`modeller` is one of the benchmarks'. `values` has the schedule, which is seldom the best."""

    def __init__(self, modeller, seed, steps, features=None, stores=None, device=None):
        self._b, self._random, self._steps = modeller, np.random.default_rng(seed), steps
        drawn = [name for name in FEATURES if self._random.random() < 0.25]
        self.features = drawn if features is None else features
        self.values, self._cost = pyo.ComponentMap(), 0
        flows = [self._store(device) for _ in range(stores or self._random.integers(1, 3))]
        together = [(sum(x for x, _ in own), sum(v for _, v in own)) for own in zip(*flows)]
        for flow, _ in together if len(flows) > 1 else ():
            modeller.require(flow <= float(max(value for _, value in together)))
        self._add_spanning_parts(together)
        self.model = modeller.minimize(self._cost)

    def _tenths(self, low, high):
        """Often one of the two ends."""
        inside = self._random.integers(low, high + 1)
        return int(self._random.choice([low, high, inside, inside])) * TENTH

    def _var(self, value, lower, upper, domain=pyo.Reals):
        variable = self._b.var(*(e and float(e) for e in (lower, upper)), domain)
        self.values[variable] = float(value)
        return variable

    def _price(self, low=3, high=19):
        return int(self._random.integers(low, high)) / 10

    def _least_load(self):
        for _ in range(self._steps):
            value = self._tenths(21, 33) * int(self._random.random() < 0.6)
            self._b.off_or_above(x := self._var(value, 0, 3.3), 2.1)
            self._cost += self._price() * x
            yield x, value, x, value

    def _losses(self):
        for _ in range(self._steps):
            plus, minus = self._b.parts(x := self._var(value := self._tenths(-13, 17), -1.3, 1.7))
            self._cost += self._price(-12) * x
            yield x, value, 0.9 * plus - 1.1 * minus, value * (9 if value > 0 else 11) * TENTH

    def _runs(self):
        """Once on, it stays on for three steps."""
        states, on = np.repeat(self._random.integers(2, size=self._steps), 3).tolist(), [0]
        for step in range(self._steps):
            on.append(self._var(states[step], 0, 1, pyo.Binary))
            x = self._var(value := self._tenths(14, 28) * states[step], 0, 2.8)
            self._b.require(x >= 1.4 * on[-1])
            self._b.require(x <= 2.8 * on[-1])
            for before, started in pairwise(on[-4:-1]):
                self._b.require(on[-1] >= started - before)
            self._cost += self._price() * x + 0.7 * on[-1]
            yield x, value, x, value

    def _packs(self):
        for _ in range(self._steps):
            n = self._var(count := int(self._random.integers(4)), 0, 3, pyo.Integers)
            self._cost += self._price() * n
            yield (0.7 * n, 7 * count * TENTH) * 2

    def _tariff(self):
        for _ in range(self._steps):
            x = self._var(value := self._tenths(0, 31), 0, 3.1)
            self._cost += self._price() * self._b.tariff(x, [(0, 1.3), (0.9, 0.4)])
            yield x, value, x, value

    def _store(self, device):
        b, features, steps = self._b, self.features, self._steps
        device = list(getattr(self, f"_{device or self._random.choice(DEVICES)}")())
        kept = Fraction(self._random.choice(["1", "0.98", "0.9"]))
        values = [self._tenths(0, 37) for _ in range(steps)]
        base = 10**5 * ("far" in features)  # as a reservoir's level is counted
        values = [value + base for value in values]
        top = None if "capacity" in features else base + 37 * TENTH
        ends = (None, None) if "free" in features else (base, top)
        levels = [(self._var(value, *ends), value) for value in values]
        if "free" in features:
            self._cost += 0.7 * sum(b.abs(level - (base + 1.9), "down") for level, _ in levels)
        before = levels[-1] if "cyclic" in features else (base + 1.3, base + 13 * TENTH)
        gains = [(0, 0)] * 2 * ("lead" in features) + [own[2:] for own in device]
        for (level, value), (gain, gained) in zip(levels, gains):
            if "rigid" not in features:
                gain += (bought := self._var(0, 0, 9))
                self._cost += 2.3 * bought
            need = float(kept * before[1] + gained - value)
            b.require(level == float(kept) * before[0] + gain - need)
            before = level, value
        if "capacity" in features:
            size = self._var(max(values) - base, 0, 9)
            self._cost += round(0.03 * steps, 2) * size
            for level, _ in levels:
                b.require(level <= base + size)
        if "ramp" in features:
            most = max(abs(p[1] - q[1]) for p, q in pairwise(device))
            for p, q in pairwise(device):
                b.require(b.abs(p[0] - q[0], "down") <= float(most))
        return [own[:2] for own in device]

    def _add_spanning_parts(self, flows):
        b, features = self._b, self.features
        total, value = sum(x for x, _ in flows), sum(v for _, v in flows)
        if "peak" in features:
            half = len(flows) // 2
            for own in flows[:half], flows[half:]:
                self._cost += 2.7 * b.max(*(x for x, _ in own), use="down")
        if "budget" in features:
            b.require(sum(x for x, _ in flows[::2]) <= float(sum(v for _, v in flows[::2])))
        if "quota" in features:
            b.require(total == float(value))
        if "tier" in features:
            self._cost += b.min(0.3 * total, 0.1 * total + 0.2 * float(value), use="down")
        if "total" in features:
            b.require((yearly := self._var(value, -9 * len(flows), 9 * len(flows))) == total)
            self._cost += 0.3 * yearly + 0.2 * b.max(yearly - float(value), 0, use="down")
