"""Finish all jobs as early as possible, when a machine does one task at a time."""

from itertools import combinations, pairwise

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from pyomo_avp import maximum

# Each job's tasks in order, as machine and hours.
JOBS = {
    "chair": {"saw": 3, "lathe": 2, "paint": 2},
    "table": {"saw": 2, "paint": 1, "lathe": 4},
    "shelf": {"lathe": 4, "paint": 3},
    "stool": {"paint": 2, "lathe": 1, "saw": 4},
}
TASKS = [(job, machine) for job in JOBS for machine in JOBS[job]]


def build():
    m = pyo.ConcreteModel()
    m.start = pyo.Var(TASKS, domain=pyo.NonNegativeReals)  # no horizon is needed
    end = {(job, machine): m.start[job, machine] + JOBS[job][machine] for job, machine in TASKS}
    steps = [(*a, *b) for a, b in pairwise(TASKS) if a[0] == b[0]]
    m.in_order = pyo.Constraint(steps, rule=lambda m, *s: end[s[:2]] <= m.start[s[2:]])
    clashes = [(*a, *b) for a, b in combinations(TASKS, 2) if a[1] == b[1]]
    m.one_at_a_time = Disjunction(
        clashes, rule=lambda m, *c: [end[c[:2]] <= m.start[c[2:]], end[c[2:]] <= m.start[c[:2]]]
    )
    m.makespan = pyo.Objective(expr=maximum(end.values()))
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: makespan {m.makespan():g}")
