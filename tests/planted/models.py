"""Whole models around a planted point, with every kind of statement."""

from fractions import Fraction
from itertools import accumulate, combinations

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.core.expr import NegationExpression, ProductExpression, SumExpression, identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from .exact import Exact, extremum, typed
from .terms import Terms

LINEAR = (
    "row", "row", "row", "row", "row", "disjunction", "disjunction", "disjunction", "logic",
    "complementarity", "product_row", "sos", "piecewise", "big_m",
)  # fmt: skip
CURVED = "squares", "norm", "cone"
_IN_KERNEL = {"row", "product_row", "sos", "piecewise", *CURVED}
_TRIPLES = (3, 4, 5), (5, 12, 13), (0, 7, 7), (8, -6, 10)
_REPRESENTATIONS = "CC", "DCC", "INC", "MC"


def _is_number(e):
    """Pyomo's `is_fixed` fails on a disjunct's indicator in a condition."""
    return next(identify_variables(e, include_fixed=False), None) is None


def _sizes_of_terms(e):
    """Of those without and those with a continuous variable, when `e` is multiplied out.

    Only sums and products count, and a big-M times a binary is of the first kind.
    """
    if _is_number(e):
        return np.array([abs(pyo.value(e)), 0.0])
    if e.is_variable_type():
        size = abs(e.value or 0.0)  # one that is in no row gets no value
        return np.array([0.0, size] if e.is_continuous() else [size, 0.0])
    if isinstance(e, SumExpression | NegationExpression):
        return sum(map(_sizes_of_terms, e.args))
    if isinstance(e, ProductExpression):
        a, b = map(_sizes_of_terms, e.args)
        return np.array([a[0] * b[0], a[0] * b[1] + a[1] * b.sum()])
    return np.zeros(2)


class Planted(Terms):
    """`size` variables, in `parts` that share nothing. Statements keep to nearby variables."""

    def __init__(
        self, seed, size=None, *, statements=None, parts=1, whole=0.35, depth=None, **kinds
    ):
        super().__init__(seed, **kinds)
        statements = statements or (LINEAR + CURVED * 2 if self.chance(0.15) else LINEAR)
        self._statements = [own for own in statements if own in _IN_KERNEL or not self.kernel]
        self._depth, self._pressed, costs = depth or self.random.choice([1, 1, 2]), [], []
        self._may_transform = (
            None  # whether mpec.standard_form can take its conditions, if it has any
        )
        self._has_boxed, self._sides = False, {}
        self._is_curved = not set(CURVED).isdisjoint(statements)
        size = size or self.random.choice([2, 2, 2, 3, 3, 4])
        for _ in range(parts):
            first, self.binaries, self.booleans = len(self.variables), [], []
            for _ in range(size // parts):
                self._add_bounded_variable(self.chance(whole))
            for start in range(first, len(self.variables), 3):
                self.nearby = slice(max(start - 2, first), start + 4)
                for _ in range(self.random.choice([1, 1, 1, 2, 2, 3])):
                    self._state(self.model, True)
                costs.append(self._cost())
        self._set_objective(costs)
        if not self.kernel and self.chance(0.3):
            self._transform_conditions()
        for variable in self.values:
            variable.value = variable.value if variable.fixed else None

    def _add_bounded_variable(self, whole):
        ends = self.add_variable(whole)
        variable, unit, _ = self.variables[-1]
        for end, way in zip(ends, (1, -1)):
            if end is not None:
                slope = way * self.decimal(0, 3) / unit
                self._require(self.model, variable * slope, slope * end, None)

    def _state(self, block, holds):
        """Unless it `holds`, a statement may or may not be true at the planted point."""
        getattr(self, f"_{self.random.choice(self._statements)}")(block, holds)

    def _check(self, block, miss, size, sides=list):
        """`miss` gives by how much a statement about `sides` fails at the loaded point."""
        self._sides[len(self.checks)] = sides
        self.checks.append((block, miss, size))

    def size_at_point(self, check):
        """A free model's optimum can be far out, where its continuous terms round more coarsely."""
        return sum(_sizes_of_terms(e)[1] for e in self._sides[check]()) if self.free else 0.0

    def _require(self, block, e, lower, upper):
        ends = [None if end is None else typed(end) for end in (lower, upper)]
        if self.kernel:
            row = pmo.constraint(body=e.written, lb=ends[0], ub=ends[1])
        else:
            row = pyo.Constraint(
                expr=(e.written, ends[0]) if lower == upper else (ends[0], e.written, ends[1])
            )
        self.attach(row, block)
        self._check(
            block,
            lambda: -min(row.lslack, row.uslack) if self.kernel else -row.slack(),
            e.size,
            lambda: [row.body],
        )
        return row

    def _row(self, block, holds):
        e = self.expression(self.random.randint(0, self._depth))
        if self.chance(0.25):  # the variable as it is, or one that is fixed
            e = (
                self.fixed()
                if self.chance(0.3)
                else self.random.choice(self.variables[self.nearby])[0]
            )
            e = e * self.decimal() if self.chance(0.5) else e
        at = e.value if holds else e.value + self.decimal()
        lower, upper = self.random.choice(
            [(at - self.slack(), None), (None, at + self.slack())] * 2
            + [(at, at), (at - self.slack(), at + self.slack(0.3))]
        )
        if e.value in (lower, upper) and abs(e.value) < 1e3:
            self._pressed.append(e if lower == e.value else -e)
        factor = self.factor()
        ends = (None if end is None else end * factor for end in (lower, upper))
        self._require(block, e if factor == 1 else e * factor, *ends)

    def _big_m(self, block, holds):
        e, z = self.expression(self.random.randint(0, 1)), self.binary()
        big = Fraction(self.random.choice(["50", "1000.5", "99999.9", "1e6", "1e8"]))
        if self.chance(0.5):
            self._require(block, e - (-z + 1) * big, None, e.value - 1 + z.value)
        else:
            self._require(block, e + z * big, None, e.value + big - 1 + z.value)
        self._pressed += [-e, -z]

    def _disjunction(self, block, holds):
        if block is not self.model and self.chance(0.7):
            return self._row(block, holds)
        count, xor = self.random.choice([2, 2, 3]), self.chance(0.7)
        taken, disjuncts = self.random.randrange(count), []
        for number in range(count):
            disjuncts.append(disjunct := self.attach(Disjunct(), block))
            truth = number == taken
            self.values[disjunct.binary_indicator_var] = Fraction(truth)
            disjunct.indicator_var.value = truth
            for _ in range(self.random.choice([1, 1, 2])):
                self._state(disjunct, holds and truth)
            if self.chance(0.2):
                self.booleans.append((disjunct.indicator_var, truth))
            if self.chance(0.04):
                disjunct.indicator_var.fix(truth)
        self.attach(Disjunction(expr=disjuncts, xor=xor), block)
        chosen = (1,) if xor else (1, 2, 3)
        self._check(block, lambda: sum(d.indicator_var.value for d in disjuncts) not in chosen, 0)

    def _logic(self, block, holds):
        written, truth = self.proposition(self._depth, relations=0.5)
        written = written if truth or not holds else pyo.lnot(written)
        self.attach(pyo.LogicalConstraint(expr=pyo.land(written)), block)
        self._check(block, lambda: not pyo.value(written), 0)

    def _pair(self, holds):
        """Two expressions, of which one is zero and neither is negative."""
        values = [Fraction(0) if holds else self.decimal(), self.slack(0.3)]
        self.random.shuffle(values)
        return [self.expression(self.random.randint(0, 1)).shifted_to(value) for value in values]

    def _complementarity(self, block, holds):
        (a, b), level, width = self._pair(holds), self.decimal(), self.decimal(2, 4)
        low, high, moved = typed(level), typed(level + width), (a + level).written
        if kind := self.random.choice([0, 0, 0, 1, 1, 2]):
            boxed = kind == 1 or a.value != 0
            self._has_boxed |= boxed  # mpec.nl fails on those
            sides = pyo.inequality(low, moved, high) if boxed else moved == low, b.written

            def miss():
                e = pyo.value(moved)
                return abs(e - (min(max(e - pyo.value(b.written), low), high) if boxed else low))
        else:
            sides = moved >= low, (-b).written <= 0

            def miss():
                return abs(min(pyo.value(moved) - low, pyo.value(b.written)))

        self.attach(Complementarity(expr=complements(*sides)), block)
        self._check(block, miss, a.size + b.size, lambda: [moved, b.written])
        self._may_transform = self._may_transform is not False and block is self.model

    def _transform_conditions(self):
        if self._may_transform:
            ways = "standard_form", "simple_nonlinear", "standard_form" if self._has_boxed else "nl"
            pyo.TransformationFactory(f"mpec.{self.random.choice(ways)}").apply_to(self.model)
            self.is_traceable = False

    def _product_row(self, block, holds):
        a, b = self._pair(holds)
        lower, upper = self.random.choice([(0, 0), (0, None), (None, 0)])
        if lower != upper and self.chance(0.5):
            a, b = a + self.slack(0), (b + self.slack(0)) * (1 if upper is None else -1)
        self._require(
            block, a * b, *(None if end is None else Fraction(0) for end in (lower, upper))
        )

    def _auxiliary(self, e):
        """A variable that equals an expression."""
        variable = self.new_variable(e.value, None, None)
        variable = Exact(variable.written, e.value, e.size)
        self._require(self.model, variable - e, Fraction(0), Fraction(0))
        return variable

    def _sos(self, block, holds, longer=0):
        level, count = self.random.randint(1, 2) + longer, self.random.randint(3, 4) + longer
        first = self.random.randint(0, count - level)
        members = [
            self._auxiliary(e if first <= place < first + level or not holds else e.shifted_to(0))
            for place, e in enumerate(self.linear() for _ in range(count))
        ]
        variables, weights = [member.written for member in members], list(range(1, count + 1))
        if self.kernel:
            self.attach(pmo.sos(variables, weights, level))
        else:
            self.attach(pyo.SOSConstraint(rule=lambda _: (variables, weights), sos=level), block)

        def miss():
            sizes = [abs(variable.value) for variable in variables]
            return min(max(sizes[:k] + sizes[k + level :]) for k in range(count - level + 1))

        self._check(block, miss, 0)

    def _piecewise(self, block, holds):
        e = self.linear()
        points, heights, height, weights = self.curve(e.value)
        x = self.new_variable(e.value, points[0], points[-1])
        y = self.new_variable(height, min(heights), max(heights))
        self._require(block, x - e, Fraction(0), Fraction(0))
        points, heights = list(map(float, points)), list(map(float, heights))
        way = self.random.choice(_REPRESENTATIONS) if self.chance(0.25) else "SOS2"
        self.is_traceable &= way == "SOS2" and not self.kernel
        if self.kernel:
            self.attach(
                pmo.piecewise(
                    points, heights, x.written, y.written, validate=False, repn=way.lower()
                )
            )
        else:
            curve = pyo.Piecewise(
                y.written, x.written, pw_pts=points, f_rule=heights, pw_constr_type="EQ",
                pw_repn=way, force_pw=True, warning_tol=-1.0,
            )  # fmt: skip
            self.attach(curve, block)
            if way == "SOS2":
                self.values.update(zip(curve.SOS2_y.values(), weights))
        self._pressed.append(y * self.decimal())

        def miss():
            return abs(np.interp(x.written.value, points, heights) - y.written.value) / 20

        self._check(block, miss, e.size)

    def _legs(self, holds):
        """Two expressions whose squares add up to that of a decimal, and that decimal."""
        unit, triple = self.decimal(0, 1), self.random.choice(_TRIPLES)
        a, b = (
            self.expression(self.random.choice([0, 0, 1])).shifted_to(unit * leg)
            for leg in triple[:2]
        )
        return a, b, unit * triple[2] + (self.slack() if holds else -unit)

    def _squares(self, block, holds):
        (a, b, radius), rest = self._legs(holds), self.linear() if self.chance(0.5) else 0
        total = a.squared() + (b * b if self.chance(0.5) else b * (b + 1) - b) + rest
        side = radius**2 + (rest.value if rest else 0)
        self._require(block, total, None, side)
        self._pressed.append(-rest if rest else -a * a.value)

    def _root_of(self, a, b):
        value = Fraction(round(float(a.value**2 + b.value**2) ** 0.5 * 100), 100)
        return Exact(pyo.sqrt(a.written**2 + b.written**2), value, a.size + b.size)

    def _norm(self, block, holds):
        a, b, radius = self._legs(holds)
        self._require(
            block, self._root_of(a, b) - self.linear().shifted_to(radius), None, Fraction(0)
        )

    def _cone(self, block, holds):
        a, b, radius = self._legs(holds)
        t = self.new_variable(radius, Fraction(0), radius + self.slack())
        self._pressed.append(t)
        if self.kernel:
            legs = [self._auxiliary(leg).written for leg in (a, b)]
            half = self._auxiliary(t * Fraction(1, 2)).written
            half.lb, rotated = 0, self.chance(0.5)
            cone = pmo.conic.rotated_quadratic if rotated else pmo.conic.quadratic
            self.attach(cone(*[half] * rotated, t.written, legs))
        elif self.chance(0.5):
            self._require(block, a.squared() + b.squared() - t.squared(), None, Fraction(0))
        else:
            s = self.new_variable(radius, Fraction(0), radius + self.slack())
            self._require(block, a.squared() + b.squared() - s * t, None, Fraction(0))

    def _cost(self):
        """Often it presses on the tight rows, so that the planted point is the best, or nearly."""
        pressed, self._pressed = self._pressed, []
        parts = [e * self.decimal(0, 3) for e in pressed if self.chance(0.8)]
        if not parts or self.chance(0.5):
            parts.append(self.expression(self._depth))
        if self._is_curved and self.chance(0.4):
            e = self.linear()
            parts.append(self.random.choice([e.squared, lambda: e * (e - self.decimal())])())
        elif self._is_curved and self.chance(0.2):
            parts.append(self._root_of(*self._legs(True)[:2]))
        return sum(parts)

    def _set_objective(self, costs):
        self.sense, self.value, self.size = self.random.choice([1, 1, -1]), 0.0, 0.0
        if self.chance(0.03):
            self.cost = None
            return
        written = sum(cost.written for cost in costs)
        self.value, self.size = (
            float(sum(cost.value for cost in costs)),
            sum(cost.size for cost in costs),
        )
        kind = pmo.objective if self.kernel else pyo.Objective
        self.cost = self.attach(
            kind(expr=written if self.sense > 0 else -written, sense=self.sense)
        )


class PlantedFit(Planted):
    """Many residuals in a few unknowns, with a disjunction or two beside them."""

    def __init__(self, seed, residuals):
        self._residuals = residuals
        super().__init__(seed, 3, statements=["row"], terms=["abs"], whole=0, numbers="plain")

    def _cost(self):
        errors = (
            self.linear(3).shifted_to(self.slack(0.3) * self.random.choice([1, -1]))
            for _ in range(self._residuals)
        )
        return sum(abs(e) if self.chance(0.5) else extremum([e, 0], True) for e in errors)


class PlantedPacking(Planted):
    """Intervals that touch each other at the planted point, and may not overlap."""

    def __init__(self, seed, count):
        self._count = count
        super().__init__(seed, 2, statements=["row"], terms=["abs"], depth=1, numbers="plain")

    def _cost(self):
        start = Fraction(self.random.choice(["0", "0", "0.3", "86400.1", "1e7"]))
        lengths = [self.decimal(0, 3) for _ in range(self._count)]
        ends = list(accumulate(lengths, initial=start))
        times = [self.new_variable(end, start, ends[-1]) for end in ends[:-1]]
        pairs = list(combinations(zip(times, lengths), 2))
        for (first, own), (second, other) in self.random.sample(pairs, len(pairs)):
            self._require(
                self.model,
                extremum([second - first - own, first - second - other], True),
                Fraction(0),
                None,
            )
        # By Smith's rule, falling ratios of weight to length make the planted order the best.
        ratios = sorted((self.decimal(1, 3) for _ in times), reverse=True)
        return sum((t - start) * (ratio * own) for t, own, ratio in zip(times, lengths, ratios))
