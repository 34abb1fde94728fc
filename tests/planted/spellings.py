"""Planted models with rounding, ratios, tables and rankings, among all the other constructs."""

import math
from contextlib import suppress
from fractions import Fraction
from itertools import combinations

import pyomo.environ as pyo
from support import evaluating_pieces

import pyomo_avp as avp

from .exact import Exact, lifted, typed
from .models import LINEAR, Planted
from .terms import TERMS

SPELLINGS = (
    "rounded", "rounded", "rounded_count", "multiple", "multiple", "function", "function", "lookup",
    "lookup", "chosen", "sign", "interp", "nonzeros", "sum_largest", "kth_largest", "share",
)  # fmt: skip
STATEMENTS = "ratio", "ratio", "between", "distinct"
# Each with its value on paper. The irrational ones are exact to a double.
_FUNCTIONS = (
    (lambda n: n**2, lambda n: n**2),
    (lambda n: n**3, lambda n: n**3),
    (lambda n: 100 / n, lambda n: 100 / n),
    (lambda n: n / (n + 1), lambda n: n / (n + 1)),
    (lambda n: 2**n, lambda n: Fraction(2) ** int(n)),
    (lambda n: pyo.exp(-0.3 * n), lambda n: Fraction(math.exp(-0.3 * n))),
    (lambda n: n * pyo.sqrt(n), lambda n: n * Fraction(math.sqrt(n))),
    (lambda n: pyo.log(n**2 + 1), lambda n: Fraction(math.log(n**2 + 1))),
    (pyo.log, lambda n: Fraction(math.log(n))),
    (pyo.sin, lambda n: Fraction(math.sin(n))),
)


class PlantedSpellings(Planted):
    has_exact_members = True

    def __init__(
        self, seed, size=None, *, terms=TERMS, statements=LINEAR, ratios=0.15, without=(), **kinds
    ):
        self._counts, self._ratios = [], ratios
        terms, statements = terms + SPELLINGS, statements + STATEMENTS
        terms = tuple(name for name in terms if name not in without)
        super().__init__(seed, size, terms=terms, statements=statements, **kinds)

    def _add_bounded_variable(self, whole):
        if not self.chance(0.15):
            return super()._add_bounded_variable(whole)
        value, step = self.decimal(), self.decimal(0, 2)
        kind = self.random.choice(["list", "list", "steps", "run", "gap"])
        if kind == "run":
            value, step = Fraction(round(value)), Fraction(self.random.randint(2, 3))
        offsets = [step * k for k in range(-self.random.randint(0, 3), self.random.randint(1, 4))]
        offsets = [0, *(self.decimal() for _ in "abc")] if kind == "list" else offsets
        members = sorted({value + offset for offset in offsets})
        domain = pyo.Set(initialize=[*map(typed, members)])
        if kind == "run":
            domain = pyo.RangeSet(typed(members[0]), typed(members[-1]), typed(step))
        elif kind == "gap":
            members = [value - self.slack(), value + step, value + 2 * step + 1]
            ends = [*map(typed, members)]
            domain = pyo.RangeSet(ends[0], ends[1], 0) | pyo.RangeSet(ends[2], ends[2], 0)
        x = self.new_variable(value, members[0], members[-1])
        x.written.domain = self.attach(domain)
        self.variables.append((x, Fraction(1), 0))

        def miss():
            found = x.written.value
            if found is not None and len(members) == 1:  # an interval, which rounding widens
                return abs(found - typed(value))
            if found is not None and kind == "gap":
                return min(max(ends[0] - found, found - ends[1]), abs(found - ends[2]))
            if found is not None and not self.has_exact_members:
                return min(abs(found - member) for member in members)
            return found is not None and found not in domain

        return self._check(self.model, miss, 0)

    def count(self):
        """A small integer, in a bounded range: by its own bounds, or by rows."""
        if not self._counts or self.chance(0.4):
            value = Fraction(self.random.randint(-1, 5))
            ends = value - self.random.choice([0, 1, 3]), value + self.random.choice([0, 1, 2, 9])
            by_rows = self.chance(0.1)
            n = self.new_variable(value, *([None, None] if by_rows else ends), whole=True)
            self._counts.append(n := Exact(n.written, value, 15.0))
            if by_rows:
                self._require(
                    self.model, n * Fraction(7, 10), *(end * Fraction(7, 10) for end in ends)
                )
            self.variables.append((n, Fraction(1), 0))
        return self.random.choice(self._counts[-3:])

    def index(self):
        n, kind = self.count(), self.random.random()
        if kind < 0.1:
            return self._rounded_count(0)
        return (
            n + self.count()
            if kind < 0.2
            else abs(n - 2)
            if kind < 0.3
            else n - 1
            if kind < 0.4
            else n
        )

    def _agreeing(self, draw):
        """Unless ties are wanted, one at which Pyomo agrees with paper."""
        while True:
            e = draw()
            with evaluating_pieces(), suppress(ValueError, ArithmeticError, KeyError):
                if not self.ties and pyo.value(e.written, exception=False) not in (None, e.value):
                    continue
            return e

    def _round(self, e):
        if self.chance(0.5):
            return Exact(pyo.floor(e.written), Fraction(math.floor(e.value)), e.size + 1)
        return Exact(pyo.ceil(e.written), Fraction(math.ceil(e.value)), e.size + 1)

    def _rounded(self, depth):
        e = self.expression(depth)

        def draw():
            return self._round(e.shifted_to(self.random.randint(-2, 3) + self.slack(0.5)))

        return self._agreeing(draw)

    def _rounded_count(self, depth):
        n = self.count()

        def draw():
            e = (
                n / Fraction(self.random.choice([3, 7, 10]))
                if self.chance(0.5)
                else n * self.decimal()
            )
            tie = math.ceil(e.value * 100) == e.value * 100 and self.chance(0.5)
            return self._round(
                e.shifted_to(round(e.value)) if tie else e + self.decimal() * self.chance(0.5)
            )

        return self._agreeing(draw)

    def _multiple(self, depth):
        n = self.index() * self.decimal() + self.slack() if self.chance(0.3) else self.index()
        n = self._lookup(0) if self.chance(0.2) else n
        return n * self.expression(depth)

    def _function(self, depth):
        while True:
            n, (written, exact) = self.index(), self.random.choice(_FUNCTIONS)
            with suppress(ValueError, ZeroDivisionError):
                value = Fraction(exact(n.value))
                # Round figures keep what is built on it clear of the gaps.
                return Exact(written(n.written), value, 100 + abs(float(value)))

    def _keys(self, index):
        at = int(index.value)
        keys = range(at - self.random.randint(0, 3), at + self.random.choice([1, 2, 4, 12]))
        return [key for key in keys if key == at or self.chance(0.9)]

    def _lookup(self, depth):
        indices = [self.index() for _ in range(1 + self.chance(0.25))]
        keys = [(k,) for k in self._keys(indices[0])]
        at = tuple(int(index.value) for index in indices)
        if len(indices) == 2:
            keys = [(*k, j) for k in keys[:99] for j in self._keys(indices[1])[:6]] + [at]
        curve = self.decimal() if self.chance(0.3) else 0
        entries = {key: curve * key[0] ** 2 if curve else self.decimal() for key in keys}
        data = {("row", *key): typed(Fraction(entry)) for key, entry in entries.items()}
        table = self.attach(pyo.Param(list(data), initialize=data, mutable=self.chance(0.3)))
        written = table[("row", *(index.written for index in indices))]
        return Exact(written, Fraction(entries[at]), 1 + float(max(map(abs, entries.values()))))

    def _chosen(self, depth):
        index = self.index()
        x, size = self.attach(pyo.Var(self._keys(index)[:7])), 0.0
        for entry in x.values():
            e = self.linear()
            self.values[entry], entry.value, size = e.value, float(e.value), max(size, e.size)
            self._require(self.model, Exact(entry, e.value, e.size) - e, Fraction(0), Fraction(0))
        return Exact(x[index.written], self.values[x[int(index.value)]], size)

    def _sign(self, depth):
        e = self.expression(depth)

        def draw():
            own = e.shifted_to(self.slack(0.4) * self.random.choice([1, -1]))
            return Exact(avp.sign(own.written), Fraction((own.value > 0) - (own.value < 0)), 1.0)

        return self._agreeing(draw)

    def _nonzeros(self, depth):
        parts = [self.expression(depth) for _ in range(self.random.randint(1, 3))]

        def draw():
            own = [e.shifted_to(self.slack(0.6) * self.random.choice([1, -1])) for e in parts]
            return Exact(
                avp.count_nonzero(e.written for e in own),
                Fraction(sum(e.value != 0 for e in own)),
                3.0,
            )

        return self._agreeing(draw)

    def _interp(self, depth):
        e = self.expression(depth)
        points, heights, height, _ = self.curve(e.value)
        if self.chance(0.3):
            way = self.random.choice([1, -1])
            points, height = [point + 7 * way for point in points], heights[0 if way > 0 else -1]
        xs, ys = ([self.number(own).written for own in part] for part in (points, heights))
        return Exact(avp.interp(e.written, xs, ys), height, 20 + 10 * e.size)

    def _ranked(self, function, exact, depth):
        parts = [self.near_zero(depth) for _ in range(self.random.randint(2, 4))]
        parts += [lifted(self.slack(0.5))] * self.chance(0.3)
        k = self.random.choice([1, 2, 2, 2, len(parts) - 1, len(parts)])
        written = function([part.written for part in parts], self.number(Fraction(k)).written)
        top = sorted((part.value for part in parts), reverse=True)[:k]
        return Exact(written, exact(top), sum(part.size for part in parts))

    def _sum_largest(self, depth):
        return self._ranked(avp.sum_largest, sum, depth)

    def _kth_largest(self, depth):
        return self._ranked(avp.kth_largest, min, depth)

    def quotient(self, depth):
        """Its value is a decimal, and its denominator has either sign."""
        value, below = self.decimal(), self.decimal(-2, 3)
        a, b = (
            self.expression(depth).shifted_to(value * below),
            self.expression(depth).shifted_to(below),
        )
        return Exact(a.written / b.written, value, (a.size + 3 * b.size) / abs(float(below)))

    def _share(self, depth):
        if self.chance(0.5) and (n := self.index()).value in (1, 2, 4, 5):
            e = self.expression(depth)
            return Exact(e.written / n.written, e.value / n.value, 10 * e.size)
        q = self.quotient(0)
        level = q.value + self.slack(0) * self.random.choice([1, -1])
        return self.choose(
            (q.written >= typed(level), q.value >= level), self.decimal(), self.decimal()
        )

    def _ratio(self, block, holds):
        e = self.quotient(self.random.randint(0, 1))
        if self.chance(0.3):
            e = abs(e - self.decimal()) if self.chance(0.5) else e * self.decimal() + self.decimal()
        at = e.value if holds else e.value + self.decimal()
        ends = self.random.choice(
            [(at - self.slack(), None), (None, at + self.slack()), (at, at), (at - 1, at)]
        )
        self._require(block, e, *ends)

    def _between(self, block, holds):
        low, e, high = (self.expression(self.random.randint(0, 1)) for _ in "abc")
        low = low.shifted_to(e.value - self.slack() + (not holds))
        high = high.shifted_to(e.value + self.slack())
        self.attach(
            pyo.Constraint(expr=pyo.inequality(low.written, e.written, high.written)), block
        )
        self._pressed += [e - low, high - e]

        def miss():
            return max(pyo.value(low.written - e.written), pyo.value(e.written - high.written))

        self._check(block, miss, low.size + e.size + high.size)

    def _distinct(self, block, holds):
        parts = [
            self.index() + self.random.randint(-1, 1) for _ in range(self.random.randint(2, 4))
        ]
        written = pyo.all_different(part.written for part in parts)
        truth = all(a.value != b.value for a, b in combinations(parts, 2))
        written = written if truth or not holds else pyo.lnot(written)
        self.attach(pyo.LogicalConstraint(expr=written), block)
        self._check(block, lambda: not pyo.value(written), 0)

    def _set_objective(self, costs):
        if self.chance(self._ratios):
            a, b = sum(costs), self.expression(1)
            b = abs(b) + self.decimal(0, 2) if self.chance(0.5) else b.shifted_to(self.decimal())
            size = (a.size + b.size * abs(a.value / b.value)) / abs(b.value)
            costs = [Exact(a.written / b.written, a.value / b.value, float(size))]
        super()._set_objective(costs)
