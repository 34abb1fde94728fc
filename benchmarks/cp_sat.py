"""A job shop on CP-SAT. It reads the jobs and a time limit as JSON, and prints the makespan."""

import json
import sys
from collections import defaultdict

from ortools.sat.python import cp_model


def makespan(jobs, time_limit):
    model, machines, ends = cp_model.CpModel(), defaultdict(list), []
    horizon = sum(length for job in jobs for _, length in job)
    for job in jobs:
        end = 0
        for machine, length in job:
            start = model.new_int_var(0, horizon, "")
            machines[machine].append(model.new_fixed_size_interval_var(start, length, ""))
            model.add(start >= end)
            end = start + length
        ends.append(end)
    for tasks in machines.values():
        model.add_no_overlap(tasks)
    model.add_max_equality(last := model.new_int_var(0, horizon, ""), ends)
    model.minimize(last)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = time_limit
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value if found else float("nan")


if __name__ == "__main__":
    print(makespan(*json.load(sys.stdin)))
