"""A model with a Param in every place that takes one, and random edits of every kind."""

import random

import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_avp as avp

# Each takes two linear expressions, two Params and the model.
KINKS = (
    lambda a, b, p, q, m: p * abs(a),
    lambda a, b, p, q, m: abs(a - p),
    lambda a, b, p, q, m: abs(abs(a) - p) + q,
    lambda a, b, p, q, m: p * avp.maximum(a, b, q),
    lambda a, b, p, q, m: avp.minimum(a, p * b),
    lambda a, b, p, q, m: abs(p) * a + pyo.exp(q / 4) + avp.maximum(p, q),
    lambda a, b, p, q, m: pyo.Expr_if(p >= q, a, abs(b)),
    lambda a, b, p, q, m: p * avp.sum_largest([a, b, a - b + q], 2),
)
JUMPS = (
    lambda a, b, p, q, m: pyo.Expr_if(m.n[0] >= p, a, b),
    lambda a, b, p, q, m: p * pyo.floor(m.n[0] / 3 + q / 7 + 0.001),
    lambda a, b, p, q, m: p * m.n[1] * m.x[0],
    lambda a, b, p, q, m: m.z * a,
    lambda a, b, p, q, m: p * m.n[1] ** 2 + pyo.exp(q * m.n[0] / 9),
    lambda a, b, p, q, m: m.table[m.n[0]],
    lambda a, b, p, q, m: p * avp.sign(m.n[0] - m.n[1]),
    lambda a, b, p, q, m: p * avp.interp(a, [-1, 0.5, 2], [1, -0.7, 0.4]),
    lambda a, b, p, q, m: p * avp.count_nonzero([m.n[0], m.n[1] - 1]),
    lambda a, b, p, q, m: avp.kth_largest([a, b, p], 2),
)
STATEMENTS = "disjunction", "complementarity", "sos", "logic", "product", "ratio", "piecewise"
CURVES = "square", "cone"
NUMBERS = "param", "param", "param", "side", "side", "side", "bound", "fixed_value"
STRUCTURE = (
    "fix", "free", "domain", "switch", "switch", "named", "add", "remove", "replace", "rewrite",
    "sense", "objective", "table", "bound_by_param", "truth", "new_variable", "arm",
)  # fmt: skip


class Edited:
    """Most models have few kinds of construct, so that no one kind hides the others' shortcuts."""

    def __init__(self, seed):
        self.random = own = random.Random(seed)
        self._terms = own.sample(KINKS, own.randint(1, 3)) + own.sample(JUMPS, seed % 4 == 0)
        self._statements = own.sample(STATEMENTS + CURVES, seed % 3 == 0)
        self._is_convex, self._count = seed % 5 in (1, 2), 0
        self.model = m = pyo.ConcreteModel()
        m.p = pyo.Param(range(6), initialize=lambda m, i: self.number(), mutable=True)
        m.side = pyo.Param(range(3), initialize=lambda m, i: self.number(), mutable=True)
        m.table = pyo.Param(range(4), initialize=lambda m, i: self.number(), mutable=True)
        m.x = pyo.Var(range(4), bounds=lambda m, i: (-own.randint(0, 40) / 10, 3.3))
        m.n, m.z = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 3)), pyo.Var(domain=pyo.Binary)
        m.truth, m.held = pyo.BooleanVar(range(2)), pyo.Var(bounds=(-9, 9))
        m.held.fix(0.7)
        self._variables = [*m.x.values(), *[m.n[1]] * (seed % 7 == 0)]
        m.named = pyo.Expression(range(2), rule=lambda m, i: self.linear(named=False))
        m.inner, self._components = pyo.Block(), []
        m.cost = pyo.Objective(expr=self.cost())
        for kind in ["row"] * own.randint(2, 4) + self._statements:
            self._add(kind)

    def number(self):
        return self.random.choice(
            [0, 1, -1, *(self.random.randint(-30, 30) / 10 for _ in range(7))]
        )

    def param(self):
        return self.random.choice([*self.model.p.values(), self.model.held])

    def linear(self, named=True):
        own = self.random
        factors = [self.param() if own.random() < 0.2 else self.number() or 0.7 for _ in "ab"]
        e = sum(f * x for f, x in zip(factors, own.sample(self._variables, 2)))
        return e + self.model.named[own.randrange(2)] if named and own.random() < 0.2 else e

    def term(self):
        if self._is_convex:
            return abs(self.linear() - self.param())
        draw, p, q = (
            self.random.choice(self._terms),
            *self.random.sample([*self.model.p.values()], 2),
        )
        return draw(self.linear(), self.linear(), p, q, self.model)

    def cost(self):
        x, own = self.model.x, self.random
        e = sum(self.number() * v for v in x.values()) + self.term() + self.term()
        if "square" in self._statements:
            return e + (self.param() + 2) * (x[0] - self.param()) ** 2
        return (
            e / (x[0] + 9 + self.param())
            if "ratio" in self._statements and own.random() < 0.5
            else e
        )

    def row(self):
        own = self.random
        e = self.linear() + (self.term() if own.random() < 0.4 else 0)
        side = self.model.side[own.randrange(3)]
        kind = own.choice(["below", "below", "above", "equal", "between"])
        if kind in ("below", "above"):
            return e <= side + 2 if kind == "below" else e >= side - 2
        return e == side / 4 if kind == "equal" else (side - 3, e, self.model.p[0] + 2)

    def _component(self, kind):
        m, x, p = self.model, self.model.x, self.model.p
        if kind == "disjunction":
            return Disjunction(expr=[[self.linear() <= self.param()], [self.linear() >= p[1]]])
        if kind == "complementarity":
            return Complementarity(expr=complements(self.linear() >= p[2], x[1] >= p[3] - 2))
        if kind == "sos":
            return pyo.SOSConstraint(
                rule=lambda b: [x[0], x[1], x[2]], sos=self.random.randint(1, 2)
            )
        if kind == "logic":
            return pyo.LogicalConstraint(expr=m.truth[0].implies(m.truth[1] & (m.n[0] >= p[2])))
        if kind == "piecewise":
            return pyo.Piecewise(
                x[3], x[2], pw_pts=[-5, 0, 1, 5], f_rule=[2, -1, 1, 0], pw_constr_type="EQ",
                unbounded_domain_var=True, warn_domain_coverage=False,
            )  # fmt: skip
        rows = {
            "product": lambda: (x[0] - p[0]) * (x[1] - p[1]) == 0,
            "ratio": lambda: self.linear() / (x[0] + 9 + p[2]) <= p[3],
            "cone": lambda: pyo.sqrt((x[0] - p[0]) ** 2 + x[1] ** 2) <= 3 + p[1],
        }
        return pyo.Constraint(expr=rows.get(kind, self.row)())

    def _add(self, kind):
        self._count += 1
        block = self.random.choice([self.model, self.model, self.model.inner])
        block.add_component(f"c{self._count}", component := self._component(kind))
        self._components.append(component)

    def _remove(self):
        if self._components:
            component = self._components.pop(self.random.randrange(len(self._components)))
            component.parent_block().del_component(component)

    def edit(self):
        """Runs of edits to numbers alone are the commonest, as they are in use."""
        own, m = self.random, self.model
        kind = own.choice(NUMBERS if own.random() < 0.7 else STRUCTURE)
        x, part = own.choice(self._variables), own.choice([m.inner, *self._components])
        value = own.randint(0, 3) if x.is_integer() else self.number()
        if kind in ("param", "side", "table"):
            params = {"param": m.p, "side": m.side, "table": m.table}[kind]
            params[own.randrange(len(params))] = self.number()
        elif kind == "bound":
            x.setub(value + 2) if own.random() < 0.5 else x.setlb(value - 2)
        elif kind == "bound_by_param":
            x.setub(m.p[own.randrange(6)] + 2)
        elif kind == "fixed_value":
            m.held.value = self.number()
        elif kind == "fix":
            x.set_value(value, skip_validation=True)
            x.fix()
        elif kind == "free":
            m.x.unfix()
            m.n.unfix()
        elif kind == "domain":
            domains = pyo.Reals, pyo.Reals, pyo.Integers, pyo.NonNegativeReals, pyo.UnitInterval
            own.choice(list(m.x.values())).domain = own.choice(domains)
        elif kind == "switch":
            part.deactivate() if part.active else part.activate()
        elif kind == "named":
            m.named[own.randrange(2)].set_value(self.linear(named=False))
        elif kind == "rewrite" and part.ctype is pyo.Constraint:
            part.set_value(self.row())
        elif kind == "sense":
            m.cost.sense = -m.cost.sense
        elif kind == "objective":
            m.cost.set_value(self.cost())
        elif kind == "truth":
            m.truth[0].unfix() if m.truth[0].fixed else m.truth[0].fix(own.random() < 0.7)
        elif kind == "arm" and part.ctype is Disjunction:
            chosen = own.choice(part.disjuncts).indicator_var
            chosen.unfix() if chosen.fixed else chosen.fix(own.random() < 0.5)
        elif kind == "new_variable":
            m.add_component(f"y{len(self._variables)}", y := pyo.Var(bounds=(-1.1, 2.1)))
            self._variables.append(y)
        if kind in ("remove", "replace"):
            self._remove()
        if kind in ("add", "replace", "new_variable"):
            self._add(own.choice(["row", "row", *self._statements]))
        return kind
