"""Planted models with smooth terms: poles, edges of domains, narrow spikes and many periods.

A curve's value at the planted point is the double that `math` gives.
"""

import math
from fractions import Fraction

import pyomo.environ as pyo

from .exact import Exact, typed
from .units import PlantedInUnits

ZERO = Fraction(0)
# Each takes its argument, and either Pyomo or `math`.
_ANYWHERE = (
    lambda e, f: f.exp(e), lambda e, f: f.sin(e), lambda e, f: f.cos(3 * e), lambda e, f: e**3,
    lambda e, f: e * abs(e), lambda e, f: abs(e) ** 1.5, lambda e, f: e / (1 + e**2),
    lambda e, f: 1 / (1 + f.exp(-4 * e)), lambda e, f: f.tanh(e), lambda e, f: 0.1 * e**4 - e**2,
    lambda e, f: f.log(1 + e**2), lambda e, f: 2**e, lambda e, f: e * f.sin(e),
    lambda e, f: f.sqrt(0.25 + abs(e)), lambda e, f: e**2,
)  # fmt: skip
_OF_POSITIVE = (
    lambda e, f: f.log(e), lambda e, f: f.log10(e), lambda e, f: e**0.6, lambda e, f: f.sqrt(e),
    lambda e, f: e * f.log(e), lambda e, f: e**1.5, lambda e, f: e**-0.5,
    lambda e, f: e / (0.7 + e),
)  # fmt: skip
_ROOTS = lambda e, f: f.sqrt(e), lambda e, f: e**0.6, lambda e, f: e**1.5
_POLES = lambda e, f: e**-1, lambda e, f: e**-2, lambda e, f: (e + 0.3) / e


class PlantedCurves(PlantedInUnits):
    """With `products`, some terms are functions of several expressions."""

    STATEMENTS = "row", "row", "row", "row", "disjunction", "logic", "big_m", "defined", "piecewise"
    KINDS = "anywhere", "anywhere", "positive", "edge", "pole", "spike", "waves", "guarded"

    def __init__(self, seed, *, products=False, **kinds):
        self._kinds, self._curves = self.KINDS + ("bilinear", "quotient") * 3 * products, 0
        super().__init__(seed, **kinds)

    def _set_objective(self, costs):
        self._ratios *= "quotient" in self._kinds
        super()._set_objective(costs)

    def expression(self, depth):
        if self._curves >= 4 or not self.chance(0.5):
            return super().expression(depth)
        self._curves += 1
        term = getattr(self, f"_{self.random.choice(self._kinds)}")(max(depth - 1, 0))
        return term * self.decimal() + (self.linear() if self.chance(0.5) else 0)

    def _argument(self, depth, value):
        """Within about ten of this value."""
        e = (
            super().expression(depth)
            if self.chance(0.3)
            else self.linear(self.random.choice([1, 1, 2]))
        )
        return (e * Fraction(1, 4)).shifted_to(value)

    def _applied(self, functions, e):
        function = self.random.choice(functions)
        value = function(float(e.value), math)
        return Exact(function(e.written, pyo), Fraction(value), 100 * (e.size + abs(value)))

    def _anywhere(self, depth):
        return self._applied(_ANYWHERE, self._argument(depth, self.decimal() * self.chance(0.8)))

    def _positive(self, depth):
        """Its argument's range often reaches outside the domain."""
        return self._applied(_OF_POSITIVE, self._argument(depth, self.decimal(0, 3)))

    def _edge(self, _depth):
        """A root at zero, or next to it."""
        edge = self.decimal() * self.chance(0.5)
        value = edge + Fraction(self.random.choice(["0", "0", "0.0001"]))
        x = self.new_variable(value, edge - self.slack(0.5), edge + self.decimal(1, 4))
        return self._applied(_ROOTS, x - edge if edge else x)

    def _pole(self, depth):
        """It is kept from the pole by a row on its value."""
        value = self.decimal(1, 2) * self.random.choice([1, -1, Fraction(1, 10)])
        term = self._applied(_POLES, self._argument(depth, value))
        if not self.free:
            self._require(self.model, term, term.value - 5, term.value + 5)
        return term

    def _spike(self, _depth):
        """The objective gains there, and nowhere near."""
        sharpness = 10 ** self.random.choice([2, 4, 6, 8])
        spike = self._applied([lambda e, f: f.exp(-sharpness * e**2)], self._argument(0, ZERO))
        self._pressed.append(spike * -20)
        return spike

    def _waves(self, _depth):
        periods = self.random.choice([10, 30, 100])
        e = self._argument(0, self.decimal())
        return self._applied([lambda e, f: f.sin(periods * e) / (1 + e**2)], e)

    def _guarded(self, depth):
        """Outside its domain it is not evaluated."""
        e = self._argument(depth, self.decimal())
        least, otherwise = Fraction(self.random.choice(["0.005", "0.505"])), self.decimal()
        function = self.random.choice([*_ROOTS[1:], _OF_POSITIVE[6]])  # `pyo.value` takes these
        value = Fraction(function(float(e.value), math)) if e.value >= least else otherwise
        if (
            pyo.is_constant(e.written)
            or not e.written.is_potentially_variable()
            or e.written.is_fixed()
        ):
            return e
        written = pyo.Expr_if(e.written >= typed(least), function(e.written, pyo), typed(otherwise))
        return Exact(written, value, 100 * (e.size + abs(value)))

    def _bilinear(self, depth):
        return self._argument(depth, self.decimal()) * self.expression(0)

    def _quotient(self, depth):
        a, b = self._argument(depth, self.decimal()), self._argument(0, self.decimal())
        b = b.squared() + self.decimal(0, 1)
        return Exact(a.written / b.written, a.value / b.value, 1e3 * (a.size + b.size))

    def _defined(self, block, _holds):
        """A variable that an equation or a row defines, and that the objective presses on."""
        e = self.expression(1)
        lower = None if self.chance(0.6) else e.value - self.slack(0.3)
        variable = self.new_variable(e.value, lower, None)
        variable = Exact(variable.written, e.value, e.size)
        if is_equation := self.chance(0.6):
            self._require(self.model, variable - e, ZERO, ZERO)
        else:
            size = self.new_variable(abs(e.value), ZERO, abs(e.value) + 5)
            self._require(self.model, size - abs(e), ZERO, None)
            self._pressed.append(self._applied(_ROOTS, size))
        self._pressed += [variable * self.random.choice([1, -1])] * is_equation
