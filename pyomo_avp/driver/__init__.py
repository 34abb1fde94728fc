"""Picks the steps for a method, and owns the limits, the log and the final check."""
