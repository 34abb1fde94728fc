"""Set exams on whole days near their preferred ones, and keep those that share students apart."""

import pyomo.environ as pyo

import pyomo_avp  # noqa: F401

DAYS = 9
# Preferred day and number of students.
EXAMS = {"algebra": (3, 90), "physics": (4, 70), "chemistry": (4, 50), "biology": (5, 60),
         "history": (3, 40), "statistics": (5, 80)}  # fmt: skip
GAPS = {
    ("algebra", "physics"): 3, ("algebra", "statistics"): 3, ("physics", "chemistry"): 2,
    ("chemistry", "biology"): 3, ("biology", "statistics"): 2, ("history", "algebra"): 1,
    ("history", "biology"): 2, ("physics", "statistics"): 2,
}  # fmt: skip


def build():
    m = pyo.ConcreteModel()
    m.start = start = pyo.Var(list(EXAMS), domain=pyo.Integers, bounds=(1, DAYS))
    m.apart = pyo.Constraint(
        list(GAPS), rule=lambda m, i, j: abs(start[i] - start[j]) >= GAPS[i, j]
    )
    m.upset = pyo.Objective(
        expr=sum(students * abs(start[exam] - day) for exam, (day, students) in EXAMS.items())
    )
    return m


if __name__ == "__main__":
    m = build()
    results = pyo.SolverFactory("avp_sla").solve(m)
    print(f"{results.solver.termination_condition}: {m.upset():g} student-days moved")
    for exam in sorted(EXAMS, key=lambda exam: m.start[exam].value):
        print(f"day {m.start[exam].value:g}: {exam}")
