"""Variables, expressions and conditions, as people type them."""

import random
from contextlib import suppress
from fractions import Fraction
from itertools import accumulate

import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from support import evaluating_pieces

from .exact import Exact, extremum, lifted, typed

TERMS = (
    "abs", "abs", "extremum", "extremum", "root", "tariff", "condition", "condition", "meeting",
    "product", "price", "simplices", "triangles", "count",
)  # fmt: skip
NUMBERS = "plain", "plain", "plain", "offset", "scaled"
OFFSETS = "1000.1", "86400", "250000.7", "1e7", "1e9", "-1e9", "999999999.9"


class Terms:
    """`kernel` builds on `pyomo.kernel`. `free` leaves some variables with no bounds.

    With `ties`, floating point may decide a condition at the planted point otherwise than paper
    does. No point can then be proved optimal, if that one is the best.
    """

    def __init__(self, seed, *, numbers=None, terms=TERMS, kernel=False, free=False, ties=False):
        self.random = random.Random(seed)
        self.numbers, self._terms = numbers or self.random.choice(NUMBERS), terms
        self.kernel, self.free, self.ties = kernel, free, ties
        self.model = pmo.block() if kernel else pyo.ConcreteModel()
        self.values = ComponentMap()  # of each variable at the planted point
        self.variables = []  # each with its unit and its offset
        self.binaries, self.booleans, self.checks = [], [], []
        self.nearby = slice(None)  # the variables that are now drawn from
        self.is_traceable = True  # whether every variable's value is known
        self._names = 0

    def chance(self, share):
        return self.random.random() < share

    def decimal(self, low=-3, high=3):
        """Never zero."""
        digits = self.random.choice([1, 10, 10, 10, 100])
        return Fraction(self.random.randint(low * digits, high * digits) or 1, digits)

    def slack(self, tight=0.7):
        return Fraction(0) if self.chance(tight) else self.decimal(0, 2)

    def factor(self):
        """For a whole row or column."""
        scaled = self.numbers == "scaled" and self.chance(0.5)
        return Fraction(10) ** self.random.randint(-4, 7) if scaled else Fraction(1)

    def attach(self, component, block=None):
        self._names += 1
        setattr(self.model if block is None else block, f"c{self._names}", component)
        return component

    def number(self, value):
        """As it is, or as a mutable parameter."""
        if self.kernel or not self.chance(0.08):
            return lifted(value)
        parameter = self.attach(pyo.Param(initialize=typed(value), mutable=True))
        return Exact(parameter, value, abs(float(value)))

    def new_variable(self, value, lower, upper, whole=False):
        ends = [None if end is None else typed(end) for end in (lower, upper)]
        if self.kernel:
            kind = pmo.IntegerSet if whole else pmo.RealSet
            variable = pmo.variable(lb=ends[0], ub=ends[1], domain_type=kind)
        else:
            variable = pyo.Var(bounds=tuple(ends), domain=pyo.Integers if whole else pyo.Reals)
        self.values[self.attach(variable)] = value
        variable.value = float(value)  # until the model is built
        reach = max(abs(end) for end in (value, lower, upper) if end is not None)
        return Exact(variable, value, float(reach))

    def add_variable(self, whole):
        """Returns the ends that it was not given as bounds, for the caller to make rows of."""
        unit = Fraction(1) if whole else self.factor()
        far = self.numbers == "offset" and self.chance(0.5)
        offset = Fraction(self.random.choice(OFFSETS) if far else 0)
        offset, step = (Fraction(round(offset)), Fraction(1)) if whole else (offset, unit)
        value = offset + step * (self.random.randint(-3, 4) if whole else self.decimal())
        reach = [self.random.randint(1, 4) if whole else self.decimal(0, 4) for _ in "lu"]
        reach = [own * self.chance(0.7) for own in reach]
        ends = [value - step * reach[0], value + step * reach[1]]
        given = [None if self.chance(0.15) else end for end in ends]
        variable = self.new_variable(value, *given, whole)
        variable = Exact(variable.written, value, float(max(map(abs, ends))))
        self.variables.append((variable, unit, offset))
        missing = [end if own is None else None for end, own in zip(ends, given)]
        return [None, None] if self.free and not whole else missing

    def scaled(self, variable, unit, offset):
        """A decimal times the variable in its own units, in one of the usual spellings."""
        slope = self.decimal() / unit
        if not offset:
            return variable / (1 / slope) if slope.numerator == 1 else variable * self.number(slope)
        return (
            (variable - offset) * slope if self.chance(0.7) else variable * slope - slope * offset
        )

    def fixed(self):
        """A fixed variable, at a value that its user has computed."""
        first, second = self.decimal(), self.decimal()
        first = abs(first) + abs(Fraction(self.random.choice(OFFSETS))) * (
            self.numbers == "offset"
        ) * self.chance(0.3)
        variable = self.new_variable(first + abs(second), None, None)
        variable.written.fix(typed(first) + typed(abs(second)))
        return variable

    def linear(self, count=None):
        pool = self.variables[self.nearby]
        count = min(count or self.random.choice([1, 1, 1, 2, 2, 3]), len(pool))
        total = sum(self.scaled(*own) for own in self.random.sample(pool, count))
        if self.chance(0.04):
            total += (own := self.fixed()) - round(own.value, -2)
        return total + self.number(self.decimal()) if self.chance(0.5) else total

    def expression(self, depth):
        if depth == 0 or not self._terms or self.chance(0.3):
            return self.linear()
        total = getattr(self, f"_{self.random.choice(self._terms)}")(depth - 1)
        total = total * self.decimal() if self.chance(0.7) else total
        if self.chance(0.1) and not self.kernel:
            total = Exact(self.attach(pyo.Expression(expr=total.written)), total.value, total.size)
        return total + self.expression(depth - 1) if self.chance(0.5) else total

    def near_zero(self, depth):
        """An expression that is often at its kink."""
        e = self.expression(depth)
        return (
            e.shifted_to(self.slack(0.5) * self.random.choice([1, -1])) if self.chance(0.7) else e
        )

    def binary(self):
        if not self.binaries or self.chance(0.4):
            self.binaries.append(
                self.new_variable(Fraction(self.chance(0.5)), Fraction(0), Fraction(1), True)
            )
        return self.random.choice(self.binaries[-3:])

    def boolean(self):
        """A Boolean variable and its planted truth. It may be an indicator."""
        if not self.booleans or self.chance(0.5):
            variable, truth = self.attach(pyo.BooleanVar()), self.chance(0.5)
            if self.chance(0.3):
                z = self.new_variable(Fraction(truth), Fraction(0), Fraction(1), True)
                z.written.domain = pyo.Binary
                variable.associate_binary_var(z.written)
            if self.chance(0.15):
                variable.fix(truth)
            self.values[variable], variable.value = Fraction(truth), truth
            self.booleans.append((variable, truth))
        return self.random.choice(self.booleans[-4:])

    def relation(self, depth):
        e = self.expression(depth)
        while True:
            written, truth = self._relation_on(e)
            with evaluating_pieces(), suppress(ValueError):  # just outside a function's domain
                if not self.ties and pyo.value(written, exception=False) == (not truth):
                    continue
            return written, truth

    def _relation_on(self, e):
        a, b = (e.value + self.slack(0.5) * self.random.choice([1, -1]) for _ in "ab")
        low, high, x, v = typed(min(a, b)), typed(max(a, b)), e.written, e.value
        return self.random.choice(
            [
                lambda: (x >= typed(a), v >= a),
                lambda: (x <= typed(a), v <= a),
                lambda: (x > typed(a), v > a),
                lambda: (x < typed(a), v < a),
                lambda: (x == typed(a), v == a),
                lambda: (pyo.inequality(low, x, high), min(a, b) <= v <= max(a, b)),
            ]
        )()

    def proposition(self, depth, relations=0.7):
        """A condition and its planted truth."""
        if self.kernel or depth == 0 or self.chance(0.6):
            return (
                self.relation(max(depth - 1, 0))
                if self.kernel or self.chance(relations)
                else self.boolean()
            )
        (a, p), (b, q) = (self.proposition(depth - 1, relations) for _ in "ab")
        count = self.random.randint(0, 2)
        return self.random.choice(
            [
                lambda: (pyo.land(a, b), p and q),
                lambda: (pyo.lor(a, b), p or q),
                lambda: (pyo.lnot(a), not p),
                lambda: (pyo.implies(a, b), q or not p),
                lambda: (pyo.xor(a, b), p != q),
                lambda: (pyo.equivalent(a, b), p == q),
                lambda: (pyo.atleast(count, a, b), p + q >= count),
                lambda: (pyo.atmost(count, a, b), p + q <= count),
                lambda: (pyo.exactly(count, a, b), p + q == count),
            ]
        )()

    def _cap(self, depth):
        """min(|e|, c), whose two flat ends may share an arm; or the same on a slope."""
        e = self.near_zero(depth)
        level = abs(e.value) + self.slack(0.5) if self.chance(0.6) else self.decimal(0, 3)
        slope = e * self.decimal() if self.chance(0.3) else 0
        return extremum([abs(e), level], largest=False) + slope

    def _abs(self, depth):
        return abs(self.near_zero(depth))

    def _root(self, depth):
        e = self.near_zero(depth)
        written = pyo.sqrt(e.written**2) if self.chance(0.5) else (e.written**2) ** 0.5
        return Exact(written, abs(e.value), e.size)

    def _extremum(self, depth):
        parts = [self.near_zero(depth) for _ in range(self.random.choice([1, 2, 2, 3]))]
        parts += [self.slack(0.5)] * (len(parts) == 1 or self.chance(0.2))
        return extremum(parts, self.chance(0.5))

    def _tariff(self, depth):
        """Several kinks in one expression."""
        e = self.linear()
        kinks = [e - (e.value + self.slack(0.3) * self.random.choice([1, -1])) for _ in "abc"]
        if self.chance(0.5):
            return extremum([kink * self.decimal() for kink in kinks], self.chance(0.5))
        return sum(extremum([kink, 0], True) * self.decimal() for kink in kinks)

    def choose(self, condition, then, otherwise):
        then, otherwise = lifted(then), lifted(otherwise)
        written = pyo.Expr_if(condition[0], then.written, otherwise.written)
        return Exact(
            written, (then if condition[1] else otherwise).value, then.size + otherwise.size
        )

    def _condition(self, depth):
        branches = (self.expression(depth) if self.chance(0.6) else self.decimal() for _ in "ab")
        if self.chance(0.1):
            return self.choose(((z := self.binary()).written, z.value == 1), *branches)
        return self.choose(self.proposition(depth + 1), *branches)

    def _meeting(self, depth):
        e, level = self.near_zero(depth), self.decimal()
        return self.choose((e.written >= 0, e.value >= 0), e * self.decimal() + level, level)

    def _product(self, depth):
        z = self.binary()
        return (z * self.decimal() + self.decimal() if self.chance(0.3) else z) * self.expression(
            depth
        )

    def _price(self, depth):
        return self.choose(self.relation(0), self.decimal(), self.decimal()) * self.linear()

    def _count(self, depth):
        if self.kernel:
            return self._abs(depth)
        parts = [self.proposition(depth, relations=0.3) for _ in range(self.random.randint(1, 3))]
        return Exact(
            pyo.count_if(*(part[0] for part in parts)),
            Fraction(sum(part[1] for part in parts)),
            3.0,
        )

    def curve(self, at, unit=1):
        """Breakpoints around a value, often with one on it; their heights; and the height there."""
        steps = [self.decimal(0, 2) for _ in range(3)]
        points = list(accumulate(steps, initial=Fraction(0)))
        heights = list(
            accumulate((step * self.decimal() for step in steps), initial=self.decimal())
        )
        piece, share = self.random.randrange(3), self.random.choice([0, 0, 1, Fraction(3, 10)])
        here = points[piece] + share * steps[piece]
        height = heights[piece] + share * (heights[piece + 1] - heights[piece])
        weights = [1 - share if i == piece else share * (i == piece + 1) for i in range(4)]
        return [at + unit * (point - here) for point in points], heights, height, weights

    def _simplices(self, depth):
        if self.kernel:
            return self._tariff(depth)
        e = self.expression(depth)
        points, heights, height, _ = self.curve(e.value)
        if not self.ties:  # Pyomo cannot evaluate it even a hair outside its domain
            points, heights = [points[0] - 1, *points, points[-1] + 1], [1, *heights, 2]
        table = {float(point): float(own) for point, own in zip(points, heights)}
        function = self.attach(PiecewiseLinearFunction(tabular_data=table))
        return Exact(function(e.written), height, 20 + 3 * e.size)

    def _triangles(self, depth):
        """a|u − v| + bu on a square, in which u and v are measured from a corner."""
        if self.kernel:
            return self._extremum(depth)
        first, second, a, b = self.linear(), self.linear(), self.decimal(), self.decimal()
        side = self.decimal(1, 3)
        u, v = (side * self.random.choice([0, 1, Fraction(3, 10), Fraction(7, 10)]) for _ in "uv")
        x, y = first.value - u, second.value - v

        def plane(way):
            slopes = float(a * way + b), float(-a * way)
            level = float(-(a * way + b) * x + a * way * y)
            return lambda s, t: slopes[0] * s + slopes[1] * t + level

        corners = [(float(x + side * i), float(y + side * j)) for i in (0, 1) for j in (0, 1)]
        halves = [[corners[k] for k in own] for own in ((0, 2, 3), (0, 1, 3))]
        function = PiecewiseLinearFunction(simplices=halves, linear_functions=[plane(1), plane(-1)])
        written = self.attach(function)(first.written, second.written)
        return Exact(written, a * abs(u - v) + b * u, 6 * (first.size + second.size) + 50)
