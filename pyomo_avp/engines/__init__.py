"""Adapters for GLPK, HiGHS and Ipopt, and the checks on what they return."""
