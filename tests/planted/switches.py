"""Planted models with machines that switch and fixed charges, in each way of saying so."""

from fractions import Fraction
from itertools import accumulate

from pyomo.gdp import Disjunct, Disjunction

from pyomo_avp import count_nonzero, interp, sign

from .exact import Exact, extremum, typed
from .units import PlantedInUnits

ZERO, ONE = Fraction(0), Fraction(1)


class PlantedSwitches(PlantedInUnits):
    STATEMENTS = "machine", "machine", "machine", "charge", "charge", "on_or_off", "row", "chain"

    def _amount(self, value, lower=ZERO):
        """A variable that later statements may use too. Its upper bound may be left to rows."""
        upper = self.random.choice([value + self.slack(), value + 4, value + 10**6])
        is_whole = not value % 1 and self.chance(0.2)
        variable = self.new_variable(value, lower, upper, is_whole)
        variable = Exact(variable.written, value, float(max(abs(value) + 4, upper)))
        variable = variable if is_whole else self._in_any_unit(variable)
        if self.chance(0.4) and upper < 100:
            self.variables.append((variable, ONE, ZERO))
        return variable

    def _load(self, is_on):
        """A sum of amounts, which is zero when off; its parts; and its range when on."""
        least = self.decimal(0, 2) * self.chance(0.7)
        count = self.random.choice([1, 1, 1, 2, 3])
        slopes = [
            self.random.choice([ONE, ONE, Fraction(7, 10), Fraction(5, 2)]) for _ in range(count)
        ]
        values = [self.slack(0.4) * is_on for _ in slopes]
        parts = [self._amount(value) for value in values]
        load = sum(part if slope == 1 else part * slope for part, slope in zip(parts, slopes))
        least = max(load.value - self.slack(), ZERO) if is_on else least
        return load, parts, least, max(load.value, least) + self.slack(0.5 * is_on)

    def _curve_of(self, load, least):
        """A function with kinks away from zero."""
        steps = [self.decimal(0, 2) for _ in range(self.random.randint(1, 3))]
        points = list(
            accumulate(steps, initial=self.random.choice([least, least, ZERO, load.value]))
        )
        slopes = [self.decimal() for _ in steps]
        slopes = sorted(slopes) if self.chance(0.4) else slopes
        heights = list(accumulate(map(Fraction.__mul__, steps, slopes), initial=self.decimal()))
        if (way := self.random.randrange(5)) == 0:
            return extremum([load * self.decimal(), self.decimal()], self.chance(0.6))
        if way == 1:
            return abs(load - points[1]) + self.decimal()
        rises = (
            slope * min(max(load.value - at, 0), step)
            for at, step, slope in zip(points, steps, slopes)
        )
        written = interp(load.written, [*map(typed, points)], [*map(typed, heights)])
        return Exact(written, heights[0] + sum(rises), 20 + 3 * load.size)

    def _use(self, block, e):
        """In the cost, in a tight row, or in both."""
        if self.chance(0.7):
            self._pressed.append(e if self.chance(0.8) else -e)
        if self.chance(0.4):
            total = e + self.linear()
            ends = self.random.choice(
                [(None, total.value), (total.value, None), (total.value,) * 2]
            )
            self._require(block, total, *ends)

    def _machine(self, block, _holds):
        z = self.binary()
        on = -z + 1 if self.chance(0.25) else z
        load, parts, least, most = self._load(on.value == 1)
        way = self.random.choice([1, 1, -1])
        self._require(self.model, load - on * most, None, ZERO)
        if least and self.chance(0.8):
            self._require(self.model, load - on * least, ZERO, None)
        load = self.random.choice(parts) if self.chance(0.15) else load
        if self.chance(0.2):  # a variable of either sign, that a row ties to the load
            flow = self._in_any_unit(self.new_variable(way * load.value, -most - 1, most + 1))
            self._require(
                self.model,
                abs(flow) - load if self.chance(0.5) else flow - load * way,
                *((None, ZERO) if self.chance(0.5) else (ZERO, ZERO)),
            )
            load = flow
        curve = self._curve_of(load, least)
        curve = curve + self.linear() if self.chance(0.2) else curve
        other = self.decimal() if self.chance(0.7) else self.linear()
        chosen = self.choose(
            ((z.written == 1, z.written >= 0.5)[self.chance(0.5)], z.value == 1),
            *((curve, other) if on is z else (other, curve)),
        )
        self._use(block, self.random.choice([on * curve, on * curve, curve, chosen]))
        self._pressed.append(self.random.choice([on, -load]))

    def _is_used(self, load):
        e, truth, fee = load.written, load.value != 0, self.decimal(0, 3)
        return self.random.choice(
            [
                lambda: self.choose((e > 0, truth), 1, 0),
                lambda: self.choose((e <= 0, not truth), self.decimal(), fee),
                lambda: self.choose((e == 0, not truth), 0, load * self.decimal() + fee),
                lambda: self.choose((e > 0, truth), self._curve_of(load, ZERO), 0),
                lambda: Exact(sign(e), Fraction(truth), 1.0),
                lambda: Exact(abs(sign(e)), Fraction(truth), 1.0),
                lambda: Exact(count_nonzero([e * 0.3]), Fraction(truth), 1.0),
            ]
        )()

    def _charge(self, block, _holds):
        load, parts, least, most = self._load(self.chance(0.6))
        self._require(self.model, load, None, most)
        if self.chance(0.3):
            self._require(self.model, extremum([-load, load - least], True), ZERO, None)
        for _ in range(self.random.choice([1, 1, 2])):
            self._use(block, self._is_used(load))
        if self.chance(0.3):
            bill = parts[0] * self.decimal() + self.decimal()
            self._use(block, self.choose((load.written > 0, load.value > 0), bill, 0))
        if self.chance(0.3):
            self._use(block, self._curve_of(load, least))
        self._pressed.append(-load)

    def _on_or_off(self, block, holds):
        is_on = self.chance(0.6)
        load, _, least, most = self._load(is_on)
        curve = self._curve_of(load, least) if self.chance(0.6) else load * self.decimal() + 1
        fuel = self._amount(curve.value * is_on, min(curve.value, ZERO) - self.slack())
        disjuncts = [self.attach(Disjunct(), block) for _ in "ab"]
        on, off = disjuncts
        for disjunct, truth in zip(disjuncts, (is_on, not is_on)):
            self.values[disjunct.binary_indicator_var] = Fraction(truth)
            disjunct.indicator_var.value = truth
        self._require(on, load, least, most if self.chance(0.5) else None)
        self._require(on, fuel - curve, ZERO, ZERO if self.chance(0.6) else None)
        self._require(off, load, ZERO if self.chance(0.5) else None, ZERO)
        self._require(off, fuel, ZERO, ZERO)
        if self.chance(0.3):
            self._row(on, holds and is_on)
        self.random.shuffle(disjuncts)
        self.attach(Disjunction(expr=disjuncts), block)
        self._pressed += [fuel, -load]

    def _chain(self, _block, _holds):
        """States that equations define from an input, each clipped."""
        level = self.decimal(0, 2)
        for _ in range(self.random.randint(2, 4)):
            raw = self.linear(1) + level
            clipped = extremum([extremum([raw, 0], True), self.decimal(1, 3)], False)
            level = self._auxiliary(clipped)
        self._pressed.append(level * self.decimal())
