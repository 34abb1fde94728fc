"""Planted models with far kinks, large divisors and big-Ms, which can be put into other units."""

import random
from fractions import Fraction

import pyomo.environ as pyo

from .exact import Exact, extremum, typed
from .models import CURVED, LINEAR
from .spellings import SPELLINGS, PlantedSpellings
from .terms import TERMS

_FAR = "2e4", "1e6", "3.6e7", "1e9"
_DIVISORS = 10_001, 86_400, 604_800, 10**6, 2**20, 9_999_991
_BIG = "1e6", "1e8", "99999999999.9", "1e12", "1e15"


class PlantedInUnits(PlantedSpellings):
    """It is built in plain units. `rescale` then changes them, and nothing else."""

    has_exact_members = False  # a row with large factors may not allow the last digit to be moved
    STATEMENTS = *LINEAR, "indicator", "indicator", "far_optimum"

    def __init__(self, seed, **kinds):
        self._seed, self._scalable, self._rows, self._far = seed, [], [], None
        self.objective_unit, draw = 1.0, random.Random(-seed)
        super().__init__(
            seed,
            terms=(*TERMS, "far_kink", "far_kink", "remainder", "fine_step", "of_function"),
            statements=self.STATEMENTS + CURVED * 2 * (is_curved := draw.random() < 0.1),
            ratios=0 if is_curved else 0.1,
            without=SPELLINGS if draw.random() < 0.6 else (),
            **kinds,
        )

    def add_variable(self, whole):
        missing = super().add_variable(whole)
        if not whole:
            variable, *rest = self.variables[-1]
            self.variables[-1] = self._in_any_unit(variable), *rest
        return missing

    def _in_any_unit(self, variable):
        unit = self.attach(pyo.Param(initialize=1, mutable=True))
        self._scalable.append((variable.written, unit))
        return Exact(variable.written / unit, variable.value, variable.size)

    def _require(self, block, e, lower, upper):
        row = super()._require(block, e, lower, upper)
        self._rows.append((row, len(self.checks) - 1))
        return row

    def _transform_conditions(self):
        if not self.booleans:  # Pyomo's own transformations fail on an indicator in a count
            super()._transform_conditions()

    def _far_kink(self, depth):
        e, far = self.expression(depth), Fraction(self.random.choice(_FAR))
        way = self.random.choice([1, -1])
        hinge = extremum([(e.shifted_to(0) * way) - far, 0], True)
        return Exact(hinge.written, hinge.value, e.size) + self.linear()

    def _of_function(self, _depth):
        """A square or a product of functions of one integer."""
        n = self.count()
        inner = n.squared() * self.decimal(0, 1) + self.decimal()
        outer = inner.squared() if self.chance(0.6) else inner * (n + 1) * (n.squared() - 2)
        return Exact(outer.written, outer.value, 4e4) * Fraction(1, 100)

    def _wide_count(self):
        """An integer a step from a multiple of a divisor, that divisor, and the multiple."""
        divisor, times = self.random.choice(_DIVISORS), self.random.randint(0, 2)
        value = Fraction(times * divisor + self.random.choice([-1, 0, 1]))
        ends = (
            value - self.random.choice([0, 2, divisor]),
            value + self.random.choice([0, 2, 10**7]),
        )
        return self.new_variable(value, *ends, whole=True), Fraction(divisor), times

    def _remainder(self, _depth):
        n, divisor, _ = self._wide_count()
        if pyo.value((n / divisor).written) % 1 and not n.value % divisor:  # a tie on paper only
            return self.linear()
        rest = n - self._round(n / divisor) * divisor
        return (rest - rest.value) / divisor if self.chance(0.7) else rest - rest.value

    def _fine_step(self, _depth):
        n, divisor, times = self._wide_count()
        e = (n - times * divisor) / divisor
        return self.choose((e.written > 0, e.value > 0), self.decimal(), self.decimal())

    def _indicator(self, block, holds):
        """A reward for z = 1, which a big-M row only just allows, or only just forbids."""
        e, z, big = self.linear(), self.binary(), Fraction(self.random.choice(_BIG))
        short = Fraction(self.random.choice(["1e-4", "1e-2", "0.3"])) * (1 - z.value)
        self._require(block, e, None, e.value)
        spellings = [(-z + 1) * big] * 18 + [(-abs(z) + 1) * big, (abs(e) + big) * (-z + 1)]
        gap = e - (e.value + short) + spellings[(self._seed + len(self.checks)) % 20]
        self._require(
            block, gap if self.free else Exact(gap.written, gap.value, e.size), Fraction(0), None
        )
        self._pressed += [z * -30, e]

    def _far_optimum(self, _block, _holds):
        """A variable with no upper bound, which only a far kink stops."""
        far = Fraction(self.random.choice(_FAR))
        x = self._in_any_unit(self.new_variable(far, Fraction(0), None))
        self._far = x / far, extremum([x / far - 1, 0], True)
        self._pressed.append(self._far[1] * 3 - self._far[0])

    def _set_objective(self, costs):
        wants_ratio, self._ratios = (
            self._ratios and self.chance(0.4),
            0 if self._far else self._ratios,
        )
        if self._far and wants_ratio:
            a, b = sum(costs) - self._far[0] * 5, self._far[1] * 8 + self.decimal(1, 3)
            costs = [Exact(a.written / b.written, a.value / b.value, a.size + 10 * b.size)]
        super()._set_objective(costs)

    def rescale(self, common=None):
        """Each variable, each row and the objective by a factor of its own, from 1e-3 to 1e9."""
        draw = random.Random(self._seed + 0.5)

        def factor():
            if common:
                return Fraction(common)
            power = Fraction(10) ** draw.randint(-3, 9) if draw.random() < 0.7 else Fraction(1)
            return power * Fraction("0.36") if power > 1 and draw.random() < 0.2 else power

        for variable, unit in self._scalable:
            scale = factor()
            unit.value, self.values[variable] = typed(scale), self.values[variable] * scale
            ends = (None if e is None else Fraction(repr(e)) * scale for e in variable.bounds)
            variable.bounds = [None if end is None else typed(end) for end in ends]
        for row, check in self._rows:
            scale, (lower, body, upper) = float(factor()), row.to_bounded_expression()
            ends = [None if end is None else end * scale for end in (lower, upper)]
            row.set_value(
                (scale * body, ends[0]) if row.equality else (ends[0], scale * body, ends[1])
            )
            block, miss, size = self.checks[check]
            self.checks[check] = block, miss, size * scale
        if self.cost is not None:
            self.objective_unit = scale = float(factor())
            self.cost.expr = scale * self.cost.expr
            self.value, self.size = self.value * scale, self.size * scale
        return self
