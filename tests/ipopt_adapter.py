"""Solves a small Pyomo NLP on the real Ipopt, with Pyomo's own reverse-mode derivatives."""

import cyipopt
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.util.vars_from_expressions import get_vars_from_components


class _Callbacks:
    def __init__(self, cost, bodies, variables):
        self._cost, self._bodies, self._variables = cost, bodies, variables

    def load(self, x):
        for variable, value in zip(self._variables, x):
            variable.set_value(float(value), skip_validation=True)

    def objective(self, x):
        self.load(x)
        return pyo.value(self._cost)

    def gradient(self, x):
        self.load(x)
        return np.array(differentiate(self._cost, wrt_list=self._variables))

    def constraints(self, x):
        self.load(x)
        return np.array([pyo.value(body) for body in self._bodies])

    def jacobian(self, x):
        self.load(x)
        return np.ravel([differentiate(body, wrt_list=self._variables) for body in self._bodies])


def solve_with_ipopt(model):
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    variables = list(get_vars_from_components(model, (pyo.Objective, pyo.Constraint), active=True))
    callbacks = _Callbacks(int(objective.sense) * objective.expr, [r.body for r in rows], variables)
    ends = [
        [default if (end := getattr(part, side)) is None else end for part in parts]
        for parts in (variables, rows)
        for side, default in (("lb", -np.inf), ("ub", np.inf))
    ]
    problem = cyipopt.Problem(len(variables), len(rows), callbacks, *ends)
    for option in (("print_level", 0), ("sb", "yes"), ("max_iter", 300)):
        problem.add_option(*option)
    callbacks.load(problem.solve([variable.value or 0.0 for variable in variables])[0])
