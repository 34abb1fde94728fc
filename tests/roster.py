"""A small roster, and all of its plans by enumeration."""

from itertools import product

import numpy as np
import pyomo.environ as pyo

from pyomo_avp import maximum

PEOPLE, DAYS = 3, 4


class Roster:
    def __init__(self, seed, most=3):
        random = np.random.default_rng(seed)
        self.wage = random.integers(8, 15, (PEOPLE, DAYS)) * 0.7
        self.need, self.most = random.integers(1, 3, DAYS), most
        self.model = m = pyo.ConcreteModel()
        m.works = pyo.Var(range(PEOPLE), range(DAYS), domain=pyo.Binary)
        m.most = pyo.Param(initialize=most, mutable=True)
        days = [sum(m.works[p, :]) for p in range(PEOPLE)]
        m.cover = pyo.Constraint(range(DAYS), rule=lambda m, d: sum(m.works[:, d]) >= self.need[d])
        m.rest = pyo.Constraint(range(PEOPLE), rule=lambda m, p: days[p] <= m.most)
        wages = sum(float(self.wage[index]) * m.works[index] for index in m.works)
        m.cost = pyo.Objective(expr=wages + 2 * sum(maximum(count - 2, 0) for count in days))
        m.spread = pyo.Objective(expr=sum(abs(days[p] - days[p - 1]) for p in range(PEOPLE)))
        changes = (abs(m.works[p, d] - m.works[p, d - 1]) for p, d in m.works if d)
        m.variety = pyo.Objective(expr=sum(changes), sense=pyo.maximize)
        m.spread.deactivate(), m.variety.deactivate()

        self.plans = np.array([*product((0, 1), repeat=PEOPLE * DAYS)]).reshape(-1, PEOPLE, DAYS)
        counts = self.plans.sum(axis=2)
        self.short = (self.need - self.plans.sum(axis=1)).clip(0)
        self.over = (counts - most).clip(0)
        self.is_feasible = (self.short.sum(axis=1) + self.over.sum(axis=1)) == 0
        self.cost = (self.plans * self.wage).sum(axis=(1, 2)) + 2 * (counts - 2).clip(0).sum(axis=1)
        self.spread = abs(counts - np.roll(counts, 1, axis=1)).sum(axis=1)
        self.variety = abs(np.diff(self.plans)).sum(axis=(1, 2))

    def number(self, value=pyo.value):
        """Of the plan that these values make."""
        return int("".join(str(round(value(x))) for x in self.model.works.values()), 2)


def state_of(model):
    """All that a question must leave as it was."""
    parts = model.component_data_objects(descend_into=True)
    return [
        (c.name, c.active, str(getattr(c, "expr", None)), getattr(c, "fixed", 0)) for c in parts
    ]
