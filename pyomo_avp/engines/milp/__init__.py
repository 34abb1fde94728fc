"""HiGHS's MILP solver: on a thread, or where it may be slow to stop, in a process."""
