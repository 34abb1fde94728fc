"""HiGHS's MILP solver as a worker: its formulation, its runs, and when its bound counts."""
