"""Ways to write one model.

`Native` writes abs and maximum. `ByHand` writes the MILP of a careful modeller: no binary for a
convex use, and big-Ms from interval arithmetic.
"""

from itertools import pairwise

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.gdp import Disjunction

import pyomo_avp


class Native:
    def __init__(self):
        self.m = pyo.ConcreteModel()
        self.m.v, self.m.rows = pyo.VarList(), pyo.ConstraintList()

    def var(self, lower=None, upper=None, domain=pyo.Reals):
        v = self.m.v.add()
        v.domain, v.bounds = domain, (lower, upper)
        return v

    def require(self, relation):
        self.m.rows.add(relation)

    def minimize(self, cost):
        self.m.cost = pyo.Objective(expr=cost)
        return self.m

    def max(self, *arguments, use="exact"):
        """use: "down" if the model only gains from a lower term, "up" if only from a higher one."""
        return pyomo_avp.maximum(*arguments)

    def min(self, *arguments, use="exact"):
        return pyomo_avp.minimum(*arguments)

    def abs(self, e, use="exact"):
        return abs(e)

    def parts(self, e):
        return pyomo_avp.maximum(e, 0), pyomo_avp.maximum(-e, 0)

    def tariff(self, x, tiers):
        """The least of `fee + rate * x` over the tiers."""
        return pyomo_avp.minimum(fee + rate * x for fee, rate in tiers)

    def either(self, *gaps):
        """At least one of the gaps is not negative."""
        self.require(self.max(*gaps, use="up") >= 0)

    def off_or_above(self, x, least):
        self.either(-x, x - least)

    def curve(self, x, points, values):
        y, name = self.var(min(values), max(values)), f"curve{len(self.m.v)}"
        pieces = pyo.Piecewise(
            y, x, pw_pts=list(points), f_rule=list(values), pw_constr_type="EQ", warning_tol=-1.0
        )
        self.m.add_component(name, pieces)
        return y

    def table(self, x, points, values):
        return pyomo_avp.interp(x, points, values)

    def largest(self, values, k):
        return pyomo_avp.sum_largest(values, k)

    def used(self, e, most):
        """One where e, which other rows keep in [0, most], is positive. Zero is better."""
        return pyo.Expr_if(e > 0, 1, 0)

    def charge(self, e, most, fee, rate):
        return pyo.Expr_if(e > 0, fee + rate * e, 0)

    def count(self, values):
        """How many are not zero. The model gains from fewer."""
        return pyomo_avp.count_nonzero(values)

    def machine(self, points, values):
        """Its output, its switch and its fuel: it is off, or on its curve."""
        output, on = self.var(0, points[-1]), self.var(domain=pyo.Binary)
        self.require(output >= points[0] * on)
        self.require(output <= points[-1] * on)
        return output, on, on * self.table(output, points, values)

    def contract(self, most, least):
        """An amount, its switch, and what is paid for: once signed, no less than `least`."""
        amount, on = self.var(0, most), self.var(domain=pyo.Binary)
        self.require(amount <= most * on)
        return amount, on, on * self.max(amount, least)


class Counted(Native):
    """Each switch is a `count_nonzero`, and a minimum load has no binary."""

    def used(self, e, most):
        return pyomo_avp.count_nonzero([e])

    def charge(self, e, most, fee, rate):
        return fee * self.used(e, most) + rate * e

    def machine(self, points, values):
        output = self.var(0, points[-1])
        self.off_or_above(output, points[0])
        fuel = pyo.Expr_if(output > 0, self.table(output, points, values), 0)
        return output, self.used(output, points[-1]), fuel


class Signed(Counted):
    def used(self, e, most):
        return pyomo_avp.sign(e)

    def count(self, values):
        return sum(abs(pyomo_avp.sign(value)) for value in values)


class OnOrOff(Native):
    """Each switch is a `Disjunction`."""

    def _switch(self, on, off):
        disjunction = Disjunction(expr=[on, off])
        self.m.add_component(f"switch{len(self.m.component_map())}", disjunction)
        return disjunction.disjuncts[0].binary_indicator_var

    def used(self, e, most):
        return self._switch([e <= most], [e == 0])

    def charge(self, e, most, fee, rate):
        paid = self.var(0)
        self._switch([paid == fee + rate * e], [e == 0, paid == 0])
        return paid

    def machine(self, points, values):
        output, fuel = self.var(0, points[-1]), self.var(0)
        running = [output >= points[0], fuel == self.table(output, points, values)]
        return output, self._switch(running, [output == 0, fuel == 0]), fuel


class InUnits(Native):
    """Each continuous variable, term and row is `unit` times as large. The cost keeps its value."""

    def __init__(self, unit):
        super().__init__()
        self.unit = unit

    def scaled(self, values):
        return [None if value is None else self.unit * value for value in values]

    def var(self, lower=None, upper=None, domain=pyo.Reals):
        if domain is not pyo.Reals:
            return super().var(lower, upper, domain)
        return super().var(*self.scaled([lower, upper])) / self.unit

    def require(self, relation):
        super().require(relation.create_node_with_local_data(tuple(self.scaled(relation.args))))

    def max(self, *arguments, use="exact"):
        return super().max(*self.scaled(arguments)) / self.unit

    def min(self, *arguments, use="exact"):
        return super().min(*self.scaled(arguments)) / self.unit

    def abs(self, e, use="exact"):
        return abs(self.unit * e) / self.unit

    def parts(self, e):
        return self.max(e, 0), self.max(-e, 0)

    def tariff(self, x, tiers):
        return self.min(*(fee + rate * x for fee, rate in tiers))

    def table(self, x, points, values):
        return super().table(self.unit * x, self.scaled(points), self.scaled(values)) / self.unit

    curve = table

    def largest(self, values, k):
        return super().largest(self.scaled(values), k) / self.unit

    def used(self, e, most):
        return super().used(self.unit * e, most)

    def charge(self, e, most, fee, rate):
        return super().charge(self.unit * e, most, fee, rate / self.unit)

    def count(self, values):
        return super().count(self.scaled(values))


class Disjunctive(Native):
    """A row max(a, b, …) >= 0 as a `Disjunction`, and a convex term as rows."""

    def max(self, *arguments, use="exact"):
        return _Either(arguments) if use == "up" else ByHand.max(self, *arguments, use=use)

    def abs(self, e, use="exact"):
        return self.max(e, -e, use=use)

    def require(self, relation):
        if isinstance(relation, list):
            self.m.add_component(f"either{len(self.m.component_map())}", Disjunction(expr=relation))
        else:
            super().require(relation)


class _Either(tuple):
    def __ge__(self, side):
        return [[argument >= side] for argument in self]


class ByHand(Native):
    def max(self, *arguments, use="exact"):
        ranges = [
            (a, a) if isinstance(a, (int, float)) else compute_bounds_on_expr(a) for a in arguments
        ]
        known = all(end is not None for r in ranges for end in r)
        t = self.var(max(r[0] for r in ranges), max(r[1] for r in ranges)) if known else self.var()
        if use != "up":
            for a in arguments:
                self.require(t >= a)
        if use != "down":
            picks = [self.var(domain=pyo.Binary) for _ in arguments[1:]]
            if len(picks) > 1:
                self.require(sum(picks) <= 1)
            for i, (a, pick) in enumerate(zip(arguments, [1 - sum(picks), *picks])):
                others = max(r[1] for j, r in enumerate(ranges) if j != i)
                self.require(t <= a + max(0, others - ranges[i][0]) * (1 - pick))
        return t

    def min(self, *arguments, use="exact"):
        return -self.max(*(-a for a in arguments), use={"up": "down", "down": "up"}.get(use, use))

    def abs(self, e, use="exact"):
        if use == "down":
            return self.max(e, -e, use=use)
        return sum(self.parts(e))

    def parts(self, e):
        lower, upper = compute_bounds_on_expr(e)
        plus, minus, sign = (
            self.var(0, max(upper, 0)),
            self.var(0, max(-lower, 0)),
            self.var(domain=pyo.Binary),
        )
        self.require(e == plus - minus)
        self.require(plus <= max(upper, 0) * sign)
        self.require(minus <= max(-lower, 0) * (1 - sign))
        return plus, minus

    def tariff(self, x, tiers):
        kinks = [(g - f) / (r - q) for (f, r), (g, q) in pairwise(tiers)]
        ends = [0, *(k for k in kinks if k < x.ub), x.ub]
        return self.curve(x, ends, [min(fee + rate * end for fee, rate in tiers) for end in ends])

    def either(self, *gaps):
        picks = [self.var(domain=pyo.Binary) for _ in gaps[1:]]
        if len(picks) > 1:
            self.require(sum(picks) <= 1)
        for gap, pick in zip(gaps, [1 - sum(picks), *picks]):
            self.require(gap >= min(0, compute_bounds_on_expr(gap)[0]) * (1 - pick))

    def off_or_above(self, x, least):
        on = self.var(domain=pyo.Binary)
        self.require(x >= least * on)
        self.require(x <= x.ub * on)

    def curve(self, x, points, values):
        """The incremental formulation, whose relaxation is the convex hull."""
        steps = [self.var(0, b - a) for a, b in pairwise(points)]
        self.require(x == points[0] + sum(steps))
        for step, following in pairwise(steps):
            full = self.var(domain=pyo.Binary)
            self.require(step >= step.ub * full)
            self.require(following <= following.ub * full)
        return values[0] + sum(
            (q - p) / step.ub * step for (p, q), step in zip(pairwise(values), steps)
        )

    def largest(self, values, k):
        level = self.var()
        return k * level + sum(self.max(value - level, 0, use="down") for value in values)

    def used(self, e, most):
        on = self.var(domain=pyo.Binary)
        self.require(e <= most * on)
        return on

    def charge(self, e, most, fee, rate):
        return fee * self.used(e, most) + rate * e

    def count(self, values):
        switches = [self.var(domain=pyo.Binary) for _ in values]
        for value, on in zip(values, switches):
            for side, end in zip((-1, 1), compute_bounds_on_expr(value)):
                if side * end > 0:
                    self.require(side * value <= side * end * on)
        return sum(switches)

    def machine(self, points, values):
        """The incremental formulation times the switch. Only a concave kink has a binary."""
        output, on = self.var(0, points[-1]), self.var(domain=pyo.Binary)
        steps = [self.var(0, b - a) for a, b in pairwise(points)]
        slopes = [(q - p) / step.ub for (p, q), step in zip(pairwise(values), steps)]
        self.require(output == points[0] * on + sum(steps))
        reached, stretch = on, []
        for step, slope, before in zip(steps, slopes, [-float("inf"), *slopes]):
            if slope < before:
                reached = self.var(domain=pyo.Binary)
                while stretch:
                    self.require((earlier := stretch.pop()) >= earlier.ub * reached)
            stretch.append(step)
            self.require(step <= step.ub * reached)
        return output, on, values[0] * on + sum(a * step for a, step in zip(slopes, steps))

    def contract(self, most, least):
        amount, on = self.var(0, most), self.var(domain=pyo.Binary)
        self.require(amount <= most * on)
        return amount, on, self.max(amount, least * on, use="down")
