"""Data and mathematics that need neither Pyomo nor an engine."""
