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
